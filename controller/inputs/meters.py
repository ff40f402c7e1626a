"""Energy meters: running totals, and one quantity that is split over a register for each tariff."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import structlog

from controller.errors import InputError
from controller.inputs.hints import Hints
from controller.inputs.tables.columns import Column, listed
from controller.inputs.tables.headers import says, words
from controller.series import Bools, Floats, Ints, Series
from controller.times import HOUR_S

log = structlog.get_logger()

_COUNTER = (
    r"counter|cumul\w*|acumul\w*|accumul\w*|lifetime|e ?total|total yield|today|heute|hoy|oggi|readings?|"
    r"lectura|lettura|\w*(?:zahler|zaehler|meter)stand\w*|gesamtertrag"
)
_TARIFF = (
    r"day|night|dag|nacht|tag|jour|nuit|dia|noche|(?:off|on)? ?peak|piek|dal|punta|llano|valle|[hn]t|h[pc]|[tf][1-6]|"
    r"(?<=2 8 )[1-4]"
)
_RANK = r"tarif\w*|\d|low|high|normal"  # beside the word tariff
_TELLING_ROWS = 2**19  # a year of minutes
_LONGEST_RISE_S = 9 * HOUR_S  # from sunrise to noon


def by_interval(column: Column, hints: Hints) -> Column:
    """Turns a running total into the energy of each interval, and adds up registers. Other columns pass through."""
    if column.parts:
        parts = [by_interval(replace(each, given_unit=column.unit), hints) for each in column.parts]
        return _added(column, parts)
    if not column.measures("energy", "irradiation") or column.issued_s is not None or hints.counter is False:
        return column
    column = column.without_markers()
    readings = column.series(column.read())
    recent = readings.values[-_TELLING_ROWS:]
    if _is_far_from_zero(recent[recent > 0]) and not readings.values.all():  # so a 0 is a logger that had no reading
        readings = readings[readings.values > 0]
    if not (hints.counter or _is_counter(column, readings[-_TELLING_ROWS:])):
        return column
    log.info("it is a running total, so its differences are read", file=column.file, column=column.header)
    read_s, steps = readings.end_s if column.labels_end else readings.start_s, np.diff(readings.values)
    falls, gaps = np.flatnonzero(steps < 0), np.flatnonzero(readings.start_s[1:] != readings.end_s[:-1])
    steps[falls] = np.where(_restarts(readings, falls), readings.values[falls + 1], np.nan)
    steps[gaps[read_s[gaps + 1] - read_s[gaps] > HOUR_S]] = np.nan
    return replace(column, start_s=read_s[:-1], end_s=read_s[1:], read=lambda: steps, lines=None)


def _is_far_from_zero(values: Floats, times: int = 10) -> bool:
    """Whether the values rise from a level that is many times any usual step."""
    steps = np.diff(values)
    return bool((steps > 0).any() and values.min() > times * np.quantile(steps[steps > 0], 0.9))


def _restarts(readings: Series, falls: Ints) -> Bools:
    """After which of these rows a counter began again: it fell to nearly nothing, or a night passed unlogged."""
    unlogged = readings.start_s[falls + 1] - readings.end_s[falls] > 3 * HOUR_S
    before, after = readings.values[falls], readings.values[falls + 1]
    return (after <= 0.05 * before) | (unlogged & (after < 0.5 * before))


def _is_counter(column: Column, readings: Series) -> bool:
    """Whether it is a running total. That falls only at a reset, while energy by interval falls every afternoon."""
    steps = np.diff(readings.values)
    rises, falls = int((steps > 0).sum()), np.flatnonzero(steps < 0)
    is_high = _is_far_from_zero(readings.values, 100)  # then a stray fall is a logger's slip
    if not rises or np.count_nonzero(~_restarts(readings, falls)) > rises / (5 if is_high else 50):
        return False
    stretches = len(falls) + 1
    if (column.says(_COUNTER) and rises > stretches) or (len(steps) > 1 and _is_far_from_zero(readings.values, 1000)):
        return True
    if rises < 4 * max(stretches - 1, 1) and not is_high:
        return False
    lengths_s, shining = np.minimum(readings.end_s - readings.start_s, HOUR_S)[1:], readings.values[1:] > 0
    level_s = lengths_s[shining & (steps == 0)].sum()
    slows = steps[steps.argmax() :].min() < steps.max() / 2  # as the sun sets
    if level_s >= 3 * HOUR_S or (slows and lengths_s[shining].sum() > stretches * _LONGEST_RISE_S):
        return True
    if _is_far_from_zero(readings.values):
        raise column.error("only rises, so it may be a running total; settle it with --counter or --no-counter")
    return False


def with_registers_joined(columns: Sequence[Column], name: str) -> list[Column]:
    """Adds a sum for columns whose headers differ only in a tariff, unless the user's `name` asks for one tariff."""
    if says(name, _TARIFF):
        return list(columns)
    groups: dict[str, list[Column]] = {}
    for column in columns:
        tariff = f"{_RANK}|{_TARIFF}" if says(column.header, r"tarif\w*") else _TARIFF
        quantity = " ".join(re.sub(rf"\b(?:{tariff})\b", "", words(column.header)).split())
        if quantity != words(column.header) and not column.optional and (column.measures("energy") or not column.unit):
            groups.setdefault(quantity, []).append(column)
    sums = [sum_of(parts, quantity) for quantity, parts in groups.items() if len(parts) > 1]
    parts = [part for each in sums for part in each.parts]
    return [*(replace(each, optional=True) if each in parts else each for each in columns), *sums]


def sum_of(parts: Sequence[Column], header: str) -> Column:
    """A placeholder for the sum, with no values of its own yet. If it is chosen, `by_interval` adds the parts up."""
    if len({each.unit for each in parts}) > 1:
        raise InputError(f"{parts[0].file}: {listed(parts)} cannot be added up, as their units differ")
    return replace(parts[0], header=header, given_unit=parts[0].unit, number=None, area="", parts=tuple(parts))


def _added(column: Column, parts: Sequence[Column]) -> Column:
    """The sum, for every interval in which any part has a value: a register may be blank while another counts."""
    log.info(f"added up {listed(parts)}", file=column.file)
    pieces = [each.series(each.without_markers().read()) for each in parts]
    frames = (pd.DataFrame({"start": each.start_s, "end": each.end_s, "value": each.values}) for each in pieces)
    total = pd.concat(frames).groupby(["start", "end"], as_index=False).sum()
    start_s, end_s, values = (total[name].to_numpy() for name in total)
    return replace(column, start_s=start_s, end_s=end_s, read=lambda: values, lines=None, issued_s=None)
