"""What the daemon and its commands read back from the journal."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import groupby
from operator import attrgetter
from sqlite3 import Connection
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import TypeAdapter

from controller.config import Site, with_settings
from controller.errors import InputError
from controller.forecast import PvForecast
from controller.journal import reserves
from controller.journal.entries import DISCHARGED_MWH
from controller.journal.orders_file import OrdersCopy
from controller.journal.records import AlarmRecord, Bearings, CommandRecord, Delivery, Gap, StepReasons
from controller.journal.trades import ledgers
from controller.knowledge import MarketKind
from controller.market.book import Ledger
from controller.market.orders import Orders, Outage
from controller.market.reserves.offers import ReserveOffer
from controller.plant.ageing import CycleCount
from controller.series import EMPTY, Series
from controller.signals import Step
from controller.tariff import tells_sun_from_grid
from controller.times import DAY_S, HOUR_S, QUARTER_S
from controller.trading.battery_use import SUN_MEMORY_S, BatteryUse

Value = TypeVar("Value")

BOOK_AHEAD_S = 15 * DAY_S  # no position lies further ahead, so a clock in 1970 does not load them all
_PAIR = TypeAdapter(tuple[float, float])
_BEARINGS = TypeAdapter(Bearings)
_STEP_COLUMNS = ", ".join(Step._fields)


class Positions(NamedTuple):
    committed_mw: dict[int, float]
    unconfirmed_mw: dict[int, float]


class Saved(NamedTuple):
    """All that control needs at a start. It is quick to read, however long the journal."""

    ledgers: dict[int, Ledger]
    orders_copy: OrdersCopy | None  # None: there never were any, or they were lost
    delivery: Delivery
    ageing: CycleCount
    alarms: list[AlarmRecord]
    seq: int
    delivered_seq: int
    dropped_steps: int
    recorded_until_s: int | None  # the last step's end
    last_step: Step | None
    bearings: Bearings
    period_s: int | None  # of the positions
    capacity_test: str | None  # the latest result
    reserve_offers: list[ReserveOffer]
    unconfirmed_reserve_offers: list[ReserveOffer]
    activation_used_mwh: tuple[float, float]

    @property
    def orders(self) -> Orders | None:
        return self.orders_copy.orders if self.orders_copy else None


def saved(db: Connection, now_s: float) -> Saved:
    def state(key: str, build: Callable[[Any], Value]) -> Value | None:
        try:
            return build(state_value(db, key))
        except (TypeError, ValueError):  # absent, or garbled in a way that SQLite cannot notice
            return None

    seq, end_s = db.execute("SELECT seq, time_s + duration_s FROM steps ORDER BY seq DESC").fetchone() or (0, None)
    alarms = db.execute(f"SELECT {', '.join(AlarmRecord._fields)} FROM alarms WHERE cleared_s IS NULL")
    delivered_seq = state("delivered_seq", int) or 0
    return Saved(
        ledgers=ledgers(db, now_s - 2 * HOUR_S, now_s + BOOK_AHEAD_S),
        orders_copy=state("orders", OrdersCopy.from_json),
        delivery=state("delivery", lambda fields: Delivery(**fields)) or Delivery(),
        ageing=state("ageing", CycleCount.from_json) or CycleCount(),
        alarms=list(map(AlarmRecord._make, alarms)),
        seq=max(seq, state("seq", int) or 0, delivered_seq),
        delivered_seq=delivered_seq,
        dropped_steps=state("dropped_steps", int) or 0,
        recorded_until_s=end_s,
        last_step=next((step for _, step in steps_after(db, seq - 1, -np.inf, 1)), None),
        bearings=state("bearings", _BEARINGS.validate_python) or Bearings(_last_live_s(db)),
        period_s=state("period_s", int),
        capacity_test=state("capacity_test", lambda result: result),
        reserve_offers=reserves.offers(db, now_s - 2 * DAY_S, np.inf),
        unconfirmed_reserve_offers=reserves.offers(db, now_s, np.inf, in_doubt_only=True),
        activation_used_mwh=state("activation_used_mwh", _PAIR.validate_python) or (0.0, 0.0),
    )


def _last_live_s(db: Connection) -> int | None:
    row = db.execute("SELECT time_s + duration_s FROM steps WHERE NOT dry_run ORDER BY seq DESC").fetchone()
    return row[0] if row else None


def gap(db: Connection, marked_gate_s: int) -> Gap | None:
    """The one that is noted in the journal, or that the gate marker shows."""
    with suppress(TypeError, ValueError):
        return Gap(*state_value(db, "gap"))
    first_s, is_recorded = db.execute(
        "SELECT min(closes_s), max(closes_s = ? AND outcome NOT IN ('missed', 'dry run')) FROM gates", (marked_gate_s,)
    ).fetchone()
    is_pruned = marked_gate_s < (first_s or 0) - DAY_S
    if marked_gate_s and not is_recorded and not is_pruned:
        return Gap("bids may have left while the journal could not be written")
    return None


def state_value(db: Connection, key: str) -> Any:
    row = db.execute("SELECT value FROM state WHERE key = ?", (key,)).fetchone()
    return json.loads(row[0]) if row else None


def positions(db: Connection, start_s: float, end_s: float = np.inf) -> Positions:
    rows = db.execute(
        "SELECT start_s, committed_mw, unconfirmed_mw FROM positions WHERE start_s >= ? AND start_s < ?",
        (start_s, end_s),
    ).fetchall()
    return Positions(*({row[0]: row[column] for row in rows if row[column] is not None} for column in (1, 2)))


def command_payload(db: Connection, command_id: str, scope: str) -> str | None:
    """None: there was no such command. Empty: it is so old that only its id is kept."""
    row = db.execute("SELECT payload FROM commands WHERE id = ? AND topic = ?", (command_id, scope)).fetchone()
    return row and (row[0] or "")


def _step(row: tuple[Any, ...]) -> Step:
    """The row has one column before the step's."""
    step = Step._make(row[1 : 1 + len(Step._fields)])
    return step._replace(pv_estimated=bool(step.pv_estimated))


