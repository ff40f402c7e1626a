"""The reserves that are running: the pool's setpoint, the alarms, and the record of what was activated."""

from collections import OrderedDict
from collections.abc import Callable
from math import inf

from controller.clock import Clock
from controller.errors import InputError
from controller.journal import entries, reserves
from controller.remote.commands import Activate
from controller.service.alarms import Alarms, id_taken
from controller.service.effects import Effects
from controller.signals import Reading, Step
from controller.status.model import ReserveStatus
from controller.times import HOUR_S, iso
from controller.trading.trader import Trader

_REMEMBERED = 2000  # setpoints, to tell a repeat: over two hours of one every 4 s
_TOLERANCE_MW = 1e-6
_RESULT_WITHIN_S = HOUR_S  # of the offer


class ReserveDuty:
    """A setpoint lasts for seconds, so it waits for no disk and outlives no restart. Each step keeps its mean."""

    def __init__(
        self, trader: Trader, clock: Clock, alarms: Alarms, effects: Effects, used_mwh: tuple[float, float]
    ) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self._core, self._keeper, self._book = trader.core, trader.core.reserves, trader.reserves
        self._clock, self._alarms, self._effects = clock, alarms, effects
        self._keeper.drawn_mwh, self._keeper.filled_mwh = used_mwh
        self._taken = OrderedDict[str, Activate]()
        self._lapses_s = inf  # in monotonic time
        self._is_unheld, self._counted_s, self._unheld_s = False, 0.0, 0.0  # the last is of the open step

    def has_applied(self, command: Activate) -> bool:
        if self._taken.get(command.id, command) != command:
            raise id_taken(command, self._alarms)
        return command.id in self._taken

    def apply(self, command: Activate, is_retained: bool = False) -> None:
        """Raises InputError."""
        now_s, settings = self._clock.now_s(), self._core.site.reserves
        if not settings:
            raise InputError("the site has no [reserves]")
        if is_retained:
            raise InputError("a retained setpoint has no known age: send it without the retain flag")
        age_s = now_s - command.at.timestamp() if command.at else 0.0
        if abs(age_s) >= settings.activation_lapse_s:
            raise InputError(
                f"at is {abs(age_s):.0f} s from now, and a setpoint lasts {settings.activation_lapse_s:g} s"
            )
        _, up_mw, down_mw = self._book.held_mw(now_s)
        if not -down_mw - _TOLERANCE_MW <= command.mw <= up_mw + _TOLERANCE_MW:
            raise InputError(f"{command.mw:g} MW is beyond the aFRR that is held: {up_mw:g} MW up, {down_mw:g} MW down")
        if command.mw != self._keeper.afrr_setpoint_mw:
            self._keeper.afrr_setpoint_mw = command.mw
            self.on_change()
        self._lapses_s = self._clock.monotonic_s() + settings.activation_lapse_s - max(age_s, 0)
        self._taken[command.id] = command
        if len(self._taken) > _REMEMBERED:
            self._taken.popitem(last=False)

    def lapse(self) -> None:
        """Before each decision."""
        if self._clock.monotonic_s() >= self._lapses_s:
            if setpoint_mw := self._keeper.afrr_setpoint_mw:
                self._alarms.notice("activation_lapsed", f"the pool fell silent, so its {setpoint_mw:g} MW have ended")
            self._keeper.afrr_setpoint_mw, self._lapses_s = 0.0, inf

    def review(self, now_s: float, reading: Reading) -> None:
        """After each cycle, once the devices have been found."""
        shortage = self._core.reserve_shortage(now_s, reading)
        self._count_until(now_s)
        self._is_unheld = bool(self._core.reserve_lack(now_s, reading))
        self._alarms.set("reserve_not_held", shortage and f"a reserve that was sold cannot be held: {shortage}")
        is_blind = self._keeper.fcr_mw and reading.frequency_hz is None
        blind = "no device gives the frequency, so any deviation of the battery within the FCR is taken for its droop"
        self._alarms.set("no_frequency", blind if is_blind else None)
        late = [
            offer
            for offer in self._book.offers
            if offer.awarded_mw is None and offer.submitted_s + _RESULT_WITHIN_S <= now_s < offer.end_s
        ]
        what = late and f"no award has come for {late[0].product} from {iso(late[0].start_s)}, so all offered is held"
        self._alarms.set("award_overdue", what if what and not self._effects.dry_run else None)

    def record(self, step: Step) -> None:
        keeper = self._keeper
        fcr_mwh, afrr_mwh = keeper.take_activated_mwh()
        self._count_until(step.time_s + step.duration_s)
        unheld_share, self._unheld_s = min(self._unheld_s / step.duration_s, 1.0), 0.0
        if fcr_mwh or afrr_mwh or (keeper.held and any(self._book.held_mw(step.time_s))):
            hours = step.duration_s / HOUR_S
            means_mw = fcr_mwh / hours, afrr_mwh / hours
            entry = reserves.activation_entry(step.time_s, step.duration_s, *means_mw, unheld_share)
            self._effects.put(entry + entries.state(activation_used_mwh=(keeper.drawn_mwh, keeper.filled_mwh)))

    def _count_until(self, time_s: float) -> None:
        self._unheld_s += self._is_unheld * max(time_s - self._counted_s, 0.0)
        self._counted_s = time_s

    def status(self, now_s: float, reading: Reading) -> ReserveStatus | None:
        if not (self._core.site.reserves or self._keeper.held):
            return None
        held_mw = dict(zip(("fcr_mw", "afrr_up_mw", "afrr_down_mw"), self._book.held_mw(now_s), strict=True))
        blocks = [
            {"product": first.product, "start": first.start_s, "until": first.end_s}
            | {"mw": sum(step.held_mw for step in steps), "pending": first.awarded_mw is None}
            for steps in self._book.blocks()
            if (first := steps[0]).end_s > now_s and any(step.held_mw for step in steps)
        ]
        signals = {"frequency_hz": reading.frequency_hz, "afrr_setpoint_mw": self._keeper.afrr_setpoint_mw}
        activated = {f"activated_{name}": round(mw, 4) + 0.0 for name, mw in self._keeper.shown._asdict().items()}
        return ReserveStatus.model_validate(held_mw | signals | activated | {"blocks": blocks})
