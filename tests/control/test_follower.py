import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.control.follower import Limits, follow
from controller.control.period_plan import PeriodPlan
from controller.market.orders import Orders
from controller.plant.battery import Battery
from controller.signals import Reading, Setpoints
from tests.control.test_tracker import NOON_S, core_holding
from tests.support.envelopes import envelope_of
from tests.support.orders import limited_to

INF = float("inf")


def decide(core, reading, now_s=NOON_S):
    core.track(now_s, reading)
    return core.follow(now_s, reading, 10)


@pytest.mark.parametrize(
    ("reading", "battery_mw", "bound"),
    [
        (Reading(1.0, 50.0), 3.0, "none"),
        (Reading(9.0, 50.0), -5.0, "none"),
        (Reading(1.0, 14.0), 0.0, "battery empty"),
        (Reading(6.0, 14.0), -2.0, "none"),  # below the floor it still charges
        (Reading(9.0, 100.0), 0.0, "battery full"),
        (Reading(1.0, 50.0, discharge_limit_mw=2.0), 2.0, "battery power"),
        (Reading(None, 50.0), 0.0, "no reading"),
        (Reading(1.0, None), 0.0, "no reading"),
    ],
)
def test_the_battery_gives_the_commitment_less_the_pv(reading, battery_mw, bound):
    decision = decide(core_holding(4.0, {"battery.soc_min_pct": 15}), reading)
    assert (decision.setpoints.battery_mw, decision.bound) == (pytest.approx(battery_mw, abs=0.01), bound)


def test_with_no_position_pv_is_exported_and_the_battery_rests():
    decision = decide(core_holding(4.0), Reading(7.0, 50.0), NOON_S + 3600)
    assert (decision.setpoints, decision.bound) == (Setpoints(0.0, None, None), "no position")


def test_an_export_limit_overrides_the_market_without_waiting_for_the_tracker():
    core = core_holding(8.0)
    core.track(NOON_S, Reading(9.0, 100.0))
    core.orders = limited_to(3.0, until_s=NOON_S + 60)
    assert core.follow(NOON_S + 5, Reading(9.0, 100.0), 10).setpoints == Setpoints(0.0, 3.0, 3.0)
    assert core.follow(NOON_S + 10, Reading(9.0, 50.0), 10).setpoints == Setpoints(-6.0, None, 3.0)
    assert core.follow(NOON_S + 60, Reading(9.0, 100.0), 10).setpoints == Setpoints(0.0, None, None)


def test_idle_is_the_safe_state_and_keeps_the_export_limit():
    core = core_holding(8.0, {"site.export_limit_mw": 9})
    core.orders = Orders(idle=True)
    assert decide(core, Reading(2.0, 50.0)).setpoints == Setpoints(0.0, 9.0, 9.0)


def test_the_ramp_limit_spreads_a_change_of_commitment():
    core = core_holding(2.0, {"site.ramp_mw_per_min": 1.2})
    core.take_commitments({NOON_S: 2.0, NOON_S + 3600: 8.0})
    times_s = range(NOON_S + 3595, NOON_S + 3615, 5)
    battery_mw = [decide(core, Reading(2.0, 50.0), now_s).setpoints.battery_mw for now_s in times_s]
    assert battery_mw == pytest.approx([0.1, 0.2, 0.3, 0.4], abs=0.001)  # it starts before the boundary


def test_a_purchase_at_a_negative_price_comes_from_the_grid_not_from_the_sun():
    limits = Limits(envelope_of(Battery(10, 5, 1, 1, 0, 10, 5), import_mw=5, export_mw=10), 0.01, -INF, INF)
    move = follow(8.0, 50.0, -5.0, PeriodPlan(0, 900, -5.0, curtail=True), limits)
    assert (move.battery_mw, move.pv_limit_mw, move.grid_mw) == (-5.0, 0.0, -5.0)


def test_a_ramp_that_curtailing_keeps_does_not_fill_the_room_that_the_plan_keeps():
    limits = Limits(envelope_of(Battery(10, 5, 1, 1, 0, 10, 5), import_mw=5, export_mw=10), 0.01, -0.2, 0.2)
    move = follow(3.0, 50.0, 0.0, PeriodPlan(0, 900, 0.0, battery_low_mw=0.0, curtail=True), limits)
    assert (move.battery_mw, move.pv_limit_mw, move.bound) == (0.0, 0.0, "strategy")


def power(most):
    return st.floats(0, most)


@given(
    pv_mw=power(12),
    soc_pct=power(100),
    target_mw=st.none() | st.floats(-20, 20),
    live_mw=st.tuples(power(8), power(8)),
    grid_mw=st.tuples(st.sampled_from([0, 4]), power(10)),
    strategy_mw=st.just((-INF, INF)) | st.tuples(st.floats(-9, 9), st.floats(-9, 9)).map(sorted),
    ramp_mw=st.just((-INF, INF)) | st.floats(-4, 10).map(lambda mw: (mw - 0.2, mw + 0.2)),
    curtail=st.booleans(),
)
def test_no_input_breaks_a_limit(pv_mw, soc_pct, target_mw, live_mw, grid_mw, strategy_mw, ramp_mw, curtail):
    battery, hours = Battery(10, 5, 0.9, 0.9, 1, 9, 5), 1 / 30
    limits = Limits(envelope_of(battery, *live_mw, *grid_mw), hours, *ramp_mw)
    period = PeriodPlan(0, 900, target_mw, 0.0, *strategy_mw, curtail)
    move = follow(pv_mw, soc_pct, target_mw, period, limits)
    assert -min(live_mw[0], 5) - 1e-9 <= move.battery_mw <= min(live_mw[1], 5) + 1e-9
    assert -grid_mw[0] - 1e-9 <= min(pv_mw, move.pv_limit_mw) + move.battery_mw <= grid_mw[1] + 1e-9
    before_mwh = soc_pct / 10
    after_mwh = before_mwh - battery.drawn_mwh(move.battery_mw, hours)
    assert min(1, before_mwh) - 1e-9 <= after_mwh <= max(9, before_mwh) + 1e-9
