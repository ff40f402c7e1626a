"""A status in words: the verdict that heads the page, and the text for a terminal."""

from datetime import datetime

from controller.config import Site
from controller.control.follower import Bound
from controller.display.text import amount, block, counted, local, printable
from controller.status.model import (
    CapacityTestStatus,
    LimitStatus,
    OutageStatus,
    ReserveStatus,
    SetpointStatus,
    Status,
    Verdict,
)

_TOLERANCE_SHARE = 0.01  # of the plant's rating
_TOLERANCE_HOURS = 0.25  # a period's error counts once it equals the tolerance held for this long

_LIMITS: dict[Bound, str] = {
    "battery empty": "The battery is empty.",
    "battery full": "The battery is full.",
    "battery power": "The battery is at its power limit.",
    "planned outage": "A planned outage keeps the battery back.",
    "strategy": "The strategy holds the battery back on purpose.",
    "export limit": "The export limit is below the commitment.",
    "control band": "The control loop keeps a band below the export limit.",
    "reserves": "Reserves that were sold come before the commitment.",
    "ramp limit": "The ramp limit slows the change of power.",
}


def verdict(status: Status, site: Site) -> Verdict:
    if beyond := next((alarm for alarm in status.alarms if alarm.key == "beyond_limit"), None):
        reason = f"{beyond.message[0].upper()}{beyond.message[1:]}. {_offline(status)}".strip()
        return Verdict(level="bad", headline="Beyond a limit", reason=reason)
    if unheld := next((alarm for alarm in status.alarms if alarm.key == "reserve_not_held"), None):
        return Verdict(level="bad", headline="A reserve is not held", reason=f"A{unheld.message[1:]}.")
    sold = f" {status.committed_mw:.2f} MW is sold for this period." if status.committed_mw else ""
    if status.mode == "idle":
        reason = f"An operator's order keeps the battery at rest{_until(status.idle_until, site)}.{sold}"
        return Verdict(level="warning", headline="Idle", reason=reason)
    if not status.controlling or status.bound == "no reading":
        reason = _trouble(status) or "The controller lacks fresh readings, so the plant is left in the safe state."
        return Verdict(level="bad", headline="Not controlling", reason=reason)
    if status.dry_run:
        return Verdict(
            level="neutral", headline="Dry run", reason="Nothing is written to a device, and no bid is sent."
        )
    if manual := status.setpoint:
        headline = "Capacity test" if manual.is_test else "Run by hand"
        return Verdict(level="warning", headline=headline, reason=f"{_setpoint(manual, site)}.{sold}")
    if status.committed_mw is None:
        reason = "The plant exports its PV, and the battery rests." if site.generation_mw else "The battery rests."
        if (now := status.reserves) and (now.fcr_mw or now.afrr_up_mw or now.afrr_down_mw):
            return Verdict(level="good", headline="Holding reserves", reason=f"{_reserves(now)}. No energy is sold.")
        if status.bound == "floor price":
            reason = "The price is below the plant's floor, so nothing is exported."
        return Verdict(level="neutral", headline="Nothing is sold for this period", reason=reason)
    if status.grid_mw is None:
        return Verdict(level="warning", headline="Delivery is not measured", reason=_trouble(status))
    activated_mw = status.reserves.activated_fcr_mw + status.reserves.activated_afrr_mw if status.reserves else 0.0
    return _delivery(status, status.grid_mw - activated_mw, status.committed_mw, _TOLERANCE_SHARE * site.rating_mw)


def _delivery(status: Status, grid_mw: float, committed_mw: float, tolerance_mw: float) -> Verdict:
    """The market settles energy, so a passing gap in power is no fault unless a limit holds it open."""
    gap_mw, error_mwh = grid_mw - committed_mw, status.period_error_mwh
    apart, making_up = abs(gap_mw) > tolerance_mw, gap_mw * error_mwh < 0
    if apart and not making_up and status.bound in _LIMITS:
        headline = f"Delivering {abs(gap_mw):.2f} MW {'more' if gap_mw > 0 else 'less'} than was sold"
        reason = f"{_cause(status)} {_offline(status)}".strip()
        return Verdict(level="warning" if status.bound == "strategy" else "bad", headline=headline, reason=reason)
    if abs(error_mwh) <= tolerance_mw * _TOLERANCE_HOURS:
        reason = f"{committed_mw:z.2f} MW for this period."
        return Verdict(level="good", headline="Delivering what was sold", reason=reason)

    headline = f"{abs(error_mwh):.2f} MWh {'over' if error_mwh > 0 else 'short'} in this period"
    target_mw = committed_mw if status.target_mw is None else status.target_mw
    if apart and making_up:
        return Verdict(level="warning", headline=headline, reason="The plant is making up for it.")
    if status.bound in _LIMITS:
        return Verdict(level="bad", headline=headline, reason=_cause(status))
    if abs(grid_mw - target_mw) > tolerance_mw:
        reason = f"The controller asks for {target_mw:z.2f} MW, and the plant gives {grid_mw:z.2f} MW."
        return Verdict(level="bad", headline=headline, reason=f"{reason} {_trouble(status)}".strip())
    reason = f"The controller aims at {target_mw:z.2f} MW: the battery or the plan leaves no room to do better."
    return Verdict(level="warning", headline=headline, reason=reason)


