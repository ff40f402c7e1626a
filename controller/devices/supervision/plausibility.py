"""Whether a sample can be believed, given the device's rating and the samples before it."""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from controller.devices.driver import Role, Sample
from controller.times import HOUR_S

_OVERLOAD = 1.3
_OWN_USE = 0.1  # a generator at rest may draw this share of its rating
_FLOWING = 0.02  # below this share of the rating, values may well stand still
_FROZEN_S = 120
_SOC_STEP_PCT = 5.0  # a SOC may step this far, or fall this far behind the energy that flows
_SOC_SHARE = 0.75  # it must show this much of that energy: the rest may be losses, or cells beyond the nameplate
_SOC_RETRY_S = 6 * HOUR_S  # each try may take the true SOC a step further
_COUNTER_LAG_S = 300


class Doubt(NamedTuple):
    code: str
    message: str


@dataclass
class Steady:
    """A quantity with a top speed. After a jump, the new level is believed once it has held for `settle_s`."""

    settle_s: float
    _trusted: tuple[float, float] | None = None  # when, and the value
    _candidate: tuple[float, float] | None = None

    def accepts(self, now_s: float, value: float, step: float, per_s: float) -> bool:
        def near(then_s: float, before: float) -> bool:
            return abs(value - before) <= step + per_s * (now_s - then_s)

        if self._trusted and not near(*self._trusted):
            if not (self._candidate and near(*self._candidate)):
                self._candidate = now_s, value
            if now_s - self._candidate[0] < self.settle_s:
                return False
        self._trusted, self._candidate = (now_s, value), None
        return True


class Plausibility:
    def __init__(self, role: Role, settle_s: float) -> None:
        self.standing_still = False  # the latest sample is the one before: frozen, perhaps, but too soon to say
        self._role = role
        self._soc, self._counter = Steady(settle_s), Steady(settle_s)
        self._before, self._before_s = Sample(None), -inf
        self._has_pulse, self._is_flowing, self._changed_s = False, False, -inf
        self._soc_behind_pct, self._soc_stuck_s = {1: 0.0, -1: 0.0}, inf  # in charging, and in discharging

    def judge(self, now_s: float, sample: Sample, rated_mw: float, capacity_mwh: float) -> Sample | Doubt:
        """The sample, less a counter that cannot be believed; or why none of it can."""
        power_mw, most_mw = sample.power_mw, _OVERLOAD * rated_mw
        if power_mw is None:
            return Doubt("bad_reading", "its power is marked as missing")
        if not (-_OWN_USE * rated_mw if self._role in ("pv", "wind") else -most_mw) <= power_mw <= most_mw:
            return Doubt("bad_reading", f"{power_mw:.4g} MW cannot be, with a rating of {rated_mw:.4g} MW")
        self._is_flowing = abs(power_mw) > _FLOWING * rated_mw
        doubt = self._frozen(now_s, sample)
        if self._role == "battery" and not sample.fault:
            doubt = doubt or self._doubt_soc(now_s, sample, most_mw, capacity_mwh)
        self._before, self._before_s = sample, now_s
        per_s = most_mw / HOUR_S
        if sample.counter_mwh is not None and not self._counter.accepts(
            now_s, sample.counter_mwh, per_s * _COUNTER_LAG_S, per_s
        ):
            sample = sample._replace(counter_mwh=None)
        return doubt or sample

    def _frozen(self, now_s: float, sample: Sample) -> Doubt | None:
        """Steady power proves nothing, so only a device whose frequency or counter has been seen to move is judged."""
        if self._before.pulse and sample.pulse != self._before.pulse:
            self._has_pulse = True
        self.standing_still = self._has_pulse and sample == self._before
        if not (self.standing_still and self._is_flowing):
            self._changed_s = now_s
        if now_s - self._changed_s >= _FROZEN_S:
            return Doubt("frozen_reading", f"its values have stood still for over {_FROZEN_S} s")
        return None

    def _doubt_soc(self, now_s: float, sample: Sample, most_mw: float, capacity_mwh: float) -> Doubt | None:
        soc_pct = sample.soc_pct
        if soc_pct is None or not 0 <= soc_pct <= 100.5:
            cause = "its SOC is marked as missing" if soc_pct is None else f"a SOC of {soc_pct:.4g} %"
            return Doubt("bad_reading", cause)
        self._count_energy(now_s, sample, capacity_mwh)
        if not self._soc.accepts(now_s, soc_pct, _SOC_STEP_PCT, 100 * most_mw / capacity_mwh / HOUR_S):
            return Doubt("soc_jump", f"its SOC jumped to {soc_pct:.1f} %")
        if max(self._soc_behind_pct.values()) <= _SOC_STEP_PCT:
            self._soc_stuck_s = inf
            return None
        self._soc_stuck_s = min(self._soc_stuck_s, now_s)
        return Doubt("frozen_reading", f"its SOC of {soc_pct:.1f} % does not follow the energy that flows")

    def _count_energy(self, now_s: float, sample: Sample, capacity_mwh: float) -> None:
        """Sums up, for each direction, how much of the energy that flowed the SOC has yet to show."""
        if sample.soc_pct is None or self._before.soc_pct is None or not 0 <= self._before.soc_pct <= 100.5:
            return
        hours, moved_pct = min(now_s - self._before_s, _FROZEN_S) / HOUR_S, sample.soc_pct - self._before.soc_pct
        due_pct = -100 * _SOC_SHARE * (sample.power_mw or 0.0) * hours / capacity_mwh if self._is_flowing else 0.0
        for way, behind_pct in self._soc_behind_pct.items():
            behind_pct += max(way * due_pct, 0.0) - max(way * moved_pct, 0.0)
            self._soc_behind_pct[way] = max(behind_pct, 0.0) if now_s - self._soc_stuck_s < _SOC_RETRY_S else 0.0


@dataclass
class Debounce:
    """A disagreement that stands once it has lasted, and then until it is disproved."""

    patience_s: float
    since_s: float | None = None  # None while things agree
    stands: bool = False

    def note(self, now_s: float, disagrees: bool, significant: bool) -> None:
        if disagrees:
            self.disagree(now_s)
        else:
            self.agree(significant)

    def disagree(self, now_s: float) -> None:
        self.since_s = now_s if self.since_s is None else self.since_s
        self.stands = self.stands or now_s - self.since_s >= self.patience_s

    def agree(self, significant: bool) -> None:
        """Only a significant agreement clears it: at rest everything agrees, which disproves nothing."""
        self.since_s, self.stands = None, self.stands and not significant
