"""What a device was last told, and whether its measured power shows that it obeys."""

from math import inf

from controller.devices.plausibility import Lasting

_RATING_SHARE, _COMMAND_SHARE = 0.02, 0.1  # the tolerance is the sum of the two
_LONGEST_PAUSE_S = 3600


class Obedience:
    def __init__(self, is_battery: bool, patience_s: float) -> None:
        self.in_force_mw: float | None = None  # a battery's setpoint or a generator's limit, as last confirmed
        self.confirmed_s = -inf
        self.gap = Lasting(patience_s)
        self.message = ""
        self.rest_until_s = -inf  # a battery that does the opposite of its command is rested
        self._is_battery, self._patience_s = is_battery, patience_s
        self._earlier_mw: float | None = None
        self._wrong_mw = 0.0
        self._remedy_s, self._pause_s = -inf, patience_s

    @property
    def span_mw(self) -> tuple[float, float] | None:
        """A device takes time to respond, so anything between its last two commands is in order."""
        if self.in_force_mw is None:
            return None
        earlier_mw = self.in_force_mw if self._earlier_mw is None else self._earlier_mw
        return min(earlier_mw, self.in_force_mw), max(earlier_mw, self.in_force_mw)

    def confirm(self, now_s: float, in_force_mw: float) -> None:
        self._earlier_mw, self.in_force_mw, self.confirmed_s = self.in_force_mw, in_force_mw, now_s

    def repeat(self) -> None:
        """The command has stood for another cycle."""
        self._earlier_mw = self.in_force_mw

    def compare(self, now_s: float, measured_mw: float, rated_mw: float) -> bool:
        """Returns whether it is time to set the device up afresh: it may have restarted and lost its mode."""
        span_mw = self.span_mw
        if span_mw is None or self.in_force_mw is None or now_s < self.rest_until_s:
            return False
        asked_mw = min(self.in_force_mw, rated_mw)
        tolerance_mw = _RATING_SHARE * rated_mw + (_COMMAND_SHARE * abs(asked_mw) if self._is_battery else 0.0)
        if (span_mw[0] if self._is_battery else -inf) - tolerance_mw <= measured_mw <= span_mw[1] + tolerance_mw:
            at_work = abs(asked_mw) > 2 * tolerance_mw
            self.gap.agree(at_work or abs(measured_mw - self._wrong_mw) > tolerance_mw)
            if at_work:
                self._pause_s = self._patience_s
            return False
        self.gap.disagree(now_s)
        self._wrong_mw = measured_mw
        opposite = self._is_battery and abs(measured_mw + asked_mw) <= tolerance_mw
        told = "was told" if self._is_battery else "is limited to"
        self.message = f"it {told} {asked_mw:.3f} MW and gives {measured_mw:.3f} MW"
        self.message += ": check power_sign and setpoint_sign" if opposite else ""
        if not self.gap.stands or now_s < self._remedy_s:
            return False
        if opposite:
            self.rest_until_s, self.gap.since_s = now_s + self._pause_s, None
        self._remedy_s, self._pause_s = now_s + self._pause_s, min(2 * self._pause_s, _LONGEST_PAUSE_S)
        return True
