"""`revenue` against the hindsight optimum: `python -m benchmarks.revenue [spain] [auctions] [groups]`.

`spain` has three sites in summer and autumn, whose weather of 2018 is moved to meet the real prices of 2025.
`auctions` has a German battery with real clearing in one auction and in four. `groups` has what exclusive groups
add there, and beside PV in Belgium. The data and the audit are in ../shared.
"""

import sys
from datetime import date
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

import pandas as pd

from benchmarks.reference_data import SHARED, audit
from benchmarks.yardsticks import DAY_AHEAD, IMBALANCE, PRICES, SITES, TODAY
from controller.config import load_site
from controller.runs.folder import write_run
from hil.backtest import backtest
from hil.case import Case
from hil.loading import load_case
from hil.sweep import results
from hil.yardsticks.optimum import hindsight_optimum

Days = tuple[date, date]

SEASONS = (date(2025, 5, 1), date(2025, 7, 31)), (date(2025, 9, 1), date(2025, 11, 30))
SHIFT = date(2025, 1, 1) - date(2018, 1, 1)
EUROPE = SHARED / "data/europe"
GERMAN_CASES = [
    ((date(2025, 10, 1), date(2026, 8, 21)), 21.05),  # the default wear of this battery
    ((date(2026, 1, 1), date(2026, 6, 30)), 7.22),
]
GROUP_CASES = [  # the site, its zone, the days, and whether it also trades IDA1 to IDA3
    ("germany-battery", "de", GERMAN_CASES[1][0], False),
    ("germany-battery", "de", GERMAN_CASES[1][0], True),
    ("germany-battery", "be", GERMAN_CASES[1][0], False),
    ("belgium", "be", (date(2025, 4, 1), date(2025, 6, 30)), True),
]


def moved(name: str, folder: str) -> Path:
    table, path = pd.read_csv(SHARED / f"data/pv/{name}.csv.gz"), Path(folder, f"{name}.csv")
    times = table.columns.intersection(["time", "issued_at"])
    table.assign(**{column: pd.to_datetime(table[column]) + SHIFT for column in times}).to_csv(path, index=False)
    return path


def audited(case: Case, *options: str | Path) -> dict[str, Any]:
    with TemporaryDirectory() as folder:
        write_run(backtest(case), folder)
        return audit(folder, *options)


def line(name: str, days: Days, figures: dict[str, Any], optimum_eur: float) -> str:
    net_eur, imbalance_pct = figures["net_eur"], 100 * figures["imbalance_mwh"] / figures["pv_available_mwh"]
    return (
        f"{name:<12} {days[0]} to {days[1]}: {net_eur:7.0f} EUR net, {100 * net_eur / optimum_eur:.1f} % of the "
        f"optimum's {optimum_eur:.0f}, imbalance {imbalance_pct:.1f} % of the PV"
    )


def spain(job: tuple[str, Days]) -> str:
    name, days = job
    with TemporaryDirectory() as folder:
        pv, weather = moved(f"{name}_2018", folder), moved(f"{name}_2018_forecast", folder)
        site = load_site(SHARED / f"cases/{name}.toml", ["control.strategy=revenue", *TODAY])
        files = {"forecast": weather, "prices": DAY_AHEAD, "imbalance_prices": IMBALANCE}
        case = load_case(site, pv, **files, first_day=days[0], last_day=days[1])
        return line(name, days, audited(case, "--pv", pv, *PRICES), hindsight_optimum(case)["net_eur"])


def auctions(job: tuple[tuple[Days, float], bool]) -> str:
    (days, wear_eur_mwh), intraday = job
    day_ahead = EUROPE / "de_day_ahead.csv.gz"
    by_gate = {f"IDA{number}": EUROPE / f"de_ida{number}.csv.gz" for number in (1, 2, 3) if intraday}
    settings = ["market.calendar=calendars/auctions.toml", "market.bid_steps=4"] if intraday else []
    site = load_site(SHARED / "cases/germany-battery.toml", [*settings, f"battery.wear_eur_mwh={wear_eur_mwh}"])
    case = load_case(site, prices=day_ahead, auction_prices=by_gate, first_day=days[0], last_day=days[1])
    with TemporaryDirectory() as folder:
        life_years = write_run(backtest(case), folder)["expected_lifetime_years"]
        figures = audit(folder, "--prices", day_ahead, *(f"--auction-prices={g}={file}" for g, file in by_gate.items()))
    return (
        f"{days[0]} to {days[1]}, {1 + len(by_gate)} auctions: {figures['net_eur']:.0f} EUR net, "
        f"{figures['net_eur'] / site.battery.power_mw * 365 / figures['days']:.0f} for each MW and year, "
        f"{figures['imbalance_mwh']:.1f} MWh of imbalance, a life of {life_years:.1f} years; "
        f"the day-ahead optimum is {hindsight_optimum(case)['net_eur']:.0f}"
    )


def exclusive_groups(job: tuple[tuple[str, str, Days, bool], int]) -> str:
    (name, zone, days, intraday), count = job
    files = {"prices": EUROPE / f"{zone}_day_ahead.csv.gz"}
    if name == "belgium":
        files |= {"pv": EUROPE / "be_pv_10mw.csv.gz", "imbalance_prices": EUROPE / "be_imbalance.csv.gz"}
    by_gate = {f"IDA{number}": EUROPE / f"{zone}_ida{number}.csv.gz" for number in (1, 2, 3) if intraday}
    options = [f"--{kind.replace('_', '-')}={file}" for kind, file in files.items()]
    options += [f"--auction-prices={gate}={file}" for gate, file in by_gate.items()]
    settings = ["market.calendar=calendars/auctions.toml", "market.bid_steps=4"] if intraday else []
    site = load_site(SHARED / f"cases/{name}.toml", [*settings, f"market.exclusive_groups={count}"])
    forecast = [EUROPE / "be_pv_10mw_forecast.csv.gz"] if "pv" in files else []
    case = load_case(site, **files, forecast=forecast, auction_prices=by_gate, first_day=days[0], last_day=days[1])
    start_s, figures = process_time(), audited(case, *options)
    return (
        f"{name} in {zone}, {days[0]} to {days[1]}, {1 + len(by_gate)} auctions, {count} groups: "
        f"{figures['net_eur']:.0f} EUR net, {figures['imbalance_mwh']:.1f} MWh of imbalance, "
        f"{process_time() - start_s:.1f} s of CPU"
    )


if __name__ == "__main__":
    if not SHARED.exists():
        sys.exit("../shared is absent")
    german = list(product(GERMAN_CASES, (False, True)))
    groups = {"spain": (spain, list(product(SITES, SEASONS))), "auctions": (auctions, german)}
    groups["groups"] = exclusive_groups, list(product(GROUP_CASES, (0, 4)))
    if set(sys.argv[1:]) - set(groups):
        sys.exit(f"the groups are {', '.join(groups)}")
    for group in sys.argv[1:] or groups:
        print(*results(*groups[group]), sep="\n")
