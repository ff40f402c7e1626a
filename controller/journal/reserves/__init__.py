"""The journal's offers of reserve, with their awards, and what was activated in each step."""

from collections.abc import Iterable
from sqlite3 import Connection

from controller.journal.database import Entry
from controller.knowledge import MarketKind
from controller.market.reserves.offers import ACTIVATED_AFRR, ACTIVATED_FCR, UNHELD, ReserveOffer, award_series
from controller.series import Series
from controller.times import DAY_S

_COLUMNS = ", ".join(ReserveOffer._fields)
_KEY = "product = ? AND start_s = ? AND step = ?"


def offers_entry(offers: Iterable[ReserveOffer], handed_over: bool) -> Entry:
    places = ", ".join("?" * (len(ReserveOffer._fields) + 1))
    sql = f"INSERT OR REPLACE INTO reserve_offers ({_COLUMNS}, handed_over) VALUES ({places})"
    return [(sql, [(*offer, handed_over) for offer in offers])]


def withdrawal_entry(offers: Iterable[ReserveOffer]) -> Entry:
    return [(f"DELETE FROM reserve_offers WHERE {_KEY}", [(each.product, each.start_s, each.step) for each in offers])]


def activation_entry(start_s: int, duration_s: int, fcr_mw: float, afrr_mw: float, unheld_share: float) -> Entry:
    row = start_s, duration_s, fcr_mw, afrr_mw, unheld_share
    return [("INSERT OR REPLACE INTO activations VALUES (?, ?, ?, ?, ?)", [row])]


def offers(db: Connection, start_s: float, end_s: float, in_doubt_only: bool = False) -> list[ReserveOffer]:
    """For the blocks that overlap this span. Those in doubt may or may not have reached the pool."""
    rows = db.execute(
        f"SELECT {_COLUMNS} FROM reserve_offers WHERE end_s > ? AND start_s < ? AND NOT (? AND handed_over)"
        " ORDER BY submitted_s, product, start_s, step",
        (start_s, end_s, in_doubt_only),
    )
    return [ReserveOffer(*row) for row in rows]


def series(db: Connection, start_s: float, end_s: float) -> dict[MarketKind, Series]:
    """For the accounts."""
    found = award_series(offers(db, start_s, end_s))
    rows = db.execute(
        "SELECT * FROM activations WHERE time_s > ? AND time_s < ? ORDER BY time_s", (start_s - DAY_S, end_s)
    ).fetchall()
    if rows:
        time_s, duration_s, *columns = zip(*rows, strict=True)
        for kind, values in zip((ACTIVATED_FCR, ACTIVATED_AFRR, UNHELD), columns, strict=True):
            found[kind] = Series.of(time_s, duration_s, values)
    return found
