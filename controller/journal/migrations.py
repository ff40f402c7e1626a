"""The journal's tables, and the only code that knows what earlier releases stored.

Never edit a migration that was released: add another. None may use the rest of the package, which will change.
"""

import json
import sqlite3
from collections.abc import Callable
from contextlib import suppress
from typing import Any

_FIRST = """
CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE positions (start_s INTEGER PRIMARY KEY, committed_mw REAL, unconfirmed_mw REAL);
CREATE TABLE commands (id TEXT PRIMARY KEY, time_s INTEGER NOT NULL, topic TEXT NOT NULL, payload TEXT);
CREATE TABLE refusals (time_s INTEGER NOT NULL, topic TEXT NOT NULL, id TEXT, reason TEXT NOT NULL);
CREATE TABLE gates (
    closes_s INTEGER NOT NULL, name TEXT NOT NULL, outcome TEXT NOT NULL, reasons TEXT, PRIMARY KEY (closes_s, name)
);
CREATE TABLE bids (
    submitted_s INTEGER NOT NULL, gate TEXT NOT NULL, closes_s INTEGER NOT NULL, period_start_s INTEGER NOT NULL,
    position_mw REAL NOT NULL, trade_mw REAL NOT NULL, limit_price_eur_mwh REAL NOT NULL,
    PRIMARY KEY (closes_s, gate, period_start_s)
);
CREATE INDEX bids_by_period ON bids (period_start_s);
CREATE TABLE alarms (
    key TEXT NOT NULL, raised_s REAL NOT NULL, message TEXT NOT NULL, until_s REAL, cleared_s REAL,
    PRIMARY KEY (key, raised_s)
);
CREATE INDEX active_alarms ON alarms (key) WHERE cleared_s IS NULL;
CREATE TABLE steps (
    seq INTEGER PRIMARY KEY, dry_run INTEGER NOT NULL, time_s INTEGER NOT NULL, duration_s INTEGER NOT NULL,
    pv_available_mw REAL, pv_mw REAL, battery_mw REAL, grid_mw REAL, committed_mw REAL NOT NULL, soc_pct REAL,
    pv_estimated INTEGER NOT NULL, wind_mw REAL NOT NULL,
    start_soc_pct REAL, seen_pv_mw REAL, seen_soc_pct REAL, charge_limit_mw REAL, discharge_limit_mw REAL,
    battery_share REAL, export_limit_mw REAL, error_mwh REAL, target_mw REAL, battery_setpoint_mw REAL,
    pv_limit_mw REAL, bound TEXT NOT NULL, bound_s REAL NOT NULL
);
CREATE INDEX steps_by_time ON steps (time_s);
CREATE TABLE history (start_s INTEGER PRIMARY KEY, pv_mw REAL, wind_mw REAL);
CREATE TABLE weather (
    issued_s INTEGER NOT NULL, name TEXT NOT NULL, series BLOB NOT NULL, PRIMARY KEY (issued_s, name)
);
CREATE TABLE market (
    kind TEXT NOT NULL, start_s INTEGER NOT NULL, end_s INTEGER NOT NULL, value REAL NOT NULL,
    known_s INTEGER NOT NULL, PRIMARY KEY (kind, start_s)
);
CREATE TABLE forecasts (start_s INTEGER PRIMARY KEY, mean_mw REAL NOT NULL, quantiles_mw BLOB NOT NULL);
"""

# Bids in steps, a ledger for each period, an id of its own for each kind of command, whose limit held, and how well.
_SECOND = """
CREATE TABLE stepped_bids (
    submitted_s INTEGER NOT NULL, gate TEXT NOT NULL, closes_s INTEGER NOT NULL, period_start_s INTEGER NOT NULL,
    position_mw REAL NOT NULL, trade_mw REAL NOT NULL, limit_price_eur_mwh REAL NOT NULL,
    step INTEGER NOT NULL DEFAULT 0, PRIMARY KEY (closes_s, gate, period_start_s, step)
);
INSERT INTO stepped_bids SELECT *, 0 FROM bids;
DROP TABLE bids;
ALTER TABLE stepped_bids RENAME TO bids;
CREATE INDEX bids_by_period ON bids (period_start_s);
ALTER TABLE positions ADD COLUMN ledger TEXT;
CREATE TABLE scoped_commands (
    id TEXT NOT NULL, time_s INTEGER NOT NULL, topic TEXT NOT NULL, payload TEXT, PRIMARY KEY (id, topic)
);
INSERT INTO scoped_commands SELECT * FROM commands;
DROP TABLE commands;
ALTER TABLE scoped_commands RENAME TO commands;
ALTER TABLE steps ADD COLUMN limit_source TEXT;
ALTER TABLE steps ADD COLUMN beyond_limit_s REAL NOT NULL DEFAULT 0;
ALTER TABLE steps ADD COLUMN beyond_limit_mwh REAL NOT NULL DEFAULT 0;
ALTER TABLE steps ADD COLUMN shaped_by TEXT
"""

