"""The CPU time and the size of `report.html` for one year and for ten: `python -m benchmarks.report [FOLDER]`."""

import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from controller.runs.periods import periods_table
from controller.runs.report import write_report
from controller.runs.run import Run
from controller.runs.summary import summarise
from controller.series import Series
from controller.times import DAY_S
from hil.backtest import backtest
from hil.rigs.cases import make_case

DAYS = 10


def repeated(run: Run, days: int) -> Run:
    """The run over and over, each day scaled by a factor of its own, so that the repeats do not compress away."""
    shifts_s = range(0, days * DAY_S, DAYS * DAY_S)

    def shifted(table: pd.DataFrame, *times: str) -> pd.DataFrame:
        copies = [table.assign(**{name: table[name] + shift_s for name in times}) for shift_s in shifts_s]
        return pd.concat(copies, ignore_index=True)

    steps, bids = shifted(run.steps, "time_s"), shifted(run.bids, "submitted_s", "closes_s", "period_start_s")
    factors = np.random.default_rng(0).uniform(0.7, 1, days + DAYS + 1)[steps.index // 720]
    measured = ["pv_available_mw", "pv_mw", "battery_mw", "grid_mw", "soc_pct"]
    steps[measured] = steps[measured].mul(factors, axis="index")
    prices = Series.of(steps["time_s"], steps["duration_s"], steps["soc_pct"])
    return replace(run, steps=steps, bids=bids, market={"day_ahead": prices})


def main(folder: Path) -> None:
    short = backtest(make_case(days=DAYS))
    for years in (1, 10):
        run, path = repeated(short, 365 * years), folder / f"report-{years}.html"
        summary, began_s = summarise(run), time.process_time()
        write_report(run, periods_table(run), summary, path)
        print(f"{years:2} years: {time.process_time() - began_s:.2f} s of CPU, {path.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
