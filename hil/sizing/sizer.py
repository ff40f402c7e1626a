"""A whole sizing, from a case to its folder."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import structlog

from controller.csv_text import as_text
from controller.errors import InputError
from controller.runs.folder import make_folder
from controller.runs.report.page import shown
from controller.series import EMPTY
from hil.case import Case
from hil.sizing.findings import Targets, findings
from hil.sizing.grid import Grid
from hil.sizing.report import caveats, write_report
from hil.sizing.runs import Bench, run_all
from hil.sizing.tables import Costs, runs_table, sizes_table, with_short_calendars
from hil.sweep import Failure

log = structlog.get_logger()


def size_up(
    case: Case,
    grid: Grid,
    bench: Bench,
    targets: Targets,
    costs: Costs | None,
    folder: Path,
    workers: int | None = None,
    scheduler: str | None = None,
) -> tuple[str, bool]:
    """Writes `sizes.csv` and `report.html`. Returns the result as text, and whether every run succeeded."""
    if costs and not len(case.market.get("day_ahead", EMPTY).between(case.start_s, case.end_s)):
        raise InputError("payback and NPV need day-ahead prices for the days of the run: give --prices FILE")
    if "unfirmed_pct" in targets and not case.site.generation_mw:
        raise InputError("--target-unfirmed is a share of the generation, and the site has no [pv]")
    if costs:
        case, grid = _as_investment(case, grid, costs)
    cases = grid.cases(case, with_no_battery=costs is not None)
    make_folder(folder)
    outcomes = run_all(cases, bench, folder / "runs", workers, scheduler)
    failures = [outcome for outcome in outcomes.values() if isinstance(outcome, Failure)]
    if len(failures) == len(outcomes) and all(failure.bad_input for failure in failures):
        raise failures[0].error()

    runs = runs_table(cases, outcomes, costs)
    sizes = sizes_table(runs, costs)
    texts = {name: runs[name].map(as_text) for name in ("calendar", "error")}
    runs.round(4).assign(**texts).to_csv(folder / "sizes.csv", index=False)
    write_report(case, outcomes, runs, sizes, targets, costs, folder / "report.html")
    for caveat in caveats(case, runs, costs):
        log.warning(" ".join(caveat))
    lines = [_printed(sizes), ""] if len(sizes) else []
    lines += ["With hindsight: no plant can reach these figures."] if case.site.control.hindsight else []
    lines += [finding.text for finding in findings(sizes, targets)]
    return "\n".join([*lines, f"Report: {folder / 'report.html'}"]), not failures


def _as_investment(case: Case, grid: Grid, costs: Costs) -> tuple[Case, Grid]:
    """Unless told otherwise, a battery is also run for money, and its wear follows from what it costs."""
    if costs.capex_eur_kwh and "cell_cost_eur_kwh" not in case.site.battery.model_fields_set:
        case = case.with_settings({"battery.cell_cost_eur_kwh": costs.capex_eur_kwh})
    return case, replace(grid, strategies=grid.strategies or [case.site.control.strategy, "revenue"])


def _printed(sizes: pd.DataFrame) -> str:
    return with_short_calendars(sizes).to_string(index=False, na_rep="-", float_format=shown)
