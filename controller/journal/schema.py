"""The journal's tables, and how an older journal comes to have them."""

import sqlite3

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

# A journal's version is the number of these that it has had. Never edit one that was released: add another.
# A new column needs a default, as rows are salvaged from a damaged journal without migrating it.
MIGRATIONS = [_FIRST, _SECOND]


def version_of(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def migrate(db: sqlite3.Connection) -> None:
    """Each migration is one transaction, so a power cut leaves the journal at one version or the next."""
    for version in range(version_of(db), len(MIGRATIONS)):
        db.executescript(f"BEGIN IMMEDIATE; {MIGRATIONS[version]}; PRAGMA user_version = {version + 1}; COMMIT;")
