"""Everything that is written to the journal. Entries add up to larger ones, and each may be written twice."""

import json
from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from controller.config import Site
from controller.forecast import PvForecast
from controller.journal.database import Entry
from controller.journal.orders_file import OrdersCopy
from controller.journal.records import AlarmRecord, DeviceSpell, GateRecord, OrderSpell, StepReasons
from controller.knowledge import SLOT_S, MarketKind, WeatherRun
from controller.market.bids import Bid
from controller.market.book import Book
from controller.market.orders import Outage
from controller.series import Ints, Series
from controller.signals import Step
from controller.tariff import stated_terms
from controller.times import DAY_S, HOUR_S, ceil_to, floor_to

# Of the weather runs older than this, the first in each six hours is enough to learn from.
FRESH_WEATHER_S = 2 * DAY_S
KEPT_WEATHER = f"(issued_s, name) IN (SELECT min(issued_s), name FROM weather GROUP BY issued_s / {6 * HOUR_S}, name)"
BID_FIELDS = [name for name in Bid._fields if name not in ("accepted_mw", "price_eur_mwh")]  # the ledgers have those
# From the journal's first step up to a time. A warranty lasts longer than the steps are kept.
DISCHARGED_MWH = (
    f"SELECT total(max(battery_mw, 0) * duration_s) / {HOUR_S}"
    " + (SELECT total(value) FROM state WHERE key = 'pruned_discharged_mwh') FROM steps WHERE time_s < ?"
)
_MOST_REFUSALS = 10_000
_json = json.JSONEncoder(separators=(",", ":")).encode


