"""Reserves in the fast backtest, held against the rules as they are stated."""

from dataclasses import replace
from datetime import date
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest

from controller.config import load_site
from controller.errors import InputError
from controller.market.reserves.offers import ReserveOffer, held_of, held_table_mw, price_kind
from controller.market.reserves.rules import PRODUCTS
from controller.plant.headroom import headroom_for
from controller.runs.folder import write_run
from controller.runs.summary import summarise
from controller.series import Series
from controller.strategy.revenue.strategy import Revenue
from controller.times import DAY_S, iso
from hil.backtest import backtest
from hil.loading import load_case
from hil.market.pool import most_reserve_eur
from tests.support import audit, shared
from tests.support.reserves import reserve_case

FCR_ONLY = {"reserves.products": ["fcr"]}


def awarded_mw(run):
    times_s = run.steps["time_s"].to_numpy()
    return [
        sum(
            (
                o.awarded_mw * ((o.start_s <= times_s) & (times_s < o.end_s))
                for o in run.reserve_offers
                if o.product == p
            ),
            0 * times_s,
        )
        for p in PRODUCTS
    ]


def signal(case, from_h, hours, value, otherwise):
    edges_s = np.array(
        [case.start_s, case.start_s + from_h * 3600, case.start_s + (from_h + hours) * 3600, case.end_s], int
    )
    return Series(edges_s[:-1], edges_s[1:], np.array([otherwise, value, otherwise], float))


@pytest.mark.parametrize(
    ("seed", "settings"),
    list(
        enumerate(
            [
                {},
                {"pv.rated_mw": 10, "site.loss_pct": 2},
                {"pv.rated_mw": 10, "site.grid_charging": False},
                {"pv.rated_mw": 8, "market.calendar": "mibel-6", "battery.capacity_mwh": 10, "site.import_limit_mw": 4},
                {"market.bid_steps": 4, "battery.soc_min_pct": 10},
                {"market.exclusive_groups": 4},
                {"pv.rated_mw": 10, "market.premium_eur_mwh": 20, "battery.max_cycles_per_day": 0.5},
                {"pv.rated_mw": 10, "market.calendar": "germany", "site.ramp_mw_per_min": 2},
                {"market.exclusive_groups": 4},
                {"market.exclusive_groups": 4, "market.calendar": "mibel-2026", "pv.rated_mw": 10},
            ]
        )
    ),
)
def test_what_is_awarded_is_held_at_every_step(seed, settings):
    days = 3 if "market.exclusive_groups" in settings else 2  # until a block other than the planned one has won
    run = backtest(reserve_case(settings, days, prices=(40, 25, 25), noise=0.5, seed=seed))
    site, (fcr, up, down), steps = run.site, awarded_mw(run), run.steps
    import_mw = (site.site.import_limit_mw or 10) * site.site.grid_charging
    energy_mwh = steps["soc_pct"] / 100 * site.battery.capacity_mwh
    floor_mwh = site.battery.soc_min_pct / 100 * site.battery.capacity_mwh
    assert (fcr + up + down).mean() > 1
    assert run.bids["accepted_mw"][run.bids["block"] > 1].any() == bool(site.market.exclusive_groups)
    assert run.notes["planner_fallbacks"] == 0
    assert (np.maximum(steps["battery_mw"], steps["grid_mw"]) + up + 1.25 * fcr).max() <= 10 + 1e-3
    assert (down + 1.25 * fcr - np.minimum(steps["battery_mw"] + 10, steps["grid_mw"] + import_mw)).max() <= 1e-3
    assert (energy_mwh - floor_mwh - (up + fcr / 3) / 0.95).min() >= -0.01
    assert (energy_mwh + (down + fcr / 3) * 0.95).max() <= site.battery.capacity_mwh + 0.01


def test_a_german_battery_passes_the_audit_and_delivers_its_schedule_as_the_headroom_changes(tmp_path):
    site = load_site(shared("cases/germany-battery.toml"), [f"reserves.products={list(PRODUCTS)}"])
    day_ahead, *files = (shared(f"data/reserves/de_{name}.csv.gz") for name in ("day_ahead", *PRODUCTS))
    prices, days = (
        dict(zip(PRODUCTS, files, strict=True)),
        {"first_day": date(2025, 5, 10), "last_day": date(2025, 5, 20)},
    )
    write_run(backtest(load_case(site, prices=day_ahead, reserve_prices=prices, **days)), tmp_path)
    figures = audit(tmp_path, "--prices", day_ahead, *(f"--reserve-prices={p}={file}" for p, file in prices.items()))
    assert figures["imbalance_mwh"] < 0.3  # what rounding to the tick leaves


