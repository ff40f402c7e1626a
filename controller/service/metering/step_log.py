"""Numbers and journals each step, counts energy and ageing, and holds the telemetry that waits for the broker."""

from collections import defaultdict, deque
from collections.abc import Callable

from controller.clock import Clock
from controller.config import Site
from controller.display.text import counted
from controller.journal import Journal, entries, queries
from controller.journal.records import Delivery, StepReasons
from controller.journal.writer import MOST_WAITING
from controller.service.alarms import Alarms
from controller.signals import Step, step_columns
from controller.times import DAY_S, HOUR_S


class StepLog:
    def __init__(
        self, site: Site, clock: Clock, journal: Journal, alarms: Alarms, saved: queries.Saved, dry_run: bool
    ) -> None:
        self.seq, self.delivered_seq, self.dropped = saved.seq, saved.delivered_seq, saved.dropped_steps
        self.ageing, self.energies_mwh = saved.ageing, defaultdict[str, float](float)
        self.on_backlog: Callable[[], None] = lambda: None
        self.site, self._clock, self._journal, self._alarms, self._dry_run = site, clock, journal, alarms, dry_run
        self._unstored: deque[tuple[int, Step]] = deque(maxlen=MOST_WAITING)

    def add(self, step: Step, reasons: StepReasons, delivery: Delivery) -> None:
        self.seq = seq = self.seq + 1
        self.ageing = self.ageing.after_steps(step_columns([step]), self.site.battery)
        self._count_energies(step)
        state = entries.state(seq=seq, delivery=delivery._asdict(), ageing=self.ageing.to_json())
        self._unstored.append((seq, step))
        self._journal.put(entries.step(seq, self._dry_run, step, reasons) + state, lambda: self._stored(seq))
        if self._journal.trouble:
            self.on_backlog()

    async def backlog(self, most: int) -> list[tuple[int, Step]]:
        """A step is offered once it is on disk, so that no restart reuses its `seq`, or once the disk has failed."""
        assert self.site.mqtt
        since_s, unstored = self._clock.now_s() - self.site.mqtt.backlog_days * DAY_S, list(self._unstored)
        try:
            steps = await self._journal.read(queries.steps_after, self.delivered_seq, since_s, most)
        except OSError:
            return []
        if not steps and self._journal.trouble:
            steps = [each for each in unstored if each[0] > self.delivered_seq][:most]
        if steps and (skipped := steps[0][0] - self.delivered_seq - 1):
            self.dropped += skipped
            self.mark_delivered(steps[0][0] - 1)
            self._alarms.notice("telemetry_dropped", f"{counted(skipped, 'step')} waited too long for the broker")
        return steps

    def mark_delivered(self, seq: int) -> None:
        self.delivered_seq = seq
        self._journal.put(entries.state(delivered_seq=seq, dropped_steps=self.dropped))

    def _count_energies(self, step: Step) -> None:
        grid_mw, battery_mw, pv_mw = step.grid_mw or 0.0, step.battery_mw or 0.0, step.pv_mw or 0.0
        powers_mw = {"exported": grid_mw, "imported": -grid_mw, "discharged": battery_mw, "charged": -battery_mw}
        powers_mw |= {"generated": pv_mw, "curtailed": (step.pv_available_mw or 0.0) - pv_mw}
        for name, power_mw in powers_mw.items():
            self.energies_mwh[f"{name}_mwh"] += max(power_mw, 0.0) * step.duration_s / HOUR_S

    def _stored(self, seq: int) -> None:
        while self._unstored and self._unstored[0][0] <= seq:
            self._unstored.popleft()
        self.on_backlog()