# An export limit's source is part of its command and of a gate's reasons. Both are JSON objects.
_SOURCES = """
UPDATE commands SET payload = rtrim(payload, '}') || ',"source":"operator"}'
    WHERE topic = 'cmd/export_limit' AND NOT instr(payload, '"source":');
UPDATE gates SET reasons = '{"limit_source":null,' || substr(reasons, 2) WHERE NOT instr(reasons, '"limit_source":')
"""

# Planned outages, who sent a refused command and why, and each alarm's severity and shelf.
_OPERATING = """
CREATE TABLE outages (
    id TEXT NOT NULL, device TEXT NOT NULL, from_s INTEGER NOT NULL, until_s INTEGER NOT NULL,
    available_pct REAL NOT NULL, "by" TEXT, reason TEXT, PRIMARY KEY (id, device, from_s, available_pct)
);
ALTER TABLE refusals ADD COLUMN sender TEXT;
ALTER TABLE alarms ADD COLUMN severity TEXT NOT NULL DEFAULT 'warning';
ALTER TABLE alarms ADD COLUMN shelved_until_s INTEGER;
UPDATE alarms SET severity = 'critical' WHERE key IN ('safe_state', 'control', 'beyond_limit')
"""

# A bid may belong to a block of an exclusive group.
_BLOCKS = """
CREATE TABLE grouped_bids (
    submitted_s INTEGER NOT NULL, gate TEXT NOT NULL, closes_s INTEGER NOT NULL, period_start_s INTEGER NOT NULL,
    position_mw REAL NOT NULL, trade_mw REAL NOT NULL, limit_price_eur_mwh REAL NOT NULL,
    step INTEGER NOT NULL DEFAULT 0, "group" INTEGER NOT NULL DEFAULT 0, block INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (closes_s, gate, period_start_s, step, "group", block)
);
INSERT INTO grouped_bids SELECT *, 0, 0 FROM bids;
DROP TABLE bids;
ALTER TABLE grouped_bids RENAME TO bids;
CREATE INDEX bids_by_period ON bids (period_start_s)
"""

# The meter's counter, and the spells of orders and devices. Of earlier orders, the steps tell only the lowest.
_ACCOUNTS = """
ALTER TABLE steps ADD COLUMN meter_mwh REAL;
ALTER TABLE steps ADD COLUMN from_counter INTEGER NOT NULL DEFAULT 0;
CREATE TABLE order_spells (
    start_s REAL NOT NULL, end_s REAL NOT NULL, source TEXT NOT NULL, limit_mw REAL NOT NULL,
    is_lowest INTEGER NOT NULL, is_measured INTEGER NOT NULL, is_estimated INTEGER NOT NULL,
    pv_available_mwh REAL, pv_mwh REAL, battery_mwh REAL, grid_mwh REAL, PRIMARY KEY (start_s, source, limit_mw)
);
INSERT OR REPLACE INTO order_spells SELECT
    time_s, time_s + duration_s, limit_source, export_limit_mw, 1, pv_available_mw + pv_mw + grid_mw IS NOT NULL,
    pv_estimated, pv_available_mw * duration_s / 3600, pv_mw * duration_s / 3600,
    coalesce(battery_mw, grid_mw - pv_mw) * duration_s / 3600, grid_mw * duration_s / 3600
    FROM steps WHERE limit_source IS NOT NULL AND export_limit_mw IS NOT NULL AND NOT dry_run ORDER BY seq;
CREATE TABLE device_spells (
    start_s REAL NOT NULL, end_s REAL NOT NULL, device TEXT NOT NULL, role TEXT NOT NULL, state TEXT NOT NULL,
    share REAL NOT NULL, energy_mwh REAL NOT NULL, absent_mwh REAL NOT NULL, lost_mwh REAL NOT NULL,
    blind_mwh REAL NOT NULL, PRIMARY KEY (start_s, device)
)
"""

