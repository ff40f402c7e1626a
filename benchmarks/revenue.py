"""`revenue` against the hindsight optimum at three sites, in summer and autumn: `python -m benchmarks.revenue`.

Each site's weather of 2018 is moved to meet the real prices of 2025. The data and the audit are in ../shared.
"""

import sys
from datetime import date
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.reference_data import SHARED, audit
from benchmarks.yardsticks import DAY_AHEAD, IMBALANCE, PRICES, SITES, TODAY
from controller.config import load_site
from controller.runs.folder import write_run
from hil.backtest import backtest
from hil.loading import load_case
from hil.sweep import results
from hil.yardsticks.optimum import hindsight_optimum

SEASONS = (date(2025, 5, 1), date(2025, 7, 31)), (date(2025, 9, 1), date(2025, 11, 30))
SHIFT = date(2025, 1, 1) - date(2018, 1, 1)


def moved(name: str, folder: str) -> Path:
    table, path = pd.read_csv(SHARED / f"data/pv/{name}.csv.gz"), Path(folder, f"{name}.csv")
    times = table.columns.intersection(["time", "issued_at"])
    table.assign(**{column: pd.to_datetime(table[column]) + SHIFT for column in times}).to_csv(path, index=False)
    return path


def measure(job: tuple[str, tuple[date, date]]) -> str:
    name, (first, last) = job
    with TemporaryDirectory() as folder:
        pv, weather = moved(f"{name}_2018", folder), moved(f"{name}_2018_forecast", folder)
        site = load_site(SHARED / f"cases/{name}.toml", ["control.strategy=revenue", *TODAY])
        files = {"forecast": weather, "prices": DAY_AHEAD, "imbalance_prices": IMBALANCE}
        case = load_case(site, pv, **files, first_day=first, last_day=last)
        write_run(backtest(case), folder)
        figures = audit(folder, "--pv", pv, *PRICES)
    share_pct = 100 * figures["net_eur"] / hindsight_optimum(case)["net_eur"]
    imbalance_pct = 100 * figures["imbalance_mwh"] / figures["pv_available_mwh"]
    return f"{name:<12} {first} to {last} {figures['net_eur']:9.0f} {share_pct:16.1f} {imbalance_pct:17.1f}"


if __name__ == "__main__":
    if not SHARED.exists():
        sys.exit("../shared is absent")
    lines = results(measure, list(product(SITES, SEASONS)))
    print(f"{'net EUR':>47} % of the optimum imbalance % of PV", *lines, sep="\n")