def steps(db: Connection, start_s: float, end_s: float, dry_run: bool | None = None) -> Iterator[Step]:
    """In order of time. Where the clock was set back and time was recorded twice, the later record holds."""
    return (_step(row) for row, holds in step_rows(db, start_s, end_s, dry_run) if holds)


def overwritten_steps(db: Connection, start_s: float, end_s: float, dry_run: bool) -> list[Step]:
    """Those that `steps` leaves out, as their time was recorded again."""
    left_out = (_step(row) for row, holds in step_rows(db, start_s, end_s, dry_run) if not holds)
    return sorted(left_out, key=attrgetter("time_s"))


def step_rows(
    db: Connection, start_s: float, end_s: float, dry_run: bool | None
) -> Iterator[tuple[tuple[Any, ...], bool]]:
    """Each as its `seq` and the fields of `Step`, with whether it holds."""
    rows = db.execute(
        f"SELECT seq, {_STEP_COLUMNS} FROM steps WHERE time_s >= ? AND time_s < ? AND dry_run = coalesce(?, dry_run)"
        " ORDER BY time_s",
        (start_s, end_s, dry_run),
    )
    held, held_end_s = None, 0
    for row in rows:
        seq, time_s, duration_s = row[:3]
        if held and time_s < held_end_s and seq < held[0]:
            yield row, False
            continue
        if held:
            yield held, time_s >= held_end_s
        held, held_end_s = row, time_s + duration_s
    if held:
        yield held, True


def steps_after(db: Connection, seq: int, since_s: float, most: int) -> list[tuple[int, Step]]:
    rows = db.execute(  # the plus keeps SQLite from choosing the index by time
        f"SELECT seq, {_STEP_COLUMNS} FROM steps WHERE seq > ? AND +time_s >= ? ORDER BY seq LIMIT ?",
        (seq, since_s, most),
    )
    return [(row[0], _step(row)) for row in rows]


def step_at(db: Connection, time_s: float) -> tuple[Step, StepReasons, bool] | None:
    """The step that holds this instant, its reasons, and whether it was part of a dry run."""
    row = db.execute(
        f"SELECT dry_run, {_STEP_COLUMNS}, {', '.join(StepReasons._fields)} FROM steps"
        " WHERE time_s BETWEEN :at - :longest AND :at AND time_s + duration_s > :at ORDER BY +seq DESC",
        {"at": time_s, "longest": HOUR_S},
    ).fetchone()
    end = 1 + len(Step._fields)
    return row and (_step(row), StepReasons._make(row[end:]), bool(row[0]))


def market_kinds(db: Connection) -> list[MarketKind]:
    """One index look-up for each kind, where DISTINCT would read every row."""
    kinds: list[MarketKind] = []
    while kind := db.execute("SELECT min(kind) FROM market WHERE kind > ?", kinds[-1:] or [""]).fetchone()[0]:
        kinds.append(kind)
    return kinds


def battery_use(db: Connection, site: Site, now_s: float) -> BatteryUse:
    """As the steps on record have left it."""
    use = BatteryUse(site)
    use.add(steps(db, now_s - use.memory_s, now_s))
    return use


def stored_sun_mwh(db: Connection, site: Site, time_s: float) -> float:
    """Where accounts that begin at this time start from."""
    use, since_s = BatteryUse(site), time_s - SUN_MEMORY_S * tells_sun_from_grid(site)
    use.add(steps(db, since_s, time_s))
    return use.stored_sun_mwh(market(db, since_s, time_s).get("day_ahead", EMPTY))


def terms(db: Connection, site: Site) -> list[tuple[int, Site]]:
    """When the tariff's settings changed, and this site with those that held from then on."""
    changes = {}
    for key, value in db.execute("SELECT key, value FROM state WHERE key LIKE 'terms/%'"):
        with suppress(InputError, ValueError, AttributeError):  # garbled
            changes[int(key.removeprefix("terms/"))] = with_settings(site, json.loads(value))
    return sorted(changes.items())


