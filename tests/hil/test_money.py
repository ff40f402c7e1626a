"""What a backtest charges by default, what it may know, and what it says that the battery added."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from controller.config import with_settings
from controller.knowledge import auction_kind
from controller.market.settlement import period_prices
from controller.runs.folder import write_run
from controller.runs.headline import headline
from controller.runs.summary import summarise
from controller.series import Series
from controller.times import DAY_S, HOUR_S, from_iso
from hil.backtest import backtest
from hil.rigs.cases import make_case, make_site
from hil.running import run_with_baseline
from tests.support.planning import with_defaults

REVENUE = {"control.strategy": "revenue", "control.step_s": 900}
ALONE = REVENUE | {"pv.rated_mw": 0, "site.grid_charging": True}


def test_wear_follows_the_cells_and_the_curve_until_it_is_stated():
    site = with_defaults(make_case()).site
    assert site.battery.wear_eur_mwh == approx(100_000 / 5000 / 0.95, abs=0.01)
    changes = {"battery.cell_cost_eur_kwh": 190, "battery.ageing.woehler_curve": [[10, 100_000], [100, 4000]]}
    assert with_settings(site, changes).battery.wear_eur_mwh == 50
    assert with_settings(with_settings(site, {"battery.wear_eur_mwh": 0}), changes).battery.wear_eur_mwh == 0


@pytest.mark.parametrize("limits", [{}, {"battery.soc_min_pct": 5, "battery.soc_max_pct": 95}])
def test_the_wear_charged_is_the_cells_cost_times_the_life_used(limits):
    case = with_defaults(make_case(ALONE | limits | {"market.calendar": "day-ahead"}, days=10, prices=True))
    summary = summarise(backtest(case))
    assert summary["equivalent_cycles"] > 8
    assert -summary["wear_eur"] == approx(100 * 10_000 * summary["life_used_pct"] / 100, rel=0.2)
    assert summary["config"]["battery"]["wear_eur_mwh"] > 0 and summary["config"]["market"]["spread_eur_mwh"] is None


def test_a_trade_costs_little_at_a_gate_with_its_own_prices_and_much_at_any_other():
    case = with_defaults(make_case({"market.calendar": "mibel-2025", "control.step_s": 900}, prices=True))
    case = replace(case, market={**case.market, auction_kind("IDA3"): case.market["day_ahead"]})
    summary = summarise(backtest(case))
    traded_mwh = {row["gate"]: row["sold_mwh"] + row["bought_mwh"] for row in summary["money_by_gate"][1:]}
    own_mwh = traded_mwh.pop("IDA3")
    assert own_mwh > 1 and sum(traded_mwh.values()) > 1
    assert summary["spread_eur"] == approx(-0.2 * own_mwh - 10 * sum(traded_mwh.values()), abs=0.5)


@pytest.mark.parametrize(("calendar", "prices"), [("germany", [70, 70]), ("belgium", [70, 70]), ("mibel-6", [60, 80])])
def test_imbalance_is_priced_as_the_calendar_says_and_at_the_penalties_where_it_has_no_price(calendar, prices):
    market = {"day_ahead": Series.of([0], 2 * HOUR_S, [100.0])}
    market |= {"surplus": Series.of([0], HOUR_S, [60.0]), "shortfall": Series.of([0], HOUR_S, [80.0])}
    found = period_prices(market, np.arange(3) * HOUR_S, make_site({"market.calendar": calendar}).market)
    assert np.transpose([found.surplus_eur_mwh, found.shortfall_eur_mwh]).tolist() == [prices, [87, 114]]


# For delivery from 14:00 to 15:00 on 13 May 2026, Central European summer time: in Germany, and in Iberia.
PUBLISHED = {
    "day_ahead": ("05-12T14:00", "05-12T14:00"),
    "intraday": ("05-13T16:00", "05-13T16:00"),
    "auction/IDA1": ("05-12T15:30", "05-12T15:30"),
    "auction/IDA2": ("05-12T22:30", "05-12T22:30"),
    "auction/IDA3": ("05-13T10:30", "05-13T10:30"),
    "auction/continuous": ("05-13T14:00", "05-13T13:30"),
    **dict.fromkeys(["wind", "demand", "solar"], ("05-12T18:00", "05-12T11:00")),
    **dict.fromkeys(["surplus", "shortfall"], ("07-12T15:00", "05-13T16:00")),
}


@pytest.mark.parametrize("kind", PUBLISHED)
@pytest.mark.parametrize(("zone", "calendar"), list(enumerate(["germany", "mibel-2025"])))
def test_each_kind_of_data_is_known_from_its_publication(kind, zone, calendar):
    value = Series.of([from_iso("2026-05-13T12:00:00Z")], HOUR_S, [1.0])
    archive = replace(make_case({"market.calendar": calendar}), market={kind: value}).archive()
    known_s = from_iso(f"2026-{PUBLISHED[kind][zone]}:00+02:00")
    assert [len(archive.as_of(now_s).market[kind]) for now_s in (known_s - 1, known_s)] == [0, 1]


@pytest.mark.parametrize("method", ["regression", "iir-fuzzy", "svr"])
def test_no_kind_of_data_for_tomorrow_changes_the_day_ahead_bids(method):
    settings = ALONE | {"market.calendar": "germany", "control.price_forecast": method, "market.bid_steps": 4}
    case, random = make_case(settings, history_days=20, prices=True), np.random.default_rng(0)
    spot, tomorrow_s = case.market["day_ahead"], case.start_s + DAY_S
    market = {kind: replace(spot, values=spot.values + random.normal(0, 9, len(spot))) for kind in PUBLISHED}

    def bids(changed_from_s):
        factor = np.where(spot.start_s >= changed_from_s, -3, 1)
        changed = {kind: replace(each, values=factor * each.values) for kind, each in market.items()}
        made = backtest(replace(case, market=changed, start_s=tomorrow_s, end_s=tomorrow_s + HOUR_S)).bids
        return made[made["gate"] == "day-ahead"][["period_start_s", "trade_mw", "limit_price_eur_mwh"]]

    assert bids(np.inf).equals(bids(tomorrow_s))
    assert not bids(np.inf).equals(bids(case.start_s))


@pytest.mark.parametrize("settings", [REVENUE, {"control.step_s": 900}, ALONE, ALONE | {"site.own_use_mw": 0.2}])
def test_the_gain_is_the_net_beyond_a_run_with_no_battery(settings, tmp_path):
    case = with_defaults(make_case(settings | {"market.calendar": "mibel-2025"}, prices=True))
    summary = write_run(run_with_baseline(case), tmp_path)
    alone, bare = (summarise(backtest(each)) for each in (case, case.with_settings({"battery.capacity_mwh": 0})))
    assert summary["battery_gain_eur"] == approx(alone["net_eur"] - bare["net_eur"], abs=1)
    assert "battery_gain_eur" not in alone
    assert headline(summary).startswith("The battery added") == summary["price_driven"]
    assert "The battery added" in (tmp_path / "report.html").read_text()
