"""The status, for a terminal."""

from controller.config import Site
from controller.display.text import amount, block, local
from controller.status.model import LimitStatus, Status


def status_text(status: Status, site: Site) -> str:
    title = f"{status.site} at {local(status.time.timestamp(), site)}"
    if status.verdict:
        title += f"\n{status.verdict.headline}. {status.verdict.reason}".rstrip()
    devices = [
        (each.name, each.role, each.detail or "good", amount(each.power_mw, "MW", ""), amount(each.soc_pct, "%", ""))
        for each in status.devices
    ]
    alarms = [(local(each.since.timestamp(), site), each.key, each.message) for each in status.alarms]
    parts = block("Plant", _plant(status, site)), block("Service", _service(status, site)), block("Devices", devices)
    return "\n\n".join([title, *parts, block("Alarms", alarms) if alarms else "No alarms"])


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
        ("Beyond a limit", f"{status.beyond_limit_mwh:.3f} MWh in {status.beyond_limit_s:.0f} s since the start"),
    ]


def _order(limit: LimitStatus, site: Site) -> str:
    until = f", until {local(limit.until.timestamp(), site)}" if limit.until else ""
    return f"{amount(limit.mw, 'MW')}, set by {limit.source}{until}"


def _service(status: Status, site: Site) -> list[tuple[str, str]]:
    gate, connected = status.next_gate, "connected" if status.mqtt_connected else "not connected"
    backlog = f"{status.telemetry_backlog} steps wait, {status.telemetry_dropped} dropped"
    return [
        ("Mode", status.mode + (", dry run" if status.dry_run else "")),
        ("Next gate", f"{gate.name}, closes {local(gate.closes.timestamp(), site)}" if gate else "none"),
        ("Planned", local(status.planned_at.timestamp(), site) if status.planned_at else "not yet"),
        ("Broker", "none" if status.mqtt_connected is None else f"{connected}; {backlog}"),
        ("Ageing", f"{amount(status.equivalent_cycles, 'cycles')}, {amount(status.life_used_pct, '%')} of life used"),
    ]
