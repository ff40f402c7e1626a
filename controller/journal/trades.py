"""Reads back the gates, their bids and the book of trades."""

import json
from contextlib import suppress
from sqlite3 import Connection

import numpy as np
import structlog
from pydantic import TypeAdapter

from controller.journal.entries import BID_FIELDS
from controller.journal.records import GateRecord, Outcome
from controller.market.bids import Bid, gate_id
from controller.market.book import NO_GATE, Book, Ledger, Trade, answered

log = structlog.get_logger()

_COLUMNS = ", ".join(f'"{name}"' if name in BID_FIELDS else "NULL" for name in Bid._fields)
_IN_GATE = "period_start_s, block, step"
_LEDGER = TypeAdapter(Ledger)


def gate(db: Connection, closes_s: int, name: str) -> GateRecord | None:
    row = db.execute("SELECT outcome, reasons FROM gates WHERE closes_s = ? AND name = ?", (closes_s, name)).fetchone()
    if row is None:
        return None
    bids = db.execute(
        f"SELECT {_COLUMNS} FROM bids WHERE closes_s = ? AND gate = ? ORDER BY {_IN_GATE}", (closes_s, name)
    )
    return GateRecord(closes_s, name, row[0], row[1] and json.loads(row[1]), list(map(Bid._make, bids)))


def gates(db: Connection, after_s: float, until_s: float, outcome: Outcome | None = None) -> list[GateRecord]:
    keys = db.execute(
        "SELECT closes_s, name FROM gates WHERE closes_s > ? AND closes_s <= ? AND outcome = coalesce(?, outcome)",
        (after_s, until_s, outcome),
    )
    return [record for key in sorted(keys) if (record := gate(db, *key))]


def sent_bids(db: Connection, start_s: float, end_s: float) -> list[Bid]:
    """Those for the periods that start in this span, in order of submission, with what the results said of them.

    A result proves that its gate's bids arrived, even if the gate was thought to be missed.
    """
    first_s, last_s = db.execute(  # which block won shows only in all the periods of its group
        "SELECT min(period_start_s), max(period_start_s) FROM bids WHERE block AND closes_s IN"
        " (SELECT closes_s FROM bids WHERE block AND period_start_s >= ? AND period_start_s < ?)",
        (start_s, end_s),
    ).fetchone()
    span_s = (start_s, end_s) if first_s is None else (min(start_s, first_s), max(end_s, last_s + 1))
    by_period = ledgers(db, *span_s)

    def has_result(bid: Bid) -> bool:
        its_gate, ledger = gate_id(bid.gate, bid.closes_s), by_period.get(bid.period_start_s, ())
        return any(trade.gate == its_gate and trade.result_mw is not None for trade in ledger)

    sent = [bid for bid, was_sent in _bids(db, *span_s) if was_sent or has_result(bid)]
    return [bid for bid in answered(sent, by_period) if start_s <= bid.period_start_s < end_s]


def ledgers(db: Connection, start_s: float, end_s: float = np.inf) -> dict[int, Ledger]:
    rows = db.execute(
        "SELECT start_s, committed_mw, unconfirmed_mw, ledger FROM positions WHERE start_s >= ? AND start_s < ?",
        (start_s, end_s),
    ).fetchall()
    return {row[0]: ledger for row in rows if (ledger := _ledger(db, *row))}


def answered_positions_mw(db: Connection, start_s: float, end_s: float) -> dict[int, float]:
    """The commitment of each period for which a result has named its gate."""
    book = Book(bids_count=False)
    book.restore(ledgers(db, start_s, end_s))
    return {s: mw for s, mw in book.committed_mw.items() if any(t.result_mw is not None for t in book.ledgers[s])}


def _ledger(
    db: Connection, start_s: int, committed_mw: float | None, unconfirmed_mw: float | None, text: str
) -> Ledger:
    """One that is garbled in a way that SQLite cannot notice loses its results, and keeps its positions."""
    with suppress(ValueError):
        if ledger := _LEDGER.validate_json(text):
            return ledger
    log.error("a period's ledger is unreadable, so only its positions are kept", start_s=start_s)
    gates = (gate_id(bid.gate, bid.closes_s) for bid, was_sent in _bids(db, start_s, start_s + 1) if was_sent)
    last_gate = max(gates, default=NO_GATE)
    if unconfirmed_mw is None:
        return () if committed_mw is None else (Trade(last_gate, scheduled_mw=committed_mw),)
    pending_mw = unconfirmed_mw - (committed_mw or 0.0)
    return Trade(NO_GATE, scheduled_mw=committed_mw), Trade(last_gate, max(0.0, pending_mw), max(0.0, -pending_mw))


def _bids(db: Connection, start_s: float, end_s: float) -> list[tuple[Bid, bool]]:
    """Each with whether it was handed over in time, or may have been."""
    rows = db.execute(
        f"SELECT {_COLUMNS}, (SELECT outcome FROM gates WHERE gates.closes_s = bids.closes_s AND name = gate) FROM bids"
        f" WHERE period_start_s >= ? AND period_start_s < ? ORDER BY submitted_s, closes_s, gate, {_IN_GATE}",
        (start_s, end_s),
    )
    return [(Bid._make(row[:-1]), row[-1] in ("sent", "perhaps sent")) for row in rows]
