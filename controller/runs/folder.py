"""Writes a run folder: steps.csv, periods.csv, bids.csv, summary.json and report.html."""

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
from controller.runs.accounts import MONEY_COLUMNS
from controller.runs.periods import periods_table
from controller.runs.report import write_report
from controller.runs.reserves import reserve_lines
from controller.runs.run import Run
from controller.runs.summary import summarise
from controller.times import HOUR_S, iso

_STEP_DIGITS = dict.fromkeys(("pv_available_mw", "pv_mw", "battery_mw", "grid_mw", "committed_mw", "soc_pct"), 4)
_ENERGIES = ("pv_available", "produced", "curtailed", "charged", "discharged")
_METERED = ("exported", "sun_exported", "imported", "delivered")
_TRADED = ("day_ahead", "intraday", "committed", "afrr", "imbalance")
_PRICES = ("day_ahead", "intraday", "surplus", "shortfall", "premium", "ppa")
_PERIOD_DIGITS = {
    **dict.fromkeys(("duration_s", "unrecorded_s", "unmeasured_s"), 0),
    **{f"{name}_mwh": 6 for name in (*_ENERGIES, *_METERED, *_TRADED)},
    **{f"{name}_eur_mwh": 4 for name in _PRICES},
    **dict.fromkeys((*MONEY_COLUMNS, "net_eur"), 4),
}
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
    run = replace(run, decimals=_STEP_DIGITS)
    folder, periods = Path(folder), periods_table(run)
    summary = summarise(run, periods)
    make_folder(folder, for_record=_OF_A_RECORD in summary)
    files = {"steps.csv": step_lines(run.steps), "bids.csv": _bid_lines(run.bids), **(beside or {})}
    files["periods.csv"] = _period_lines(periods)
    if run.site.reserves or run.reserve_offers:
        files["reserves.csv"] = reserve_lines(run.reserve_offers)
    files["summary.json"] = [json.dumps(summary, indent=2, allow_nan=False) + "\n"]
    try:
        with TemporaryDirectory(prefix=".draft-", dir=folder) as draft:
            write_report(run, periods, summary, Path(draft, "report.html"))
            for name, lines in files.items():
                with Path(draft, name).open("w", encoding="utf-8") as file:
                    file.writelines(lines)
            for name in (
                "summary.json",
                "overwritten_steps.csv",
                "reserves.csv",
            ):  # a summary marks a whole folder
                (folder / name).unlink(missing_ok=True)
            for name in ("report.html", *files):
                Path(draft, name).replace(folder / name)
    except OSError as error:
        raise InputError(f"{folder}: the run cannot be written: {error.strerror}") from None
    return summary


def step_lines(steps: pd.DataFrame) -> Iterator[str]:
    """Time of which nothing is known has no row."""
    if "unrecorded" in steps:
        steps = steps[~steps["unrecorded"] | steps["grid_mw"].notna()]
    return _lines(steps, {"duration_s": 0, **_STEP_DIGITS, "pv_estimated": 0})


def _period_lines(periods: pd.DataFrame) -> Iterator[str]:
    table = periods.reindex(columns=list(_PERIOD_DIGITS))
    net_eur = table[list(MONEY_COLUMNS)].sum(axis="columns", min_count=1)
    table = table.assign(time_s=periods.index, duration_s=(periods["hours"] * HOUR_S).round(), net_eur=net_eur)
    return _lines(table, _PERIOD_DIGITS)


def _lines(table: pd.DataFrame, digits: Mapping[str, int]) -> Iterator[str]:
    # Formatting by hand is several times as fast as DataFrame.to_csv, and a year has 262,800 steps.
    yield f"time,{','.join(digits)}\n"
    template = "%sZ," + ",".join(f"%.{places}f" if places else "%d" for places in digits.values()) + "\n"
    for first in range(0, len(table), _CHUNK_ROWS):
        chunk = table.iloc[first : first + _CHUNK_ROWS]
        times = np.datetime_as_string(chunk["time_s"].to_numpy().astype("datetime64[s]"))
        numbers = (chunk[name].to_numpy(np.float64).round(places) + 0.0 for name, places in digits.items())  # not -0
        columns = times.tolist(), *(column.tolist() for column in numbers)
        yield "".join([template % row for row in zip(*columns, strict=True)]).replace("nan", "")


def _bid_lines(bids: pd.DataFrame) -> Iterator[str]:
    yield "submitted_at,gate,period_start,position_mw,trade_mw,limit_price_eur_mwh,id,"
    yield "accepted_mw,price_eur_mwh,group,block\n"
    as_text = lru_cache(maxsize=512)(iso)  # each period is bid at several gates
    for bid in map(Bid._make, bids.itertuples(index=False)):
        where = f"{as_text(bid.submitted_s)},{bid.gate},{as_text(bid.period_start_s)}"
        answer = f"{bid.accepted_mw},{bid.price_eur_mwh}".replace("nan", "")
        what = f"{bid.position_mw},{bid.trade_mw},{bid.limit_price_eur_mwh}"
        yield f"{where},{what},{bid.id},{answer},{bid.group_id},{bid.block_id}\n"
