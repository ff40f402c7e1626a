"""The status in Prometheus's text format. A value that is not known is left out, never 0."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from importlib.metadata import version
from math import isnan
from typing import Any, get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from controller.control.follower import Bound
from controller.status.model import DeviceStatus, ReserveStatus, Status

Value = float | datetime | None

_VERSION = version("firmsun")
_NOW = {
    "dry_run": "1 in a dry run.",
    "pv_mw": "PV and wind power.",
    "battery_mw": "Battery power, positive when discharging.",
    "grid_mw": "Grid power, positive when exporting.",
    "soc_pct": "State of charge.",
    "committed_mw": "The running period's commitment.",
    "target_mw": "The grid power that the tracker aims at.",
    "period_error_mwh": "Delivered less committed, so far in the running period.",
    "export_limit_mw": "The lowest of the operators' export limits, while one is in force.",
    "mqtt_connected": "1 while the broker is connected.",
    "telemetry_backlog": "Steps that wait for the broker.",
    "telemetry_dropped": "Steps that waited too long for the broker, since the journal began.",
    "equivalent_cycles": "The battery's full cycles since the journal began.",
    "life_used_pct": "The share of the battery's life used since the journal began.",
}
_TODAY = {
    "committed_mwh": "Energy sold for the market day so far.",
    "delivered_mwh": "Energy delivered in the market day so far.",
    "imbalance_mwh": "Imbalance in the market day so far, both directions added up.",
    "curtailed_mwh": "Energy curtailed in the market day so far.",
    "net_eur": "Income less wear in the market day so far.",
}


def exposition(site_name: str, status: Status | None) -> bytes:
    """None stands for a control loop that does not answer."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Gauges(site_name, status))
    return generate_latest(registry)


@dataclass(eq=False)
class _Gauges(Collector):
    site_name: str
    status: Status | None

    def collect(self) -> Iterator[Metric]:
        status = self.status
        yield self._one("controlling", "1 while the plant is under control.", bool(status and status.controlling))
        yield self._many("build_info", "Always 1.", ["version"], {(_VERSION,): 1})
        if status is None:
            return
        yield from (self._one(name, text, getattr(status, name)) for name, text in _NOW.items())
        yield from (
            self._one(f"today_{name}", text, getattr(status.today, name, None)) for name, text in _TODAY.items()
        )
        yield self._one("idle", "1 while an operator's order holds the safe state.", status.mode == "idle")
        yield self._one("by_hand", "1 while the battery is run by hand, or tested.", status.setpoint is not None)
        yield self._one("plan_timestamp_seconds", "When the plan in use was made.", status.planned_at)
        closes = status.next_gate.closes if status.next_gate else None
        yield self._one("next_gate_timestamp_seconds", "When the next gate closes.", closes)
        yield self._one("alarms", "How many alarms are active.", len(status.alarms))
        alarms = {(alarm.key, alarm.severity): True for alarm in status.alarms}
        yield self._many("alarm", "1 for each active alarm.", ["alarm", "severity"], alarms)
        shelved = {(alarm.key,): True for alarm in status.alarms if alarm.shelved_until}
        yield self._many("alarm_shelved", "1 for each active alarm that should page nobody.", ["alarm"], shelved)
        yield from self._devices(status.devices)
        if status.reserves:
            yield from self._reserves(status.reserves)
        limits = {(limit.source,): limit.mw for limit in reversed(status.export_limits)}
        yield self._many("source_limit_mw", "Each source's export limit, while it is in force.", ["source"], limits)
        bounds = {(bound,): bound == status.bound for bound in get_args(Bound)}
        yield self._many("bound", "1 for the limit that binds the plant.", ["bound"], bounds)
        yield self._count("beyond_limit_seconds", "Time beyond a limit, as metered.", status.beyond_limit_s)
        yield self._count("beyond_limit_mwh", "Energy beyond a limit, as metered.", status.beyond_limit_mwh)
        for name, total_mwh in status.energies:
            yield self._count(name, f"Energy {name.removesuffix('_mwh')}.", total_mwh)

    def _devices(self, devices: Sequence[DeviceStatus]) -> Iterator[Metric]:
        online = {(each.name, each.role): each.online for each in devices}
        yield self._many("device_up", "1 while it gives readings, or is out by plan.", ["device", "role"], online)
        powers_mw = {(each.name, each.role): each.power_mw for each in devices}
        yield self._many("device_power_mw", "Positive towards the grid.", ["device", "role"], powers_mw)
        socs_pct = {(each.name,): each.soc_pct for each in devices}
        yield self._many("device_soc_pct", "A battery's state of charge.", ["device"], socs_pct)

    def _reserves(self, now: ReserveStatus) -> Iterator[Metric]:
        held_mw = {("fcr",): now.fcr_mw, ("afrr_up",): now.afrr_up_mw, ("afrr_down",): now.afrr_down_mw}
        yield self._many("reserve_held_mw", "Sold, or offered and not yet answered, for now.", ["product"], held_mw)
        activated_mw = {("fcr",): now.activated_fcr_mw, ("afrr",): now.activated_afrr_mw}
        yield self._many("reserve_activated_mw", "Positive upwards.", ["product"], activated_mw)

    def _count(self, name: str, text: str, total: float) -> CounterMetricFamily:
        counter = CounterMetricFamily(f"firmsun_{name}", text, labels=["site"])
        counter.add_metric([self.site_name], total)
        return counter

    def _one(self, name: str, text: str, value: Value) -> GaugeMetricFamily:
        return self._many(name, text, [], {(): value})

    def _many(self, name: str, text: str, labels: list[str], values: Mapping[Any, Value]) -> GaugeMetricFamily:
        gauge = GaugeMetricFamily(f"firmsun_{name}", text, labels=["site", *labels])
        for key, value in values.items():
            number = value.timestamp() if isinstance(value, datetime) else value
            if number is not None and not isnan(number):
                gauge.add_metric([self.site_name, *key], float(number))
        return gauge
