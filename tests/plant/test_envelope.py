"""What the plant may do, worked out by hand."""

import numpy as np
import pytest
from pytest import approx

from controller.errors import InputError
from controller.market.orders import Limit, Orders
from controller.plant.envelope import Conditions, envelope_ahead, envelope_at, held_back_mw
from hil.rigs.cases import make_site

LOSSY = {"site.loss_pct": 2, "site.own_use_mw": 0.2}


def test_the_meters_limits_are_given_at_the_terminals():
    envelope = envelope_at(make_site(LOSSY | {"site.grid_charging": True, "site.import_limit_mw": 2}))
    assert (envelope.export_mw, envelope.import_mw) == approx((10.2 / 0.98, 1.8 / 1.02))
    assert envelope.position_range_mw == approx((-2, 10))


def test_own_use_may_be_bought_without_grid_charging():
    envelope = envelope_at(make_site(LOSSY))
    assert (envelope.import_mw, envelope.position_range_mw) == (0, approx((-0.2, 10)))


def test_own_use_cannot_pass_the_import_limit():
    with pytest.raises(InputError, match="own_use_mw counts towards import_limit_mw"):
        make_site({"site.import_limit_mw": 0.1, "site.own_use_mw": 0.2})


def test_live_limits_narrow_the_battery():
    envelope = envelope_at(make_site(), Conditions(battery_share=0.5, charge_limit_mw=3))
    assert (envelope.charge_mw, envelope.discharge_mw, envelope.battery.ceiling_mwh) == (3, 5, 5)
    assert envelope.battery_range_mw(energy_mwh=1, hours=1) == approx((-3, 0.95))


def test_an_order_holds_in_each_period_that_starts_before_its_end():
    conditions = Conditions(Orders(limits=(Limit(source="grid", mw=3, until_s=4000),)))
    assert envelope_ahead(make_site(), conditions, np.arange(3) * 3600).bounds.export_mw.tolist() == [3, 3, 10]


def test_a_meter_that_shows_more_gives_no_room_to_import():
    assert envelope_at(make_site(), Conditions(disturbance_mw=2)).import_mw == 0


@pytest.mark.parametrize(
    ("settings", "most_mw"), [({}, 9.45), ({"control.band_pct": 2}, 9.85), ({"battery.capacity_mwh": 0}, 10)]
)
def test_a_plan_sells_nothing_that_the_band_keeps_back(settings, most_mw):
    site = make_site(settings)
    envelope = envelope_at(site, Conditions(held_back_mw=held_back_mw(site)))
    assert (envelope.export_mw, envelope.position_range_mw[1]) == approx((most_mw, most_mw))
