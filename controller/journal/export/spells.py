"""Reads the spells of orders and devices from the journal."""

from sqlite3 import Connection

import numpy as np
import pandas as pd

from controller.journal.records import DeviceSpell, OrderSpell
from controller.runs.run import Run


def read_spells(db: Connection, run: Run, table: str, kind: type[DeviceSpell | OrderSpell]) -> pd.DataFrame:
    """Those of this run in order of time, with `start`, `end` and `period_start`."""
    spells = pd.read_sql_query(
        f"SELECT * FROM {table} WHERE start_s >= ? AND start_s < ? ORDER BY start_s, rowid", db, params=run.span_s
    )
    spells = spells.astype(kind.__annotations__).rename(columns={"start_s": "start", "end_s": "end"})
    period_s = run.calendar.period_s
    return spells.assign(period_start=(spells["start"] // period_s * period_s).astype(np.int64))
