"""A study's results: printed, and written as CSV files and a report."""

from collections.abc import Callable, Sequence
from pathlib import Path
from textwrap import fill
from typing import NamedTuple

import pandas as pd

from controller.runs.folder import make_folder
from controller.runs.report.page import Page


class Table(NamedTuple):
    name: str  # of its CSV file
    title: str
    rows: pd.DataFrame
    printed: pd.DataFrame | None = None  # the same figures, where the screen has another layout than the file

    @property
    def shown(self) -> pd.DataFrame:
        return self.rows if self.printed is None else self.printed


class Figure(NamedTuple):
    """One of the paper's figures, from our run."""

    name: str
    title: str
    rows: pd.DataFrame  # a curve for each column, over the index
    x_label: str
    unit: str


Block = str | Table | Figure  # a text says how the study ran


def side_by_side(rows: pd.DataFrame, columns_name: str) -> pd.DataFrame:
    """Swaps the columns with the last level of the index, so that the paper's figure and ours share a line."""
    return pd.DataFrame(rows.rename_axis(columns=columns_name).stack().unstack(-2, sort=False))


def show(paper: str, study: Callable[[], Sequence[Block]], out: Path | None) -> None:
    """Runs the study, but only once the folder for its results is known to be usable."""
    if out:
        make_folder(out)
    blocks = study()
    for block in blocks:
        if isinstance(block, str):
            print(fill(block, 120, subsequent_indent="  ", break_on_hyphens=False))
        elif isinstance(block, Table):
            print(f"\n{block.title}\n{block.shown.to_string(float_format='{:z.2f}'.format, na_rep='-')}")
    if out:
        _write(Page(paper, "The paper's experiment, on your data"), blocks, out)
        print(f"\nThe figures are in {out / 'report.html'}")


def _write(page: Page, blocks: Sequence[Block], out: Path) -> None:
    for block in blocks:
        if isinstance(block, str):
            page.text(block)
            continue
        block.rows.round(4).to_csv(out / f"{block.name}.csv")
        if isinstance(block, Figure):
            curves = {str(name): values for name, values in block.rows.items()}
            page.lines(block.title, block.rows.index, curves, block.x_label, block.unit)
        else:
            rows = block.shown.reset_index()
            page.table(block.title, [str(name).replace("_", " ") for name in rows], rows.itertuples(index=False))
    page.write(out / "report.html")
