"""A whole sizing, from a case to its folder."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import structlog

from controller.display.text import as_text
from controller.errors import InputError
from controller.runs.folder import make_folder
from controller.runs.report.page import shown
from controller.series import EMPTY
from hil.sizing.findings import Targets, described, findings, highest_npv
from hil.sizing.grid import AXES, Grid
from hil.sizing.investment import Investment, investment
from hil.sizing.report import caveats, write_report
from hil.sizing.search import search
from hil.sizing.study import Study
from hil.sizing.tables import FAMILY, SIZE, for_reading
from hil.sizing.workbook import write_workbook

log = structlog.get_logger()

_UNAPPRAISED = ["net_eur", "expected_lifetime_years", "unfirmed_pct", "saturation_pct"]


def size_up(study: Study, targets: Targets, searching: bool = False) -> tuple[str, bool]:
    """Writes the folder. Returns the result as text, and whether every run succeeded."""
    _check(study, targets, searching)
    case, folder, asked = study.case, study.folder, study.grid.strategies
    if study.priced and not asked:  # a battery is then also run for money
        study.grid = replace(study.grid, strategies=[case.site.control.strategy, "revenue"])
    make_folder(folder)
    screen = search(study, asked or ["revenue"]) if searching else None
    if not searching:
        study.add(study.grid.sizes(case, with_no_battery=study.priced))

    runs, sizes = study.tables()
    row = highest_npv(sizes)
    best = None if row is None else investment(study, sizes, row)
    found, warnings = findings(sizes, targets, screen), caveats(study, runs, best)
    try:
        _write_tables(study, runs, screen, best)
        write_report(study, runs, sizes, screen, best, found, warnings, targets)
    except OSError as error:  # as when a spreadsheet holds a file open
        raise InputError(f"{error.filename or folder}: cannot be written: {error.strerror}") from None
    for warning in warnings:
        log.warning(" ".join(warning))
    lines = [_table_text(sizes, targets), ""] if len(sizes) else []
    lines += ["With hindsight: no plant can reach these figures."] if case.site.control.hindsight else []
    lines += [finding.text for finding in found]
    return "\n".join([*lines, f"Report: {folder / 'report.html'}"]), not runs["error"].any()


def _table_text(sizes: pd.DataFrame, targets: Targets) -> str:
    """What differs between the rows and what decides, so that it fits a terminal. The report has the rest."""
    names = [name for name in SIZE if name not in FAMILY or sizes[name].nunique() > 1]
    names += ["gain_eur_year", "capex_eur", "npv_eur", "irr_pct", *targets] if "npv_eur" in sizes else _UNAPPRAISED
    table = for_reading(sizes.sort_values(SIZE)).filter(names)
    return table.to_string(index=False, na_rep="-", float_format=shown)


def _check(study: Study, targets: Targets, searching: bool) -> None:
    case, sizes = study.case, study.grid.sizes(study.case)
    if study.priced and not len(case.market.get("day_ahead", EMPTY).between(case.start_s, case.end_s)):
        raise InputError("payback and NPV need day-ahead prices for the days of the run: give --prices FILE")
    if "unfirmed_pct" in targets and not case.site.generation_mw:
        raise InputError("--target-unfirmed is a share of the generation, and the site has no [pv]")
    if searching and not study.priced:
        raise InputError("--search looks for the highest NPV: give --capex-eur-kwh, or capex_eur_kwh under [finance]")
    if searching and targets:
        raise InputError("--search estimates money alone. A target needs a backtest of each size: leave --search out")
    if searching and not all(any(values or [1]) for values in (study.grid.capacities_mwh, study.grid.powers_mw)):
        raise InputError("--search needs a capacity and a power above 0")
    for site in (study.case_of(size).site for size in sizes):
        if not site.finance.years and site.finance.debt_years > site.battery.ageing.calendar_life_years:
            raise InputError(
                "finance.debt_years is above the battery's calendar life, and the loan cannot outlast the horizon: "
                "shorten it, or set finance.years"
            )


def _write_tables(study: Study, runs: pd.DataFrame, screen: pd.DataFrame | None, best: Investment | None) -> None:
    folder = study.folder
    for name in ("screen.csv", "cashflow.csv", "appraisal.xlsx"):  # none of an earlier call may pass for this one's
        (folder / name).unlink(missing_ok=True)
    _write_sizes(runs, study.grid, folder / "sizes.csv")
    if screen is not None:
        _write_sizes(screen, study.grid, folder / "screen.csv")
    if best:
        best.contracts["merchant"].years.round(4).to_csv(folder / "cashflow.csv")
        title = f"Appraisal for {study.case.site.site.name}: {described(best.size)}"
        write_workbook(title, best.terms, best.asset, folder / "appraisal.xlsx")


def _write_sizes(table: pd.DataFrame, grid: Grid, path: Path) -> None:
    """Each varied setting gets a column."""
    table, variations = table.round(4), grid.variations
    for key in grid.varied:
        values = table[AXES[key]] if key in AXES else [variations[name][key] for name in table["varied"]]
        table.insert(list(table.columns).index("varied"), key, pd.Series(values, table.index))
    table.drop(columns="varied").map(lambda cell: as_text(cell) if isinstance(cell, str) else cell).to_csv(
        path, index=False
    )
