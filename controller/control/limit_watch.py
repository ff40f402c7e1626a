"""Counts the time and the energy beyond the export limit, an order or the import limit, as metered."""

from controller.config import Site
from controller.plant.envelope import Envelope, envelope_at, held_back_mw
from controller.series import Floats
from controller.times import HOUR_S

_TOLERANCE = 0.01  # of the generators' rating
_ALARM_CYCLES, _LEAST_ALARM_S = 4, 10  # the follower has three cycles to answer
_QUIET_S = 60  # so that an excess that comes and goes is one alarm


class LimitWatch:
    def __init__(self, site: Site) -> None:
        self.beyond_s = self.beyond_mwh = 0.0  # since the start
        self.warning: str | None = None  # while an excess lasts, or keeps coming back
        self._tolerance_mw = _TOLERANCE * site.rating_mw
        self._patience_s = max(_ALARM_CYCLES * site.control.follow_s, _LEAST_ALARM_S)
        self._lately_s = self._within_s = 0.0

    def add(self, duration_s: float, grid_mw: float, devices_mw: float | None, envelope: Envelope) -> float:
        """Counts a stretch of time, and returns the power beyond a limit. `devices_mw` is PV plus battery."""
        beyond_mw = float(envelope.beyond_mw(grid_mw, devices_mw or 0.0))
        if beyond_mw <= self._tolerance_mw:
            self._lately_s = max(self._lately_s - duration_s / 2, 0.0)
            self._within_s += duration_s
            if self._within_s >= _QUIET_S:
                self.warning = None
            return 0.0
        self.beyond_s += duration_s
        self.beyond_mwh += beyond_mw * duration_s / HOUR_S
        self._lately_s, self._within_s = min(self._lately_s + duration_s, 2 * self._patience_s), 0.0
        if self._lately_s > self._patience_s:
            verb, limit_mw = (
                ("exports", envelope.export_limit_mw) if grid_mw > 0 else ("imports", envelope.import_limit_mw)
            )
            self.warning = f"the plant {verb} {abs(grid_mw):.3f} MW, beyond the limit of {limit_mw:.3f} MW"
        return beyond_mw


def beyond_notes(site: Site, grid_mw: Floats, devices_mw: Floats, duration_s: Floats) -> dict[str, float]:
    """The summary's figures for steps of steady power, under the site's own limits."""
    beyond_mw = envelope_at(site).beyond_mw(grid_mw, devices_mw)
    counts = beyond_mw > _TOLERANCE * site.rating_mw
    in_band_mw = (grid_mw - site.site.export_limit_mw + held_back_mw(site)).clip(0, held_back_mw(site))
    return {
        "in_band_mwh": float((in_band_mw * duration_s).sum()) / HOUR_S,
        "beyond_limit_s": float(duration_s[counts].sum()),
        "beyond_limit_mwh": float((beyond_mw * duration_s)[counts].sum()) / HOUR_S,
    }
