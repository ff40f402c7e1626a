"""A second copy of the standing orders, so that not even a destroyed journal lifts an export limit."""

import json
import os
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from controller.market.orders import Orders

_NAME, _VERSION = "orders.json", 1


def write_orders_file(folder: Path, orders: Orders) -> None:
    """As far as the disk allows: the journal's copy is the one that counts."""
    draft = folder / f".{_NAME}.tmp"
    with suppress(OSError):
        with draft.open("w", encoding="utf-8") as file:
            json.dump({"version": _VERSION, "orders": asdict(orders)}, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(folder / _NAME)


def read_orders_file(folder: Path) -> Orders:
    try:
        return Orders(**json.loads((folder / _NAME).read_bytes())["orders"])
    except (OSError, ValueError, LookupError, TypeError):
        return Orders()
