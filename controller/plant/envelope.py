"""What the plant may do. It is worked out here alone, from the site file, live limits, outages and orders.

`envelope_at` gives one moment's, and `envelope_ahead` each period's. Powers are those of PV plus battery at their own
terminals, but for the two limits that hold at the meter, which is the point of interconnection.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, pairwise
from math import inf
from typing import Any, NamedTuple

import numpy as np

from controller.config import Site
from controller.market.orders import Orders
from controller.plant.battery import Battery
from controller.plant.connection import Connection
from controller.plant.outages import KINDS, Outages, Part
from controller.series import Floats, Ints
from controller.times import QUARTER_S

ABOVE_LIMIT = 0.005  # of the generators' rating: this part of the closed loop's band lies above the export limit


@dataclass(frozen=True)
class Conditions:
    """What narrows the site file's limits. Control gives the reading's, and a plan only those that have lasted."""

    orders: Orders = field(default_factory=Orders)
    battery_share: float = 1.0  # in service, or out by plan
    charge_limit_mw: float = inf  # the battery's own
    discharge_limit_mw: float = inf
    disturbance_mw: float = 0.0  # what the meter shows beyond the devices and the stated own use and losses
    held_back_mw: float = 0.0  # how far under the export limit the loop stays, so that a plan does not sell it
    absent_soc_pct: float | None = None  # of the part of the battery that is out by plan just now
    parts: tuple[Part, ...] = ()  # the devices' own sizes, where they are known

    def outages(self, site: Site) -> Outages:
        return Outages.of(site, self.orders.outages, self.parts)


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
    working_share: float = 1.0  # what outages leave of `battery`. The rest keeps the energy that it has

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


def envelope_at(site: Site, conditions: Conditions | None = None, time_s: float = 0.0, span_s: float = 0.0) -> Envelope:
    """With no conditions and no time, the site file's. An outage that begins within `span_s` counts too."""
    conditions, grid = conditions or Conditions(), site.site
    outages = conditions.outages(site)
    battery_left, pv_left, wind_left = (outages.share(kind, time_s, span_s) for kind in KINDS)
    battery, working_share = _battery(site, conditions, battery_left, time_s)
    connection = Connection.of(site, conditions.disturbance_mw)
    export_limit_mw = conditions.orders.limit_mw(grid.export_limit_mw, time_s)
    import_limit_mw = (grid.import_limit_mw or grid.export_limit_mw) if grid.grid_charging else 0.0
    for_import = Connection.of(site, min(conditions.disturbance_mw, 0.0))  # a meter that shows more may be wrong
    return Envelope(
        battery=battery,
        charge_mw=min(battery.power_mw, conditions.charge_limit_mw),
        discharge_mw=min(battery.power_mw, conditions.discharge_limit_mw),
        generation_mw=pv_left * site.pv.rated_mw + wind_left * (site.wind.rated_mw if site.wind else 0.0),
        export_mw=max(connection.devices_mw(export_limit_mw - conditions.held_back_mw), 0.0),
        import_mw=min(max(-for_import.devices_mw(-import_limit_mw), 0.0), battery_left * site.battery.power_mw),
        export_limit_mw=export_limit_mw,
        import_limit_mw=import_limit_mw,
        connection=connection,
        held_back_mw=conditions.held_back_mw,
        working_share=working_share,
    )


def _battery(site: Site, conditions: Conditions, left: float, time_s: float) -> tuple[Battery, float]:
    """Outages leave a share of it. Energy counts for the whole, so that a plan can look past their start and end."""
    orders, share = conditions.orders, conditions.battery_share
    battery = Battery.of(site.battery, 0.0 if orders.idle and orders.idle_until_s is None else share)
    working = 0.0 if orders.idle_at(time_s) or not share else max(share + left - 1, 0.0) / share
    if left == 1 and not orders.idle_at(time_s):
        return battery, 1.0
    battery = replace(battery, power_mw=working * battery.power_mw)
    if working and conditions.absent_soc_pct is not None:
        absent_mwh = (1 - working) * battery.stored_mwh(conditions.absent_soc_pct)
        levels = "floor_mwh", "ceiling_mwh", "reference_mwh"
        battery = replace(battery, **{name: absent_mwh + working * getattr(battery, name) for name in levels})
    return battery, working


def changes_s(site: Site, conditions: Conditions, span_s: float = 0.0) -> list[float]:
    """The times from which `envelope_at` may differ, in order."""
    orders, outages = conditions.orders, conditions.outages(site).planned
    ends_s = [orders.idle_until_s, orders.setpoint and orders.setpoint.until_s]
    ends_s += [each.until_s for each in orders.limits] + [each.until_s for each in outages]
    return sorted([*filter(None, ends_s), *(each.from_s - max(span_s - 1, 0) for each in outages)])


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


@dataclass(frozen=True)
class EnvelopeAhead:
    periods: list[Envelope]

    @cached_property
    def bounds(self) -> Bounds:
        """The same, as arrays."""
        return Bounds._make(self.table(_bounds).T)

    def table(self, row: Callable[[Envelope], tuple[float, ...]]) -> Floats:
        """A row for each period. Most periods share their envelope with the one before."""
        stretches = [list(same) for _, same in groupby(self.periods, id)]
        return np.array([row(same[0]) for same in stretches]).repeat([len(same) for same in stretches], axis=0)


def _bounds(each: Envelope) -> tuple[float, ...]:
    battery = each.battery
    return each.export_mw, each.import_mw, each.charge_mw, each.discharge_mw, battery.floor_mwh, battery.ceiling_mwh


def envelope_ahead(site: Site, conditions: Conditions | None, starts_s: Ints) -> EnvelopeAhead:
    """Each period has the envelope of its start, less any outage in it. One is built for each unchanged stretch."""
    conditions, periods = conditions or Conditions(), list[Envelope]()
    period_s = int(starts_s[1] - starts_s[0]) if len(starts_s) > 1 else QUARTER_S
    times_s = starts_s.tolist()
    cuts = sorted({0, len(times_s), *(bisect_left(times_s, each) for each in changes_s(site, conditions, period_s))})
    for first, end in pairwise(cuts):
        start_s = times_s[first]
        envelope = envelope_at(site, conditions, start_s, period_s)
        if envelope.working_share == 1:  # what was absent is back, and a later outage finds another SOC
            conditions = replace(conditions, absent_soc_pct=None)
        if conditions.orders.setpoint_at(start_s):  # a plan has no say in a battery that is run by hand
            envelope = replace(envelope, charge_mw=0.0, discharge_mw=0.0)
        periods += [envelope] * (end - first)
    return EnvelopeAhead(periods)
