"""Each order to limit export: when it held, what it kept from the grid, and what that cost."""

from sqlite3 import Connection

import numpy as np
import pandas as pd

from controller.journal.export.costs import COSTS, Costs
from controller.journal.export.spells import read_spells
from controller.journal.records import OrderSpell
from controller.runs.run import Run
from controller.times import HOUR_S

_ROUNDING_S = 2  # steps begin and end on whole seconds
_ENERGIES = ["pv_available_mwh", "grid_mwh", "withheld_mwh", "curtailed_mwh", "undelivered_mwh"]
_SUMS = ["duration_s", *_ENERGIES, "estimated_s", "unmeasured_s", *COSTS]
_COLUMNS = ["period_start", "source", "duration_s", "limit_mw", *_SUMS[1:], "start", "end"]


def order_pieces(db: Connection, run: Run, periods: pd.DataFrame, costs: Costs) -> pd.DataFrame:
    """A row for each order and step. The lowest order in force takes all the energy."""
    spells = read_spells(db, run, "order_spells", OrderSpell)
    lowest_h = (spells["end"] - spells["start"]) * spells["is_lowest"] / HOUR_S
    hours = lowest_h * spells["is_measured"]
    available, pv, battery, grid = (
        (spells[f"{name}_mwh"] / hours.where(hours > 0)).fillna(0) for name in ("pv_available", "pv", "battery", "grid")
    )
    committed = spells["period_start"].map(periods["committed_mwh"] / periods["hours"])
    allowed = np.maximum(spells["limit_mw"], grid)  # the plant takes some seconds to come down
    losses = (pv + battery - grid).clip(lower=0)
    withheld = ((available - losses).clip(upper=run.site.site.export_limit_mw) - allowed).clip(lower=0)
    powers_mw = available, grid, withheld, (available - pv).clip(0, withheld), (committed - allowed).clip(lower=0)
    pieces = spells.assign(
        **{name: power_mw * hours for name, power_mw in zip(_ENERGIES, powers_mw, strict=True)},
        duration_s=lowest_h * HOUR_S,
        estimated_s=hours * HOUR_S * spells["is_estimated"],
        unmeasured_s=(lowest_h - hours) * HOUR_S,
        order=_order_numbers(spells, run),
    )
    missing_mwh = (committed - grid).clip(lower=0) * hours * (spells["limit_mw"] < committed)
    return pieces.join(costs.of(pieces["period_start"], pieces["curtailed_mwh"], missing_mwh))


def by_period(pieces: pd.DataFrame) -> pd.DataFrame:
    return _added_up(pieces, ["period_start", "order"])


def by_order(db: Connection, pieces: pd.DataFrame) -> pd.DataFrame:
    """With who gave it and why, if the last command for that source and limit said."""
    commands = pd.read_sql_query(
        "SELECT time_s - 1 AS start, json_extract(payload, '$.source') AS source,"  # a spell may start a second early
        " json_extract(payload, '$.mw') + 0 AS limit_mw, json_extract(payload, '$.by') AS \"by\","
        " json_extract(payload, '$.reason') AS reason"
        " FROM commands WHERE topic LIKE 'cmd/export_limit%' AND json_valid(payload) ORDER BY time_s, rowid",
        db,
        dtype={"start": float, "source": str, "limit_mw": float},
    )
    return pd.merge_asof(_added_up(pieces, ["order"]), commands, on="start", by=["source", "limit_mw"])


def _order_numbers(spells: pd.DataFrame, run: Run) -> pd.Series:
    """A source's spells at one limit are one order, unless recorded time lies between them."""
    steps, keys = run.steps[~run.steps["unrecorded"]], ["source", "limit_mw"]
    edges_s = np.append(0, np.column_stack([steps["time_s"], steps["time_s"] + steps["duration_s"]]))
    recorded_s = np.append([0, 0], steps["duration_s"].cumsum().repeat(2))[:-1]
    start_s, end_s = (np.interp(spells[name], edges_s, recorded_s) for name in ("start", "end"))
    table = spells[keys].assign(start_s=start_s, end_s=end_s).sort_values([*keys, "start_s"])
    follows = table["start_s"] - table.groupby(keys)["end_s"].shift() < _ROUNDING_S
    return (~follows).cumsum().sort_index()


def _added_up(pieces: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    groups = pieces.groupby(keys, sort=False, as_index=False)
    table = groups[["period_start", "source", "limit_mw", "start"]].first().assign(end=groups["end"].max()["end"])
    return table.join(groups[_SUMS].sum(min_count=1)[_SUMS])[_COLUMNS]
