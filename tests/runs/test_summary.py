"""Figures worked out by hand, for runs of a few hours."""

from dataclasses import replace

import pandas as pd
import pytest

from controller.market.bids import Bid
from controller.market.calendar import load_calendar
from controller.runs.folder import write_run
from controller.runs.headline import headline
from controller.runs.run import Run, bids_table, steps_table
from controller.runs.summary import summarise
from controller.series import Series
from controller.signals import Step
from controller.times import DAY_S, HOUR_S, from_iso
from hil.rigs.cases import make_site

START_S = from_iso("2026-06-01T10:00:00Z")
PUBLISHED_S = from_iso("2026-05-31T12:00:00Z")  # 14:00 in Madrid


def hourly(*values):
    return Series.of([START_S + HOUR_S * hour for hour in range(len(values))], HOUR_S, values)


def step(hour, pv_mw, battery_mw=0.0, available_mw=None):
    grid_mw = pv_mw + battery_mw
    return Step(START_S + HOUR_S * hour, HOUR_S, available_mw or pv_mw, pv_mw, battery_mw, grid_mw, grid_mw, 50.0)


def bid(gate, trade_mw, accepted_mw, price_eur_mwh, submitted_s=PUBLISHED_S):
    return Bid(submitted_s, gate, 0, START_S, trade_mw, trade_mw, 0.0, 0, accepted_mw, price_eur_mwh)


def run_of(steps, market, bids=(), settings=None):
    return Run(make_site(settings), load_calendar("mibel-6"), steps_table(steps), bids_table(bids), 50, market)


def test_each_gate_is_settled_at_its_own_price():
    bids = [
        bid("day-ahead", 5, 5, 50),
        bid("intraday-00", -3, -3, 20),
        bid("intraday-00", -1, 0, 20),
        bid("intraday-04", 2, None, None),  # no result came: it counts, at its auction's price
    ]
    market = {"day_ahead": hourly(50), "auction/intraday-00": hourly(20), "auction/intraday-04": hourly(80)}
    summary = summarise(run_of([step(0, 4)], market, bids))
    assert [tuple(gate.values()) for gate in summary["money_by_gate"]] == [
        ("day-ahead", 5, 0, 0, 250, 0),
        ("intraday-00", 0, 3, 1, -60, 90),
        ("intraday-04", 2, 0, 0, 160, 60),
    ]
    assert (summary["net_eur"], summary["traded_at_known_price_mwh"]) == (350, 0)


@pytest.mark.parametrize(
    ("submitted_s", "more", "known_mwh"),
    [(PUBLISHED_S, {}, 3), (PUBLISHED_S - 1, {}, 0), (PUBLISHED_S, {"intraday": hourly(50)}, 0)],
)
def test_trades_at_a_price_that_was_already_published_are_pointed_out(submitted_s, more, known_mwh, tmp_path):
    bids = [bid("day-ahead", 5, 5, 50), bid("intraday-00", -3, -3, 50, submitted_s)]
    summary = write_run(run_of([step(0, 2)], {"day_ahead": hourly(50), **more}, bids), tmp_path)
    assert summary["traded_at_known_price_mwh"] == known_mwh
    for text in (headline(summary), (tmp_path / "report.html").read_text()):
        assert ("Traded at known prices" in text) == bool(known_mwh)


def test_the_premium_is_lost_below_zero_and_imports_pay_a_fee():
    steps = [step(0, 4), step(1, 3), step(2, 2), step(3, 0, battery_mw=-5)]
    terms = {"market.premium_eur_mwh": 30, "market.import_fee_eur_mwh": 8}
    summary = summarise(run_of(steps, {"day_ahead": hourly(10, 0, -0.5, 20)}, settings=terms))
    assert (summary["premium_eur"], summary["import_fee_eur"]) == (210, -40)
    assert summary["revenue_eur"] == 40 - 1 - 100 + 210 - 40


