"""What is sold is delivered, within every limit, and is worth what the plan took it to be."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pytest import approx

from controller.market.settlement import period_prices
from controller.runs.accounts import MONEY_COLUMNS
from controller.runs.periods import periods_table
from controller.runs.summary import summarise
from controller.series import Series
from controller.strategy.dispatch import Dispatch
from controller.strategy.revenue import strategy as revenue
from controller.tariff import settle
from controller.times import DAY_S, HOUR_S
from hil.backtest import backtest
from hil.rigs.cases import make_case
from hil.yardsticks.optimum import energies_of

EXACT = {"control.forecast": "hindsight", "control.price_forecast": "hindsight"}
PLANT = EXACT | {"control.strategy": "revenue", "market.calendar": "day-ahead", "battery.power_mw": 5}
JANUARY, DAYS = date(2026, 1, 12), 4


def like_days(settings, price, sun_mw, days=DAYS):
    """Price and sun are the same each day, as functions of the local hour."""
    case = make_case(PLANT | settings, days, first=JANUARY)
    starts_s = np.arange(case.start_s - 2 * DAY_S, case.end_s + 3 * DAY_S, HOUR_S)
    hours = ((starts_s - case.start_s) // HOUR_S % 24).tolist()
    pv_mw, day_ahead = (Series.of(starts_s, HOUR_S, list(map(each, hours))) for each in (sun_mw, price))
    return replace(case, pv_mw=steady(pv_mw), market={"day_ahead": day_ahead})


def steady(hourly):
    """A backtest smooths hourly sun, and a plan knows only each period's mean. Rows as short as steps stay as given."""
    return Series.of(np.arange(hourly.start_s[0], hourly.end_s[-1], 120), 120, hourly.values.repeat(30))


def sun(peak_mw, first=9, last=16):
    return lambda hour: peak_mw if first <= hour < last else 0.0


def test_an_evening_is_not_sold_and_then_kept_for_a_dearer_morning():
    case = like_days({}, lambda hour: 200 if 8 <= hour < 10 else 90 if 18 <= hour < 21 else 60, sun(2, 10, 15))
    assert summarise(backtest(case))["imbalance_mwh"] < 0.5


def test_rounded_positions_fit_the_battery():
    # Each hour's 5 MW charge 4.75 MWh, so the third is 0.53 MW; 9.5 MWh come back as 5 and 4.5, less what was missed.
    settings = {"site.grid_charging": True, "battery.soc_ref_pct": 0, "battery.wear_eur_mwh": 1}
    run = backtest(like_days(settings, lambda hour: {2: 10, 3: 11, 4: 12, 19: 100, 20: 99}.get(hour, 50), sun(0)))
    assert run.bids.query("trade_mw != 0")["trade_mw"].tolist()[:5] == approx([-5, -5, -0.5, 5, 4.4])
    assert summarise(run)["imbalance_mwh"] < 1e-3


def test_no_purchase_rests_on_a_sale_that_the_floor_price_refuses():
    settings = {"site.grid_charging": True, "battery.power_mw": 10}
    case = like_days(settings, lambda hour: {11: -300, 12: -60, 13: -300}.get(hour, 50), sun(0))
    assert summarise(backtest(case))["imbalance_mwh"] < 1e-3


def test_clipped_sun_leaves_the_room_that_a_later_purchase_needs():
    # At 13:00 the plant is paid to take 1 MW, which stores 0.95 MWh. The sun before that could fill all 3 MWh.
    settings = {"site.grid_charging": True, "site.export_limit_mw": 4, "site.import_limit_mw": 1}
    settings |= {"battery.capacity_mwh": 3, "battery.soc_ref_pct": 0, "battery.wear_eur_mwh": 1}
    run = backtest(like_days(settings, lambda hour: {13: -20, 19: 100}.get(hour, 30), sun(9, 12, 14), 1))
    assert run.bids.query("trade_mw < 0")["trade_mw"].tolist()[:1] == [-1]
    assert summarise(run)["imbalance_mwh"] < 0.05


