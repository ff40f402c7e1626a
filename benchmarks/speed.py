"""Time and memory, each as a ratio to a baseline in the same run.

    python -m benchmarks.speed [PART ...] [--emhass PYTHON]

With no part, it runs all but `decade`. The parts from `firming` to `decade` are whole commands in CPU time, and need
the reference data in ../shared. `--emhass` names the Python of a venv that has EMHASS installed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.reference_data import SHARED
from controller.control.core import Core
from controller.control.open_loop import OpenLoop
from controller.methods import STRATEGIES
from controller.signals import Reading
from controller.strategy.planner import Planner
from controller.strategy.problem import Request
from controller.strategy.revenue.strategy import Revenue
from controller.times import DAY_S, HOUR_S
from hil.backtest import opening_book, planner_for
from hil.case import Case
from hil.market.exchange import Exchange
from hil.rigs.cases import make_case
from hil.rigs.programs import command

BONDVILLE, BONDVILLE_PV = SHARED / "cases/bondville.toml", SHARED / "data/pv/bondville_2018.csv.gz"


def seconds(work: Callable[[], object], repeats: int) -> float:
    """The median, after a first call that may compile or fill caches."""
    work()
    times_s = []
    for _ in range(repeats):
        start_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start_s)
    return median(times_s)


def process(arguments: list[object]) -> tuple[float, float]:
    """CPU seconds and peak MiB of a whole command."""
    # A child's peak memory starts at its parent's, so a bare Python stands between this large process and the command.
    wrapper = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN); print(used.ru_utime + used.ru_stime, used.ru_maxrss)"
    )
    cpu_s, peak_kib = subprocess.check_output([sys.executable, "-c", wrapper, *map(str, arguments)]).split()
    return float(cpu_s), int(peak_kib) / 1024


def tracker_step_s(solver: str) -> float:
    """The mean whole step, matrices and bookkeeping included, over a cloudy hour with locked periods ahead."""
    case = make_case({"control.solver": solver}, days=1)
    core, planner = Core(case.site, case.calendar, OpenLoop(case.site)), planner_for(case)
    noon_s, committed_mw = case.start_s + 12 * HOUR_S, opening_book(case, planner, Exchange(case)).committed_mw
    core.take_commitments(committed_mw)
    core.take_outlook(planner.plan(Request(case.archive().as_of(noon_s), None, noon_s, 50, committed_mw=committed_mw)))
    edges_s = np.arange(noon_s, noon_s + HOUR_S + 1, 120)
    steps = list(zip(edges_s.tolist(), case.pv_mw.mean_over(edges_s).tolist(), strict=False))
    return seconds(lambda: [core.track(now_s, Reading(pv_mw, 40.0)) for now_s, pv_mw in steps], 20) / len(steps)


def day_ahead_request(case: Case) -> Request:
    gate = next(gate for gate in case.calendar.gates(case.start_s - DAY_S, case.start_s) if gate.kind == "day-ahead")
    return Request(case.archive().as_of(gate.closes_s - 300), gate, case.start_s, 50.0)


def planners() -> None:
    case = make_case({"market.calendar": "mibel-2025"}, days=1, history_days=20, prices=True)
    request = day_ahead_request(case)

    def plan_s(strategy: str, solver: str) -> float:
        planner = planner_for(case.with_settings({"control.strategy": strategy}), solver)
        return seconds(lambda: planner.plan(request), 3)

    base_s = plan_s("cardo-miota", "ecos")
    print(
        f"A day-ahead plan of quarter-hours, forecasts included; cardo-miota through ECOS takes {1e3 * base_s:.1f} ms"
    )
    for strategy in STRATEGIES:
        each_s = plan_s(strategy, "daqp")
        print(f"  {strategy:<30}{1e3 * each_s:8.1f} ms {each_s / base_s:8.2f} x")


def against_emhass(python: Path | None) -> None:
    class OneDay(Revenue):
        def horizon_s(self, calendar: object, now_s: float, end_s: int) -> int:
            return end_s

    settings = {"market.calendar": "mibel-2025", "battery.capacity_mwh": 20, "battery.wear_eur_mwh": 7.22}
    case = make_case(settings, days=1, history_days=20, prices=True)
    planner = Planner(case.site, case.calendar, strategy=OneDay(case.site, scenarios=1))
    request = replace(day_ahead_request(case), knowledge=case.archive().as_of(case.start_s))
    ours_s, problem = seconds(lambda: planner.plan(request), 30), planner.problem(request)
    print(f"A deterministic revenue plan of {len(problem)} quarter-hours, forecasts included: {1e3 * ours_s:.1f} ms")
    if python:
        table = pd.DataFrame({"pv_mw": problem.pv_mw, "price_eur_mwh": problem.prices.day_ahead_eur_mwh}).to_csv()
        script = Path(__file__).with_name("emhass_plan.py")
        theirs_s = float(subprocess.check_output([python, script], input=table, text=True).split()[-1])
        print(f"  EMHASS's naive MPC: {1e3 * theirs_s:.1f} ms; ours is {theirs_s / ours_s:.0f} x as fast")


def simulate(*arguments: object) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        return process(command("firmsun-sim", *arguments, "--out", folder))


def baseline_s() -> float:
    with tempfile.TemporaryDirectory() as folder:
        return process([sys.executable, SHARED / "tools/baseline.py", BONDVILLE, BONDVILLE_PV, folder])[0]


def year(title: str, rounds: int, *arguments: object) -> None:
    """The machine's pace drifts, so the two take turns, and the best time of each counts."""
    bases_s, years = [baseline_s()], []
    for _ in range(rounds):
        years.append(simulate("backtest", *arguments))
        bases_s.append(baseline_s())
    (year_s, year_mib), base_s = min(years), min(bases_s)
    print(f"A year of {title}, report included: {year_s:.1f} s, {year_mib:.0f} MiB")
    print(f"  baseline.py's year: {base_s:.1f} s; ours is {year_s / base_s:.2f} x")


