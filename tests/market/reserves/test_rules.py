from datetime import date

import numpy as np
import pytest

from controller.errors import InputError
from controller.market.reserves.offers import Award, ReserveOffer, answered, held_of
from controller.market.reserves.rules import FOLDER, PRODUCTS, load_rules
from controller.plant.envelope import envelope_ahead, envelope_at
from controller.plant.headroom import Headroom, headroom_for, in_good_time, narrowed
from controller.tariff import usual_activation_eur_mw_h
from controller.times import iso
from tests.support.reserves import reserve_site

GERMANY = load_rules("germany")


def test_fcr_closes_at_eight_and_afrr_at_nine_in_berlin_on_the_day_before():
    gates = GERMANY.gates_for(PRODUCTS, date(2025, 5, 2))
    assert [(iso(gate.closes_s), iso(gate.result_s), gate.products) for gate in gates] == [
        ("2025-05-01T06:00:00Z", "2025-05-01T06:30:00Z", ("fcr",)),
        ("2025-05-01T07:00:00Z", "2025-05-01T07:30:00Z", ("afrr_up", "afrr_down")),
    ]
    assert iso(gates[0].edges_s[0]) == "2025-05-01T22:00:00Z"


@pytest.mark.parametrize(("day", "first_h"), [(date(2025, 3, 30), 3), (date(2025, 5, 1), 4), (date(2025, 10, 26), 5)])
def test_the_first_block_takes_up_a_change_of_the_clocks(day, first_h):
    assert (np.diff(GERMANY.edges_s(day)) / 3600).tolist() == [first_h, 4, 4, 4, 4, 4]


@pytest.mark.parametrize(("hz", "share"), [(50, 0), (49.99, 0), (50.01, 0), (49.9, 0.5), (50.05, -0.25), (49.5, 1)])
def test_the_droop(hz, share):
    assert GERMANY.fcr.share(hz) == pytest.approx(share)


def test_the_headroom_of_3_mw_of_fcr_2_up_and_4_down():
    site = reserve_site()
    headroom = Headroom(*headroom_for(site, np.array([3.0, 2.0, 4.0])))
    assert headroom == pytest.approx((5.75, 7.75, 3 / 0.95, 5 * 0.95))
    left = narrowed(envelope_at(site), headroom)
    assert (left.discharge_mw, left.export_mw, left.charge_mw, left.import_mw) == (4.25, 4.25, 2.25, 2.25)
    assert (left.battery.floor_mwh, left.battery.ceiling_mwh) == pytest.approx((3.1579, 15.25), abs=1e-4)


def test_energy_is_due_early_where_the_hour_before_can_charge_only_2_mw():
    site, held_mw = reserve_site(), np.array([[0, 0, 0, 0], [0, 0, 0, 9.5], [0, 0, 8, 0]])
    hard = envelope_ahead(site, None, np.arange(4) * 3600)
    due = in_good_time(hard, headroom_for(site, held_mw), np.ones(4), np.zeros((2, 4)))
    assert due[2] == pytest.approx([0, 10 - 1.9, 10, 10])


def test_the_usual_activation_costs_its_wear_and_losses():
    site = reserve_site({"battery.wear_eur_mwh": 10})
    by_hand = [0.43 + 4.3 * (1 / 0.95 - 0.95), 0.26 + 2.6 * (1 / 0.95 - 1), 2.1 * 0.05]
    assert usual_activation_eur_mw_h(site, np.array([100.0]))[:, 0] == pytest.approx(by_hand)


def test_the_cheapest_steps_win_and_an_unanswered_one_is_held():
    steps = [ReserveOffer(0, "afrr_up", 0, 14400, step, mw, price) for step, (mw, price) in enumerate([(3, 5), (4, 9)])]
    assert held_of(steps)["afrr_up"].values.tolist() == [7]
    won = answered(steps, Award("afrr_up", 0, 4))
    assert [(each.awarded_mw, each.price_eur_mw_h) for each in won] == [(3, 5), (1, 9)]
    assert held_of(answered(steps, Award("afrr_up", 0, 0))) == {}


def test_a_users_rules_are_read_and_a_fault_in_them_is_named(tmp_path):
    text, path = (FOLDER / "germany.toml").read_text(), tmp_path / "own.toml"
    path.write_text(text.replace("block_h = 4", "block_h = 1"))
    assert len(reserve_site({"reserves.rules": str(path)}).reserve_rules.edges_s(date(2025, 5, 1))) == 25
    path.write_text(text.replace("energy_h = 1\n", "energy_h = 0\n"))
    with pytest.raises(InputError, match=r"own\.toml: afrr_up\.energy_h"):
        reserve_site({"reserves.rules": str(path)})
    with pytest.raises(InputError, match="did you mean germany"):
        reserve_site({"reserves.rules": "germny"})