def test_under_a_ramp_limit_no_plan_counts_on_a_surplus_to_reach_a_spike_of_the_price():
    # 0.05 MW a minute is 3 MW an hour. Imbalance is not held to that, and at 1,000 EUR/MWh it would pay.
    settings = {"site.grid_charging": True, "site.ramp_mw_per_min": 0.05, "battery.power_mw": 10}
    prices = {2: 5, 3: 5, 4: 5, 12: 1000, 15: 0, 16: 0, 17: 0}
    run = backtest(like_days(settings, lambda hour: prices.get(hour, 50), sun(0), 2))
    assert periods_table(run)["imbalance_mwh"].abs().max() < 0.2  # the tracker rounds the path's corners


def test_no_sale_rests_on_a_purchase_above_the_highest_price_that_the_site_pays():
    settings = {"site.grid_charging": True, "market.max_buy_price_eur_mwh": 80, "battery.soc_ref_pct": 0}
    run = backtest(like_days(settings, lambda hour: {3: 70, 19: 400, 20: 390}.get(hour, 90), sun(0), 2))
    assert run.bids.query("trade_mw < 0")["trade_mw"].tolist() == [-5, -5]  # each day's hour at 70 EUR/MWh
    assert summarise(run)["imbalance_mwh"] < 1e-3


def test_stored_sun_supplies_the_own_use_where_an_import_costs_more():
    settings = {"market.import_fee_eur_mwh": 60, "site.own_use_mw": 0.5, "battery.soc_ref_pct": 100}
    summary = summarise(backtest(like_days(settings, lambda hour: 60, sun(6))))
    assert summary["imported_mwh"] < 0.1


def test_pv_supplies_the_own_use_at_a_negative_price():
    settings = {"market.import_fee_eur_mwh": 60, "site.own_use_mw": 0.5, "battery.capacity_mwh": 0}
    steps = backtest(like_days(settings, lambda hour: -20 if 11 <= hour < 17 else 60, sun(6, 11, 17))).steps
    in_sun = steps[steps["pv_available_mw"] > 0]
    assert (in_sun["pv_mw"].to_numpy(), in_sun["grid_mw"].to_numpy()) == (approx(0.5), approx(0, abs=1e-6))


def test_energy_from_the_grid_earns_no_premium_and_is_not_cycled_for_one():
    settings = {"site.grid_charging": True, "battery.wear_eur_mwh": 10, "market.premium_eur_mwh": 60}
    summary = summarise(backtest(like_days(settings, lambda hour: -1 if 2 <= hour < 5 else 5, sun(0))))
    assert (summary["premium_eur"], summary["discharged_mwh"]) == (0, 0)


def test_sun_earns_the_premium_through_a_battery_that_the_grid_charges_too():
    # At noon 3 MWh of sun and 2 of grid energy are stored. The evening's 4.5 MWh hold 3 x 0.95 x 0.95 of sun.
    settings = {"site.grid_charging": True, "battery.soc_ref_pct": 0, "market.premium_eur_mwh": 60}
    settings |= {"battery.capacity_mwh": 4.75, "battery.wear_eur_mwh": 1}
    summary = summarise(backtest(like_days(settings, lambda hour: {12: -5, 19: 90}.get(hour, 50), sun(3, 12, 13), 1)))
    assert summary["exported_mwh"] == approx(4.5)
    assert summary["premium_eur"] == approx(60 * 3 * 0.95**2, abs=0.01)


def test_own_use_counts_towards_an_import_limit_below_the_export_limit():
    settings = {"site.grid_charging": True, "site.import_limit_mw": 2, "site.own_use_mw": 0.5}
    case = like_days(settings, lambda hour: {3: 5, 19: 200}.get(hour, 60), sun(0), 1)
    steps = backtest(case).steps
    assert (steps["grid_mw"].min(), steps["battery_mw"].min()) == approx((-2, -1.5))


def test_firming_sells_only_what_a_narrow_connection_can_export():
    settings = {"control.strategy": "firming", "market.calendar": "mibel-2025", "site.export_limit_mw": 4}
    run = backtest(like_days(settings, lambda hour: 60, sun(8, 8, 17)))
    in_run = run.bids["period_start_s"] < run.steps["time_s"].max()
    auctions_mwh = run.bids[in_run].query("gate != 'continuous'")["accepted_mw"].sum() / 4
    assert auctions_mwh == approx(summarise(run)["exported_mwh"], rel=0.05)


