"""Keeps the reserves' headroom free, and lets their activation pass through the loop without being corrected."""

from collections import deque
from math import inf
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.forecast import PvForecast
from controller.market.reserves.offers import Held, held_table_mw
from controller.plant.battery import clip
from controller.plant.envelope import Conditions, Envelope, envelope_ahead
from controller.plant.headroom import Headroom, headroom_for, in_good_time, narrowed
from controller.series import Series
from controller.signals import Reading, Setpoints
from controller.times import HOUR_S, floor_to

_TOLERANCE = 0.01  # of the battery's power and capacity: a smaller lack is within what devices can tell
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
    most_up_mwh: float  # that any block from now on needs
    most_down_mwh: float


class ReserveKeeper:
    """Its `Core` calls `look_ahead` after news, and the others in each cycle in which something is kept."""

    def __init__(self, site: Site, period_s: int, pending_cycles: int) -> None:
        """A reading may still show the activation of so many cycles ago."""
        self.held: Held = {}
        # The signals, which whoever turns the loop keeps up to date.
        self.fcr_share, self.afrr_setpoint_mw = 0.0, 0.0
        self.asked = self.given = Activation()
        # How much of the energy that was kept activation has drawn, and filled. It is for the next gate to restore.
        self.drawn_mwh = self.filled_mwh = 0.0
        self._site, self._period_s = site, period_s
        self._first_s, self._table = 0, np.empty((0, 0))  # a row for each period, with the fields of `Kept`
        self._kept: tuple[int, Kept | None] = -1, None
        self._narrowed: tuple[Envelope, Kept, Envelope] | None = None
        self._recent_mw: deque[float] = deque([0.0], maxlen=pending_cycles + 1)
        self._cycle_s, self._base_mw, self._drawing_mw = -inf, 0.0, 0.0

    def look_ahead(self, now_s: float, conditions: Conditions, pv: PvForecast | None) -> None:
        self._first_s, self._table, self._kept = floor_to(now_s, self._period_s), np.empty((0, 0)), (-1, None)
        end_s = max((int(series.end_s[-1]) for series in self.held.values()), default=0)
        if end_s <= self._first_s:
            return
        edges_s = np.arange(self._first_s, end_s + 1, self._period_s)
        starts_s, held_mw = edges_s[:-1], held_table_mw(self.held, edges_s[:-1])
        needed, sun_mw = headroom_for(self._site, held_mw), np.zeros((2, len(starts_s)))
        if pv:
            paths = (Series(pv.edges_s[:-1], pv.edges_s[1:], each) for each in pv.quantiles_mw[[0, -1]])
            sun_mw[:] = [each.mean_or(edges_s, sun_mw[0]) for each in paths]
        due = in_good_time(envelope_ahead(self._site, conditions, starts_s), needed, np.diff(edges_s) / HOUR_S, sun_mw)
        most_mwh = np.maximum.accumulate(needed[2:, ::-1], axis=1)[:, ::-1]
        self._table = np.vstack([held_mw, needed, due, most_mwh]).T

    def has_looked_from(self, now_s: float) -> bool:
        """False once the clock is set back."""
        return self._first_s <= now_s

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

    def without_activation(self, reading: Reading) -> Reading:
        """As the plant would be on its schedule. The battery shows whichever recent activation fits best."""
        low_mw, high_mw = min(self._recent_mw), max(self._recent_mw)
        if reading.battery_mw is None or not (low_mw or high_mw):
            return reading
        shown_mw = clip(reading.battery_mw - self._base_mw, low_mw, high_mw)
        grid_mw = None if reading.grid_mw is None else reading.grid_mw - shown_mw
        return reading._replace(battery_mw=reading.battery_mw - shown_mw, grid_mw=grid_mw)

    def restoring_mw(self, hard: Envelope, kept: Kept, soc_pct: float, left_s: float) -> float:
        """The battery power that has the energy in place within this time, or 0 if it is there."""
        battery = hard.battery
        energy_mwh = battery.stored_mwh(soc_pct)
        spare_mwh, room_mwh = energy_mwh - battery.floor_mwh, battery.ceiling_mwh - energy_mwh
        if self.drawn_mwh or self.filled_mwh:
            self.drawn_mwh = clip(kept.most_up_mwh - spare_mwh, 0.0, self.drawn_mwh)
            self.filled_mwh = clip(kept.most_down_mwh - room_mwh, 0.0, self.filled_mwh)
        lacking_mwh = max(kept.due.up_mwh - spare_mwh - self.drawn_mwh, 0.0)
        excess_mwh = max(kept.due.down_mwh - room_mwh - self.filled_mwh, 0.0) - lacking_mwh
        return battery.power_for_mw(excess_mwh, left_s / HOUR_S) if abs(excess_mwh) > _LEAST_MWH else 0.0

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
        self._drawing_mw = battery.drawn_mwh(total_mw, 1.0) - battery.drawn_mwh(base_mw, 1.0)
        return setpoints._replace(battery_mw=total_mw - asked.fcr_mw)

    def rest(self) -> None:
        """Nothing is activated in this cycle, because nothing is held or the battery is not steered."""
        self.asked = self.given = Activation()
        self._drawing_mw = 0.0
        self._recent_mw.append(0.0)

    def _note_given(self, now_s: float, given: Activation, base_mw: float) -> None:
        self.given, self._base_mw, self._drawing_mw, total_mw = given, base_mw, 0.0, sum(given)
        if abs(now_s - self._cycle_s) >= self._site.control.follow_s / 2:  # news sets off cycles in between
            self._cycle_s = now_s
            self._recent_mw.append(total_mw)
        else:
            self._recent_mw[-1] = total_mw

    def credit(self, duration_s: float) -> float:
        """The latest activation has lasted this long. Returns its power at the meter."""
        if moved_mwh := self._drawing_mw * duration_s / HOUR_S:
            self.drawn_mwh, self.filled_mwh = max(self.drawn_mwh + moved_mwh, 0), max(self.filled_mwh - moved_mwh, 0)
        return sum(self.given) * (1 - self._site.site.loss_pct / 100)

    def shortage(self, now_s: float, reading: Reading, hard: Envelope) -> str | None:
        """Why what was sold for now cannot be held. Energy that activation took counts only once none is left."""
        if not (kept := self.kept_at(now_s)) or not any(kept.held_mw):
            return None
        needed, battery, rated = kept.needed, hard.battery, self._site.battery
        if reading.soc_pct is None or reading.pv_mw is None or not battery.power_mw:
            return "the battery is idle or out of service"
        energy_mwh, slack_mwh = battery.stored_mwh(reading.soc_pct), _TOLERANCE * rated.capacity_mwh
        spare_mwh, room_mwh = energy_mwh - battery.floor_mwh, battery.ceiling_mwh - energy_mwh
        for what, needed_mw, free_mw in (
            ("the battery can give", needed.up_mw, hard.discharge_mw),
            ("the battery can take", needed.down_mw, hard.charge_mw),
            ("the export limit leaves", needed.up_mw, hard.export_mw - reading.unsteered_mw),
            ("the import limit leaves", needed.down_mw, hard.import_mw + reading.generated_mw),
        ):
            if needed_mw and free_mw < needed_mw - _TOLERANCE * rated.power_mw:
                return f"{what} {max(free_mw, 0):.2f} MW, and {needed_mw:.2f} MW are needed"
        for what, needed_mwh, there_mwh, used_mwh in (
            ("holds", needed.up_mwh, spare_mwh, self.drawn_mwh),
            ("has room for", needed.down_mwh, room_mwh, self.filled_mwh),
        ):
            if needed_mwh and there_mwh < max(needed_mwh - used_mwh - slack_mwh, min(slack_mwh, needed_mwh / 2)):
                return f"the battery {what} {max(there_mwh, 0):.2f} MWh, and {needed_mwh:.2f} MWh are needed"
        return None