def test_fcr_is_paid_the_marginal_price_and_afrr_its_own(tmp_path):
    case = reserve_case(prices=(45, 25, 25), noise=0.5)
    summary = write_run(backtest(case), tmp_path)
    rows, income_eur = pd.read_csv(tmp_path / "reserves.csv", parse_dates=["block_start"]), 0
    for row in rows.itertuples():
        marginal = case.market[price_kind(row.product)].between(start_s := row.block_start.timestamp(), start_s + 1)
        assert row.awarded_mw == (row.offered_mw if row.limit_price_eur_mw_h <= marginal.values[0] else 0)
        income_eur += 4 * row.awarded_mw * (marginal.values[0] if row.product == "fcr" else row.limit_price_eur_mw_h)
    assert set(rows["product"][rows["awarded_mw"] > 0]) == set(PRODUCTS)
    assert not rows["awarded_mw"].all()
    assert not (rows["offered_mw"] % 1).any()
    assert summary["reserve_eur"] == pytest.approx(income_eur) == sum(summary[f"{each}_eur"] for each in PRODUCTS)
    assert summary["reserve_eur"] < most_reserve_eur(case)
    assert summary["activation_eur"] < 0
    assert any("usual activation" in caveat for caveat in summary["caveats"])


def test_no_reserve_is_sold_for_less_than_trading_earns():
    cheap, none = (
        summarise(backtest(reserve_case({"reserves.products": list(each)}, prices=(0.3,) * 3)))
        for each in (PRODUCTS, ())
    )
    assert cheap["net_eur"] >= 0.999 * none["net_eur"] > 1000


@pytest.mark.parametrize(("closed", "hour"), [((), 8), (("fcr",), 9)])
def test_offers_do_not_look_ahead(closed, hour):
    """All that comes out after a gate of the first day is tripled. The offers up to that gate stay as they were."""
    case = reserve_case(noise=0.3, days=3, prices=(40, 25, 25))
    market = {}
    for kind, series in case.market.items():
        from_s = case.start_s + 86400 * (2 if kind in map(price_kind, closed) else 1)
        market[kind] = replace(series, values=series.values * np.where(series.start_s >= from_s, 3, 1))
    offers, others = ([o[:7] for o in backtest(each).reserve_offers] for each in (case, replace(case, market=market)))
    early = [offer for offer in offers if offer[0] < case.start_s + hour * 3600]
    assert early[-1][0] == case.start_s + hour * 3600 - 300
    assert others[: len(early)] == early
    assert others != offers


def test_fcr_follows_the_frequency_and_its_energy_is_not_made_up():
    case = reserve_case(FCR_ONLY, days=1, prices=(500, 0, 0))
    run = backtest(replace(case, frequency_hz=signal(case, 2, 0.2, 49.9, 50)))
    beyond_mw = (run.steps["grid_mw"] - run.steps["committed_mw"]).to_numpy()
    assert beyond_mw[60:66] == pytest.approx(3.5)  # half of 7 MW, for 12 minutes
    assert beyond_mw.reshape(24, 30).mean(axis=1) == pytest.approx([0, 0, 0.7] + [0] * 21, abs=1e-6)  # by the hour
    summary = summarise(run)
    assert (summary["imbalance_mwh"], summary["activation_eur"]) == pytest.approx((0.7, 0))
    assert summary["reserve_undelivered_pct"] == summary["usual_activation_hours"] == 0


def test_afrr_is_taken_out_of_the_imbalance_and_earns_the_day_ahead_price():
    case = reserve_case({"reserves.products": ["afrr_up"]}, days=1, prices=(0, 500, 0))
    summary = summarise(run := backtest(replace(case, afrr_share=signal(case, 23, 0.5, 0.2, 0))))
    price_eur_mwh = case.market["day_ahead"].between(case.end_s - 1, case.end_s).values[0]
    assert run.steps["grid_mw"].iloc[-30] - run.steps["committed_mw"].iloc[-30] == pytest.approx(2)
    assert (summary["imbalance_mwh"], summary["activation_eur"]) == pytest.approx((0, price_eur_mwh), abs=1e-3)