def random_case(seed):
    random = np.random.default_rng(seed)

    def either(*values):
        return values[random.integers(len(values))]

    settings = {
        "site.export_limit_mw": either(4, 7, 10),
        "site.grid_charging": either(False, True, True),
        "site.import_limit_mw": either(1, 3, 10),
        "site.own_use_mw": either(0, 0, 0.3),
        "site.loss_pct": either(0, 0, 3),
        "battery.capacity_mwh": either(3, 10, 25),
        "battery.power_mw": either(2, 5, 10),
        "battery.charge_efficiency": either(0.9, 0.97),
        "battery.soc_min_pct": either(0, 10),
        "battery.wear_eur_mwh": either(1, 15),
        "market.premium_eur_mwh": either(0, 40),
        "market.import_fee_eur_mwh": either(0, 25),
    }
    case = like_days(settings, lambda hour: 0, lambda hour: 0, days=3)
    hourly = case.market["day_ahead"]
    hour = np.arange(len(hourly)) % 24
    sun_mw = either(0, 6, 10) * np.cos((hour - 12) / 4).clip(0) * random.uniform(0.3, 1, len(hour))
    price = 55 + 50 * np.cos((hour - 20) * np.pi / 6) + random.normal(0, 20, len(hour))
    prices = replace(hourly, values=price.clip(-45).round(2))
    return replace(case, pv_mw=steady(replace(hourly, values=sun_mw)), market={"day_ahead": prices})


@pytest.mark.parametrize("seed", range(40))
def test_with_exact_forecasts_any_site_delivers_and_earns_what_it_planned(seed, monkeypatch):
    case, planned = random_case(seed), []

    def noting(*arguments, in_ticks=revenue.in_ticks):
        best, traded = in_ticks(*arguments), arguments[3]
        planned.append(np.array(best)[:, traded])
        return best

    monkeypatch.setattr(revenue, "in_ticks", noting)
    run, site = backtest(case), case.site
    periods, steps = periods_table(run), run.steps

    assert run.notes["planner_fallbacks"] == run.notes["tracker_fallbacks"] == 0
    # A position is a whole tick, and the tracker sees each jump of the sun a step late. At a limit, that stays.
    assert periods["imbalance_mwh"].abs().sum() < 0.01 * steps["committed_mw"].abs().sum() / 30

    least_mw = -site.site.import_limit_mw if site.site.grid_charging else -site.site.own_use_mw
    assert steps["grid_mw"].between(least_mw - 1e-6, site.site.export_limit_mw + 1e-6).all()
    assert steps["battery_mw"].abs().max() <= site.battery.power_mw + 1e-6
    assert steps["soc_pct"].between(site.battery.soc_min_pct - 1e-6, 100 + 1e-6).all()

    best = Dispatch._make(np.hstack(planned)[:, : len(periods)])
    prices = period_prices(case.market, np.arange(case.start_s, case.end_s + 1, HOUR_S), site.market)
    terms = settle(site, prices, energies_of(best, np.ones(len(periods))))
    planned_eur = best.position_mw @ prices.day_ahead_eur_mwh + np.sum(list(terms.values()))
    assert periods[list(MONEY_COLUMNS)].sum().sum() == approx(planned_eur, rel=0.005, abs=10)


@pytest.mark.parametrize(
    ("seed", "hour"),
    [
        pytest.param(15, 13, id="its own curtailment is not taken for a dull sky"),
        pytest.param(19, 16, id="a full battery does not keep the power from coming down"),
    ],
)
def test_under_a_ramp_limit_a_period_after_curtailment_is_delivered(seed, hour):
    case = random_case(seed).with_settings({"site.ramp_mw_per_min": 0.1})
    periods = periods_table(backtest(replace(case, end_s=case.start_s + DAY_S)))
    assert abs(periods["imbalance_mwh"].iloc[hour]) < 0.3
