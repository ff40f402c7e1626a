"""Changes to the core's active orders. An order is obeyed at once, whatever the disk does, and then stored twice."""

import asyncio
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from math import inf

import structlog

from controller.clock import Clock
from controller.control.core import Core
from controller.display.text import printable
from controller.errors import InputError
from controller.journal import Journal, entries, queries
from controller.journal.database import Entry
from controller.journal.orders_file import AppliedOrder, OrdersCopy, newest_orders
from controller.market.orders import DEFAULT_SOURCE, SITE_FILE, UNKNOWN_SOURCE, Limit, ManualSetpoint, Orders
from controller.plant.outages import Outages
from controller.remote.commands import CapacityTest, ExportLimit, Order, PlanOutage, Setpoint, repeats
from controller.service.alarms import Alarms, id_taken
from controller.service.effects import Effects
from controller.times import DAY_S

log = structlog.get_logger()

MOST_SOURCES = 32
_REMEMBERED = 50  # orders whose ids are known without the journal
_LOOK_UP_S = 1.0
_SLACK = 0.02  # of a limit's validity
# For a limit that a device shows, as shares of the site's. Just below it, a certified controller does not cut PV, so
# the battery still learns of sun that it could store.
_MARGIN = 0.005
_SAME = 0.01  # of the rating: a limit that was read back from the devices is no more exact
_JITTER = 0.002  # a smaller rise is not followed