def test_curtailment_is_forced_only_as_far_as_a_limit_would_have_stopped_it():
    steps = [step(0, 10, available_mw=12), step(1, 0, available_mw=11), step(2, 1, available_mw=6)]
    run = run_of(steps, {})
    ordered = replace(run, ordered_limit_mw=Series.of([START_S + 2 * HOUR_S], HOUR_S, [2.0]))
    ramped = run_of(steps, {}, settings={"site.ramp_mw_per_min": 0.05})
    split = [
        (each["curtailed_forced_mwh"], each["curtailed_chosen_mwh"]) for each in map(summarise, (run, ordered, ramped))
    ]
    assert split == [(3, 15), (7, 11), (6, 12)]


def test_cycles_are_held_against_the_cap_over_thirty_days():
    cycles = [1] * 30 + [2.5] * 4  # the last two means are 1.15 and 1.2
    steps = [step(hour, 0, battery_mw=cycles[hour // 24] * 10 * 0.95 / 24) for hour in range(34 * 24)]
    midnight = [each._replace(time_s=each.time_s + DAY_S // 2) for each in steps]
    summary = summarise(run_of(midnight, {}, settings={"battery.max_cycles_per_day": 1.1}))
    assert (summary["peak_cycles_per_day"], summary["days_over_cycle_cap"]) == (1.2, 2)
    assert "Over the warranty's cap" in headline(summary)


@pytest.mark.parametrize(
    ("strategy", "first", "absent"), [("revenue", "Net", "Unfirmed"), ("firming", "Length", "chosen")]
)
def test_the_headline_suits_the_strategy(strategy, first, absent, tmp_path):
    run = run_of([step(0, 0, available_mw=5)], {"day_ahead": hourly(-9)}, settings={"control.strategy": strategy})
    text = headline(write_run(run, tmp_path))
    assert (text.startswith(first), absent in text) == (True, False)
    assert ("could not follow" in (tmp_path / "report.html").read_text()) == (strategy == "firming")


def test_each_line_of_periods_csv_is_an_energy_times_a_price(tmp_path):
    """5 MWh are sold at 50 and 1 is bought back at 20. The second hour is not measured, and the third has no price."""
    steps = [step(0, 2, 1)._replace(committed_mw=4), step(1, 2)._replace(grid_mw=None), step(2, 0, 1)]
    bids, market = [bid("day-ahead", 5, 5, 50), bid("intraday-00", -1, -1, 20)], {"day_ahead": hourly(50, 100)}
    terms = {"market.premium_eur_mwh": 30, "battery.wear_eur_mwh": 10, "market.spread_eur_mwh": 2}
    summary = write_run(run_of(steps, market, bids, terms), tmp_path)
    table = pd.read_csv(tmp_path / "periods.csv", index_col="time")
    first, second = table.loc["2026-06-01T10:00:00Z"], table.iloc[1]
    assert first[["duration_s", "day_ahead_mwh", "intraday_mwh", "imbalance_mwh"]].tolist() == [3600, 5, -1, -1]
    causes = ["day_ahead_eur", "intraday_eur", "spread_eur", "shortfall_eur", "premium_eur", "wear_eur", "net_eur"]
    assert first[causes].tolist() == [250, -20, -2, -57, 90, -10, 251]
    assert second[["unmeasured_s", "delivered_mwh", "day_ahead_eur", "shortfall_eur"]].tolist() == [3600, 0, 200, -228]
    money = table.filter(regex="_eur$").sum()
    assert money.to_dict() == {name: summary[name] for name in money.index} and money["net_eur"] == 251 - 28 - 10


def test_without_prices_periods_csv_has_the_energies(tmp_path):
    write_run(run_of([step(0, 2)], {}), tmp_path)
    table = pd.read_csv(tmp_path / "periods.csv")
    assert table["delivered_mwh"].tolist() == [2] and table["net_eur"].isna().all()
