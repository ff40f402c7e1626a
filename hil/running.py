"""Runs a case on either bench."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from controller.errors import InputError
from controller.runs.run import Run
from hil.backtest import backtest
from hil.case import Case

if TYPE_CHECKING:
    from hil.simulator import Scenario


def scenario_for(path: Path | None, hil: bool) -> "Scenario | None":
    """Raises InputError, also for a fast backtest that is given more than faults of results."""
    if path is None:
        return None
    from hil.simulator import Scenario, load_scenario

    scenario = load_scenario(path)
    if not hil and scenario != Scenario(result=scenario.result):
        raise InputError(f"--faults {path}: devices' faults happen on the Modbus link, so add --hil")
    return scenario


def run_case(case: Case, hil: bool, faults: "Scenario | None", progress: Callable[[float], None] | None = None) -> Run:
    """Over Modbus if `hil`, else fast. Raises InputError."""
    if hil:
        from hil.loop import hil_backtest

        return hil_backtest(case, faults, progress)
    return backtest(case, progress=progress, faults=faults.result if faults else ())