class ActiveOrders:
    def __init__(self, core: Core, clock: Clock, journal: Journal, alarms: Alarms, effects: Effects) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self._core, self._clock, self._journal, self._alarms, self._effects = core, clock, journal, alarms, effects
        self._folder, self._copy = core.site.site.state_dir, OrdersCopy()
        self.clock_ahead_s = 0.0  # while that is in doubt, so that no limit ends early
        self._filing: asyncio.Task[None] | None = None

    def restore(self, journalled: OrdersCopy | None) -> None:
        self._copy = newest_orders(journalled, self._folder)
        self._core.orders = self._copy.orders
        known = journalled or OrdersCopy()
        if (self._copy.revision, self._copy.orders) != (known.revision, known.orders):
            message = "the journal lacks the latest orders, so those in orders.json hold"
            self._alarms.notice("orders_restored", message, DAY_S)
            self.store_all()

    def store_all(self) -> None:
        """For a journal that has lost them."""
        entry = entries.orders(self._copy) + self._outages_entry()
        for order in self._copy.latest:
            entry += entries.command(order.id, self._clock.now_s(), order.scope, order.payload)
        self._effects.put(entry)

    async def has_applied(self, order: Order) -> bool:
        """Raises InputError if another had its id, and OSError if it is in force and still not on disk."""
        payload = await self._payload_under_id_of(order)
        if payload is None:
            return False
        if payload and not repeats(order, payload):
            raise id_taken(order, self._alarms)
        await self._flush()
        return True

    async def apply(self, order: Order, is_retained: bool = False) -> None:
        """Raises InputError if it is refused, and OSError if it is in force but not on disk."""
        now_s, before = self._clock.now_s(), self._core.orders
        if is_retained and isinstance(order, Setpoint | CapacityTest):
            raise InputError("a retained order may be old, so it cannot run the battery: send it again")
        if isinstance(order, PlanOutage):
            orders = order.applied_at(before, now_s)
        else:
            orders = order.applied_to(
                _with_room_for(order, before, now_s) if isinstance(order, ExportLimit) else before
            )
        if is_retained and _is_looser(orders, before.active_at(now_s)):
            raise InputError("a retained order may be older than the one in force, so it cannot ease it: send it again")
        if isinstance(order, ExportLimit):
            if limit := orders.limit_of(order.source):
                orders = orders.limited(limit.extended(self.clock_ahead_s))
            if not is_retained and self._settles_unknown(order):
                orders = orders.lifted(UNKNOWN_SOURCE)
        self._core.orders = orders
        applied = AppliedOrder(order.scope, order.id, order.model_dump_json())
        log.info("command applied", topic=printable(order.scope), id=printable(order.id))
        self.on_change()
        copy = self._copy._replace(orders=orders, latest=(*self._copy.latest, applied)[-_REMEMBERED:])
        entry = entries.command(order.id, now_s, order.scope, applied.payload)
        if isinstance(order, PlanOutage):
            entry += (entries.withdrawal(order.withdraw, now_s) if order.withdraw else []) + self._outages_entry()
        self._store(copy, entry)
        await self._flush()

    def record_site_outages(self, in_doubt: bool) -> None:
        """Those that the site file no longer has end now, unless the clock may be wrong."""
        self._effects.put(
            ([] if in_doubt else entries.withdrawal(SITE_FILE, self._clock.now_s())) + self._outages_entry()
        )

    def lapse(self) -> None:
        """Ends a mode, a setpoint or a shelf whose time is up. A clock that has jumped ahead ends no `idle`."""
        now_s, orders = self._clock.now_s(), self._core.orders
        self._change(replace(orders.lapsed_at(now_s - self.clock_ahead_s), setpoint=orders.setpoint_at(now_s)))

    def set_by_hand(self, setpoint: ManualSetpoint | None) -> None:
        self._change(replace(self._core.orders, setpoint=setpoint))

    def hold_unknown(self, limit_mw: float) -> None:
        """A limit of which nobody knows whose order it was."""
        held = self._core.orders.limit_of(UNKNOWN_SOURCE)
        self._change(self._core.orders.limited(Limit(UNKNOWN_SOURCE, min(limit_mw, held.mw if held else inf))))

    def lift(self, source: str) -> None:
        self._change(self._core.orders.lifted(source))

    def extend(self, by_s: Callable[[Limit], float]) -> None:
        """After a step of the clock. A setpoint by hand ends, as nobody knows how long it has left."""
        orders = self._core.orders
        limits = tuple(limit.extended(by_s(limit)) for limit in orders.limits)
        self._change(replace(orders, limits=limits, setpoint=None))

    def take_from_devices(self, limits_mw: Mapping[str, float]) -> None:
        """What devices show, by name; inf is no limit. One that is left out keeps its last."""
        orders, site_mw = self._core.orders, self._core.site.site.export_limit_mw
        for name, limit_mw in limits_mw.items():
            held = orders.limit_of(name, from_device=True)
            if limit_mw < site_mw and not (held and 0 <= limit_mw - held.mw < _JITTER * site_mw):
                orders = orders.limited(Limit(name, limit_mw, from_device=True, margin_mw=_MARGIN * site_mw))
            elif limit_mw >= site_mw and held:
                orders = orders.lifted(name, from_device=True)
        if orders is not self._core.orders:
            log.info("a device shows another limit", **{e.source: e.mw for e in orders.limits if e.from_device})
            self._change(orders)

    def forget_devices_but(self, names: Collection[str]) -> None:
        """A device that is no longer read could never lift its limit."""
        gone = [each.source for each in self._core.orders.limits if each.from_device and each.source not in names]
        self.take_from_devices(dict.fromkeys(gone, inf))

    def limit_of(self, source: str) -> Limit | None:
        return self._core.orders.active_at(self._clock.now_s()).limit_of(source)

    async def renew(self, source: str, until_s: int | None) -> None:
        """The end is stored a little late, so that most renewals need no write and no crash ends a limit early."""
        if limit := self.limit_of(source):
            self._core.orders = self._core.orders.limited(limit._replace(until_s=until_s, extended_s=0))
            late_s = until_s and until_s + int(_SLACK * (until_s - self._clock.now_s()))
            stored = self._copy.orders.limit_of(source)
            if not (stored and (until_s or inf) <= (stored.until_s or inf) <= (late_s or inf)):
                stored = limit._replace(until_s=late_s, extended_s=0)
                self._store(self._copy._replace(orders=self._copy.orders.limited(stored)))
        await self._flush()

    def validity_s(self, source: str) -> int:
        return dict(self._copy.validities_s).get(source, 0)

    def set_validity(self, source: str, valid_s: int) -> None:
        log.info("a source has set how long its limits last", source=source, valid_s=valid_s)
        validities_s = dict(self._copy.validities_s) | {source: valid_s}
        self._store(self._copy._replace(validities_s=tuple(validities_s.items())))

    def _change(self, orders: Orders) -> None:
        if orders != self._core.orders:
            self._core.orders = orders
            self.on_change()
            self._store(self._copy._replace(orders=orders))

    def _outages_entry(self) -> Entry:
        return entries.outages(Outages.of(self._core.site, self._core.orders.outages).planned)

    def _settles_unknown(self, order: ExportLimit) -> bool:
        """The operator has decided on the unknown limit, or its owner has sent it again."""
        unknown = self._core.orders.limit_of(UNKNOWN_SOURCE)
        if unknown is None or order.source == UNKNOWN_SOURCE:
            return False
        is_same = order.mw is not None and abs(order.mw - unknown.mw) <= _SAME * self._core.site.rating_mw
        return is_same or order.source == DEFAULT_SOURCE

    async def _payload_under_id_of(self, order: Order) -> str | None:
        """An order that the journal cannot look up counts as new."""
        for earlier in self._copy.latest:
            if (earlier.scope, earlier.id) == (order.scope, order.id):
                return earlier.payload
        try:
            async with asyncio.timeout(_LOOK_UP_S):
                return await self._journal.read(queries.command_payload, order.id, order.scope)
        except OSError:
            return None

    def _store(self, copy: OrdersCopy, beside: Entry | None = None) -> None:
        """It does not wait for the disk."""
        self._copy = copy._replace(revision=copy.revision + 1)
        self._effects.put(entries.orders(self._copy) + (beside or []))
        if self._filing is None or self._filing.done():
            self._filing = asyncio.create_task(self._file())

    async def _file(self) -> None:
        """One write at a time, so that an older copy never lands on a newer one."""
        filed = None
        while filed is not self._copy:
            filed = self._copy
            await self._effects.file_orders(self._folder, filed)

    async def _flush(self) -> None:
        if self._filing:
            await asyncio.shield(self._filing)
        await self._effects.flush()


def _is_looser(orders: Orders, before: Orders) -> bool:
    def is_eased(limit: Limit) -> bool:
        after = orders.limit_of(limit.source, limit.from_device)
        return after is None or after.mw > limit.mw or (after.until_s or inf) < (limit.until_s or inf)

    ends_idle = before.idle and (not orders.idle or (orders.idle_until_s or inf) < (before.idle_until_s or inf))
    return ends_idle or any(map(is_eased, before.limits))


def _with_room_for(order: ExportLimit, orders: Orders, now_s: float) -> Orders:
    """Limits that have ended are kept while there is room, as the clock may be wrong. Raises InputError."""
    active_orders = orders.active_at(now_s)
    own = active_orders.limit_of(order.source)
    if own and own.exclusive and not order.exclusive:
        raise InputError(f"the limit of {own.source} can only be changed on {order.topic}/{own.source}")
    if own or order.mw is None or len(orders.limits) < MOST_SOURCES:
        return orders
    if len(active_orders.limits) >= MOST_SOURCES and not order.exclusive:
        raise InputError(f"{MOST_SOURCES} sources have a limit already: lift one, or use one of their names")
    return active_orders
