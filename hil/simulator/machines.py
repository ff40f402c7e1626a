"""The simulated equipment: what it does with a command, with lag, limits and a revert timer."""

from dataclasses import dataclass, field
from math import exp, inf

from controller.times import HOUR_S
from hil.battery_cells import Cells
from hil.simulator.scenario import Kind

LAG_S = 0.3  # the time constant of every response


@dataclass
class Machine:
    """As it stands, a meter. Powers are in MW, positive towards the grid."""

    rated_mw: float
    now_s: float = 0.0
    power_mw: float = 0.0
    out_mwh: float = 0.0
    in_mwh: float = 0.0
    target_mw: float = 0.0  # a battery's setpoint or a generator's limit
    revert_at_s: float = inf
    revert_to_mw: float = 0.0
    faults: dict[Kind, float] = field(default_factory=dict)  # those in force, each with its value

    @property
    def able_mw(self) -> float:
        share = min(self.faults.get("derate", 1.0), self.faults.get("taper", 1.0))
        return 0.0 if "trip" in self.faults else self.rated_mw * share

    @property
    def shown_mw(self) -> float:
        """The power that its registers show."""
        return self.power_mw * self.faults.get("glitch", 1.0)

    def command(self, target_mw: float, revert_s: float, revert_to_mw: float) -> None:
        """Starts the revert timer, unless `revert_s` is 0."""
        self.target_mw, self.revert_to_mw = target_mw, revert_to_mw
        self.revert_at_s = self.now_s + revert_s if revert_s else inf

    def pass_time(self, seconds: float, mean_mw: float) -> float:
        self.now_s += seconds
        self.out_mwh += max(mean_mw, 0.0) * seconds / HOUR_S
        self.in_mwh += max(-mean_mw, 0.0) * seconds / HOUR_S
        if self.now_s >= self.revert_at_s - 1e-6:
            self.target_mw, self.revert_at_s = self.revert_to_mw, inf
        return mean_mw


@dataclass
class Generator(Machine):
    target_mw: float = inf
    available_mw: float = 0.0
    ceiling_mw: float = inf  # the limit, as far as it has taken effect

    def run(self, seconds: float, mean_available_mw: float, available_mw: float) -> float:
        """Returns the mean power."""
        start_mw, limit_mw = min(self.ceiling_mw, self.rated_mw), min(self.target_mw, self.able_mw)
        mean_mw, self.ceiling_mw = _approach(start_mw, limit_mw, seconds)
        self.available_mw, self.power_mw = available_mw, min(available_mw, self.ceiling_mw)
        return self.pass_time(seconds, min(mean_available_mw, mean_mw))


@dataclass(kw_only=True)
class Storage(Machine):
    cells: Cells
    stored_mwh: float

    @property
    def soc_pct(self) -> float:
        return 100 * self.stored_mwh / self.cells.capacity_mwh

    @property
    def shown_soc_pct(self) -> float:
        return min(max(self.soc_pct + self.faults.get("soc_jump", 0.0), 0.0), 100.0)

    def run(self, seconds: float) -> float:
        """Returns the mean power."""
        asked_mw, self.power_mw = _approach(
            self.power_mw, min(max(self.target_mw, -self.able_mw), self.able_mw), seconds
        )
        mean_mw, self.stored_mwh = self.cells.run(self.stored_mwh, asked_mw, seconds / HOUR_S)
        if self.stored_mwh == (0.0 if self.power_mw > 0 else self.cells.capacity_mwh):
            self.power_mw = 0.0
        return self.pass_time(seconds, mean_mw)


def _approach(start: float, target: float, seconds: float) -> tuple[float, float]:
    """The mean and the end of a first-order response."""
    if not seconds:
        return start, start
    left = exp(-seconds / LAG_S)
    end = target + (start - target) * left
    return target + (start - target) * LAG_S / seconds * (1 - left), target if abs(end - target) < 1e-6 else end
