"""A run, day by day: what a report plots."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from controller.display.timeline import Track, gate_marks, site_facts, step_track
from controller.runs.report.page import packed, shown
from controller.runs.run import Run
from controller.series import Floats, Ints
from controller.times import DAY_S, HOUR_S

FEW_DAYS = 2  # up to here, charts by day say nothing
_MOST_ROWS = 400_000  # a year of 2-minute steps is drawn whole; a longer run is averaged until it fits
_LENGTHS_S = (1, 10, 60, 120, 300, 900)
_MAP_SLOT_S = 1800


def days_table(run: Run, periods: pd.DataFrame) -> pd.DataFrame:
    """Energies for each market day that has a step, indexed by its ISO date."""
    energies = periods.filter(regex=r"^(pv_available|curtailed\w*|committed|delivered)_mwh$").assign(
        surplus_mwh=periods["imbalance_mwh"].clip(lower=0), shortfall_mwh=-periods["imbalance_mwh"].clip(upper=0)
    )
    days = _wall_s(run, periods.index.to_numpy()) // DAY_S
    table = energies.groupby(days).sum()
    table["unfirmed_mwh"] = table["surplus_mwh"] + table["shortfall_mwh"] + table["curtailed_mwh"]
    return table.set_axis(_day_names(table.index.to_numpy()))


def soc_map(run: Run) -> tuple[list[str], Floats]:
    """The market days, and for each the mean SOC in every half-hour of the market's clock."""
    days, tables = zip(*(_soc_rows(run, steps) for steps in run.pieces()), strict=True)
    return _day_names(np.concatenate(days)), np.concatenate(tables)


