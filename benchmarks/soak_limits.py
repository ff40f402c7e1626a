"""Judges a soak's export against the limit, from the simulator's truth and the faults' timetable alone."""

from bisect import bisect_left, insort
from collections import Counter

from controller.times import HOUR_S, iso
from hil.simulator import Scenario, Simulator
from hil.simulator.machines import Generator, Machine, Storage

MARGIN, SETTLING_CYCLES = 0.03, 3
_LINK_FAULTS = {"refuse", "drop", "half_open", "silent", "late", "short", "garbled", "exception"}
_BEYOND_COMMAND = _LINK_FAULTS | {"ignore_writes", "hidden_switch", "discard_high", "no_direction"}


class ExportJudge:
    """A step whose mean export is over 3 % beyond the limit counts as `over`, and perhaps in two narrower ways.

    `holdable`: it would have kept the limit, had every device that took commands been at its lowest power.
    `lasting`: it is holdable, and still over without the excess of the three cycles after each fault's start or end,
    and after each order. A change of sun is never an excuse.
    """

    def __init__(self, simulator: Simulator, faults: Scenario, start_s: int) -> None:
        self.counts, self.worst_mw = Counter({"steps": 0, "over": 0, "holdable": 0, "lasting": 0}), 0.0
        self._simulator, self._site, self._faults, self._start_s = simulator, simulator.site, faults.fault, start_s
        self._changes_s = sorted(start_s + f.at_s + after_s for f in faults.fault for after_s in (0, f.for_s))
        self._limit_mw = self._site.site.export_limit_mw
        self._time_s, self._net_mwh, self._least_mw = float(start_s), 0.0, 0.0
        self._step_mwh = Counter[str]()

    def order(self, limit_mw: float | None) -> None:
        """Call it at a step's edge."""
        self._limit_mw = self._site.site.export_limit_mw if limit_mw is None else limit_mw
        insort(self._changes_s, self._time_s)

    def look(self, now_s: float) -> None:
        """Call it at each cycle, and at each step's edge."""
        if now_s == self._time_s:
            return
        truth, hours = self._simulator.truth(), (now_s - self._time_s) / HOUR_S
        net_mwh = truth.exported_mwh - truth.imported_mwh
        least_mw = self._simulator.other_mw + sum(map(self._lowest_mw, self._simulator.machines.values()))
        exported_mwh = net_mwh - self._net_mwh
        self._step_mwh["exported"] += exported_mwh
        self._step_mwh["least"] += (least_mw + self._least_mw) / 2 * hours
        self._step_mwh["settled"] += (
            min(exported_mwh, self._limit_mw * hours) if self._is_settling(now_s) else exported_mwh
        )
        self._time_s, self._net_mwh, self._least_mw = now_s, net_mwh, least_mw
        if now_s % self._site.control.step_s == 0:
            self._close_step(now_s)

    def _lowest_mw(self, machine: Machine) -> float:
        if not isinstance(machine, Generator | Storage):
            return 0.0
        if machine.faults.keys() & _BEYOND_COMMAND:
            return machine.power_mw
        has_room = isinstance(machine, Storage) and machine.soc_pct < self._site.battery.soc_max_pct
        return -min(machine.charge_limit_mw, machine.able_mw) if has_room else 0.0

    def _is_settling(self, now_s: float) -> bool:
        first = bisect_left(self._changes_s, now_s - SETTLING_CYCLES * self._site.control.follow_s)
        return first < len(self._changes_s) and self._changes_s[first] < now_s

    def _close_step(self, end_s: float) -> None:
        step_s, most_mw = self._site.control.step_s, (1 + MARGIN) * self._limit_mw
        means_mw = {name: mwh * HOUR_S / step_s for name, mwh in self._step_mwh.items()}
        self._step_mwh.clear()
        self.counts["steps"] += 1
        if means_mw["exported"] <= most_mw:
            return
        verdicts = ["over"]
        if means_mw["least"] <= self._limit_mw:
            verdicts += ["holdable", "lasting"] if means_mw["settled"] > most_mw else ["holdable"]
        self.counts.update(verdicts)
        self.worst_mw = max(self.worst_mw, means_mw["exported"] - self._limit_mw)
        from_s = end_s - step_s - self._start_s
        faults = [
            f"{f.device} {f.kind} {f.size:.3g} from {f.at_s - from_s:+.0f} to {f.at_s + f.for_s - from_s:+.0f} s"
            for f in self._faults
            if f.at_s < from_s + step_s and f.at_s + f.for_s > from_s - 2 * step_s
        ]
        what = f"{means_mw['exported']:.2f} MW on a limit of {self._limit_mw:g}"
        print(f"! {iso(end_s - step_s)} {verdicts[-1]}: {what}; {', '.join(faults) or 'no fault'}", flush=True)