def firming() -> None:
    year("firming on mibel-6", 4, BONDVILLE, "--pv", BONDVILLE_PV)


def quarter_hourly_year() -> list[object]:
    europe = SHARED / "data/europe"
    return [
        SHARED / "cases/belgium.toml",
        f"--pv={europe}/be_pv_10mw.csv.gz",
        f"--forecast={europe}/be_pv_10mw_forecast.csv.gz",
        f"--prices={europe}/be_day_ahead.csv.gz",
        *(f"--auction-prices=IDA{number}={europe}/be_ida{number}.csv.gz" for number in (1, 2, 3)),
        f"--imbalance-prices={europe}/be_imbalance.csv.gz",
        "--from=2024-10-01",
        "--to=2025-09-30",
        "--set=market.calendar=germany",
        "--set=market.bid_steps=1",
        "--no-baseline",
    ]


def revenue() -> None:
    year("revenue on germany, with one bid step", 1, *quarter_hourly_year())


def every_round() -> None:
    """What the same year gives up by letting plans stand."""
    eager = "import controller.trading.trader as trader; trader.carried_on = lambda *_: None; "
    for name, change in (("Plans that stand", ""), ("A plan at every round", eager)):
        with tempfile.TemporaryDirectory() as folder:
            program = [sys.executable, "-c", f"{change}from hil.cli import main; main()"]
            cpu_s, _ = process([*program, "backtest", *quarter_hourly_year(), "--out", folder])
            print(f"{name}: {json.loads(Path(folder, 'summary.json').read_text())['net_eur']:,.0f} EUR, {cpu_s:.0f} s")


def sweep() -> None:
    single_s, _ = simulate("backtest", BONDVILLE, "--pv", BONDVILLE_PV)
    sweep_s, mib = simulate("size", BONDVILLE, "--pv", BONDVILLE_PV, "--capacity=2,4,6,8,10,15,20,30", "--workers=1")
    print(
        f"Eight sizes, each for a year of firming: {sweep_s:.0f} s, {mib:.0f} MiB; {sweep_s / single_s:.1f} x one run"
    )


def decade() -> None:
    with tempfile.TemporaryDirectory() as folder:
        one, ten = pd.read_csv(BONDVILLE_PV, parse_dates=["time"]), Path(folder) / "decade.csv"
        copies = [one.assign(time=one["time"] + pd.Timedelta(days=365 * count)) for count in range(10)]
        pd.concat(copies).to_csv(ten, index=False)
        ten_s, ten_mib = simulate("backtest", BONDVILLE, "--pv", ten)
    print(f"Ten years of firming: {ten_s:.0f} s, {ten_mib:.0f} MiB")


def start_up() -> None:
    bare = [sys.executable, "-c", "import numpy, pydantic, pymodbus.client, aiomqtt, structlog"]
    daemon = [sys.executable, "-c", "import controller.cli.daemon, controller.service.running"]
    (base_s, base_mib), (ours_s, ours_mib) = (min(process([*each]) for _ in range(3)) for each in (bare, daemon))
    print(f"Importing the daemon: {ours_s:.2f} s, {ours_mib:.0f} MiB")
    print(f"  its libraries alone: {base_s:.2f} s, {base_mib:.0f} MiB; ours is {ours_s / base_s:.1f} x")


def tracker() -> None:
    # One round is short enough to fall inside a stall of the machine.
    rounds = [(tracker_step_s("auto"), tracker_step_s("ecos")) for _ in range(9)]
    auto_s, ecos_s = np.median(rounds, axis=0)
    print(f"A tracker step: {1e6 * auto_s:.0f} us; through cvxpy + ECOS {1e6 * ecos_s:.0f} us, {ecos_s / auto_s:.0f} x")


def main() -> None:
    on_data = {"firming": firming, "revenue": revenue, "every-round": every_round, "sweep": sweep, "decade": decade}
    parts = {
        "tracker": tracker,
        "planners": planners,
        "emhass": lambda: against_emhass(options.emhass),
        **on_data,
        "start-up": start_up,
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--emhass", type=Path, metavar="PYTHON")
    parser.add_argument("--decade", action="store_true", help="also run ten years")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}: choose from {', '.join(parts)}")

    chosen = options.parts or [name for name in parts if name != "decade"]
    for name in dict.fromkeys([*chosen, "decade"] if options.decade else chosen):
        if name in on_data and not BONDVILLE_PV.exists():
            print(f"{name}: skipped, because ../shared is absent")
        else:
            parts[name]()


if __name__ == "__main__":
    main()
