"""The active orders as they are stored: in the journal, and again in a file, so that losing either lifts no limit."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from controller.folders import write_whole
from controller.journal.migrations import with_limits_by_source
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
        orders = self.orders
        named = {
            "limits": [limit._asdict() for limit in orders.limits],
            "outages": [outage._asdict() for outage in orders.outages],
            "setpoint": orders.setpoint and orders.setpoint._asdict(),
        }
        return self._asdict() | {"orders": vars(orders) | named}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "OrdersCopy":
        """Raises ValueError or TypeError. Unknown keys are ignored, so that a later release's file still holds."""
        return _COPY.validate_python({name: fields[name] for name in fields if name in cls._fields})


_COPY = TypeAdapter(OrdersCopy)


def write_orders_file(folder: Path, copy: OrdersCopy) -> None:
    """As far as the disk allows: the journal has the other copy."""
    with suppress(OSError):
        write_whole(folder / _NAME, json.dumps({"version": _VERSION, **copy.to_json()}))


def newest_orders(journalled: OrdersCopy | None, folder: Path) -> OrdersCopy:
    """The journal's copy or the file's. On a tie the file holds, as the journal may be a restored backup."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        filed = OrdersCopy.from_json(with_limits_by_source(json.loads((folder / _NAME).read_bytes())))
        if journalled is None or filed.revision >= journalled.revision:
            return filed
    return journalled or OrdersCopy()
