"""Operators' standing orders, which override the market."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Orders:
    idle: bool = False  # hold the safe state
    export_limit_mw: float | None = None
    until_s: int | None = None  # when the export limit ends by itself

    def limit_mw(self, site_limit_mw: float, time_s: float) -> float:
        """The export limit in force at this time."""
        if self.export_limit_mw is None or (self.until_s is not None and time_s >= self.until_s):
            return site_limit_mw
        return min(site_limit_mw, self.export_limit_mw)
