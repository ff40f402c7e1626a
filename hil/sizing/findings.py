"""What a sweep's sizes say: the smallest that meets a target, and the one that pays best."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from controller.runs.report.page import shown
from hil.sizing.grid import Size
from hil.sizing.tables import FAMILY, size_of

Targets = Mapping[str, float]
"""The most that a figure may be, as in `{"unfirmed_pct": 5}`."""


class Finding(NamedTuple):
    text: str
    size: Size | None = None


def curves(sizes: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The sizes that differ in capacity alone, in rising order, under a name. No battery belongs to every power."""
    batteries = sizes[sizes["capacity_mwh"] > 0]
    for (calendar, strategy, varied), group in sizes.groupby(FAMILY, sort=False):
        for power_mw in sorted(set(group["power_mw"][group["capacity_mwh"] > 0])) or [0.0]:
            name = [Path(str(calendar)).stem]
            name += [str(strategy)] if sizes["strategy"].nunique() > 1 else []
            name += [str(varied)] if varied else []
            name += [f"{power_mw:g} MW"] if batteries["power_mw"].nunique() > 1 else []
            curve = group[(group["power_mw"] == power_mw) | (group["capacity_mwh"] == 0)]
            yield ", ".join(name), curve.sort_values("capacity_mwh")


def needed_mwh(capacities_mwh: ArrayLike, shares_pct: ArrayLike, target_pct: float) -> float:
    """Where a share first falls to its target, or NaN outside the sizes. It falls about exponentially between two."""
    capacities, shares = np.asarray(capacities_mwh, np.float64), np.asarray(shares_pct, np.float64)
    row = int((shares <= target_pct).argmax()) if len(shares) else 0
    if row == 0:
        return np.nan
    points = np.array([shares[row - 1], shares[row], target_pct])
    before, after, target = np.log(points) if shares[row] > target_pct / 10 else points  # 0 has no logarithm
    return float(np.interp(target, [after, before], capacities[[row, row - 1]]))


def findings(sizes: pd.DataFrame, targets: Targets, screen: pd.DataFrame | None = None) -> list[Finding]:
    """After a search, `screen` has every size that was considered."""
    found = [_smallest(name, curve, targets) for name, curve in curves(sizes)] if targets else []
    if (best := highest_npv(sizes)) is not None:
        found.insert(0, _best(best, sizes if screen is None else screen))
        meeting = highest_npv(_meeting(sizes, targets))
        if meeting is not None and meeting["npv_eur"] < best["npv_eur"]:
            found.append(_best(meeting, sizes, " that meets the target"))
    elif "net_eur" in sizes and "gain_eur_year" not in sizes:
        row = sizes.sort_values("net_eur", ascending=False, kind="stable").iloc[0]
        size, hint = size_of(row), "For the size that pays best, give --capex-eur-kwh."
        text = f"Highest net income: {described(size)}, at {shown(row['net_eur'])} EUR, before what the battery costs."
        found.append(Finding(f"{text} {hint}", size))
    elif len(sizes) and not targets:
        found.append(Finding("To find a size, give --target-unfirmed, or --prices and --capex-eur-kwh."))
    return found


def highest_npv(sizes: pd.DataFrame) -> "pd.Series[Any] | None":
    if "npv_eur" not in sizes or sizes["npv_eur"].isna().all():
        return None
    return sizes.sort_values("npv_eur", ascending=False, kind="stable").iloc[0]


def described(size: Size) -> str:
    battery = f"{size.capacity_mwh:g} MWh / {size.power_mw:g} MW" if size.capacity_mwh else "no battery"
    return f"{battery} on {family_name(size)}"


def family_name(size: Size) -> str:
    return f"{Path(size.calendar).stem} with {size.strategy}" + (f" and {size.varied}" if size.varied else "")


def _meeting(sizes: pd.DataFrame, targets: Targets) -> pd.DataFrame:
    return sizes[(sizes[list(targets)] <= list(targets.values())).all(axis="columns")]


def _smallest(name: str, curve: pd.DataFrame, targets: Targets) -> Finding:
    target = " and ".join(f"{figure.removesuffix('_pct')} at most {most:g} %" for figure, most in targets.items())
    meeting = _meeting(curve, targets)
    size = meeting.iloc[0] if len(meeting) else curve.iloc[-1]
    reached = f"{size['capacity_mwh']:g} MWh, at " + " and ".join(f"{size[figure]:.2f} %" for figure in targets)
    if meeting.empty:
        return Finding(f"{name}: no size keeps {target}. The largest is {reached}.")
    text = f"{name}: the smallest size that keeps {target} is {reached}."
    batteries = curve[curve["capacity_mwh"] > 0]  # the curve is too steep near 0 to interpolate
    crossings = pd.Series([needed_mwh(batteries["capacity_mwh"], batteries[each], targets[each]) for each in targets])
    if crossings.max() < size["capacity_mwh"]:
        text += f" By interpolation, about {crossings.max():.3g} MWh would do."
    return Finding(text, size_of(size))


def _best(row: "pd.Series[Any]", tried: pd.DataFrame, which: str = "") -> Finding:
    size, npv = size_of(row), f"{shown(row['npv_eur'])} EUR"
    irr = "no IRR" if np.isnan(row["irr_pct"]) else f"an IRR of {row['irr_pct']:z.1f} %"
    money = (
        f"It costs {shown(row['capex_eur'])} EUR, adds {shown(row['gain_eur_year'])} EUR a year when new, "
        f"lasts {row['expected_lifetime_years']:.1f} years and has {irr}."
    )
    if row["npv_eur"] <= 0:
        text = f"No size{which} pays for itself at these costs and prices. The least loss is {described(size)}"
        return Finding(f"{text}, at an NPV of {npv}. {money}", size)
    if not np.isnan(row["payback_years"]):
        money += f" At its first year's income it pays back in {row['payback_years']:.1f} years."
    return Finding(f"Highest NPV{which}: {described(size)}, at {npv}. {money}{''.join(_edges(row, tried))}", size)


def _edges(size: "pd.Series[Any]", sizes: pd.DataFrame) -> Iterator[str]:
    for name, word in (("capacity_mwh", "capacity"), ("power_mw", "power")):
        tried = sizes[name][sizes["capacity_mwh"] > 0]
        if tried.nunique() > 1 and size[name] in (tried.min(), tried.max()):
            end, beyond = ("largest", "larger") if size[name] == tried.max() else ("smallest", "smaller")
            yield f" Its {word} is the {end} tried, at the edge of the grid, so a {beyond} one may pay more."