def _cause(status: Status) -> str:
    if status.bound == "export limit" and status.export_limits:
        return f"The export limit set by {printable(status.export_limits[0].source)} is below the commitment."
    return _LIMITS[status.bound]


def _trouble(status: Status) -> str:
    return _offline(status) or next((alarm.message for alarm in status.alarms if alarm.severity == "critical"), "")


def _offline(status: Status) -> str:
    names = [device.name for device in status.devices if not device.online]
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return f"No reading from {', '.join(names[:3])}{more}." if names else ""


def status_text(status: Status, site: Site) -> str:
    title = f"{status.site} at {local(status.time.timestamp(), site)}"
    if status.verdict:
        title += f"\n{status.verdict.headline}. {status.verdict.reason}".rstrip()
    devices = [
        (each.name, each.role, each.detail or "good", amount(each.power_mw, "MW", ""), amount(each.soc_pct, "%", ""))
        for each in status.devices
    ]
    alarms = [
        (local(e.since.timestamp(), site), e.key, e.severity, e.message + _until(e.shelved_until, site, "; shelved"))
        for e in status.alarms
    ]
    parts = block("Plant", _plant(status, site)), block("Service", _service(status, site)), block("Devices", devices)
    notes = [status.tuning_note] if status.tuning_note else []
    return "\n\n".join([title, *parts, *notes, block("Alarms", alarms) if alarms else "No alarms"])


def _plant(status: Status, site: Site) -> list[tuple[str, str]]:
    orders = [_order(limit, site) for limit in status.export_limits]
    return [
        *([("PV", amount(status.pv_mw, "MW"))] if site.generation_mw else []),
        ("Battery", f"{amount(status.battery_mw, 'MW')}, SOC {amount(status.soc_pct, '%')}"),
        ("Grid", amount(status.grid_mw, "MW")),
        ("Committed", amount(status.committed_mw, "MW", "no position")),
        ("Target", amount(status.target_mw, "MW", "none")),
        ("Period's error", amount(status.period_error_mwh, "MWh")),
        ("Bound by", status.bound),
        *(("Export order", order) for order in orders or ["none"]),
        *([("Reserves", _reserves(status.reserves))] if status.reserves else []),
        *([("By hand", _setpoint(status.setpoint, site))] if status.setpoint else []),
        *(("Planned outage", _outage(outage, site)) for outage in status.outages),
        *([("Capacity test", _capacity_test(status.capacity_test, site))] if status.capacity_test else []),
        ("Beyond a limit", f"{status.beyond_limit_mwh:.3f} MWh in {status.beyond_limit_s:.0f} s since the start"),
    ]


def _reserves(now: ReserveStatus) -> str:
    held = f"FCR {now.fcr_mw:g} MW, aFRR {now.afrr_up_mw:g} MW up and {now.afrr_down_mw:g} MW down"
    return f"{held}; {amount(now.activated_fcr_mw + now.activated_afrr_mw, 'MW')} activated"


def _order(limit: LimitStatus, site: Site) -> str:
    return f"{amount(limit.mw, 'MW')}, set by {limit.source}{_until(limit.until, site, ',')}"


def _until(moment: datetime | None, site: Site, lead: str = "") -> str:
    return f"{lead} until {local(moment.timestamp(), site)}" if moment else ""


def _sender(order: SetpointStatus | OutageStatus) -> str:
    return printable((f", by {order.by}" if order.by else "") + (f" ({order.reason})" if order.reason else ""))


def _setpoint(manual: SetpointStatus, site: Site) -> str:
    what = f"{manual.device or 'The battery'} is set to {amount(manual.battery_mw, 'MW')}"
    return what + _until(manual.until, site) + _sender(manual)


def _outage(outage: OutageStatus, site: Site) -> str:
    span = f"from {local(outage.start.timestamp(), site)}{_until(outage.until, site)}"
    return f"{outage.id}: {outage.device} at {outage.available_pct:g} % {span}{_sender(outage)}"


def _capacity_test(test: CapacityTestStatus, site: Site) -> str:
    text = f"{test.device or 'battery'} {test.state}, {local(test.time.timestamp(), site)}"
    if test.discharged_mwh is not None:
        text += f": {amount(test.discharged_mwh, 'MWh')} over {amount(test.soc_span_pct, '%')} of SOC"
    return text + (f", round trip {amount(test.efficiency_pct, '%')}" if test.efficiency_pct else "")


def _service(status: Status, site: Site) -> list[tuple[str, str]]:
    gate, connected = status.next_gate, "connected" if status.mqtt_connected else "not connected"
    backlog = f"{counted(status.telemetry_backlog, 'step')} waiting, {status.telemetry_dropped} dropped"
    return [
        ("Mode", status.mode + (", dry run" if status.dry_run else "")),
        ("Next gate", f"{gate.name}, closes {local(gate.closes.timestamp(), site)}" if gate else "none"),
        ("Planned", local(status.planned_at.timestamp(), site) if status.planned_at else "not yet"),
        ("Broker", "none" if status.mqtt_connected is None else f"{connected}; {backlog}"),
        ("Ageing", f"{amount(status.equivalent_cycles, 'cycles')}, {amount(status.life_used_pct, '%')} of life used"),
    ]
