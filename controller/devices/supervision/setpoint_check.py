"""What a device was told, and whether its measured power shows that it obeys."""

from collections import deque
from math import inf

from controller.devices.supervision.plausibility import Debounce

_RATING_SHARE, _COMMAND_SHARE = 0.02, 0.1  # the tolerance is the sum of the two
_SUSPICION_S = 600
_LONGEST_PAUSE_S = 3600


def tolerance_mw(rated_mw: float, setpoint_mw: float) -> float:
    return _RATING_SHARE * rated_mw + _COMMAND_SHARE * abs(setpoint_mw)


class SetpointCheck:
    def __init__(self, is_battery: bool, patience_s: float, response_s: float) -> None:
        self.in_force_mw: float | None = None  # a battery's setpoint or a generator's limit, as last confirmed
        self.confirmed_s = -inf
        self.gap = Debounce(patience_s)
        self.message = ""
        self.droop_mw = 0.0  # the most that a battery may add by itself, either way
        self.rest_until_s = -inf  # a battery that does the opposite of its command is rested
        self._is_battery, self._patience_s, self._response_s = is_battery, patience_s, response_s
        self._replaced: deque[tuple[float, float]] = deque()  # when, and which command
        self._measured_mw = self._wrong_mw = 0.0
        self._stalled_mw = 0.0  # where it was when it began to miss: a slow ramp shows only over several samples
        self._missed_s: float | None = None  # when it last missed a command, unless it has met one since
        self._remedy_s, self._pause_s = -inf, patience_s

    def confirm(self, now_s: float, in_force_mw: float) -> None:
        if in_force_mw != self.in_force_mw:
            unknown_mw = self._measured_mw if self._is_battery else inf
            self._replaced.append((now_s, unknown_mw if self.in_force_mw is None else self.in_force_mw))
        while self._replaced and now_s - self._replaced[0][0] >= self._response_s:
            self._replaced.popleft()
        self.in_force_mw, self.confirmed_s = in_force_mw, now_s

    def recent_mw(self, now_s: float, within_s: float = inf) -> list[float]:
        """The commands to which it may still be responding, with any droop."""
        within_s = min(within_s, self._response_s)
        earlier_mw = [power_mw for then_s, power_mw in self._replaced if now_s - then_s < within_s]
        told_mw = [] if self.in_force_mw is None else [*earlier_mw, self.in_force_mw]
        return [mw + sign * self.droop_mw for mw in told_mw for sign in (-1, 1)] if self.droop_mw else told_mw

    def is_suspect(self, now_s: float) -> bool:
        return self.gap.stands or (self._missed_s is not None and now_s - self._missed_s < _SUSPICION_S)

    def compare(self, now_s: float, measured_mw: float, rated_mw: float) -> bool:
        """Returns whether it is time to set the device up afresh: it may have restarted and lost its mode."""
        before_mw, self._measured_mw = self._measured_mw, measured_mw
        if self.in_force_mw is None or now_s < self.rest_until_s:
            return False
        asked_mw, recent_mw = min(self.in_force_mw, rated_mw), self.recent_mw(now_s)
        noise_mw = _RATING_SHARE * rated_mw
        within_mw = tolerance_mw(rated_mw, asked_mw if self._is_battery else 0.0)
        least_mw = min(recent_mw) if self._is_battery else -inf
        if self.gap.since_s is None:
            self._stalled_mw = before_mw
        progress_mw = abs(self._stalled_mw - asked_mw) - abs(measured_mw - asked_mw)
        if least_mw - within_mw <= measured_mw <= max(recent_mw) + within_mw:
            at_work = abs(asked_mw) > 2 * within_mw and abs(measured_mw - asked_mw) <= within_mw
            self._agree(at_work or abs(measured_mw - self._wrong_mw) > within_mw, at_work)
        elif self._is_battery and progress_mw > noise_mw / 2:
            self.gap.agree(significant=False)
        else:
            return self._disagree(now_s, asked_mw, self._is_battery and abs(measured_mw + asked_mw) <= within_mw)
        return False

    def _agree(self, significant: bool, at_work: bool) -> None:
        self.gap.agree(significant)
        if significant:
            self._missed_s = None
        if at_work:
            self._pause_s = self._patience_s

    def _disagree(self, now_s: float, asked_mw: float, opposite: bool) -> bool:
        if self._missed_s is not None and not self.is_suspect(now_s):
            self.gap.stands = True  # it has failed its second chance too
        self.gap.disagree(now_s)
        self._wrong_mw, self._missed_s = self._measured_mw, now_s
        told = "was told" if self._is_battery else "is limited to"
        self.message = f"it {told} {asked_mw:.3f} MW and gives {self._measured_mw:.3f} MW"
        self.message += ": check power_sign and setpoint_sign" if opposite else ""
        if not self.gap.stands or now_s < self._remedy_s:
            return False
        if opposite:
            self.rest_until_s, self.gap.since_s, self._wrong_mw = now_s + self._pause_s, None, 0.0
        self._remedy_s, self._pause_s = now_s + self._pause_s, min(2 * self._pause_s, _LONGEST_PAUSE_S)
        return True
