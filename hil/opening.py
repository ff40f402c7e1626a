"""What a daemon on the bench finds in its journal: its history, and the trades made before its start."""

from itertools import groupby

from controller.control.poi_controller import PoiController
from controller.journal import entries, reserves
from controller.journal.database import Entry
from controller.journal.records import GateRecord
from controller.knowledge import MEMORY_S
from controller.market.book import Book
from controller.times import DAY_S
from hil.backtest import opening_book, planner_for
from hil.case import Case
from hil.market.exchange import Exchange
from hil.market.pool import Pool


def past_entry(case: Case) -> Entry:
    """The journal of a plant that has been running: its history, and what it will be told and when."""
    pv_mw, wind_mw = (series[series.end_s <= case.start_s] for series in (case.pv_mw, case.wind_mw))
    entry = entries.history(pv_mw, wind_mw) + entries.weather(r for r in case.weather if r.issued_s <= case.end_s)
    for kind, series in case.market.items():
        if len(series):
            wanted = (series.end_s > case.start_s - MEMORY_S) & (series.start_s < case.end_s + 3 * DAY_S)
            entry += entries.market(kind, series[wanted], case.known_s(kind)[wanted])
    return entry


def opening_entry(case: Case, answering: Exchange | None, pool: Pool | None = None) -> Entry:
    """With no exchange that goes on answering, the outcome stands as a plain schedule, and nothing is pending."""
    exchange = answering or Exchange(case)
    book = opening_book(case, planner_for(case), exchange, pool, PoiController)  # whose band is not sold
    if not answering:
        book = Book(bids_count=True)
        book.add_schedule(exchange.positions_mw)
    entry = entries.book(book, book.ledgers) + reserves.offers_entry(pool.offers if pool else (), handed_over=True)
    for (closes_s, name), bids in groupby(exchange.bids, lambda bid: (bid.closes_s, bid.gate)):
        entry += entries.gate(GateRecord(closes_s, name, "sent", None, list(bids)))
    return entry
