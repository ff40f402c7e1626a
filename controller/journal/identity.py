"""Whose journal it is. Following another plant's commitments, or exporting its record, would go unnoticed."""

from pathlib import Path
from sqlite3 import Connection

from controller.config import Site
from controller.errors import InputError
from controller.journal import entries
from controller.journal.database import Entry, journal_path
from controller.journal.queries import state_value


class ForeignJournalError(InputError):
    """It is another site's."""


def claim(site: Site) -> Entry:
    return entries.state(site=_marks(site))


def refuse_foreign(db: Connection, site: Site, path: Path | None = None, way: str = "firmsun adopt") -> None:
    """A plant may be renamed, or have its place corrected, or be rebuilt. Two such changes at once make another plant.

    Raises InputError.
    """
    try:
        owner = dict(state_value(db, "site"))
    except (TypeError, ValueError):  # nobody has claimed it yet
        return
    others = [name for name, mark in _marks(site).items() if owner.get(name) != mark]
    if len(others) > 1:
        raise ForeignJournalError(
            f"{path or journal_path(site)}: it is the journal of another site, {owner.get('name')!r}: the"
            f" {' and the '.join(others)} differ. Give this site a site.state_dir of its own, or, if it is the same"
            f" plant, use {way}"
        )


def _marks(site: Site) -> dict[str, object]:
    ratings = [site.generation_mw, site.battery.power_mw, site.battery.capacity_mwh]
    addresses = sorted(device.address for device in (*site.pv.devices, *site.battery.devices))
    place = [round(site.site.latitude, 2), round(site.site.longitude, 2)]
    return {"name": site.site.name, "place": place, "equipment": [*ratings, *addresses]}
