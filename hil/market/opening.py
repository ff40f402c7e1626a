"""The trades that a daemon on the bench finds in its journal: those of the gates that fell due before its start."""

from itertools import groupby

from controller.journal import entries
from controller.journal.database import Entry
from controller.journal.records import GateRecord
from controller.market.book import Book
from hil.backtest import opening_book, planner_for
from hil.case import Case
from hil.market.exchange import Exchange


def opening_entry(case: Case, answering: Exchange | None) -> Entry:
    """With no exchange that goes on answering, the outcome stands as a plain schedule, and nothing is pending."""
    exchange = answering or Exchange(case)
    book = opening_book(case, planner_for(case), exchange)
    if not answering:
        book = Book(bids_count=True)
        book.add_schedule(exchange.positions_mw)
    entry = entries.book(book, book.ledgers)
    for (closes_s, name), bids in groupby(exchange.bids, lambda bid: (bid.closes_s, bid.gate)):
        entry += entries.gate(GateRecord(closes_s, name, "sent", None, list(bids)))
    return entry
