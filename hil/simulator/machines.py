"""The simulated equipment: what it does with a command, with dead time, ramp, lag, limits and a revert timer."""

from collections import deque
from dataclasses import dataclass, field
from math import copysign, exp, fmod, inf
from random import Random

from controller.times import DAY_S, HOUR_S
from hil.battery_cells import Cells
from hil.simulator.flaws import PERFECT, Flaws
from hil.simulator.scenario import Kind

LAG_S = 0.3  # the time constant of every response
_KNEE_PCT = 10  # this near full or empty, the cells' voltage shows the true SOC


@dataclass
class Machine:
    """Powers are in MW, positive towards the grid."""

    rated_mw: float
    flaws: Flaws = PERFECT
    now_s: float = 0.0
    power_mw: float = 0.0
    out_mwh: float = 0.0
    in_mwh: float = 0.0
    target_mw: float = 0.0  # a battery's setpoint or a generator's limit
    revert_at_s: float = inf
    revert_to_mw: float = 0.0
    faults: dict[Kind, float] = field(default_factory=dict)  # those in force, each with its value
    _replaced: deque[tuple[float, float]] = field(default_factory=deque)  # until when it still obeys which old target
    frequency_hz: float = 50.0
    noise_mw: float = 0.0
    reading_gain: float = 1.0
    _past: deque[tuple[float, float]] = field(default_factory=deque)  # when, and the power

    @property
    def able_mw(self) -> float:
        share = min(self.faults.get("derate", 1.0), self.faults.get("taper", 1.0))
        return 0.0 if "trip" in self.faults else self.rated_mw * share

    @property
    def shown_mw(self) -> float:
        """The power that its registers show. Unlike the counters, it may be late and noisy."""
        noise_mw = Random(round(self.now_s, 3) * self.rated_mw).gauss(0, self.noise_mw) if self.noise_mw else 0.0
        return (self._late_mw() + noise_mw) * self.reading_gain * self.faults.get("glitch", 1.0)

    @property
    def age_s(self) -> float:
        return self.flaws.reading_age_s

    @property
    def next_change_s(self) -> float:
        """When it will turn to another target by itself."""
        return min(self.revert_at_s, self._replaced[0][0] if self._replaced else inf)

    @property
    def _dead_time_s(self) -> float:
        return 0.0

    @property
    def _obeyed_mw(self) -> float:
        return self._replaced[0][1] if self._replaced else self.target_mw

    def command(self, target_mw: float, revert_s: float, revert_to_mw: float) -> None:
        """Starts the revert timer, unless `revert_s` is 0."""
        if self._dead_time_s and target_mw != self.target_mw:
            self._replaced.append((self.now_s + self._dead_time_s, self.target_mw))
        self.target_mw, self.revert_to_mw = target_mw, revert_to_mw
        self.revert_at_s = self.now_s + revert_s if revert_s else inf

    def pass_time(self, seconds: float, mean_mw: float) -> float:
        self.now_s += seconds
        self.out_mwh += max(mean_mw, 0.0) * seconds / HOUR_S
        self.in_mwh += max(-mean_mw, 0.0) * seconds / HOUR_S
        while self._replaced and self.now_s >= self._replaced[0][0] - 1e-6:
            self._replaced.popleft()
        if self.now_s >= self.revert_at_s - 1e-6:
            self.target_mw, self.revert_at_s = self.revert_to_mw, inf
        self._past.append((self.now_s, self.power_mw))
        while len(self._past) > 1 and self._past[1][0] <= self.now_s - self.age_s:
            self._past.popleft()
        return mean_mw

    def _late_mw(self) -> float:
        if len(self._past) < 2:
            return self.power_mw
        (before_s, before_mw), (after_s, after_mw) = self._past[0], self._past[1]
        share = max(self.now_s - self.age_s - before_s, 0.0) / (after_s - before_s)
        return before_mw + share * (after_mw - before_mw)

    def _approach(self, start: float, target: float, seconds: float, ramp_pct_s: float | None) -> tuple[float, float]:
        """The mean and the end of a first-order response that is never steeper than the ramp."""
        if not seconds:
            return start, start
        area = ramp_s = 0.0
        if ramp_pct_s:
            rate = ramp_pct_s / 100 * self.rated_mw
            ramp_s = min(max(abs(target - start) / rate - LAG_S, 0.0), seconds)
            moved = copysign(rate * ramp_s, target - start)
            area, start = (start + moved / 2) * ramp_s, start + moved
        left = exp((ramp_s - seconds) / LAG_S)
        area += target * (seconds - ramp_s) + (start - target) * LAG_S * (1 - left)
        end = target + (start - target) * left
        return area / seconds, target if abs(end - target) < 1e-6 else end


