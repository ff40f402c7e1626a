"""`revenue` against the hindsight optimum: `python -m benchmarks.revenue [spain] [auctions]`.

`spain` has three sites in summer and autumn, whose weather of 2018 is moved to meet the real prices of 2025.
`auctions` has Belgium's PV with real clearing in four auctions. The data and the audit are in ../shared.
"""

import sys
from datetime import date
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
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
LAST_IMBALANCE_DAY = date(2025, 10, 19)
AUCTION_CASES = [
    ("be", (date(2025, 4, 1), date(2025, 9, 30))),
    ("be", (date(2024, 10, 1), date(2025, 9, 30))),
    ("be", (date(2025, 10, 1), date(2025, 12, 30))),
    ("de", (date(2025, 4, 1), date(2025, 9, 30))),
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


def auctions(job: tuple[str, Days]) -> str:
    """Where there are no imbalance prices, the default penalties settle the imbalance."""
    zone, days = job
    day_ahead = EUROPE / f"{zone}_day_ahead.csv.gz"
    by_gate = {f"IDA{number}": EUROPE / f"{zone}_ida{number}.csv.gz" for number in (1, 2, 3)}
    options = ["--prices", day_ahead, *(f"--auction-prices={gate}={file}" for gate, file in by_gate.items())]
    imbalance = [EUROPE / "be_imbalance.csv.gz"] if zone == "be" and days[1] < LAST_IMBALANCE_DAY else []
    options += [f"--imbalance-prices={file}" for file in imbalance]
    case = load_case(
        load_site(SHARED / "cases/belgium.toml", [] if imbalance else ["market.imbalance_pricing=dual"]),
        EUROPE / "be_pv_10mw.csv.gz",
        forecast=EUROPE / "be_pv_10mw_forecast.csv.gz",
        prices=day_ahead,
        auction_prices=by_gate,
        imbalance_prices=imbalance,
        first_day=days[0],
        last_day=days[1],
    )
    plain = case.with_settings({"battery.capacity_mwh": 0})
    figures, plain_figures = audited(case, *options), audited(plain, *options)
    optimum_eur, plain_optimum_eur = (hindsight_optimum(each)["net_eur"] for each in (case, plain))
    mw_years = case.site.battery.power_mw * figures["days"] / 365
    return (
        f"{line(zone, days, figures, optimum_eur)}\n{line('no battery', days, plain_figures, plain_optimum_eur)}\n"
        f"The battery adds {(figures['net_eur'] - plain_figures['net_eur']) / mw_years:.0f} EUR for each MW and year, "
        f"and {(optimum_eur - plain_optimum_eur) / mw_years:.0f} in hindsight\n"
    )


if __name__ == "__main__":
    if not SHARED.exists():
        sys.exit("../shared is absent")
    groups = {"spain": (spain, list(product(SITES, SEASONS))), "auctions": (auctions, AUCTION_CASES)}
    if set(sys.argv[1:]) - set(groups):
        sys.exit(f"the groups are {' and '.join(groups)}")
    for group in sys.argv[1:] or groups:
        print(*results(*groups[group]), sep="\n")
