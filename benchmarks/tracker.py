"""The tracker's QP beside plain following, with and without a ramp limit: `python -m benchmarks.tracker [STRATEGY...]`.

Plain following aims at the steady power that leaves no error in the running period, and leaves the ramp to the
follower. Both get their bids from the same planner. Each run is Boulder's year; the data is in ../shared.
"""

import sys
from contextlib import nullcontext
from datetime import date
from functools import cache
from itertools import product
from unittest.mock import patch

import numpy as np

from benchmarks.reference_data import SHARED
from benchmarks.yardsticks import DAY_AHEAD, IMBALANCE, TODAY
from controller.config import load_site
from controller.control.tracking import Tracking
from controller.runs.summary import summarise
from hil.backtest import backtest
from hil.case import Case
from hil.loading import load_case

RAMP_MW_PER_MIN = 0.667
SETTINGS = {"firming": (), "revenue": TODAY}
_TOLERANCE_MW = 0.002


@cache
def year(strategy: str) -> Case:
    return load_case(
        load_site(SHARED / "cases/boulder.toml", [f"control.strategy={strategy}", *SETTINGS[strategy]]),
        SHARED / "data/pv/boulder_as_2025.csv.gz",
        forecast=SHARED / "data/pv/boulder_as_2025_forecast.csv.gz",
        prices=DAY_AHEAD,
        imbalance_prices=IMBALANCE,
        first_day=date(2025, 1, 2),
        last_day=date(2025, 12, 18),  # the prices have gaps after it
    )


def follow_plainly(_: Tracking, now_s: float, step_s: float, due_mw: float, *situation: object) -> float:
    return due_mw


def row(strategy: str, is_ramped: bool, is_plain: bool) -> str:
    case = year(strategy).with_settings({"site.ramp_mw_per_min": RAMP_MW_PER_MIN} if is_ramped else {})
    with patch.object(Tracking, "target_mw", follow_plainly) if is_plain else nullcontext():
        run = backtest(case)
    figures, steps = summarise(run), run.steps
    passed = steps["grid_mw"].diff().abs() > RAMP_MW_PER_MIN * steps["duration_s"] / 60 + _TOLERANCE_MW
    cells = [
        f"`{strategy}`, `{case.site.market.calendar}`",
        f"{RAMP_MW_PER_MIN}" if is_ramped else "None",
        "Plain" if is_plain else "The QP",
        f"{figures['imbalance_mwh']:,.0f}",
        f"{figures['unfirmed_pct']:.2f}",
        f"{figures['net_eur']:,.0f}",
        f"{100 * np.mean(passed):.2f}",
        f"{figures['tracker_fallbacks'] + figures['planner_fallbacks']:.0f}",
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    if not SHARED.exists():
        sys.exit("../shared is absent")
    if set(sys.argv[1:]) - set(SETTINGS):
        sys.exit(f"the strategies are {' and '.join(SETTINGS)}")
    print("| Case | Ramp limit | Following | Imbalance, MWh | Unfirmed, % | Net, EUR | Too steep, % | Fallbacks |")
    print("|---" * 8 + "|")
    for job in product(sys.argv[1:] or SETTINGS, (True, False), (False, True)):
        print(row(*job), flush=True)
