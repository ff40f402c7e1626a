"""Each device's time in service, and the energy and money that were lost while it was out."""

from sqlite3 import Connection

import pandas as pd

from controller.journal.export.costs import Costs
from controller.journal.export.spells import read_spells
from controller.journal.records import DARK, IN_SERVICE, PLANNED, DeviceSpell
from controller.runs.run import Run
from controller.times import DAY_S, HOUR_S

_USUAL_DAYS = 14


def device_pieces(db: Connection, run: Run, costs: Costs) -> pd.DataFrame:
    """A row for each spell. A battery keeps its energy, so it loses only the shortfall that nothing else explains."""
    spells = read_spells(db, run, "device_spells", DeviceSpell)
    is_battery = spells["role"] == "battery"
    lost_mwh = spells["lost_mwh"] + spells["blind_mwh"] * _usual_pu(db, run, spells)
    generators = costs.of(spells["period_start"], lost_mwh, lost_mwh)
    batteries = costs.of(spells["period_start"], 0 * lost_mwh, spells["absent_mwh"] * is_battery)
    return spells.assign(
        hours=(spells["end"] - spells["start"]) / HOUR_S,
        lost_mwh=lost_mwh + batteries["imbalance_mwh"],
        lost_eur=generators["cost_eur"] + batteries["cost_eur"],
        imbalance_mwh=generators["imbalance_mwh"] + batteries["imbalance_mwh"],
        imbalance_eur=generators["imbalance_eur"] + batteries["imbalance_eur"],
    )


def by_device(pieces: pd.DataFrame, run: Run) -> pd.DataFrame:
    """Planned outages, PV's nights and time that has no record count neither for a device nor against it."""
    is_planned, is_forced = pieces["state"] == PLANNED, ~pieces["state"].isin([IN_SERVICE, PLANNED, DARK])
    out_h, dark_h = pieces["hours"] * pieces["share"], pieces["hours"] * (pieces["state"] == DARK)
    parts = {"in_service_h": pieces["hours"] - out_h - dark_h, "planned_h": out_h * is_planned}
    parts |= {"forced_h": out_h * is_forced, "dark_h": dark_h, "energy_mwh": pieces["energy_mwh"]}
    for lost in ("lost_mwh", "lost_eur"):
        parts |= {lost: pieces[lost], f"planned_{lost}": pieces[lost] * is_planned}
        parts |= {f"forced_{lost}": pieces[lost] * is_forced}
    table = pd.DataFrame(parts).groupby([pieces["device"], pieces["role"]], sort=False).sum(min_count=1)
    span_h = (run.span_s[1] - run.span_s[0]) / HOUR_S
    table.insert(4, "unrecorded_h", (span_h - table.filter(regex="_h$").sum(axis="columns")).clip(lower=0))
    return table.assign(
        time_availability_pct=100 * table["in_service_h"] / (table["in_service_h"] + table["forced_h"]),
        energy_availability_pct=100 * table["energy_mwh"] / (table["energy_mwh"] + table["forced_lost_mwh"]),
    ).reset_index()


def by_outage(pieces: pd.DataFrame) -> pd.DataFrame:
    """A row for each time that a device was out, through nights and gaps, under the cause that held for longest."""
    counted = pieces[pieces["state"] != DARK].sort_values(["device", "start"])
    kinds = counted[["device"]].assign(kind=counted["state"].where(counted["state"].isin([IN_SERVICE, PLANNED]), ""))
    out = counted.assign(outage=(kinds != kinds.shift()).any(axis="columns").cumsum())
    out = out[out["share"] > 0].sort_index()
    causes = out.groupby(["outage", "state"], as_index=False)[["hours"]].sum().sort_values("hours")
    groups = out.groupby("outage", sort=False)
    table = groups[["device", "start"]].first().assign(end=groups["end"].max())
    table.insert(1, "cause", causes.groupby("outage")["state"].last())
    return table.join(groups[["hours", "lost_mwh", "lost_eur"]].sum(min_count=1)).reset_index(drop=True)


def _usual_pu(db: Connection, run: Run, spells: pd.DataFrame) -> pd.Series:
    """For each spell: what its kind of generator gave at that time of day, on the last days when that could be seen."""
    if not spells["blind_mwh"].any():
        return spells["blind_mwh"]
    site, period_s = run.site, run.calendar.period_s
    seen = pd.read_sql_query(
        "SELECT time_s / :period * :period AS start_s, avg(pv_available_mw - wind_mw) AS pv, avg(wind_mw) AS wind"
        " FROM steps WHERE time_s < :end AND pv_mw IS NOT NULL GROUP BY 1 HAVING start_s NOT IN"
        " (SELECT CAST(start_s / :period AS INTEGER) * :period FROM device_spells WHERE blind_mwh > 0)",
        db,
        params={"period": period_s, "end": run.span_s[1]},
        dtype={"start_s": "int64", "pv": "float64", "wind": "float64"},
    ).assign(slot_s=lambda table: table["start_s"] % DAY_S)
    for role, rated_mw in (("pv", site.pv.rated_mw), ("wind", site.generation_mw - site.pv.rated_mw)):
        usual_mw = seen.groupby("slot_s")[role].rolling(_USUAL_DAYS, min_periods=1).mean().droplevel(0)
        seen[role] = usual_mw / (rated_mw or float("inf"))
    wanted = pd.DataFrame({"start_s": spells["period_start"], "slot_s": spells["period_start"] % DAY_S})
    usual = pd.merge_asof(wanted, seen, on="start_s", by="slot_s").fillna(0)
    return usual["pv"].where(spells["role"] == "pv", usual["wind"])
