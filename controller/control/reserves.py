"""Keeps the reserves' headroom free, and lets their activation pass through the loop without being corrected."""

from collections import deque
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.forecast import PvForecast
from controller.market.reserves.offers import Held, held_table_mw
from controller.plant.battery import Battery, clip
from controller.plant.envelope import Conditions, Envelope, envelope_ahead
from controller.plant.headroom import Headroom, due_later_mwh, headroom_for, in_good_time, narrowed, planned_headroom
from controller.series import EMPTY, Series
from controller.signals import Reading, Setpoints
from controller.times import DAY_S, HOUR_S, floor_to, iso

_TOLERANCE = 0.01  # of the battery's power and capacity: a smaller lack is within what devices can tell
_SOON_S = 120
_AHEAD_S = 16 * DAY_S  # past any award, while a clock in 1970 would see them decades away
_LEAST_MWH = 1e-4


class Activation(NamedTuple):
    """Positive upwards."""

    fcr_mw: float = 0.0
    afrr_mw: float = 0.0


class Kept(NamedTuple):
    """For one period."""

    held_mw: list[float]  # of each of the products
    needed: Headroom  # for those
    due: Headroom  # with the energy that later blocks need by the period's end
    next_up_mwh: float  # that energy alone
    next_down_mwh: float


