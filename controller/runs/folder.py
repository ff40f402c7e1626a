"""Writes a run folder: steps.csv, bids.csv, summary.json and report.html."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from controller.errors import InputError
from controller.market.bids import Bid
from controller.runs.report import write_report
from controller.runs.run import Run
from controller.runs.summary import summarise
from controller.times import iso

_NUMBERS = ["pv_available_mw", "pv_mw", "battery_mw", "grid_mw", "committed_mw", "soc_pct"]
_OF_A_RECORD = "unrecorded_hours"  # only an export's summary has it
_CHUNK_ROWS = 20_000


def make_folder(folder: Path, for_record: bool = False) -> None:
    """Call it before a long run, to fail early. Only a plant's record may replace a plant's record."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be the output folder: {error.strerror}") from None
    holds_record = False
    with suppress(OSError, ValueError, TypeError):
        holds_record = _OF_A_RECORD in json.loads((folder / "summary.json").read_bytes())
    if holds_record and not for_record:
        raise InputError(f"{folder}: it holds a plant's record from firmsun export: choose another folder")


def write_run(run: Run, folder: Path | str, beside: Mapping[str, Iterable[str]] | None = None) -> dict[str, Any]:
    """Returns the summary. It is worked out from the steps as they are written, so that anyone can check it.

    `beside` has the lines of further files. No file is replaced until all are written. Raises InputError.
    """
    run = replace(run, steps=run.steps.round(dict.fromkeys(_NUMBERS, 4)))
    folder, summary = Path(folder), summarise(run)
    make_folder(folder, for_record=_OF_A_RECORD in summary)
    files = {"steps.csv": step_lines(run.steps), "bids.csv": _bid_lines(run.bids), **(beside or {})}
    files["summary.json"] = [json.dumps(summary, indent=2, allow_nan=False) + "\n"]
    try:
        with TemporaryDirectory(prefix=".draft-", dir=folder) as draft:
            write_report(run, summary, Path(draft, "report.html"))
            for name, lines in files.items():
                with Path(draft, name).open("w", encoding="utf-8") as file:
                    file.writelines(lines)
            for name in ("summary.json", "overwritten_steps.csv"):  # a folder that has its summary is whole
                (folder / name).unlink(missing_ok=True)
            for name in ("report.html", *files):
                Path(draft, name).replace(folder / name)
    except OSError as error:
        raise InputError(f"{folder}: the run cannot be written: {error.strerror}") from None
    return summary


def step_lines(steps: pd.DataFrame) -> Iterator[str]:
    # Formatting by hand is several times as fast as DataFrame.to_csv, and a year has 262,800 rows.
    yield f"time,duration_s,{','.join(_NUMBERS)},pv_estimated\n"
    template = "%sZ,%d," + "%.4f," * len(_NUMBERS) + "%d\n"
    for first in range(0, len(steps), _CHUNK_ROWS):
        chunk = steps.iloc[first : first + _CHUNK_ROWS]
        times = np.datetime_as_string(chunk["time_s"].to_numpy().astype("datetime64[s]"))
        numbers = chunk[_NUMBERS].to_numpy(np.float64).round(4).T + 0.0  # adding zero drops the sign of -0
        columns = times.tolist(), chunk["duration_s"].tolist(), *numbers.tolist(), chunk["pv_estimated"].tolist()
        yield "".join([template % row for row in zip(*columns, strict=True)]).replace("nan", "")


def _bid_lines(bids: pd.DataFrame) -> Iterator[str]:
    yield "submitted_at,gate,period_start,position_mw,trade_mw,limit_price_eur_mwh,id,accepted_mw,price_eur_mwh\n"
    as_text = lru_cache(maxsize=512)(iso)  # each period is bid at several gates
    for bid in map(Bid._make, bids.itertuples(index=False)):
        where = f"{as_text(bid.submitted_s)},{bid.gate},{as_text(bid.period_start_s)}"
        answer = f"{bid.accepted_mw},{bid.price_eur_mwh}".replace("nan", "")
        yield f"{where},{bid.position_mw},{bid.trade_mw},{bid.limit_price_eur_mwh},{bid.id},{answer}\n"
