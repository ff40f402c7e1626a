"""Changes to the core's standing orders. An order is obeyed at once, whatever the disk does, and then stored twice."""

import asyncio
from collections.abc import Callable

import structlog

from controller.clock import Clock
from controller.control.core import Core
from controller.errors import InputError
from controller.journal import Journal, entries, queries
from controller.journal.orders_file import AppliedOrder, OrdersCopy, newer_copy, read_orders_file, write_orders_file
from controller.market.orders import Orders
from controller.remote.commands import ExportLimit, Order
from controller.service.alarms import Alarms
from controller.times import DAY_S

log = structlog.get_logger()

MOST_SOURCES = 32
_REMEMBERED = 50  # orders whose ids are known without the journal
_LOOK_UP_S = 1.0


class StandingOrders:
    """In a dry run they live in memory only, so no later run can take them for real."""

    def __init__(self, core: Core, clock: Clock, journal: Journal, alarms: Alarms, dry_run: bool) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self._core, self._clock, self._journal, self._alarms, self._dry_run = core, clock, journal, alarms, dry_run
        self._folder, self._copy = core.site.site.state_dir, OrdersCopy()

    def restore(self, journalled: OrdersCopy | None) -> None:
        self._copy = newer_copy(journalled, read_orders_file(self._folder))
        self._core.orders = self._copy.orders
        known = journalled or OrdersCopy()
        if (self._copy.revision, self._copy.orders) != (known.revision, known.orders):
            message = "the journal lacks the latest orders, so those in orders.json hold"
            self._alarms.notice("orders_restored", message, DAY_S)
            self.store_all()

    def store_all(self) -> None:
        """For a journal that has lost them."""
        if not self._dry_run:
            entry = entries.orders(self._copy)
            for order in self._copy.latest:
                entry += entries.command(order.id, self._clock.now_s(), order.scope, order.payload)
            self._journal.put(entry)

    async def has_applied(self, order: Order) -> bool:
        """Raises OSError if it is in force and still not on disk. One that the journal cannot look up counts as new."""
        for earlier in self._copy.latest:
            if (earlier.scope, earlier.id) == (order.scope, order.id):
                if earlier.payload != order.model_dump_json():
                    message = f"an order on {order.scope} was not applied, as another had its id {order.id}"
                    self._alarms.notice("id_reused", message)
                if not self._dry_run:
                    await self._journal.flush()
                return True
        try:
            async with asyncio.timeout(_LOOK_UP_S):
                return await self._journal.read(queries.has_command, order.id, order.scope)
        except OSError:
            return False

    async def apply(self, order: Order) -> None:
        """Raises InputError if it is refused, and OSError if it is in force but not on disk."""
        now_s, orders = self._clock.now_s(), self._core.orders
        if isinstance(order, ExportLimit):
            orders = _with_room_for(order, orders, now_s)
        self._core.orders = orders = order.applied_to(orders)
        applied = AppliedOrder(order.scope, order.id, order.model_dump_json())
        self._copy = copy = OrdersCopy(orders, self._copy.revision + 1, (*self._copy.latest, applied)[-_REMEMBERED:])
        log.info("command applied", topic=order.scope, id=order.id)
        self.on_change()
        if not self._dry_run:
            self._journal.put(entries.orders(copy) + entries.command(order.id, now_s, order.scope, applied.payload))
            await asyncio.gather(asyncio.to_thread(write_orders_file, self._folder, copy), self._journal.flush())


def _with_room_for(order: ExportLimit, orders: Orders, now_s: float) -> Orders:
    """Limits that have ended are kept while there is room, as the clock may be wrong. Raises InputError."""
    standing = orders.standing_at(now_s)
    own = next((limit for limit in standing.limits if limit.source == order.source), None)
    if own and own.exclusive and not order.exclusive:
        raise InputError(f"the limit of {own.source} can only be changed on {order.topic}/{own.source}")
    if own or order.mw is None or len(orders.limits) < MOST_SOURCES:
        return orders
    if len(standing.limits) >= MOST_SOURCES and not order.exclusive:
        raise InputError(f"{MOST_SOURCES} sources have a limit already: lift one, or use one of their names")
    return standing
