"""What a site file must be for a plant to run on it, and which of its changes a running daemon can take up."""

from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel

from controller.config import Site, load_site, with_settings
from controller.devices.roster import unlisted
from controller.errors import InputError

# Sections and keys that are taken up, but for the exceptions. A setting that is not listed needs a restart.
_LIVE = {
    *("outages", "alarms", "journal", "battery", "market", "ppa", "finance"),
    *("site.export_limit_mw", "site.import_limit_mw", "site.grid_charging", "site.ramp_mw_per_min"),
    *("control.strategy", "control.forecast", "control.price_forecast", "control.solver"),
    *("control.nunez_reyes", "control.carriere", "control.martinez_rico"),
}
_EXCEPTIONS = {
    *("battery.capacity_mwh", "battery.power_mw", "battery.devices"),
    *("market.calendar", "market.commitment", "market.outbox", "market.inbox"),
}


class Change(NamedTuple):
    site: Site  # to go on with
    taken: list[str]  # the keys that differ
    waiting: list[str]  # for a restart


def site_to_run(path: Path) -> Site:
    """Raises InputError."""
    site = load_site(path)
    if site.control.hindsight:
        raise InputError(f"{path}: control.forecast or control.price_forecast uses hindsight, which no plant has")
    if refusal := site.market.live_refusal:
        raise InputError(f"{path}: {refusal}")
    if role := next((role for role in unlisted(site) if role != "wind"), None):
        raise InputError(f"{path}: {role}.devices is missing: add a [[{role}.devices]] table with a host and a port")
    return site


def change(running: Site, wanted: Site) -> Change:
    """Raises InputError if what can be taken up does not fit what has to stay."""
    waiting = [key for key in _differences(running, wanted) if _needs_restart(key)]
    try:
        site = with_settings(wanted, {key: attrgetter(key)(running) for key in waiting})
    except InputError as error:
        raise InputError(f"{error}, as only a restart changes {', '.join(waiting)}") from None
    return Change(site, list(_differences(running, site)), waiting)


def _needs_restart(key: str) -> bool:
    return key in _EXCEPTIONS or not {key, key.partition(".")[0]} & _LIVE


def _differences(before: Site, after: Site) -> Iterator[str]:
    for name, old in before:
        new = getattr(after, name)
        if isinstance(old, BaseModel) and isinstance(new, BaseModel):
            yield from (f"{name}.{key}" for key, value in old if value != getattr(new, key))
        elif old != new:
            yield name
