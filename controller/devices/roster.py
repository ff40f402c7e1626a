"""From the site file to its devices, with one connection for each endpoint."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache

from controller.config import Site
from controller.config.devices import DeviceSettings
from controller.devices.driver import Driver, Role
from controller.devices.maps.driver import MapDriver
from controller.devices.maps.schema import load_map
from controller.devices.modbus.connection import Connection, Tally, Unit
from controller.devices.sunspec.driver import SunSpecDriver
from controller.devices.supervision.device import Device, Group, Timing
from controller.errors import InputError

_RATING_TOLERANCE = 0.05


def listed(site: Site) -> Iterator[tuple[str, Role, DeviceSettings]]:
    """Each device's name, role and settings. A part of no size has no devices."""
    is_absent = {"pv": not site.pv.rated_mw, "battery": not has_battery(site)}
    return (device for device in site.devices() if not is_absent.get(device[1]))


def has_battery(site: Site) -> bool:
    return site.battery.capacity_mwh > 0 and site.battery.power_mw > 0


def unlisted(site: Site) -> list[Role]:
    """The parts of the plant for which the site file lists no device."""
    needed: dict[Role, bool] = {"pv": site.pv.rated_mw > 0, "wind": site.wind is not None, "battery": has_battery(site)}
    roles = {role for _, role, _ in listed(site)}
    return [role for role, exists in needed.items() if exists and role not in roles]


def rating_gaps(site: Site, devices: Sequence[Device]) -> Iterator[str]:
    expected = [
        ("pv", "rated_mw", site.pv.rated_mw),
        ("wind", "rated_mw", site.wind.rated_mw if site.wind else 0.0),
        ("battery", "power_mw", site.battery.power_mw),
        ("battery", "capacity_mwh", site.battery.capacity_mwh),
    ]
    for role, key, total in expected:
        stated = [each.stated_mwh if key == "capacity_mwh" else each.stated_mw for each in devices if each.role == role]
        found = sum(filter(None, stated))
        if stated and None not in stated and abs(found - total) > _RATING_TOLERANCE * total:
            yield f"{role}.{key} is {total:g}, but its devices add up to {found:g}"


def _groups_of(site: Site) -> dict[Role, Group]:
    return {
        "pv": Group(site.pv.rated_mw),
        "wind": Group(site.wind.rated_mw if site.wind else 0.0),
        "battery": Group(site.battery.power_mw, site.battery.capacity_mwh),
        "meter": Group(site.generation_mw + site.battery.power_mw),
        "terminal": Group(site.generation_mw + site.battery.power_mw),
    }


def build_devices(site: Site, monotonic: Callable[[], float]) -> list[Device]:
    """Connects to nothing yet. Raises InputError for a bad register map, or a device that is listed twice."""
    _refuse_repeats(site)
    control, groups, cached_map = site.control, _groups_of(site), cache(load_map)
    generators = {each.address for _, role, each in listed(site) if role in ("pv", "wind") and each.map == "sunspec"}
    connections: dict[tuple[str, int], Connection] = {}
    for name, role, settings in listed(site):
        endpoint = settings.host, settings.port
        if endpoint not in connections:
            connections[endpoint] = Connection(*endpoint, monotonic, control.follow_s)
        timeout_s = settings.timeout_s or min(2.0, 0.8 * control.follow_s)
        response_s = control.battery_response_s if role == "battery" else control.pv_response_s
        timing = Timing(control.follow_s, control.revert_s, timeout_s, response_s)
        unit = Unit(connections[endpoint], settings.unit, timeout_s, Tally())
        driver: Driver
        if settings.map == "sunspec" and role == "terminal":
            raise InputError(f"terminal.devices: {name} needs a map that reads export_limit: see firmsun probe --maps")
        if settings.map == "sunspec":
            driver = SunSpecDriver(unit, role, control.revert_s, monotonic, hybrid=settings.address in generators)
        else:
            driver = MapDriver(unit, role, control.revert_s, monotonic, cached_map(settings.map, role))
        groups[role].append(Device(name, role, settings, unit, driver, groups[role], timing, monotonic))
    for group in groups.values():
        group.rate()
    devices = [device for group in groups.values() for device in group]
    set_limit_bases(devices, site)
    return devices


def set_limit_bases(devices: Iterable[Device], site: Site) -> None:
    """What 100 % is in an export limit that a device shows."""
    for device in devices:
        if isinstance(device.driver, MapDriver):
            device.driver.limit_base_mw = device.settings.limit_base_mw or site.site.export_limit_mw


def _refuse_repeats(site: Site) -> None:
    names: dict[tuple[str, str, str], str] = {}
    for name, role, settings in listed(site):
        if name in names.values():
            raise InputError(f"{role}.devices: two devices have the name {name}")
        first = names.setdefault(("pv" if role == "wind" else role, settings.address, settings.map), name)
        if first != name:
            raise InputError(f"{role}.devices: {first} and {name} are the same device, {settings.address}")
