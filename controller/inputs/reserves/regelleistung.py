"""regelleistung.net's workbooks RESULT_OVERVIEW_CAPACITY_MARKET, for FCR and for aFRR."""

import re
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import InputError
from controller.inputs.tables.cells import numbers
from controller.inputs.tables.columns import Column
from controller.inputs.tables.headers import shown
from controller.inputs.tables.table import Table
from controller.market.reserves.rules import Product
from controller.times import wall_time_s

_ZONE = ZoneInfo("Europe/Berlin")
_PREFIXES = {"fcr": "NEGPOS", "afrr_up": "POS", "afrr_down": "NEG"}
_BLOCK = re.compile(r"(NEGPOS|POS|NEG)_([01]\d|2[0-3])_([01]\d|2[0-4])")
_NAME, _PRICE = "product(?:name)?", r"(?:germany|de) (?:settlement|marginal) ?capacity price .*"


def is_result_overview(table: Table) -> bool:
    return table.find("date from") is not None and table.find(_NAME) is not None


def read_result_overview(table: Table, product: Product) -> Column:
    """Germany's price, in the unit of its header. Of several tenders for one block, the first counts."""
    days, names, price = table.find("date from"), table.find(_NAME), table.find(_PRICE)
    if days is None or names is None or price is None:
        raise InputError(f"{table.file}: it has no column with Germany's marginal or settlement capacity price")
    others = tuple(f"{prefix}_" for each, prefix in _PREFIXES.items() if each != product)
    kept = np.array([not name.startswith(others) for name in table.texts[names]])
    if (tender := table.find("tender number")) is not None:
        kept &= table.texts[tender].among("1", "1.0")
    if (kind := table.find("type of reserves")) is not None:
        kept &= ~table.texts[kind].among("mFRR")
    if not kept.any():
        raise InputError(f"{table.file}: it holds no results of {product}")
    table = table.rows(kept)
    rows = zip(table.lines.tolist(), table.texts[days], table.texts[names], strict=True)
    start_s, end_s = np.array([_block_s(table.file, *row) for row in rows]).T
    values = numbers(table.column(price), None, ".")
    return Column(table.file, table.headers[price], start_s, end_s, lambda: values, lines=table.lines)


def _block_s(file: str, line: int, day: str, name: str) -> list[int]:
    try:
        midnight = datetime.combine(datetime.fromisoformat(day), time(0))
    except ValueError:
        raise InputError(f"{file}: line {line}: {shown(day)} is not a date") from None
    if not (block := _BLOCK.fullmatch(name)):
        raise InputError(f"{file}: line {line}: {shown(name)} is not a block, as in POS_00_04")
    edges = (midnight + timedelta(hours=int(hour)) for hour in block.groups()[1:])
    return [wall_time_s(edge.date(), edge.time(), _ZONE) for edge in edges]
