"""Battery = grid target - PV (Cardo-Miota 2019, equation 1), within the limits of the moment."""

from typing import Literal, NamedTuple

from controller.control.period_plan import PeriodPlan
from controller.plant.battery import clip
from controller.plant.envelope import Envelope

_TOLERANCE_MW = 1e-3

Bound = Literal[
    "none",
    "no position",
    "idle",
    "by hand",
    "planned outage",
    "no reading",
    "battery empty",
    "battery full",
    "battery power",
    "strategy",
    "export limit",
    "control band",
    "ramp limit",
    "floor price",
    "reserves",
]


class Limits(NamedTuple):
    """At the devices' terminals."""

    envelope: Envelope
    hold_hours: float
    ramp_low_mw: float  # the grid power that the ramp limit allows, from least to most
    ramp_high_mw: float


class Move(NamedTuple):
    battery_mw: float
    pv_limit_mw: float
    grid_mw: float  # expected
    bound: Bound


def follow(pv_mw: float, soc_pct: float, target_mw: float | None, period: PeriodPlan, limits: Limits) -> Move:
    """Each limit overrides those before it: the strategy, reserves, the ramp, the battery, the grid connection."""
    envelope, export_mw, battery = limits.envelope, limits.envelope.export_mw, limits.envelope.battery
    ramp_low_mw, ramp_high_mw = limits.ramp_low_mw, limits.ramp_high_mw
    energy_mwh = battery.stored_mwh(soc_pct)
    low_mw, high_mw = envelope.battery_range_mw(energy_mwh, limits.hold_hours)

    bound: Bound = "none"
    if target_mw is None:
        wanted_mw, floor_mw, cap_mw, bound = 0.0, 0.0, export_mw, "no position"
        if period.below_floor_price:
            cap_mw, bound = 0.0, "floor price"
    else:
        if target_mw >= export_mw:
            target_mw, bound = export_mw, "export limit" if (period.committed_mw or 0.0) > export_mw else "none"
        wanted_mw, floor_mw = (
            clip(target_mw - pv_mw, period.battery_low_mw, period.battery_high_mw),
            period.battery_low_mw,
        )
        cap_mw = target_mw if period.curtail else export_mw
        if wanted_mw != target_mw - pv_mw:
            bound = "strategy"
    if energy_mwh < battery.floor_mwh:  # it is refilled from the sun that is not sold, whatever the strategy says
        refill_mw = battery.power_for_mw(energy_mwh - battery.floor_mwh, limits.hold_hours)
        floor_mw = min(floor_mw, max(refill_mw, low_mw))
        wanted_mw = min(wanted_mw, max(refill_mw, low_mw, (target_mw or 0.0) - pv_mw))
    if (restoring_mw := period.restoring_mw) and (restoring_mw - wanted_mw) * restoring_mw > 0:
        bound = "reserves" if abs(restoring_mw - wanted_mw) > _TOLERANCE_MW else bound
        wanted_mw, floor_mw = restoring_mw, min(floor_mw, restoring_mw)
        cap_mw = export_mw if restoring_mw > 0 else cap_mw
    if not ramp_low_mw <= min(pv_mw + wanted_mw, cap_mw) <= ramp_high_mw:
        wanted_mw, bound = clip(pv_mw + wanted_mw, ramp_low_mw, ramp_high_mw) - pv_mw, "ramp limit"
    cap_mw = min(clip(cap_mw, ramp_low_mw, ramp_high_mw), export_mw)

    battery_mw = clip(wanted_mw, low_mw, high_mw)
    if wanted_mw > high_mw + _TOLERANCE_MW:
        bound = "battery empty" if high_mw < envelope.discharge_mw else "battery power"
    elif wanted_mw < low_mw - _TOLERANCE_MW:
        bound = "battery full" if low_mw > -envelope.charge_mw else "battery power"

    # This PV limit allows for all that the battery may take. A real one is held below it until the battery is there.
    floor_mw = min(max(floor_mw, low_mw), battery_mw, 0.0)
    pv_limit_mw = max(cap_mw - floor_mw, 0.0)
    pv_mw = min(pv_mw, pv_limit_mw)
    battery_mw = clip(battery_mw, -envelope.import_mw - pv_mw, max(cap_mw - pv_mw, floor_mw))
    return Move(battery_mw, pv_limit_mw, pv_mw + battery_mw, bound)
