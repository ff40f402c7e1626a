"""The files that users keep, as each release gave them: from `init`, from `example`, and built-in ones to copy."""

from pathlib import Path

import pytest

from controller.config import load_site
from controller.devices.maps.schema import load_map
from controller.market.calendar import load_calendar

RELEASED = Path(__file__).with_name("released")
each_release = pytest.mark.parametrize("commit", ["0047248", "451e80e"])


@each_release
def test_the_site_file_from_init_loads(commit):
    site = load_site(RELEASED / commit / "init.toml")
    assert (site.site.name, site.site.export_limit_mw, site.pv.rated_mw) == ("my-plant", 10, 10)
    assert (site.battery.capacity_mwh, site.battery.wear_eur_mwh, site.battery.devices[0].port) == (10, 7.22, 5021)
    assert (site.market.commitment, site.control.strategy) == ("schedule", "firming")


def test_the_site_file_from_example_loads():
    """The first release had no such command."""
    site = load_site(RELEASED / "451e80e" / "example.toml")
    assert (site.site.name, site.pv.rated_mw, site.battery.wear_eur_mwh) == ("generated-example", 10, 7)


@each_release
def test_a_copy_of_a_built_in_calendar_and_register_map_loads(commit):
    assert load_calendar(str(RELEASED / commit / "calendar.toml")).period_s == 900
    assert load_map(str(RELEASED / commit / "map.toml"), "pv").unfit_for("pv") is None
