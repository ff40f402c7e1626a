"""Read-only looks at devices, for `probe` and `check`."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager
from math import inf, isfinite, nan

from controller.config import Site
from controller.devices.driver import DeviceError, Sample
from controller.devices.maps.polling import Poller
from controller.devices.maps.schema import RegisterMap, load_map, map_names
from controller.devices.modbus.connection import Connection, Tally, Unit
from controller.devices.roster import build_devices, rating_gaps, unlisted
from controller.devices.sunspec import readings
from controller.devices.sunspec.chain import scan
from controller.devices.sunspec.points import INVERTERS, METERS
from controller.devices.supervision.device import Device

Findings = dict[str, object]

_CHECK_S = 3.0
_NOTHING: Findings = {"manufacturer": None, "model": None, "models": [], "power_w": None, "soc_pct": None}


def built_in_maps() -> list[Findings]:
    maps = {name: load_map(name) for name in map_names()}
    return [
        {
            "map": name,
            "roles": [each.role, "terminal"] if each.read.power and each.read.export_limit else [each.role],
            "device": each.name,
            "note": each.note,
            "source": each.source,
        }
        for name, each in maps.items()
    ]


async def probe_address(host: str, port: int, unit_id: int, timeout_s: float, map_name: str = "sunspec") -> Findings:
    """Raises DeviceError, or InputError for a bad map."""
    connection = Connection(host, port, time.monotonic, cycle_s=0)
    try:
        if map_name == "sunspec":
            return await _probe_sunspec(Unit(connection, unit_id, timeout_s, Tally()))
        register_map = load_map(map_name)
        unit = Unit(connection, unit_id, timeout_s, Tally(), register_map.connect_pause_s)
        return await _probe_mapped(unit, register_map)
    finally:
        connection.close()


async def probe_site(site: Site) -> list[Findings]:
    """Each device as the daemon would read it, with the site's signs. One that fails has an `error`."""
    async with connected(site) as devices:
        return await asyncio.gather(*map(_probe_device, devices))


@asynccontextmanager
async def connected(site: Site) -> AsyncIterator[list[Device]]:
    devices = build_devices(site, time.monotonic)
    try:
        yield devices
    finally:
        for device in devices:
            device.unit.connection.close()


def check_devices(site: Site) -> list[str]:
    """Warnings. SunSpec devices get a few seconds to answer. Raises InputError for a bad map."""

    async def check() -> list[str]:
        async with connected(site) as devices:
            failures = await _discover([each for each in devices if each.settings.map == "sunspec"])
            return [
                *(f"no [[{role}.devices]]: fine for a backtest, but a plant needs them" for role in unlisted(site)),
                *(f"{each.label} could not be checked: {failure}" for each, failure in failures.items()),
                *(warning for each in devices for warning in _weaknesses(site, each)),
                *rating_gaps(site, devices),
            ]

    return asyncio.run(check())


async def _discover(devices: Sequence[Device]) -> dict[Device, str]:
    """Polls each device once. Returns those that failed, with the cause."""
    failures: dict[Device, str] = {}

    async def discover(device: Device) -> None:
        try:
            async with asyncio.timeout(_CHECK_S):
                await device.measure()
        except (DeviceError, TimeoutError) as error:
            failures[device] = str(error) or f"no answer within {_CHECK_S:g} s"

    await asyncio.gather(*map(discover, devices))
    return {each: failures[each] for each in devices if each in failures}


def _weaknesses(site: Site, device: Device) -> Iterator[str]:
    driver, is_oversized = device.driver, site.generation_mw > site.site.export_limit_mw
    if device.nameplate is None and device.settings.map == "sunspec":
        return
    if driver.hazard:
        yield f"{device.label} cannot fail safe: {driver.hazard}"
    elif device.role in ("pv", "wind") and is_oversized and not driver.reverts_to_limit:
        yield f"{device.label} has no revert value, so it stays within the export limit even while the battery charges"
    if device.role == "battery" and device.nameplate and not device.nameplate.measures_power:
        yield f"{device.label} does not measure its power, so its setpoint is taken for it"


async def _probe_device(device: Device) -> Findings:
    findings: Findings = {"name": device.name, "role": device.role, "address": device.settings.address, **_NOTHING}
    try:
        if device.settings.map == "sunspec":
            findings |= await _probe_sunspec(device.unit)
        sample = await device.measure()
    except DeviceError as error:
        return findings | {"error": str(error)}
    assert device.nameplate
    if not device.nameplate.measures_power:
        sample = sample._replace(power_mw=None)
    model = findings["model"] or device.nameplate.model
    return findings | _measured(sample) | {"model": model, "cannot_fail_safe": device.driver.hazard, "error": None}


async def _probe_mapped(unit: Unit, register_map: RegisterMap) -> Findings:
    """With no site there is no rating, so a power in percent is left out, and a limit in percent stays one."""
    image, orders = await Poller(unit, register_map).poll(), register_map.read.export_limit
    sample = image.sample(rated_mw=nan, limit_base_mw=1.0)._replace(export_limit_mw=None)
    findings = _NOTHING | _measured(sample) | {"model": register_map.name}
    for key, in_percent, factor in (("export_limit_pct", True, 1.0), ("export_limit_w", False, readings.W_PER_MW)):
        values = [image.value(each, 100) for each in orders if (each.measure == "%") == in_percent]
        findings[key] = _tidy(min((each for each in values if each is not None), default=None), factor)
    return findings


async def _probe_sunspec(unit: Unit) -> Findings:
    chain = await scan(unit)
    manufacturer, name = await chain.identity()
    blocks = await chain.read_present((*readings.RATING_MODELS, *readings.STORAGE_MODELS, 123, 704))
    sample = Sample(None)
    if model := chain.first((*INVERTERS, 701, *METERS)):
        sample = (readings.meter_sample if model in METERS else readings.inverter_sample)(await chain.read(model))
    limit = blocks.get(704) or blocks.get(123)
    return {
        "manufacturer": manufacturer,
        "model": name,
        "models": chain.ids,
        **_measured(readings.battery_sample(sample, blocks, set())),
        "frequency_hz": _tidy(sample.pulse[0] if sample.pulse else None),
        "rated_w": _tidy(readings.rated_mw(blocks), readings.W_PER_MW),
        "capacity_wh": _tidy(readings.capacity_mwh(blocks), readings.W_PER_MW),
        "limit_pct": _tidy(limit["WMaxLimPct"]) if limit else None,
        "limit_enabled": bool(limit["WMaxLimPctEna"] or limit["WMaxLim_Ena"]) if limit else None,
    }


def _measured(sample: Sample) -> Findings:
    return {
        "power_w": _tidy(sample.power_mw, readings.W_PER_MW),
        "soc_pct": _tidy(sample.soc_pct),
        "fault": sample.fault,
        "counter_wh": _tidy(sample.counter_mwh, readings.W_PER_MW),
        "export_limit_w": _tidy(sample.export_limit_mw, readings.W_PER_MW),
        "export_limited": None if sample.export_limit_mw is None else sample.export_limit_mw < inf,
    }


def _tidy(value: float | None, factor: float = 1.0) -> float | None:
    return round(value * factor, 3) + 0.0 if value is not None and isfinite(value) else None
