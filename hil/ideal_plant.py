"""The fast backtest's plant, which does at once what it is told. Its physics is the test bench's own."""

from controller.config import Site
from controller.signals import Reading, Setpoints
from controller.times import HOUR_S
from hil.battery_cells import Cells


class IdealPlant:
    def __init__(self, site: Site) -> None:
        self.reading = Reading(0.0, site.battery.soc_ref_pct)  # at the end of the last step
        self.droop_mw = 0.0  # what the inverter adds to its setpoint, for FCR
        self._cells = Cells.of(site.battery)
        self._own_use_mw, self._loss = site.site.own_use_mw, site.site.loss_pct / 100
        self._stored_mwh = self._cells.capacity_mwh * site.battery.soc_ref_pct / 100

    def take_outage(self, share: float) -> None:
        """What planned outages leave of the battery from now on. The rest keeps the SOC that it has."""
        if share == 1:
            self.reading = self.reading._replace(absent_soc_pct=None)
        elif self.reading.absent_soc_pct is None:
            self.reading = self.reading._replace(absent_soc_pct=self.reading.soc_pct)

    def run(self, setpoints: Setpoints, available_mw: float, duration_s: int) -> tuple[float, float, float]:
        """The mean powers of PV, battery and grid."""
        cells, (asked_mw, limit_mw, _), soc_pct = self._cells, setpoints, self.reading.soc_pct
        pv_mw = available_mw if limit_mw is None else min(available_mw, limit_mw)
        battery_mw, self._stored_mwh = cells.run(self._stored_mwh, asked_mw + self.droop_mw, duration_s / HOUR_S)
        if cells.capacity_mwh:
            soc_pct = 100 * self._stored_mwh / cells.capacity_mwh
        self.reading = Reading(
            pv_mw, soc_pct, curtailed=pv_mw < available_mw, absent_soc_pct=self.reading.absent_soc_pct
        )
        devices_mw = pv_mw + battery_mw
        return pv_mw, battery_mw, devices_mw - self._own_use_mw - self._loss * abs(devices_mw)
