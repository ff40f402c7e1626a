"""A study's results, printed and written."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from controller.runs.folder import make_folder


class Table(NamedTuple):
    name: str  # of its CSV file
    title: str
    rows: pd.DataFrame
    printed: pd.DataFrame | None = None  # the same figures, where the screen has another layout than the file


def side_by_side(rows: pd.DataFrame, columns_name: str) -> pd.DataFrame:
    """Swaps the columns with the last level of the index, so that the paper's figure and ours share a line."""
    return pd.DataFrame(rows.rename_axis(columns=columns_name).stack().unstack(-2, sort=False))


def show(study: Callable[[], list[Table]], out: Path | None) -> None:
    """Runs the study, but only once the folder for its tables is known to be usable."""
    if out:
        make_folder(out)
    for name, title, rows, printed in study():
        shown = rows if printed is None else printed
        print(title, shown.to_string(float_format="{:z.2f}".format, na_rep="-"), sep="\n", end="\n\n")
        if out:
            rows.round(4).to_csv(out / f"{name}.csv")
