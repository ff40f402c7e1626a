"""OMIE's price files: `marginalpdbc`, `marginalpibc`, and the daily reports.

Period n starts n - 1 steps of elapsed time after midnight in Madrid, for Portugal too.
"""

import re
from datetime import date, timedelta
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import NoValuesError
from controller.inputs.tables.cells import Cells, numbers, whole_number
from controller.inputs.tables.columns import Column
from controller.inputs.tables.headers import says, shown, unit_in, words
from controller.inputs.tables.layout import HEAD_ROWS, tidy
from controller.inputs.tables.source import Source
from controller.inputs.tables.table import check_size, split
from controller.inputs.tables.texts import Texts
from controller.inputs.tables.timestamps import stamps
from controller.times import HOUR_S, QUARTER_S, day_span_s

_MADRID = ZoneInfo("Europe/Madrid")
_QUARTERS_FROM = {"day-ahead": date(2025, 10, 1), "intraday": date(2025, 3, 19)}
_TITLE = re.compile(r"^\W*(marginalp[di]bc(?:pt)?\W*$|om(?:ie|el)\W+mercado)", re.IGNORECASE)

Rows = list[tuple[int, list[str]]]  # with their lines


def is_omie(source: Source) -> bool:
    return any(map(_TITLE.match, source.head.split("\n", HEAD_ROWS)[:10]))


def read_omie(source: Source) -> list[Column]:
    check_size(source.name, source.data.count(b"\n"), 7)
    separator = next((each for each in ";\t|" if source.head.count(each) > 5), ",")
    rows = [(line, tidy(row)) for line, row in enumerate(split(source, source.open(), separator), 1)]
    rows = [(line, row) for line, row in rows if any(row)]
    rows = rows[next((at for at, (_, row) in enumerate(rows) if _TITLE.match(row[0])), 0) :]
    return _marginal(source, rows) if rows[0][1][0].lower().startswith("marginal") else _report(source, rows)


def _step_s(day: date, last_period: int, market: str) -> int:
    """A period's length, from the number of the day's last period. For part of a day, the date decides."""
    start_s, end_s = day_span_s(day, _MADRID)
    if last_period * HOUR_S == end_s - start_s:
        return HOUR_S
    return QUARTER_S if last_period > 25 or day >= _QUARTERS_FROM[market] else HOUR_S


def _intervals_s(source: Source, periods: list[tuple[int, date, int]], market: str) -> list[list[int]]:
    """The start and end of each period, given as its line, its day and its number."""
    last: dict[date, int] = {}
    for _, day, number in periods:
        last[day] = max(last.get(day, 0), number)
    days = {day: (*day_span_s(day, _MADRID), _step_s(day, number, market)) for day, number in last.items()}
    intervals_s = []
    for line, day, number in periods:
        midnight_s, end_s, step_s = days[day]
        if not 0 < number * step_s <= end_s - midnight_s:
            raise source.error(f"{day} has no period {number}", line)
        intervals_s.append([midnight_s + (number - 1) * step_s, midnight_s + number * step_s])
    return intervals_s


def _column(cells: Cells, intervals_s: list[list[int]], usual_mark: str) -> Column:
    start_s, end_s = np.array(intervals_s).T
    read, optional = partial(numbers, cells, None, usual_mark), says(cells.header, "portugal")
    return Column(cells.file, cells.header, start_s, end_s, read, lines=cells.lines, optional=optional)


def _marginal(source: Source, rows: Rows) -> list[Column]:
    market = "intraday" if "pibc" in rows[0][1][0].lower() else "day-ahead"
    priced = [(line, row) for line, row in rows if any(cell[:1].isdigit() for cell in row[:2])]  # no titles or notes
    if not priced:
        raise NoValuesError(f"{source.name}: OMIE's file is empty: it holds no prices, as when an auction fails")
    if not any(row[0] == "*" for line, row in rows if line > priced[-1][0]):
        raise source.error("OMIE's closing * is missing, so the file was cut short", priced[-1][0])
    periods = []
    for line, row in priced:
        try:
            year, month, day, number = (int(whole_number(cell)) for cell in row[:4])
            periods.append((line, date(year, month, day), number))
            if len(row) < 6 or any(row[6:]) or not 1990 < year < 2100:
                raise ValueError
        except (ValueError, OverflowError):
            raise source.error("expected year;month;day;period;Portugal's price;Spain's price", line) from None
    intervals_s, lines = _intervals_s(source, periods, market), np.array([line for line, _ in priced])
    columns = []
    for country, index in (("Spain", 5), ("Portugal", 4)):
        header, texts = f"{market} price {country} (EUR/MWh)", Texts(row[index] for _, row in priced)
        columns.append(_column(Cells(source.name, header, texts, lines), intervals_s, "."))
    return columns


def _report(source: Source, rows: Rows) -> list[Column]:
    title = [*rows[0][1], "", "", "", ""]
    prices = [(line, row) for line, row in rows if words(row[0]).startswith("precio marginal")]
    if not prices:
        raise source.error(
            f"it holds no market price: this OMIE report has no 'Precio marginal' row, and is titled {title[4][:120]!r}"
        )
    if sum(bool(_TITLE.match(row[0])) for _, row in rows) > 1:
        raise source.error("it joins several OMIE reports; give each as a file of its own")
    market = "intraday" if says(title[4], "intradiario") else "day-ahead"
    intervals_s = _intervals_s(source, _report_periods(source, rows, title[3]), market)
    columns = []
    for line, (label, *texts) in prices:
        unit = unit_in(label)
        if unit is None or unit.quantity != "price":
            raise source.error(f"{shown(label)} names no unit of price", line)
        if len(texts) < len(intervals_s) or any(texts[len(intervals_s) :]):
            raise source.error(f"expected {len(intervals_s)} prices, one for each period", line)
        country = "Portugal" if says(label, r"portugu\w*") else "Spain"
        header = f"{market} price {country} ({'EUR/MWh' if unit.factor == 1 else 'cent/kWh'})"
        cells = Cells(source.name, header, Texts(texts[: len(intervals_s)]), np.full(len(intervals_s), line))
        columns.append(_column(cells, intervals_s, ","))
    return columns


def _report_periods(source: Source, rows: Rows, day_text: str) -> list[tuple[int, date, int]]:
    """Periods that stand before period 1 belong to the day before."""
    (stamp,) = stamps([Cells(source.name, "delivery day", Texts([day_text]), np.array([rows[0][0]]))], day_first=True)
    day = date(1970, 1, 1) + timedelta(seconds=int(stamp.wall_s[0]))
    line, labels = rows[1]
    found = [re.fullmatch(r"H?(\d{1,3})(?:Q([1-4]))?", label.upper()) for label in labels[1:] if label]
    counts = [4 * int(each[1]) - 4 + int(each[2]) if each[2] else int(each[1]) for each in found if each]
    if not counts or len(counts) < len(found):
        raise source.error("expected the numbers of the periods", line)
    first = counts.index(min(counts))
    return [(line, day - timedelta(at < first), count) for at, count in enumerate(counts)]