@dataclass
class Meter(Machine):
    @property
    def age_s(self) -> float:
        return self.flaws.meter_delay_s

    def measure(self, seconds: float, mean_mw: float, power_mw: float) -> None:
        self.power_mw = power_mw * self.flaws.meter_gain
        self.pass_time(seconds, mean_mw * self.flaws.meter_gain)


@dataclass
class Generator(Machine):
    target_mw: float = inf
    available_mw: float = 0.0
    ceiling_mw: float = inf  # the limit, as far as it has taken effect

    @property
    def _dead_time_s(self) -> float:
        return self.flaws.pv_dead_time_s

    @property
    def shows_throttled(self) -> bool:
        return self.flaws.pv_shows_throttled and self.target_mw < min(self.available_mw, self.rated_mw)

    def run(self, seconds: float, mean_available_mw: float, available_mw: float, cut_mw: float = inf) -> float:
        """Returns the mean power. Another controller lets it give no more than `cut_mw`."""
        start_mw = min(self.ceiling_mw, self.rated_mw)
        limit_mw = min(self._obeyed_mw * self.flaws.pv_gain, self.able_mw)
        mean_mw, self.ceiling_mw = self._approach(start_mw, limit_mw, seconds, self.flaws.pv_ramp_pct_s)
        self.available_mw, self.power_mw = available_mw, min(available_mw, self.ceiling_mw, cut_mw)
        return self.pass_time(seconds, min(mean_available_mw, mean_mw, cut_mw))


@dataclass(kw_only=True)
class Storage(Machine):
    cells: Cells
    stored_mwh: float
    droop_mw: float = 0.0  # for FCR, on top of the setpoint

    @property
    def soc_pct(self) -> float:
        return 100 * self.stored_mwh / self.cells.capacity_mwh

    @property
    def shown_soc_pct(self) -> float:
        if self.flaws.soc_stuck_pct is not None:
            return self.flaws.soc_stuck_pct
        drift_pct = fmod(self.flaws.soc_drift_pct_day * self.now_s / DAY_S, self.flaws.soc_reset_pct)
        drift_pct *= min(max(min(self.soc_pct, 100 - self.soc_pct) / _KNEE_PCT - 1, 0.0), 1.0)
        return min(max(self.soc_pct * self.flaws.soc_gain + drift_pct + self.faults.get("soc_jump", 0.0), 0.0), 100.0)

    @property
    def charge_limit_mw(self) -> float:
        """As its registers show it."""
        return self._tapered_mw(100 - self.soc_pct) if self.flaws.taper_announced else self.able_mw

    @property
    def discharge_limit_mw(self) -> float:
        return self._tapered_mw(self.soc_pct) if self.flaws.taper_announced else self.able_mw

    @property
    def _dead_time_s(self) -> float:
        return self.flaws.battery_dead_time_s

    def run(self, seconds: float, cut_mw: float = inf) -> float:
        """Returns the mean power. Another controller lets it discharge no more than `cut_mw`."""
        flaws, wanted_mw = self.flaws, min(self._obeyed_mw * self.flaws.battery_gain + self.droop_mw, cut_mw)
        left_pct = self.soc_pct if wanted_mw > 0 else 100 - self.soc_pct
        most_mw = min(self._tapered_mw(left_pct), self.rated_mw * flaws.battery_power_pct / 100)
        wanted_mw = min(max(wanted_mw, -most_mw), most_mw)
        asked_mw, self.power_mw = self._approach(self.power_mw, wanted_mw, seconds, flaws.battery_ramp_pct_s)
        mean_mw, self.stored_mwh = self.cells.run(self.stored_mwh, asked_mw, seconds / HOUR_S)
        if self.stored_mwh == (0.0 if self.power_mw > 0 else self.cells.capacity_mwh):
            self.power_mw = 0.0
        return self.pass_time(seconds, mean_mw)

    def _tapered_mw(self, left_pct: float) -> float:
        taper_pct = self.flaws.taper_pct
        return min(self.able_mw, self.rated_mw * max(left_pct, 0.0) / taper_pct if taper_pct else inf)