def market(db: Connection, start_s: float, end_s: float, known_s: float = np.inf) -> dict[MarketKind, Series]:
    found = reserves.series(db, start_s, end_s)
    for kind in market_kinds(db):
        rows = db.execute(
            "SELECT start_s, end_s - start_s, value FROM market"
            " WHERE kind = ? AND start_s > ? AND start_s < ? AND known_s <= ? ORDER BY start_s",
            (kind, start_s - DAY_S, end_s, known_s),
        ).fetchall()
        if rows:
            found[kind] = Series.of(*zip(*rows, strict=True))
    return found


def forecasts(db: Connection, start_s: float, end_s: float) -> list[PvForecast]:
    """The last forecast of each quarter-hour, in unbroken stretches."""
    rows = db.execute(
        "SELECT start_s, mean_mw, quantiles_mw FROM forecasts WHERE start_s >= ? AND start_s < ? ORDER BY start_s",
        (start_s, end_s),
    )
    stretches = []
    for _, stretch in groupby(enumerate(rows), lambda each: each[1][0] - each[0] * QUARTER_S):
        starts_s, mean_mw, blobs = zip(*(row for _, row in stretch), strict=True)
        quantiles_mw = np.array([np.frombuffer(blob, "<f4") for blob in blobs], np.float64).T
        stretches.append(PvForecast(np.array([*starts_s, starts_s[-1] + QUARTER_S]), np.array(mean_mw), quantiles_mw))
    return stretches


def beyond_limit(db: Connection, start_s: float, end_s: float, dry_run: bool) -> dict[str, float]:
    time_s, energy_mwh = db.execute(
        "SELECT total(beyond_limit_s), total(beyond_limit_mwh) FROM steps"
        " WHERE time_s >= ? AND time_s < ? AND dry_run = ?",
        (start_s, end_s, dry_run),
    ).fetchone()
    return {"beyond_limit_s": time_s, "beyond_limit_mwh": energy_mwh}


def ordered_limit_mw(db: Connection, start_s: float, end_s: float, site_limit_mw: float) -> Series:
    """For the steps in which an order lay below the site's own limit."""
    rows = db.execute(
        "SELECT time_s, duration_s, export_limit_mw FROM steps"
        " WHERE time_s >= ? AND time_s < ? AND export_limit_mw < ? ORDER BY time_s",
        (start_s, end_s, site_limit_mw),
    )
    starts_s, durations_s, limits_mw = np.array(rows.fetchall(), np.float64).reshape(-1, 3).T
    limits = Series.of(starts_s, durations_s, limits_mw)
    reached_s = np.maximum.accumulate(np.append(0, limits.end_s))  # a clock that was set back has steps overlap
    return limits[limits.start_s >= reached_s[:-1]]


def discharged_mwh(db: Connection, until_s: float) -> float:
    return float(db.execute(DISCHARGED_MWH, (until_s,)).fetchone()[0])


def steps_span_s(db: Connection) -> tuple[int, int] | None:
    first_s, end_s = db.execute("SELECT min(time_s), max(time_s + duration_s) FROM steps").fetchone()
    return None if first_s is None else (first_s, end_s)


def commands(db: Connection, start_s: float, end_s: float) -> list[CommandRecord]:
    """Those that were applied and those that were refused, in order of time."""
    rows = db.execute(
        "SELECT time_s, topic, id, payload, NULL, rowid FROM commands WHERE time_s >= :start AND time_s < :end"
        " UNION ALL SELECT time_s, topic, id, sender, reason, rowid FROM refusals"
        " WHERE time_s >= :start AND time_s < :end ORDER BY 1, 6",
        {"start": start_s, "end": end_s},
    )
    records = []
    for time_s, topic, command_id, payload, error, _ in rows:
        fields = {}
        with suppress(TypeError, ValueError):  # pruned, or garbled
            fields = dict(json.loads(payload))
        by, reason, _ = (fields.pop(key, None) for key in ("by", "reason", "id"))
        content = json.dumps(fields, separators=(",", ":"), ensure_ascii=False) if fields else ""
        records.append(CommandRecord(time_s, topic, command_id, by, reason, content, error))
    return records


def alarms(db: Connection, start_s: float, end_s: float) -> list[AlarmRecord]:
    """Those that were active at some time in this span."""
    rows = db.execute(
        f"SELECT {', '.join(AlarmRecord._fields)} FROM alarms"
        " WHERE raised_s < ? AND (cleared_s IS NULL OR cleared_s >= ?) ORDER BY raised_s",
        (end_s, start_s),
    )
    return list(map(AlarmRecord._make, rows))


def outages(db: Connection, start_s: float, end_s: float) -> list[Outage]:
    """The planned ones that reach into this span, from the site file and by command. One that was withdrawn is cut."""
    rows = db.execute("SELECT * FROM outages WHERE from_s < ? AND until_s > ? ORDER BY from_s", (end_s, start_s))
    return list(map(Outage._make, rows))