def _soc_rows(run: Run, steps: pd.DataFrame) -> tuple[Ints, Floats]:
    slots = DAY_S // _MAP_SLOT_S
    wall_s, soc_pct = _wall_s(run, steps["time_s"].to_numpy()), steps["soc_pct"].to_numpy()
    days, rows = np.unique(wall_s // DAY_S, return_inverse=True)
    known = np.isfinite(soc_pct)
    cells = (rows * slots + wall_s % DAY_S // _MAP_SLOT_S)[known]
    total, count = (np.bincount(cells, weights, len(days) * slots) for weights in (soc_pct[known], None))
    return days, np.where(count > 0, total / np.maximum(count, 1), np.nan).reshape(-1, slots)


def day_chart(run: Run, periods: pd.DataFrame, days: pd.DataFrame, net_eur: pd.Series | None = None) -> dict[str, Any]:
    """The data for `days` in `report.js`. Days are ranked by `net_eur` if it is given, else by unfirmed energy."""
    spans_s = [run.calendar.day_span_s(date.fromisoformat(day)) for day in days.index]
    picks = _picks(days, net_eur)
    facts = site_facts(run.site)
    return {
        "site": facts,
        "days": [(day.Index, *span, _about(run, day)) for day, span in zip(days.itertuples(), spans_s, strict=True)],
        "picks": [(name, days.index.get_loc(day)) for name, day in picks.items()],
        "gates": [mark for span_s in _joined(spans_s) for mark in gate_marks(run.calendar, *span_s)],
        "steps": _packed(_step_track(run), facts["power_digits"]),
        "periods": _packed(_period_track(run, periods), facts["power_digits"]),
    }


def interruptions(run: Run) -> pd.DataFrame:
    """Each stretch when something was missing, in order: `start_s`, `hours` and `what`."""
    steps = run.steps
    start_s, duration_s = steps["time_s"].to_numpy(), steps["duration_s"].to_numpy()

    def end_s(rows: Ints) -> Ints:
        return np.asarray(start_s[rows] + duration_s[rows])

    after_hole = [piece.index[piece["time_s"] > _end_before_s(run, piece)] for piece in run.pieces()]
    resumed, unrecorded = np.concatenate(after_hole), np.asarray(steps.get("unrecorded", False), bool)
    stretches = {"No steps: the controller was not running": (end_s(resumed - 1), start_s[resumed])}
    is_partial = steps["grid_mw"].notna() & (steps["pv_mw"].isna() | steps["battery_mw"].isna())
    kinds = {
        "The controller was not running: the meter's counter tells the energy": is_partial & unrecorded,
        "Not measured: counts as not delivered": steps["grid_mw"].isna(),
        "PV or battery not measured": is_partial & ~unrecorded,
    }
    for what, missing in kinds.items():
        rows = np.flatnonzero(missing)
        apart = start_s[rows[1:]] > end_s(rows[:-1])
        if len(rows):
            stretches[what] = start_s[rows[np.append(True, apart)]], end_s(rows[np.append(apart, True)])
    tables = [
        pd.DataFrame({"start_s": first_s, "hours": (last_s - first_s) / HOUR_S, "what": what})
        for what, (first_s, last_s) in stretches.items()
    ]
    return pd.concat(tables, ignore_index=True).sort_values("start_s")


def _end_before_s(run: Run, piece: pd.DataFrame) -> Floats:
    return run.step_before(piece, "time_s") + run.step_before(piece, "duration_s")


def _picks(days: pd.DataFrame, net_eur: pd.Series | None) -> dict[str, Any]:
    if net_eur is not None and len(ranked := net_eur.dropna().sort_values(kind="stable").index):
        return {"Typical day": ranked[len(ranked) // 2], "Best day": ranked[-1], "Worst day": ranked[0]}
    sunny = days[days["pv_available_mwh"] >= days["pv_available_mwh"].max() / 10]
    ranked = (sunny if len(sunny) else days)["unfirmed_mwh"].sort_values(kind="stable").index
    return {"Typical day": ranked[len(ranked) // 2], "Worst day": days["unfirmed_mwh"].idxmax()}


def _wall_s(run: Run, times_s: Ints) -> Ints:
    """What the market's clock shows, as seconds since its own 1970."""
    local = pd.DatetimeIndex(times_s.astype("datetime64[s]"), tz="UTC").tz_convert(run.calendar.timezone)
    return local.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64)


def _day_names(days: Ints) -> list[str]:
    return [str(name) for name in np.datetime_as_string(days.astype("datetime64[D]"))]


def _about(run: Run, day: Any) -> str:
    parts = {
        "sold": day.committed_mwh,
        "delivered": day.delivered_mwh,
        "imbalance": day.surplus_mwh + day.shortfall_mwh,
    }
    if run.site.generation_mw:
        parts = {"Available": day.pv_available_mwh, **parts, "curtailed": day.curtailed_mwh}
    else:
        parts = {"Net sold": parts.pop("sold"), **parts}
    return " · ".join(f"{name} {shown(energy_mwh)} MWh" for name, energy_mwh in parts.items())


def _joined(spans_s: list[tuple[int, int]]) -> list[tuple[int, int]]:
    joined = spans_s[:1]
    for start_s, end_s in spans_s[1:]:
        joined.append((joined.pop()[0] if joined[-1][1] == start_s else start_s, end_s))
    return joined


def _step_track(run: Run) -> Track:
    total_s = run.steps["duration_s"].sum() if len(run.steps) > _MOST_ROWS else 0
    length_s = next((each for each in _LENGTHS_S if total_s / each <= _MOST_ROWS), _LENGTHS_S[-1])
    tracks = [step_track({name: steps[name].to_numpy() for name in steps.columns}, length_s) for steps in run.pieces()]
    return {name: np.concatenate([track.pop(name) for track in tracks]) for name in list(tracks[0])}


def _period_track(run: Run, periods: pd.DataFrame) -> Track:
    bids = run.standing_bids
    bids = bids[bids["closes_s"] == bids.groupby("period_start_s")["closes_s"].transform("min")]
    steps = bids.assign(traded_mw=bids["accepted_mw"].fillna(bids["trade_mw"])).groupby("period_start_s")
    before_mw = steps["position_mw"].first() - steps["trade_mw"].first()
    first_mw = (before_mw + steps["traded_mw"].sum()).reindex(periods.index)
    track = {
        "start_s": periods.index.to_numpy(),
        "end_s": periods.index.to_numpy() + run.calendar.period_s,
        "first_mw": first_mw.to_numpy(),
        "committed_mw": (periods["committed_mwh"] / periods["hours"]).to_numpy(),
    }
    return track | ({"price_eur_mwh": periods["day_ahead_eur_mwh"].to_numpy()} if "wear_eur" in periods else {})


def _packed(track: Track, power_digits: int) -> dict[str, Any]:
    """Each column to the digits that the chart's legend shows."""
    digits = {"s": 0, "pct": 1, "mw": power_digits, "mwh": 2}
    return {name: packed(values, digits[name.rpartition("_")[2]]) for name, values in track.items()}