def _replace(table: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> Entry:
    return [(f"INSERT OR REPLACE INTO {table} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})", rows)]


def state(**values: object) -> Entry:
    return _replace("state", ("key", "value"), [(key, json.dumps(value)) for key, value in values.items()])


def terms(site: Site, known: Sequence[tuple[int, Site]], now_s: float) -> Entry:
    """The tariff's settings if they are new, so that a changed site file does not price the past anew."""
    if known and stated_terms(known[-1][1]) == stated_terms(site):
        return []
    return state(**{f"terms/{int(now_s)}": stated_terms(site)})


def step(seq: int, dry_run: bool, measured: Step, reasons: StepReasons) -> Entry:
    columns = "seq", "dry_run", *Step._fields, *StepReasons._fields
    return _replace("steps", columns, [(seq, dry_run, *measured, *reasons)])


def spells(orders: Sequence[OrderSpell], devices: Sequence[DeviceSpell]) -> Entry:
    """One that has grown replaces itself."""
    return _replace("order_spells", OrderSpell._fields, orders) + _replace(
        "device_spells", DeviceSpell._fields, devices
    )


def book(trades: Book, starts_s: Iterable[int]) -> Entry:
    """The positions follow from the ledgers, and are stored for quick reading and in case a ledger is garbled."""
    rows = [(s, trades.committed_mw.get(s), trades.unconfirmed_mw.get(s), _json(trades.ledgers[s])) for s in starts_s]
    return _replace("positions", ("start_s", "committed_mw", "unconfirmed_mw", "ledger"), rows)


def orders(copy: OrdersCopy) -> Entry:
    return state(orders=copy.to_json())


def gate(record: GateRecord) -> Entry:
    reasons = None if record.reasons is None else _json(record.reasons)
    return [
        ("DELETE FROM bids WHERE closes_s = ? AND gate = ?", [(record.closes_s, record.name)]),
        *_replace("gates", GateRecord._fields[:4], [(*record[:3], reasons)]),
        *_replace("bids", [f'"{name}"' for name in BID_FIELDS], list(map(attrgetter(*BID_FIELDS), record.bids))),
    ]


def unseen_gate(closes_s: int, name: str) -> Entry:
    """A record of its bids is worth more, and stays."""
    sql = (
        "INSERT INTO gates VALUES (?, ?, 'unseen', NULL) ON CONFLICT (closes_s, name)"
        " DO UPDATE SET outcome = 'unseen' WHERE outcome IN ('missed', 'dry run')"
    )
    return [(sql, [(closes_s, name)])]


def without_positions(from_s: float) -> Entry:
    return [("DELETE FROM positions WHERE start_s >= ?", [(from_s,)])]


def command(command_id: str, time_s: float, topic: str, payload: str) -> Entry:
    return _replace("commands", ("id", "time_s", "topic", "payload"), [(command_id, int(time_s), topic, payload)])


def refusal(command_id: str | None, time_s: float, topic: str, error: str, sender: Mapping[str, str]) -> Entry:
    """Only the newest are kept, so that a sender gone wrong cannot fill the disk."""
    row = command_id, int(time_s), topic, error, _json(sender)
    return [
        *_replace("refusals", ("id", "time_s", "topic", "reason", "sender"), [row]),
        ("DELETE FROM refusals WHERE rowid <= (SELECT max(rowid) FROM refusals) - ?", [(_MOST_REFUSALS,)]),
    ]


def outages(planned: Iterable[Outage]) -> Entry:
    return _replace("outages", [f'"{name}"' for name in Outage._fields], sorted(planned, key=lambda each: each.until_s))


def withdrawal(outage_id: str, now_s: float) -> Entry:
    """Of the outages with this id, the record keeps what has happened."""
    return [
        ("DELETE FROM outages WHERE from_s >= ? AND id = ?", [(int(now_s), outage_id)]),
        ("UPDATE outages SET until_s = min(until_s, ?) WHERE id = ?", [(int(now_s), outage_id)]),
    ]


def alarm(record: AlarmRecord) -> Entry:
    return _replace("alarms", AlarmRecord._fields, [record])


def forecast(pv: PvForecast) -> Entry:
    quantiles = [column.astype("<f4").tobytes() for column in pv.quantiles_mw.T]
    rows = list(zip(pv.edges_s[:-1].tolist(), pv.mean_mw.tolist(), quantiles, strict=True))
    return _replace("forecasts", ("start_s", "mean_mw", "quantiles_mw"), rows)


def history(pv_mw: Series, wind_mw: Series) -> Entry:
    """In the archive's slots, so that importing the same time again replaces it."""
    entry: Entry = []
    for column, series in (("pv_mw", pv_mw), ("wind_mw", wind_mw)):
        if len(series):
            edges_s = np.arange(floor_to(series.start_s[0], SLOT_S), ceil_to(series.end_s[-1], SLOT_S) + 1, SLOT_S)
            slots = Series.of(edges_s[:-1], SLOT_S, series.mean_over(edges_s, coverage=0.5))
            insert = f"INSERT INTO history (start_s, {column}) VALUES (?, ?)"
            sql = f"{insert} ON CONFLICT (start_s) DO UPDATE SET {column} = excluded.{column}"
            entry.append((sql, list(zip(slots.start_s.tolist(), slots.values.tolist(), strict=True))))
    return entry


def weather(runs: Iterable[WeatherRun]) -> Entry:
    rows = [
        (int(run.issued_s), name, np.array([series.start_s, series.end_s, series.values], "<f8").tobytes())
        for run in runs
        for name, series in vars(run).items()
        if isinstance(series, Series) and len(series)
    ]
    return _replace("weather", ("issued_s", "name", "series"), rows)


def market(kind: MarketKind, series: Series, known_s: Ints | int) -> Entry:
    """The values replace those that they overlap."""
    spans = list(zip(series.start_s.tolist(), series.end_s.tolist(), strict=True))
    known = np.broadcast_to(known_s, len(series)).tolist()
    rows = [(kind, *span, value, when) for span, value, when in zip(spans, series.values.tolist(), known, strict=True)]
    # Stored values never overlap each other, so only the last one to start earlier can reach into a new one.
    earlier = "SELECT max(start_s) FROM market WHERE kind = :kind AND start_s <= :start"
    overlapped = f"kind = :kind AND start_s >= coalesce(({earlier}), :start) AND start_s < :end AND end_s > :start"
    return [
        (f"DELETE FROM market WHERE {overlapped}", [{"kind": kind, "start": s, "end": e} for s, e in spans]),
        *_replace("market", ("kind", "start_s", "end_s", "value", "known_s"), rows),
    ]


def pruning(now_s: float, retention_days: int) -> Entry:
    """Command ids stay for good, as a retained command does."""
    before = [(int(now_s) - retention_days * DAY_S,)]
    ages = {
        "steps": "time_s",
        "order_spells": "start_s",
        "device_spells": "start_s",
        "positions": "start_s",
        "refusals": "time_s",
        "gates": f"closes_s + {3 * DAY_S}",  # its bids may deliver days later
        "bids": f"closes_s + {3 * DAY_S}",
        "alarms": "cleared_s",
        "history": "start_s",
        "weather": "issued_s",
        "market": "end_s",
        "forecasts": "start_s",
        "reserve_offers": "end_s",
        "activations": "time_s",
    }
    return [
        (f"INSERT OR REPLACE INTO state SELECT 'pruned_discharged_mwh', ({DISCHARGED_MWH})", before),
        *((f"DELETE FROM {table} WHERE {column} < ?", before) for table, column in ages.items()),
        ("UPDATE commands SET payload = NULL WHERE time_s < ? AND payload IS NOT NULL", before),
        (f"DELETE FROM weather WHERE issued_s < ? AND NOT {KEPT_WEATHER}", [(now_s - FRESH_WEATHER_S,)]),
    ]