class ReserveKeeper:
    """Its `Core` calls `look_ahead` after news, and the others in each cycle in which something is kept."""

    def __init__(self, site: Site, period_s: int, pending_cycles: int) -> None:
        """A reading may still show the activation of so many cycles ago."""
        self.held: Held = {}
        # The signals, which whoever turns the loop keeps up to date.
        self.fcr_share, self.afrr_setpoint_mw = 0.0, 0.0
        self.asked = self.given = self.shown = Activation()  # the last is the part of the latest reading
        self.fcr_mw = 0.0  # held at the latest reading
        # How much of the energy that was kept activation has drawn, and filled. A gate may restore it in this block.
        self.drawn_mwh = self.filled_mwh = 0.0
        self.site, self._period_s = site, period_s
        self._first_s, self._table = 0, np.empty((0, 0))  # a row for each period, with the fields of `Kept`
        self._kept: tuple[int, Kept | None] = -1, None
        self._narrowed: tuple[Envelope, Kept, Envelope] | None = None
        self._recent = deque([Activation()], maxlen=pending_cycles + 1)
        self._cycle_s, self._base_mw, self._activated_mwh = -inf, 0.0, Activation()
        self._lacking_s = EMPTY.start_s  # the periods in which a known limit or outage leaves too little power

    def look_ahead(self, now_s: float, conditions: Conditions, pv: PvForecast | None) -> None:
        self._first_s, self._table, self._kept = floor_to(now_s, self._period_s), np.empty((0, 0)), (-1, None)
        self._lacking_s = EMPTY.start_s
        end_s = max((int(series.end_s[-1]) for series in self.held.values()), default=0)
        if end_s <= self._first_s:
            return
        edges_s = np.arange(self._first_s, min(end_s, self._first_s + _AHEAD_S) + 1, self._period_s)
        starts_s, held_mw = edges_s[:-1], held_table_mw(self.held, edges_s[:-1])
        needed, sun_mw = headroom_for(self.site, held_mw), np.zeros((2, len(starts_s)))
        if pv:
            paths = (Series(pv.edges_s[:-1], pv.edges_s[1:], each) for each in pv.quantiles_mw[[0, -1]])
            sun_mw[:] = [each.mean_or(edges_s, sun_mw[0]) for each in paths]
        hard = envelope_ahead(
            self.site, replace(conditions, orders=replace(conditions.orders, setpoint=None)), starts_s
        )
        hours, bounds = np.diff(edges_s) / HOUR_S, hard.bounds
        free_mw = np.minimum([bounds.discharge_mw, bounds.charge_mw], [bounds.export_mw, bounds.import_mw])
        self._lacking_s = starts_s[(needed[:2] > free_mw + _TOLERANCE * self.site.battery.power_mw).any(axis=0)]
        begins_block = np.isin(starts_s, np.concatenate([series.start_s for series in self.held.values()]))
        next_mwh = due_later_mwh(hard, np.vstack([needed[:2], begins_block * needed[2:]]), hours, sun_mw)
        # While the energy is still to come from the sun, the plan's margin stands in for a day that is duller yet.
        planned = in_good_time(hard, planned_headroom(self.site, held_mw, hard), hours, sun_mw)
        sunless = in_good_time(hard, needed, hours, sun_mw * [[0], [1]])
        self._table = np.vstack([held_mw, needed, np.minimum(planned, sunless), next_mwh]).T

    def has_looked_from(self, now_s: float) -> bool:
        """False after a day, and once the clock is set back."""
        return self._first_s <= now_s < self._first_s + DAY_S

    def kept_at(self, now_s: float) -> Kept | None:
        """None while nothing is held, now or later."""
        if (index := int(now_s - self._first_s) // self._period_s) != self._kept[0]:
            self._kept = index, None
            if 0 <= index < len(self._table):
                row = self._table[index].tolist()
                self._kept = index, Kept(row[:3], Headroom(*row[3:7]), Headroom(*row[7:11]), *row[11:])
        return self._kept[1]

    def for_trading(self, hard: Envelope, kept: Kept) -> Envelope:
        if not (last := self._narrowed) or last[0] is not hard or last[1] is not kept:
            self._narrowed = last = hard, kept, narrowed(hard, kept.due)
        return last[2]

    def observe(self, reading: Reading, kept: Kept | None) -> None:
        """For real devices, which lag. The battery is taken to show whichever recent activation fits best."""
        self.fcr_mw = fcr_mw = kept.held_mw[0] if kept else 0.0
        droop = self.site.reserve_rules.fcr
        self.fcr_share = 0.0 if reading.frequency_hz is None else float(droop.share(reading.frequency_hz))
        (droops_mw, afrr_mw), now_mw = zip(*self._recent, strict=True), fcr_mw * self.fcr_share
        unsure_mw = fcr_mw * (1.0 if reading.frequency_hz is None else droop.deadband_hz / droop.full_hz)
        low_mw, high_mw = min(now_mw - unsure_mw, *droops_mw), max(now_mw + unsure_mw, *droops_mw)
        beyond_mw = (self._base_mw if reading.battery_mw is None else reading.battery_mw) - self._base_mw
        shown_mw = clip(beyond_mw - now_mw, min(afrr_mw), max(afrr_mw))
        self.shown = Activation(clip(beyond_mw - shown_mw, low_mw, high_mw), shown_mw)

    @property
    def metered_mw(self) -> float:
        """The activation's part of the grid power."""
        return sum(self.shown) * (1 - self.site.site.loss_pct / 100)

    def without_activation(self, reading: Reading) -> Reading:
        """As the plant would be on its schedule."""
        if reading.battery_mw is None or not any(self.shown):
            return reading
        grid_mw = None if reading.grid_mw is None else reading.grid_mw - self.metered_mw
        return reading._replace(battery_mw=reading.battery_mw - sum(self.shown), grid_mw=grid_mw)

    def restoring_mw(self, hard: Envelope, kept: Kept, soc_pct: float, left_s: float, hold_s: float) -> float:
        """The battery power that puts missing energy in place: soon for this block, by the period's end for others.

        What activation has used need be back only when the next block starts, and no setpoint is countered for it.
        """
        battery, needed, due = hard.battery, kept.needed, kept.due
        energy_mwh = battery.stored_mwh(soc_pct)
        spare_mwh, room_mwh = energy_mwh - battery.floor_mwh, battery.ceiling_mwh - energy_mwh
        self.drawn_mwh = drawn_mwh = clip(due.up_mwh - spare_mwh, 0.0, self.drawn_mwh)
        self.filled_mwh = filled_mwh = clip(due.down_mwh - room_mwh, 0.0, self.filled_mwh)
        goals = [
            (needed.up_mwh - drawn_mwh, needed.down_mwh - filled_mwh, min(_SOON_S, left_s)),
            (due.up_mwh - drawn_mwh, due.down_mwh - filled_mwh, left_s),
        ]
        if (drawn_mwh and self.afrr_setpoint_mw <= 0) or (filled_mwh and self.afrr_setpoint_mw >= 0):
            goals.append((kept.next_up_mwh, kept.next_down_mwh, left_s))
        power_mw = 0.0
        for up_mwh, down_mwh, within_s in goals:
            excess_mwh = max(down_mwh - room_mwh, 0.0) - max(up_mwh - spare_mwh, 0.0)
            if abs(excess_mwh) > _LEAST_MWH:
                power_mw = max(power_mw, battery.power_for_mw(excess_mwh, max(within_s, hold_s) / HOUR_S), key=abs)
        return power_mw

    def activated(
        self, now_s: float, setpoints: Setpoints, reading: Reading, hard: Envelope, kept: Kept, hold_s: float
    ) -> Setpoints:
        """Adds aFRR. The inverter adds FCR by itself, which is countered only where a hard limit would be passed."""
        (fcr_mw, up_mw, down_mw), base_mw = kept.held_mw, setpoints.battery_mw
        self.asked = asked = Activation(fcr_mw * self.fcr_share, clip(self.afrr_setpoint_mw, -down_mw, up_mw))
        if not any(asked):
            self._note_given(now_s, asked, base_mw)
            return setpoints
        battery = hard.battery
        low_mw, high_mw = hard.battery_range_mw(battery.stored_mwh(reading.soc_pct), hold_s / HOUR_S)
        pv_mw = min(reading.generated_mw, inf if setpoints.pv_limit_mw is None else setpoints.pv_limit_mw)
        low_mw, high_mw = max(low_mw, -hard.import_mw - pv_mw), min(high_mw, hard.export_mw - pv_mw)
        total_mw = clip(base_mw + sum(asked), min(low_mw, base_mw), max(high_mw, base_mw))
        afrr_mw = clip(total_mw - base_mw - asked.fcr_mw, min(asked.afrr_mw, 0.0), max(asked.afrr_mw, 0.0))
        self._note_given(now_s, Activation(total_mw - base_mw - afrr_mw, afrr_mw), base_mw)
        return setpoints._replace(battery_mw=total_mw - asked.fcr_mw)

    def hold(self, held: Held) -> None:
        self.held = held
        if not held:
            self.asked = self.given = self.shown = Activation()
            self.fcr_mw = 0.0
            self._recent.extend([self.given] * len(self._recent))

    def rest(self, now_s: float) -> None:
        """Nothing is activated in this cycle, because nothing is held or the battery is not steered."""
        self.asked = Activation()
        self._note_given(now_s, self.asked, 0.0)

    def _note_given(self, now_s: float, given: Activation, base_mw: float) -> None:
        self.given, self._base_mw = given, base_mw
        if self._recent.maxlen == 1:  # an ideal plant
            self.shown = given
        elif abs(now_s - self._cycle_s) >= self.site.control.follow_s / 2:  # news sets off cycles in between
            self._cycle_s = now_s
            self._recent.append(given)
        else:
            self._recent[-1] = given

    def credit(self, duration_s: float) -> None:
        """What is shown has lasted this long."""
        if not any(shown := self.shown):
            return
        battery, hours = Battery.of(self.site.battery), duration_s / HOUR_S
        moved_mwh = battery.drawn_mwh(self._base_mw + sum(shown), hours) - battery.drawn_mwh(self._base_mw, hours)
        self.drawn_mwh, self.filled_mwh = max(self.drawn_mwh + moved_mwh, 0), max(self.filled_mwh - moved_mwh, 0)
        so_far = zip(self._activated_mwh, shown, strict=True)
        self._activated_mwh = Activation(*(mwh + mw * hours for mwh, mw in so_far))

    def take_activated_mwh(self) -> tuple[float, float]:
        """Of FCR and of aFRR, since the last call."""
        activated_mwh, self._activated_mwh = self._activated_mwh, Activation()
        return activated_mwh

    def shortage(self, now_s: float, reading: Reading, hard: Envelope) -> str | None:
        """Why what was sold cannot be held, now or in a later block."""
        later_s = self._lacking_s[self._lacking_s > now_s]
        foreseen = f"a limit or an outage leaves too little power from {iso(later_s[0])}" if len(later_s) else None
        return self.lack(now_s, reading, hard, self.drawn_mwh, self.filled_mwh) or foreseen

    def lack(
        self, now_s: float, reading: Reading, hard: Envelope, drawn_mwh: float = 0.0, filled_mwh: float = 0.0
    ) -> str | None:
        """What the headroom lacks now. The energy that is given as used is a lack only once none is left."""
        if not (kept := self.kept_at(now_s)) or not any(kept.held_mw):
            return None
        needed, battery, rated = kept.needed, hard.battery, self.site.battery
        if reading.soc_pct is None or reading.pv_mw is None or not battery.power_mw:
            return "the battery is idle or out of service"
        energy_mwh, slack_mwh = battery.stored_mwh(reading.soc_pct), _TOLERANCE * rated.capacity_mwh
        spare_mwh, room_mwh = energy_mwh - battery.floor_mwh, battery.ceiling_mwh - energy_mwh
        following = reading.dependable_share / reading.battery_share
        for what, needed_mw, free_mw in (
            ("the battery can give", needed.up_mw, following * hard.discharge_mw),
            ("the battery can take", needed.down_mw, following * hard.charge_mw),
            ("the export limit leaves", needed.up_mw, hard.export_mw - reading.unsteered_mw),
            ("the import limit leaves", needed.down_mw, hard.import_mw),
        ):
            if needed_mw and free_mw < needed_mw - _TOLERANCE * rated.power_mw:
                return f"{what} {max(free_mw, 0):.2f} MW, and {needed_mw:.2f} MW are needed"
        for what, needed_mwh, there_mwh, used_mwh in (
            ("holds", needed.up_mwh, spare_mwh, drawn_mwh),
            ("has room for", needed.down_mwh, room_mwh, filled_mwh),
        ):
            if needed_mwh and there_mwh < max(needed_mwh - used_mwh - slack_mwh, min(slack_mwh, needed_mwh / 2)):
                return f"the battery {what} {max(there_mwh, 0):.2f} MWh, and {needed_mwh:.2f} MWh are needed"
        return None
