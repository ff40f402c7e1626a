"""What a sweep's sizes say: the smallest that meets a target, and the one that pays best."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from controller.runs.report.page import shown
from hil.sizing.tables import SIZE

Targets = Mapping[str, float]
"""The most that a figure may be, as in `{"unfirmed_pct": 5}`."""


class Finding(NamedTuple):
    text: str
    size: tuple[Any, ...] | None = None  # the values of `SIZE`


def curves(sizes: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The sizes that differ in capacity alone, in rising order, under a name. No battery belongs to every power."""
    batteries = sizes[sizes["capacity_mwh"] > 0]
    for (calendar, strategy), group in sizes.groupby(["calendar", "strategy"], sort=False):
        for power_mw in sorted(set(group["power_mw"][group["capacity_mwh"] > 0])) or [0.0]:
            name = [Path(str(calendar)).stem]
            name += [str(strategy)] if sizes["strategy"].nunique() > 1 else []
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


def findings(sizes: pd.DataFrame, targets: Targets) -> list[Finding]:
    found = [_smallest(name, curve, targets) for name, curve in curves(sizes)] if targets else []
    if "npv_eur" in sizes and sizes["npv_eur"].notna().any():
        found.insert(0, _best("Highest NPV", sizes, sizes))
        meeting = _meeting(sizes, targets).dropna(subset="npv_eur")
        if len(meeting) and meeting["npv_eur"].max() < sizes["npv_eur"].max():
            found.append(_best("Highest NPV that meets the target", meeting, sizes))
    elif "net_eur" in sizes and "gain_eur_year" not in sizes:
        size = sizes.sort_values("net_eur", ascending=False, kind="stable").iloc[0]
        text = f"Highest net income: {described(size)}, at {shown(size['net_eur'])} EUR, before what the battery costs."
        found.append(Finding(f"{text} For the size that pays best, give --capex-eur-kwh.", tuple(size[SIZE])))
    elif len(sizes) and not targets:
        found.append(Finding("To find a size, give --target-unfirmed, or --prices and --capex-eur-kwh."))
    return found


def described(size: "pd.Series[Any]") -> str:
    battery = f"{size['capacity_mwh']:g} MWh / {size['power_mw']:g} MW" if size["capacity_mwh"] else "no battery"
    return f"{battery} on {Path(size['calendar']).stem} with {size['strategy']}"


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
    return Finding(text, tuple(size[SIZE]))


def _best(title: str, among: pd.DataFrame, sizes: pd.DataFrame) -> Finding:
    size = among.sort_values("npv_eur", ascending=False, kind="stable").iloc[0]
    npv, life = f"{shown(size['npv_eur'])} EUR", f"lasts {size['expected_lifetime_years']:.1f} years"
    if size["npv_eur"] > 0:
        text = f"{title}: {described(size)}, at {npv}. It pays back in {size['payback_years']:.1f} years and {life}."
        return Finding(text + "".join(_edges(size, sizes)), tuple(size[SIZE]))
    none = "No size" if among is sizes else "No size that meets the target"
    text = f"{none} pays for itself at these costs and prices. The least loss is {described(size)}, at an NPV of {npv}."
    return Finding(text, tuple(size[SIZE]))


def _edges(size: "pd.Series[Any]", sizes: pd.DataFrame) -> Iterator[str]:
    for name, word in (("capacity_mwh", "capacity"), ("power_mw", "power")):
        tried = sizes[name][sizes["capacity_mwh"] > 0]
        if tried.nunique() > 1 and size[name] in (tried.min(), tried.max()):
            end, beyond = ("largest", "larger") if size[name] == tried.max() else ("smallest", "smaller")
            yield f" Its {word} is the {end} tried, at the edge of the grid, so a {beyond} one may pay more."
