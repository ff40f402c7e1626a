"""ENTSO-E's price documents (A44), and its CSV export."""

from collections import defaultdict
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd
import structlog

from controller.errors import NoValuesError
from controller.inputs.tables.columns import Column
from controller.inputs.tables.headers import shown
from controller.inputs.tables.source import MOST_ROWS, Source
from controller.inputs.tables.table import Table
from controller.series import EMPTY, Series
from controller.times import QUARTER_S, from_iso

log = structlog.get_logger()

_STEPS_S = {"PT15M": 900, "PT30M": 1800, "PT60M": 3600, "PT1H": 3600}
_MARKETS = {"A01": "day-ahead", "A07": "intraday"}
ONLY_LATER_AUCTIONS = "it holds only a second auction, such as EXAA's, and not the day-ahead prices (sequence 1)"


class _Auction(NamedTuple):
    market: str
    zone: str
    sequence: int

    @property
    def name(self) -> str:
        return f"intraday IDA{self.sequence}" if self.market == "intraday" else self.market


def read_entsoe_xml(source: Source, root: Element) -> list[Column]:
    """A column for each auction, on the finest grid that it uses. Of several on one day, the first is the price."""
    if root.tag == "Acknowledgement_MarketDocument":
        raise NoValuesError(f"{source.name}: it holds no prices; ENTSO-E answered: {shown(_text(root, 'Reason/text'))}")
    if root.tag != "Publication_MarketDocument" or _text(root, "type") not in ("A44", ""):
        raise source.error(f"this XML document, {shown(root.tag)}, is not ENTSO-E's price document A44")
    periods: dict[_Auction, list[Series]] = defaultdict(list)
    room = MOST_ROWS
    try:
        for series in root.iter("TimeSeries"):
            for period in series.iter("Period"):
                start_s, end_s = (from_iso(_text(period, f"timeInterval/{edge}")) for edge in ("start", "end"))
                if (room := room - abs(end_s - start_s) // QUARTER_S) < 0:
                    raise ValueError(f"its periods hold more than the limit of {MOST_ROWS:,} quarter-hours")
                periods[_auction(series)].append(_prices(period, start_s, end_s, _text(series, "curveType").upper()))
    except (ValueError, OverflowError) as error:
        raise source.error(f"ENTSO-E's document is faulty: {str(error)[:200]}") from None
    if not periods:
        raise NoValuesError(f"{source.name}: ENTSO-E's document holds no prices")
    first_intraday = min((auction.sequence for auction in periods if auction.market == "intraday"), default=0)
    columns = []
    for auction, parts in periods.items():
        header = f"{auction.name} price {auction.zone} sequence {auction.sequence} (EUR/MWh)"
        is_later = auction.sequence != (first_intraday if auction.market == "intraday" else 1)
        prices = _joined(source, parts)
        columns.append(Column(source.name, header, prices.start_s, prices.end_s, prices.values.copy, optional=is_later))
    return columns


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _auction(series: Element) -> _Auction:
    unit = f"{_text(series, 'currency_Unit.name') or 'EUR'}/{_text(series, 'price_Measure_Unit.name') or 'MWH'}"
    if unit.upper() != "EUR/MWH":
        raise ValueError(f"its prices are in {unit}, not in EUR/MWh")
    contract = _text(series, "contract_MarketAgreement.type").upper() or "A01"
    if contract not in _MARKETS:
        raise ValueError(f"the contract type {contract} is neither day-ahead nor intraday")
    sequence = int(_text(series, "classificationSequence_AttributeInstanceComponent.position") or 1)
    return _Auction(_MARKETS[contract], _text(series, "in_Domain.mRID"), sequence)


def _prices(period: Element, start_s: int, end_s: int, curve: str) -> Series:
    """Each point is placed by its position. With curve A03, it holds until the next or the end of its period."""
    step_s = _STEPS_S.get(_text(period, "resolution").upper())
    if step_s is None or end_s <= start_s or (end_s - start_s) % step_s:
        raise ValueError(f"the resolution {_text(period, 'resolution')!r} is unknown, or does not fit its period")
    prices = np.full((end_s - start_s) // step_s, np.nan)
    for point in period.iter("Point"):
        position, price = int(_text(point, "position")), float(_text(point, "price.amount"))
        if not 1 <= position <= len(prices) or not np.isnan(prices[position - 1]) or not np.isfinite(price):
            raise ValueError(f"position {position} lies outside its period, comes twice, or has no price")
        prices[position - 1] = price
    if curve == "A03":
        prices = prices[np.maximum.accumulate(np.where(np.isnan(prices), 0, np.arange(len(prices))))]
    return Series.of(np.arange(start_s, end_s, step_s), step_s, prices)


def _joined(source: Source, parts: list[Series]) -> Series:
    """Where periods overlap, the finer one counts, and of equals the later one."""
    parts = sorted(filter(len, parts), key=lambda part: part.start_s[0] - part.end_s[0])
    if not parts:
        return EMPTY
    step_s = int(parts[-1].end_s[0] - parts[-1].start_s[0])
    rows = pd.concat(
        pd.Series(part.values, part.start_s + shift_s)
        for part in parts
        for shift_s in range(0, part.end_s[0] - part.start_s[0], step_s)
    ).groupby(level=0)
    if (rows.nunique() > 1).any():
        log.warning("periods of one auction overlap with different prices; the finer or later counts", file=source.name)
    prices = rows.last()
    return Series.of(prices.index.to_numpy(), step_s, prices.to_numpy())


def first_auction(table: Table) -> Table:
    """The CSV export lists a zone's second auction in rows of its own."""
    index = table.find("sequence")
    if index is None or table.find(r"mtu\b.*") is None:
        return table
    later = table.texts[index].among("Sequence 2", "Sequence 3")
    if later.all():
        raise NoValuesError(f"{table.file}: {ONLY_LATER_AUCTIONS}")
    return table.rows(~later) if later.any() else table
