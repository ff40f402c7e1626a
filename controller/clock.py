"""The service's one source of time. The test bench passes a virtual one."""

import time
from typing import Protocol


class Clock(Protocol):
    def now_s(self) -> float:
        """Wall time, for market periods. It may step."""
        ...

    def monotonic_s(self) -> float:
        """For ages and durations. It never steps."""
        ...


class SystemClock:
    def now_s(self) -> float:
        return time.time()

    def monotonic_s(self) -> float:
        return time.monotonic()