# Offers of reserve with their awards, and each step's mean activation.
_RESERVES = """
CREATE TABLE reserve_offers (
    submitted_s INTEGER NOT NULL, product TEXT NOT NULL, start_s INTEGER NOT NULL, end_s INTEGER NOT NULL,
    step INTEGER NOT NULL, offered_mw REAL NOT NULL, limit_price_eur_mw_h REAL NOT NULL, awarded_mw REAL,
    price_eur_mw_h REAL, handed_over INTEGER NOT NULL, PRIMARY KEY (start_s, product, step)
);
CREATE TABLE activations (
    time_s INTEGER PRIMARY KEY, duration_s INTEGER NOT NULL, fcr_mw REAL NOT NULL, afrr_mw REAL NOT NULL,
    unheld_share REAL NOT NULL
)
"""


def _third(db: sqlite3.Connection) -> None:
    """Converts the rows that the first version left, and joins the orders' four keys into one."""
    _run(db, _SOURCES)
    _run(db, _OPERATING)
    _run(db, _RESERVES)
    _run(db, _BLOCKS)
    _run(db, _ACCOUNTS)
    unconverted = "SELECT start_s, committed_mw + 0, unconfirmed_mw + 0 FROM positions WHERE ledger IS NULL"
    for row in db.execute(unconverted).fetchall():
        db.execute("UPDATE positions SET ledger = ? WHERE start_s = ?", (json.dumps(_ledger(db, *row)), row[0]))
    fields, renamed = {}, {"orders_revision": "revision", "latest_orders": "latest"}
    for key in ("orders", "validities_s", *renamed):
        with suppress(TypeError, ValueError):  # absent or garbled
            (value,) = db.execute("SELECT value FROM state WHERE key = ?", (key,)).fetchone()
            fields[renamed.get(key, key)] = json.loads(value)
        db.execute("DELETE FROM state WHERE key = ?", (key,))
    with suppress(KeyError, TypeError):
        db.execute("INSERT INTO state VALUES ('orders', ?)", (json.dumps(with_limits_by_source(fields)),))


def _ledger(db: sqlite3.Connection, start_s: int, committed_mw: float | None, unconfirmed_mw: float | None) -> object:
    """A line for each bid that was sent. They add up to the stored positions, even if bids were lost."""
    bids = db.execute(  # adding 0 makes a number of a garbled value
        "SELECT coalesce(strftime('%Y%m%dT%H%MZ_', closes_s, 'unixepoch') || gate, ''), trade_mw + 0 FROM bids"
        " JOIN gates USING (closes_s) WHERE period_start_s = ? AND name = gate AND outcome = 'sent' ORDER BY 1",
        (start_s,),
    ).fetchall()
    last: list[tuple[Any, ...]] = []  # the line that has the commitment, and the one that is pending after it
    if unconfirmed_mw is not None:
        last_gate = bids.pop()[0] if bids else ""
        before_mw = sum(mw for _, mw in bids) if committed_mw is None else committed_mw
        last = [(last_gate, round(unconfirmed_mw - before_mw, 6), None)]
    if committed_mw is not None:
        last.insert(0, (*(bids.pop() if bids else ("", 0.0)), committed_mw))
    lines = [*((gate, mw, None) for gate, mw in bids), *last]
    return [(gate, max(0.0, mw), max(0.0, -mw), False, None, None, scheduled_mw) for gate, mw, scheduled_mw in lines]


def with_limits_by_source(fields: dict[str, Any]) -> dict[str, Any]:
    """The stored orders of any version, from the journal or from orders.json. Raises KeyError or TypeError."""
    old = fields["orders"]
    if "limits" not in old:
        limit = {"source": "operator", "mw": old["export_limit_mw"], "until_s": old["until_s"]}
        old = old | {"limits": [] if limit["mw"] is None else [limit]}
    return fields | {"orders": {name: old[name] for name in old if name not in ("export_limit_mw", "until_s")}}


# A journal's version is the number of these that it has had.
MIGRATIONS: list[str | Callable[[sqlite3.Connection], None]] = [_FIRST, _SECOND, _third]


def version_of(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def migrate(db: sqlite3.Connection, to_version: int | None = None) -> None:
    """Each migration is one transaction, so a power cut leaves the journal at one version or the next."""
    for version, migration in list(enumerate(MIGRATIONS))[version_of(db) : to_version]:
        with db:
            db.execute("BEGIN IMMEDIATE")
            if version_of(db) == version:  # another process may have got there first
                _run(db, migration) if isinstance(migration, str) else migration(db)
                db.execute(f"PRAGMA user_version = {version + 1}")


def _run(db: sqlite3.Connection, script: str) -> None:
    for statement in script.split(";"):  # executescript would end the transaction
        db.execute(statement)
