"""What the plant may do. It is worked out here alone, from the site file, live limits and orders.

`envelope_at` gives one moment's, and `envelope_ahead` each period's. Powers are those of PV plus battery at their own
terminals, but for the two limits that hold at the meter, which is the point of interconnection.
"""

from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

import numpy as np

from controller.config import Site
from controller.market.orders import Orders
from controller.plant.battery import Battery
from controller.plant.connection import Connection
from controller.series import Floats, Ints

ABOVE_LIMIT = 0.005  # of the generators' rating: this part of the closed loop's band lies above the export limit


@dataclass(frozen=True)
class Conditions:
    """What narrows the site file's limits. Control gives the reading's, and a plan only those that have lasted."""

    orders: Orders = field(default_factory=Orders)
    battery_share: float = 1.0  # in service
    charge_limit_mw: float = inf  # the battery's own
    discharge_limit_mw: float = inf
    disturbance_mw: float = 0.0  # what the meter shows beyond the devices and the stated own use and losses
    held_back_mw: float = 0.0  # how far under the export limit the loop stays, so that a plan does not sell it


@dataclass(frozen=True)
class Envelope:
    """Each power is a magnitude."""

    battery: Battery  # in service, with the floor and ceiling of stored energy
    charge_mw: float
    discharge_mw: float
    generation_mw: float
    export_mw: float
    import_mw: float  # own use may be imported on top, so PV and battery never have to cover it
    export_limit_mw: float  # at the meter
    import_limit_mw: float
    connection: Connection
    held_back_mw: float = 0.0  # `export_mw` is less by this much

    def battery_range_mw(self, energy_mwh: float, hours: float) -> tuple[float, float]:
        """The least and the most power that the battery can hold this long."""
        low_mw, high_mw = self.battery.range_mw(energy_mwh, hours)
        return max(low_mw, -self.charge_mw), min(high_mw, self.discharge_mw)

    @property
    def position_range_mw(self) -> tuple[float, float]:
        """The most that may be bought, as a negative number, and sold."""
        most_mw = min(max(self.export_limit_mw - self.held_back_mw, 0.0), self.generation_mw + self.discharge_mw)
        return self.connection.grid_mw(-self.import_mw), most_mw

    def beyond_mw(self, grid_mw: Floats | float, devices_mw: Floats | float) -> Any:
        """How far the metered power passes a limit. It is negative within them."""
        return np.maximum(grid_mw - self.export_limit_mw, np.minimum(-grid_mw - self.import_limit_mw, -devices_mw))


def envelope_at(site: Site, conditions: Conditions | None = None, time_s: float = 0.0) -> Envelope:
    """With no conditions, the site file's."""
    conditions, grid = conditions or Conditions(), site.site
    battery = Battery.of(site.battery, 0.0 if conditions.orders.idle else conditions.battery_share)
    connection = Connection.of(site, conditions.disturbance_mw)
    export_limit_mw = conditions.orders.limit_mw(grid.export_limit_mw, time_s)
    import_limit_mw = (grid.import_limit_mw or grid.export_limit_mw) if grid.grid_charging else 0.0
    for_import = Connection.of(site, min(conditions.disturbance_mw, 0.0))  # a meter that shows more may be wrong
    return Envelope(
        battery=battery,
        charge_mw=min(battery.power_mw, conditions.charge_limit_mw),
        discharge_mw=min(battery.power_mw, conditions.discharge_limit_mw),
        generation_mw=site.generation_mw,
        export_mw=max(connection.devices_mw(export_limit_mw - conditions.held_back_mw), 0.0),
        import_mw=min(max(-for_import.devices_mw(-import_limit_mw), 0.0), site.battery.power_mw),
        export_limit_mw=export_limit_mw,
        import_limit_mw=import_limit_mw,
        connection=connection,
        held_back_mw=conditions.held_back_mw,
    )


def held_back_mw(site: Site) -> float:
    """How far under a binding export limit the closed loop stays. Only PV and a battery that share it need a band."""
    has_battery = site.battery.capacity_mwh and site.battery.power_mw
    return (site.control.band_pct / 100 - ABOVE_LIMIT) * site.generation_mw if has_battery else 0.0


def tuning_note(site: Site) -> str | None:
    """What it costs that the closed loop runs on its default settings."""
    if site.control.is_tuned or not (kept_mw := held_back_mw(site)):
        return None
    return (
        f"The control loop is not tuned: it delivers up to {kept_mw:.2f} MW less than an export limit allows, "
        f"and the battery may take {site.control.pv_response_s:g} s to answer a cloud. "
        "firmsun commission measures the settings."
    )


class Bounds(NamedTuple):
    """An envelope's limits at the terminals, with a value for each period."""

    export_mw: Floats
    import_mw: Floats
    charge_mw: Floats
    discharge_mw: Floats
    floor_mwh: Floats
    ceiling_mwh: Floats

    def tightest(self, firsts: Ints) -> "Bounds":
        """For blocks of periods, each from one of `firsts` to the next."""
        least = Bounds._make(np.minimum.reduceat(np.array(self), firsts, axis=1))
        return least._replace(floor_mwh=np.maximum.reduceat(self.floor_mwh, firsts))


class EnvelopeAhead(NamedTuple):
    periods: list[Envelope]
    bounds: Bounds  # the same, as arrays


def envelope_ahead(site: Site, conditions: Conditions | None, starts_s: Ints) -> EnvelopeAhead:
    """Each period has the envelope of its start. One is built for each stretch in which nothing changes."""
    limits = conditions.orders.limits if conditions else ()
    changes_s = sorted(limit.until_s for limit in limits if limit.until_s is not None)
    stretches = [envelope_at(site, conditions, time_s) for time_s in (-inf, *changes_s)]
    table = [
        (e.export_mw, e.import_mw, e.charge_mw, e.discharge_mw, e.battery.floor_mwh, e.battery.ceiling_mwh)
        for e in stretches
    ]
    rows = np.searchsorted(changes_s, starts_s, "right")
    return EnvelopeAhead([stretches[row] for row in rows.tolist()], Bounds._make(np.array(table).T[:, rows]))
