"""The one state of doubt: the journal may lack what the plant did, or the clock cannot be believed.

In doubt, no limit ends early, the gates that are not on record count as perhaps bid, and nothing is pruned. A schedule
or an operator ends it, and a clock that comes back ends its own part.
"""

from collections.abc import Callable
from math import inf

from controller.clock import Clock
from controller.journal import Journal, entries
from controller.journal.database import Entry
from controller.journal.records import Bearings
from controller.market.orders import UNKNOWN_SOURCE, Limit
from controller.plant.connection import Connection
from controller.service.active_orders import ActiveOrders
from controller.service.effects import Effects
from controller.times import DAY_S, HOUR_S, iso
from controller.trading.trader import LOOK_BACK_S, Trader

BELIEVABLE_STEP_S = 900
BELIEVABLE_DOWNTIME_S = 30 * DAY_S
_TRADING_OFF_S = DAY_S  # with a clock that is further off, no bid would meet its gate
_LIMIT_TOLERANCE = 0.02  # of the plant's rating, for the rounding in a device's registers


class Doubt:
    def __init__(
        self, trader: Trader, orders: ActiveOrders, clock: Clock, journal: Journal, effects: Effects, last: Bearings
    ) -> None:
        """Holds the journal's last bearings against the world. The orders and the book must have been restored."""
        self._trader, self._orders, self._clock, self._effects = trader, orders, clock, effects
        now_s, self._bearings = clock.now_s(), last
        self._offset_s = now_s - clock.monotonic_s()
        self.awaits_left_limit = True
        self.on_clock_step: Callable[[], None] = lambda: None
        self._may_lack_orders = bool(journal.gap or journal.trouble or last.doubt)
        # After a crash, devices that show less than the journal asked of them had an order that it could not store.
        asked_mw = trader.core.orders.limit_mw(inf if last.lowest_mw is None else last.lowest_mw, -inf)
        self._asked_mw = -inf if last.stopped else asked_mw

        if gap := journal.gap:
            whole_until_s = last.seen_s - max(last.clock_off_s, 0) if gap.is_at_end and last.seen_s else 0.0
            after_s = min(whole_until_s, inf if last.unseen_after_s is None else last.unseen_after_s)
            self._bearings = last._replace(doubt=gap.cause, unseen_after_s=after_s)
        seen_s = last.seen_s or journal.marked_gate_s
        if seen_s and not -BELIEVABLE_STEP_S <= now_s - seen_s <= BELIEVABLE_DOWNTIME_S:
            self._bearings = self._bearings._replace(downtime_s=BELIEVABLE_DOWNTIME_S)
            self._take_step(now_s - seen_s)
        self._act(entries.state(gap=None))

    @property
    def stands(self) -> bool:
        return bool(self._bearings.doubt or self._bearings.clock_off_s)

    @property
    def may_trade(self) -> bool:
        return self._bearings.unseen_after_s is None and abs(self._bearings.clock_off_s) <= _TRADING_OFF_S

    @property
    def warning(self) -> str | None:
        if not self.stands:
            return None
        causes, off_s = [self._bearings.doubt], self._bearings.clock_off_s
        if off_s:
            size = f"{abs(off_s) / HOUR_S:.1f} hours" if abs(off_s) < 2 * DAY_S else f"{abs(off_s) / DAY_S:.0f} days"
            way = "ahead of" if off_s > 0 else "behind"
            causes.append(f"the clock is {size} {way} the journal, which expects {iso(self._clock.now_s() - off_s)}")
        held = "no bids are made" if not self.may_trade else "periods that may have been bid are not traded again"
        return (
            f"{', and '.join(filter(None, causes))}. The limits hold, and {held}. Check the clock and the export"
            " limits, then send the current schedule or run firmsun resume"
        )

    def watch_clock(self) -> None:
        """Call it before anything is decided by the time."""
        offset_s = self._clock.now_s() - self._clock.monotonic_s()
        step_s, self._offset_s = offset_s - self._offset_s, offset_s
        if abs(step_s) > (2 if self._bearings.clock_off_s else BELIEVABLE_STEP_S):
            self._take_step(step_s)
            self._act()

    def take_left_limit(self, generation_mw: float, is_sure: bool) -> None:
        """The limit that the generators were found with. `is_sure`: it cannot have been a passing curtailment."""
        self.awaits_left_limit, core = False, self._trader.core
        if generation_mw == inf:
            return
        left_mw = round(max(Connection.of(core.site).grid_mw(generation_mw), 0.0), 3)
        slack_mw, orders = _LIMIT_TOLERANCE * core.site.rating_mw, core.orders.active_at(self._clock.now_s())
        known_mw = core.site.site.export_limit_mw, *(limit.mw for limit in orders.limits)
        if left_mw > known_mw[0] or any(left_mw - slack_mw <= mw <= generation_mw + slack_mw for mw in known_mw):
            return
        if self._may_lack_orders or (is_sure and generation_mw < self._asked_mw - slack_mw):
            self._orders.hold_unknown(left_mw)
            found = f"the devices were left with a limit of {left_mw:g} MW that is not on record"
            self._bearings = self._bearings._replace(doubt=self._bearings.doubt or found)
            self._act()

    def end(self, by_operator: bool = False) -> None:
        """The clock is taken as right. A schedule says nothing of limits, so only an operator lifts an unknown one."""
        self.watch_clock()
        if by_operator:
            self.awaits_left_limit = False
            self._orders.lift(UNKNOWN_SOURCE)
        if self.stands:
            self._bearings = self._bearings._replace(doubt=None, clock_off_s=0.0, downtime_s=0.0)
            self._act()

    def record(self, stopped: bool = False) -> None:
        """With each step, so that the next start knows when the journal was last written."""
        self.watch_clock()
        self._effects.put(self._entry(stopped))

    def _take_step(self, step_s: float) -> None:
        was_off_s, downtime_s = self._bearings.clock_off_s, self._bearings.downtime_s
        off_s = was_off_s + step_s
        if self._bearings.doubt and self._bearings.unseen_after_s is None:  # they were entered by the other clock
            self._bearings = self._bearings._replace(unseen_after_s=0.0)
        if was_off_s and -BELIEVABLE_STEP_S <= off_s <= BELIEVABLE_STEP_S + downtime_s:
            off_s, step_s, downtime_s = 0.0, -was_off_s, 0.0
        self._bearings = self._bearings._replace(clock_off_s=off_s, downtime_s=downtime_s)
        before_s = self._clock.now_s() - step_s

        def extension_s(limit: Limit) -> float:
            """It keeps the time that it had left, unless the clock was so far behind that this meant nothing."""
            if step_s > DAY_S and (limit.until_s or 0) - before_s > step_s / 2:
                return max(off_s, 0) - max(was_off_s, 0)
            return step_s

        self._orders.extend(extension_s)
        self.on_clock_step()

    def _act(self, beside: Entry | None = None) -> None:
        """Puts the state in force, and journals it in one entry with what follows from it."""
        entry, after_s = beside or [], self._bearings.unseen_after_s
        if after_s is not None and not self._bearings.clock_off_s:
            entry += self._enter_unseen_gates(after_s)
            self._bearings = self._bearings._replace(unseen_after_s=None)
        self._trader.forgets = not self._bearings.clock_off_s
        self._orders.clock_ahead_s = max(self._bearings.clock_off_s, 0)
        self._effects.put(entry + self._entry())

    def _enter_unseen_gates(self, after_s: float) -> Entry:
        trader, now_s, entry = self._trader, self._clock.now_s(), Entry()
        calendar, lead_s = trader.core.calendar, trader.core.site.market.bid_lead_s
        for gate in calendar.gates(max(after_s, now_s - LOOK_BACK_S), now_s + lead_s):
            entry += entries.unseen_gate(gate.closes_s, gate.name)
            trader.take_as_unseen(gate, now_s)
        trader.reserves.take_as_unseen(after_s, now_s + lead_s)
        return entry + entries.book(trader.book, trader.book.ledgers)

    def _entry(self, stopped: bool = False) -> Entry:
        core, now_s = self._trader.core, self._clock.now_s()
        lowest_mw = core.orders.limit_mw(core.site.site.export_limit_mw, now_s)
        return entries.state(bearings=self._bearings._replace(seen_s=now_s, stopped=stopped, lowest_mw=lowest_mw))