def test_a_long_disturbance_stops_at_the_soc_limit_and_is_counted():
    case = reserve_case(FCR_ONLY | {"battery.soc_min_pct": 10}, days=1, prices=(500, 0, 0))
    run = backtest(replace(case, frequency_hz=signal(case, 1, 6, 49.7, 50)))
    assert run.steps["soc_pct"].min() == pytest.approx(10)
    assert 100 * 3.5 / 24 < run.notes["reserve_undelivered_pct"] < 100 * 5.7 / 24  # 7 MW last from 20 min to 2.5 h


def test_a_product_with_no_prices_is_refused():
    case = reserve_case()
    del case.market[price_kind("afrr_down")]
    with pytest.raises(InputError, match="give --reserve-prices afrr_down=FILE"):
        backtest(case)


def test_no_more_is_sold_than_the_part_of_the_battery_that_stays_can_hold():
    start_s = reserve_case().start_s + DAY_S
    outage = {"device": "battery", "from": iso(start_s), "until": iso(start_s + DAY_S), "available_pct": 50}
    case = reserve_case({"battery.capacity_mwh": 10, "outages": [outage]}, prices=(1, 50, 50))
    offers = backtest(case).reserve_offers
    held_mw = held_table_mw(held_of(offers), np.arange(start_s, start_s + DAY_S, 3600))
    needed_mwh, battery = headroom_for(case.site, held_mw)[2:].sum(axis=0), case.site.battery
    assert 2 < needed_mwh.max() <= 5 * (battery.soc_max_pct - battery.soc_min_pct) / 100


def with_awards(case, monkeypatch, **held_mw):
    """These are offered and won for each block, whatever the plant could hold."""

    def offers(self, problem, gate):
        blocks = product(gate.products, pairwise(gate.edges_s))
        return [ReserveOffer(gate.closes_s, name, *block, 0, held_mw[name], 0.0) for name, block in blocks]

    monkeypatch.setattr(Revenue, "offer_reserves", offers)
    return backtest(case)


def test_the_usual_activation_leaves_the_headroom_whole():
    case = reserve_case({"reserves.products": ["afrr_up", "afrr_down"]}, days=1, prices=(0, 500, 500))
    for share in 0.026, -0.021:
        run = backtest(replace(case, afrr_share=signal(case, 0, 4, share, 0)))
        assert summarise(run)["reserve_unheld_pct"] == 0
        assert min(each.max() for each in awarded_mw(run)[1:]) >= 8


def test_what_activation_has_used_is_back_when_the_next_block_starts(monkeypatch):
    """No gate is left to buy it back. 9 MW need 9.47 of the 10 MWh, and twenty minutes at 60 % draw 1.9."""
    case = reserve_case({"reserves.products": ["afrr_up"], "battery.capacity_mwh": 10}, days=1)
    run = with_awards(replace(case, afrr_share=signal(case, 5, 1 / 3, 0.6, 0)), monkeypatch, afrr_up=9)
    soc_pct = run.steps["soc_pct"].to_numpy()
    assert soc_pct[6 * 30 : 7 * 30].max() < 82 and soc_pct[8 * 30 - 1 :].min() > 94.7


def test_a_running_setpoint_is_not_countered_for_the_next_blocks_sake(monkeypatch):
    case = reserve_case({"reserves.products": ["afrr_up"], "battery.capacity_mwh": 10}, days=1)
    run = with_awards(replace(case, afrr_share=signal(case, 7.5, 1, 0.5, 0)), monkeypatch, afrr_up=9)
    assert run.steps["grid_mw"][225:255].min() >= 4.5 + run.steps["committed_mw"][225:255].min() - 1e-6


def test_awards_that_leave_no_margin_are_planned_without_one(monkeypatch):
    """10 MW up and 9 down need 10.53 and 8.55 of the 19.1 MWh."""
    case = reserve_case({"battery.capacity_mwh": 19.1, "battery.soc_ref_pct": 55.2}, days=1)
    run = with_awards(case, monkeypatch, fcr=0, afrr_up=10, afrr_down=9)
    assert summarise(run)["imbalance_mwh"] < 0.1


@pytest.mark.parametrize(("available_pct", "unheld_pct"), [(0, 25), (20, 25), (80, 0)])
def test_an_outage_counts_as_not_held_if_it_leaves_too_little(monkeypatch, available_pct, unheld_pct):
    start_s = reserve_case().start_s + 6 * 3600
    outage = {"device": "battery", "from": iso(start_s), "until": iso(start_s + 6 * 3600)}
    case = reserve_case(FCR_ONLY | {"outages": [outage | {"available_pct": available_pct}]}, days=1)
    assert summarise(with_awards(case, monkeypatch, fcr=2))["reserve_unheld_pct"] == unheld_pct
