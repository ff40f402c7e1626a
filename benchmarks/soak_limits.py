"""Judges a soak by the specification in docs/limits.md, from the simulator's truth and the timetable of faults."""

from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Sequence
from math import inf

import numpy as np

from benchmarks.soak_case import Outage
from controller.config import Site
from controller.times import HOUR_S, iso
from hil.rigs.random_plants import Design
from hil.simulator import Scenario, Simulator
from hil.simulator.machines import Generator, Machine, Storage

_OVER, _SLACK, _STEADY_S = 0.02, 0.03, 240  # the specification's; the shares are of the rating
_STEADY = 0.02  # of the rating: a sun or a target that moves by less counts as steady
_STEP_MARGIN = 0.03  # of the limit
_SPELLS = "spells", "holdable spells", "spells with no fault"
_LINK_FAULTS = {"refuse", "drop", "half_open", "silent", "late", "short", "garbled", "exception"}
_BEYOND_COMMAND = _LINK_FAULTS | {"ignore_writes", "hidden_switch", "discard_high", "no_direction"}


def import_limit_mw(site: Site) -> float:
    return (site.site.import_limit_mw or site.site.export_limit_mw) if site.site.grid_charging else 0.0


class Judge:
    """It counts three things, and prints each.

    A spell: the meter is over 2 % beyond a limit for longer than T. The specification allows none on a plant with no
    fault. Beside a fault, it is `holdable` if the devices that took commands could have kept the limit.
    A steady miss: too much export, shortfall or curtailment, after four minutes (or T) of a steady sun and target.
    At a long cycle the specification waits for ten of them, but that would leave little more than the nights to judge.
    A step over: its mean export is over 3 % beyond the limit, whatever the cause. The specification allows that.
    """

    def __init__(self, simulator: Simulator, faults: Scenario, outages: Sequence[Outage], start_s: int) -> None:
        self.counts = Counter(dict.fromkeys(("cycles", *_SPELLS, "steady cycles", "steady misses", "steps over"), 0))
        self.worst_step_mw = 0.0
        self._simulator, self._site, self._outages, self._start_s = simulator, simulator.site, outages, start_s
        self._faults = faults.fault
        self._changes_s = sorted(start_s + f.at_s + after_s for f in faults.fault for after_s in (0, f.for_s))
        self._settling_s = Design(self._site, faults.flaws).settling_s
        self._order_mw, self._ordered_s, self._fault_s = inf, start_s, -inf
        self._time_s, self._net_mwh, self._step_mwh = float(start_s), 0.0, 0.0
        self._looked_s = float(start_s)
        self._spell_s = Counter[str]()  # how long the running spell has been of each kind
        self._steady_s = max(_STEADY_S, self._settling_s)
        self._recent = deque[tuple[float, ...]](maxlen=self._site.control.cycles(self._steady_s) + 1)

    def order(self, limit_mw: float | None) -> None:
        """Call it at a step's edge."""
        self._order_mw, self._ordered_s = inf if limit_mw is None else limit_mw, self._time_s

    def take_site(self, site: Site) -> None:
        """New limits count as an order."""
        self._site = site
        self.order(self._order_mw)

    def watch(self, now_s: float) -> None:
        """Call it several times in a cycle, or a cloud in each of several cycles would look like one long spell."""
        if now_s == self._time_s:
            return
        truth, seconds = self._simulator.truth(), now_s - self._time_s
        net_mwh = truth.exported_mwh - truth.imported_mwh
        has_changed = bisect_left(self._changes_s, self._time_s) < bisect_left(self._changes_s, now_s)
        if has_changed or self._simulator.faults_in_force():
            self._fault_s = now_s
        self._step_mwh += net_mwh - self._net_mwh
        self._follow_spell(now_s, seconds, (net_mwh - self._net_mwh) * HOUR_S / seconds)
        self._time_s, self._net_mwh = now_s, net_mwh
        if now_s % self._site.control.step_s == 0:
            self._close_step(now_s)

    def look(self, now_s: float, target_mw: float | None, afrr_mw: float) -> None:
        """Call it before each cycle, with the aims of the last. `target_mw` is None if the plant cannot reach it."""
        if now_s > self._looked_s:
            self._looked_s = now_s
            self.counts["cycles"] += 1
            self._check_steady(now_s, target_mw, afrr_mw)

    def is_out(self, device: str, now_s: float) -> bool:
        return any(each.device == device and each.from_s <= now_s <= each.until_s for each in self._outages)

    @property
    def _limit_mw(self) -> float:
        return min(self._order_mw, self._site.site.export_limit_mw)

    def _follow_spell(self, now_s: float, seconds: float, grid_mw: float) -> None:
        """Own use may always be imported."""
        other_mw, over_mw = self._simulator.other_mw, _OVER * self._site.generation_mw
        least_mw = min(-import_limit_mw(self._site), other_mw)
        if least_mw - over_mw <= grid_mw <= self._limit_mw + over_mw or now_s <= self._ordered_s + self._settling_s:
            self._spell_s.clear()
            return
        lowest_mw, highest_mw = np.sum([self._range_mw(each) for each in self._simulator.machines.values()], axis=0)
        is_holdable = other_mw + lowest_mw <= self._limit_mw and other_mw + highest_mw >= least_mw
        for kind, applies in zip(_SPELLS, (True, is_holdable, self._fault_s < now_s), strict=True):
            before_s = self._spell_s[kind]
            self._spell_s[kind] += seconds * applies
            if before_s <= self._settling_s < self._spell_s[kind]:
                what = f"{grid_mw:.2f} MW, outside {least_mw:.2f} to {self._limit_mw:g}"
                self._note(kind, now_s - self._spell_s["spells"], now_s, what)

    def _range_mw(self, machine: Machine) -> tuple[float, float]:
        """What a command could have made of it."""
        if not isinstance(machine, Generator | Storage):
            return 0.0, 0.0
        if machine.faults.keys() & _BEYOND_COMMAND:
            return machine.power_mw, machine.power_mw
        if isinstance(machine, Generator):
            return 0.0, machine.power_mw
        has_room = machine.soc_pct < self._site.battery.soc_max_pct
        return -min(machine.charge_limit_mw, machine.able_mw) * has_room, 0.0

    def _check_steady(self, now_s: float, target_mw: float | None, afrr_mw: float) -> None:
        """Curtailment is needless as far as the battery discharges or the plant falls short."""
        machines, truth, rated_mw = self._simulator.machines, self._simulator.truth(), self._site.generation_mw
        working = [each for name, each in machines.items() if not self.is_out(name, now_s)]
        sun_mw = sum(each.available_mw for each in working if isinstance(each, Generator))
        activated_mw = afrr_mw + sum(each.droop_mw for each in working if isinstance(each, Storage))
        self._recent.append((sun_mw, target_mw or 0.0, target_mw is None, afrr_mw, len(working)))
        if now_s - max(self._fault_s, self._ordered_s) < self._steady_s:
            return
        if np.ptp(self._recent, axis=0).max() > _STEADY * rated_mw:
            return
        self.counts["steady cycles"] += 1
        short_mw = 0.0 if target_mw is None else min(target_mw + activated_mw, self._limit_mw) - truth.grid_mw
        needless_mw = min(sun_mw - truth.pv_mw, max(truth.battery_mw - activated_mw, 0.0) + max(short_mw, 0.0))
        allowed = self._site.control.band_pct / 100 + _SLACK
        for name, found_mw, most in (
            ("excess", truth.grid_mw - self._limit_mw, _OVER),
            ("shortfall", short_mw, allowed),
            ("curtailment", needless_mw, allowed),
        ):
            if found_mw > most * rated_mw:
                powers = f"sun {sun_mw:.2f}, PV {truth.pv_mw:.2f}, battery {truth.battery_mw:.2f}, target {target_mw}"
                self._note("steady misses", now_s, now_s, f"{name} of {found_mw:.2f} MW; {powers}")

    def _close_step(self, end_s: float) -> None:
        step_s = self._site.control.step_s
        mean_mw, self._step_mwh = self._step_mwh * HOUR_S / step_s, 0.0
        if mean_mw > (1 + _STEP_MARGIN) * self._limit_mw:
            self.worst_step_mw = max(self.worst_step_mw, mean_mw - self._limit_mw)
            self._note("steps over", end_s - step_s, end_s, f"{mean_mw:.2f} MW on a limit of {self._limit_mw:g}")

    def _note(self, kind: str, from_s: float, until_s: float, what: str) -> None:
        self.counts[kind] += 1
        at_s, reach_s = from_s - self._start_s, 2 * self._site.control.step_s
        causes = [
            f"{f.device} {f.kind} {f.size:.3g} from {f.at_s - at_s:+.0f} to {f.at_s + f.for_s - at_s:+.0f} s"
            for f in self._faults
            if f.at_s < until_s - self._start_s and f.at_s + f.for_s > at_s - reach_s
        ]
        if self._ordered_s > from_s - reach_s:
            causes.append(f"an order at {self._ordered_s - from_s:+.0f} s")
        print(f"! {iso(from_s)} {kind}: {what}; {', '.join(causes) or 'no fault'}", flush=True)
