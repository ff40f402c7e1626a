"""Runs a case on either bench."""

from collections.abc import Callable
from pathlib import Path

from controller.errors import InputError
from controller.runs.run import Run
from hil.backtest import backtest
from hil.case import Case
from hil.market.faults import ResultFault


def run_case(case: Case, hil: bool, faults: Path | None, progress: Callable[[float], None] | None = None) -> Run:
    """Over Modbus if `hil`, else fast. Raises InputError."""
    if hil:
        from hil.loop import hil_backtest

        return hil_backtest(case, faults, progress)
    return backtest(case, progress=progress, faults=result_faults(faults) if faults else ())


def result_faults(path: Path) -> tuple[ResultFault, ...]:
    """Of a scenario for the fast backtest, which has no devices. Raises InputError."""
    from hil.simulator import load_scenario

    scenario = load_scenario(path)
    if scenario.fault:
        raise InputError(f"--faults {path}: device faults happen on the Modbus link, so add --hil")
    return scenario.result
