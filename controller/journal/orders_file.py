"""The standing orders as they are stored: in the journal, and again in a file, so that losing either lifts no limit."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from controller.market.orders import Orders

_NAME, _VERSION = "orders.json", 2


class AppliedOrder(NamedTuple):
    scope: str
    id: str
    payload: str


class OrdersCopy(NamedTuple):
    orders: Orders = Orders()
    revision: int = 0  # rises with each order, as the clock cannot be trusted to tell which copy is newer
    latest: tuple[AppliedOrder, ...] = ()  # so that a repeat is known without the journal
    validities_s: tuple[tuple[str, int], ...] = ()  # how long each source has asked that its limits last

    def to_json(self) -> dict[str, Any]:
        limits = [limit._asdict() for limit in self.orders.limits]
        return self._asdict() | {"orders": vars(self.orders) | {"limits": limits}}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "OrdersCopy":
        """Raises ValueError or TypeError. The first version had `orders` alone, with one limit."""
        if (old := fields["orders"]) and "limits" not in old and old["export_limit_mw"] is not None:
            fields = fields | {"orders": old | {"limits": [("operator", old["export_limit_mw"], old["until_s"])]}}
        return _COPY.validate_python({name: fields[name] for name in cls._fields if name in fields})


_COPY = TypeAdapter(OrdersCopy)


def write_orders_file(folder: Path, copy: OrdersCopy) -> None:
    """As far as the disk allows: the journal has the other copy."""
    draft = folder / f".{_NAME}.tmp"
    with suppress(OSError):
        with draft.open("w", encoding="utf-8") as file:
            json.dump({"version": _VERSION, **copy.to_json()}, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(folder / _NAME)


def read_orders_file(folder: Path) -> OrdersCopy | None:
    try:
        fields = json.loads((folder / _NAME).read_bytes())
        return OrdersCopy.from_json(fields) if "orders" in fields else None
    except (OSError, ValueError, TypeError):
        return None


def newer_copy(journalled: OrdersCopy | None, filed: OrdersCopy | None) -> OrdersCopy:
    """The first version counted no revisions. It wrote the file before each ack, so there the file holds."""
    if filed and (journalled is None or filed.revision >= journalled.revision):
        return filed
    return journalled or OrdersCopy()
