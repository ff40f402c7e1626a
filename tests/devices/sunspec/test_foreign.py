"""SunSpec devices that are not our simulator, with the control loop closed."""

import pytest

from controller.devices.modbus.registers import WIDTH
from controller.devices.sunspec.points import POINTS
from controller.market.orders import Orders
from tests.support.devices.foreign import (
    LIMIT_123,
    PERCENT_704,
    RATES_124,
    SOC_713,
    WATTS_704,
    Foreign,
    battery,
    definition,
    foreign_rig,
    inverter,
)
from tests.support.devices.rig import near
from tests.support.orders import limited_to


def setpoint_w(device):
    if (124, "ID") in device.points:
        forced = device[124, "StorCtl_Mod"] == 3 and device[124, "OutWRte"] == near(-device[124, "InWRte"])
        return device[124, "OutWRte"] * 1e5 if forced else 0
    asked_w = device[704, "WSet"] if device[704, "WSetMod"] else (device[704, "WSetPct"] or 0) * 1e5
    return asked_w * device[704, "WSetEna"]


def obeying(storage, pv=None, available_w=6e6):
    def physics():
        if (701, "W") in storage.points:
            storage[701, "W"] = setpoint_w(storage)
        if pv:
            pv[103, "W"] = min(available_w, pv[123, "WMaxLimPct"] * 1e5 if pv[123, "WMaxLim_Ena"] else 1e7)

    return physics


@pytest.mark.parametrize("model", POINTS)
def test_points_agree_with_the_published_models(model):
    published = definition(model)[0]
    for name, point in POINTS[model].items():
        theirs = published[name]
        assert (point.offset, WIDTH[point.type]) == (theirs["offset"], theirs["size"])
        assert point.scale == (published[theirs["sf"]]["offset"] if "sf" in theirs else None)
        assert point.type.startswith(("int", "float")) == theirs["type"].startswith(("int", "float"))


@pytest.mark.parametrize(("model", "base"), [(101, 0), (102, 50000), (103, 40000), (111, 50000), (113, 0), (701, 0)])
async def test_pv_is_read_from_any_model_at_any_base(model, base):
    storage = battery(base=base)
    async with foreign_rig({"pv": inverter(model, base), "battery": storage}, obeying(storage), sold_mw=8) as rig:
        await rig.run_to(15)
        assert (rig.reading.pv_mw, rig.reading.battery_mw, rig.reading.grid_mw) == (6, near(2), None)
        assert not rig.raised


@pytest.mark.parametrize("sold_mw", [8.0, 3.5])
@pytest.mark.parametrize(
    "models",
    [
        {713: SOC_713, 704: WATTS_704},
        {713: SOC_713, 704: PERCENT_704},
        {713: SOC_713, 704: WATTS_704 | PERCENT_704},
        {802: {"SoC_SF": -2, "SoC": 50, "State": 3}, 704: WATTS_704},
        {124: RATES_124},
    ],
    ids=["watts", "percent", "either", "802", "124"],
)
async def test_each_kind_of_storage_delivers_with_its_timer_set(models, sold_mw):
    storage = battery(models)
    async with foreign_rig({"pv": inverter(), "battery": storage}, obeying(storage), sold_mw=sold_mw) as rig:
        await rig.run_to(60)
        assert setpoint_w(storage) == near((sold_mw - 6) * 1e6)
        assert not rig.raised
    for state in storage.history:
        if state.get("WSetEna") or state.get("StorCtl_Mod"):  # never switched on with an old value, or with no timer
            assert 30 in (state.get("WSetRvrtTms"), state.get("InOutWRte_RvrtTms"))
            value, fallback = ("WSet", "WSetRvrt") if state.get("WSetMod") else ("WSetPct", "WSetPctRvrt")
            assert state.get(value) not in (9e6, 90) and not state.get(fallback)


async def test_a_battery_that_refuses_watts_is_set_in_percent():
    storage = battery({713: SOC_713, 704: WATTS_704 | PERCENT_704})
    storage.read_only = {storage.address(704, "WSetMod")}
    async with foreign_rig({"pv": inverter(), "battery": storage}, obeying(storage), sold_mw=8) as rig:
        await rig.run_to(60)
        assert (storage[704, "WSetMod"], storage[704, "WSetPct"], rig.raised) == (0, near(20), set())


async def test_storage_with_nothing_but_model_124():
    storage = Foreign({124: RATES_124})
    async with foreign_rig({"pv": inverter(), "battery": storage}, sold_mw=5) as rig:
        await rig.run_to(60)
        assert (setpoint_w(storage), storage[124, "ChaGriSet"]) == (near(-1e6), 1)
        assert (rig.reading.battery_mw, rig.reading.soc_pct, rig.raised) == (near(-1), 50, set())


async def test_a_battery_with_no_timer_runs_under_an_alarm():
    storage = battery({713: SOC_713, 704: {"WSet_SF": 0, "WSetEna": 0, "WSetMod": 1, "WSet": 0}})
    async with foreign_rig({"pv": inverter(), "battery": storage}, obeying(storage), sold_mw=8) as rig:
        await rig.run_to(15)
        assert (setpoint_w(storage), rig.troubles) == (near(2e6), {("cannot_fail_safe", "battery1")})
        await rig.plant.close(rig.core.safe_setpoints(rig.clock()))
        assert setpoint_w(storage) == 0


async def test_a_timer_that_is_refused_is_an_alarm_and_is_seldom_asked_for_again():
    storage = battery()
    storage.read_only = {storage.address(704, "WSetRvrtTms")}
    async with foreign_rig({"pv": inverter(), "battery": storage}, obeying(storage), sold_mw=8) as rig:
        await rig.run_to(600)
        assert (setpoint_w(storage), rig.troubles) == (near(2e6), {("cannot_fail_safe", "battery1")})
        assert rig.status("battery1").writes - len(storage.writes) < 12


async def test_model_123_never_holds_more_than_the_export_limit_with_its_timer_off():
    pv, storage = inverter(), battery()
    async with foreign_rig({"pv": pv, "battery": storage}, obeying(storage, pv, 9e6), sold_mw=2) as rig:
        storage[713, "SoC"] = 99.9
        await rig.run_to(20)  # no cap must hold yet, so any limit has its timer on
        rig.core.orders, first = limited_to(4), len(pv.history)
        await rig.run_to(40)
        storage[713, "SoC"] = 96
        await rig.run_to(80)
        assert rig.decision.setpoints.pv_limit_mw >= 6  # the battery takes 2 MW, but not after a crash
        assert (pv[123, "WMaxLimPct"], pv[123, "WMaxLim_Ena"], pv[123, "WMaxLimPct_RvrtTms"]) == (near(40), 1, 0)
        assert rig.reading.curtailed
        untimed = [state for state in pv.history[first:] if state["WMaxLimPct_RvrtTms"] == 0]
        assert all(state["WMaxLimPct"] <= 40 and state["WMaxLim_Ena"] for state in untimed)

        writes = len(pv.writes)
        await rig.run_to(300)
        assert len(pv.writes) == writes  # a limit with no timer needs no refreshing
        rig.core.orders = Orders()
        await rig.run_to(330)  # it counts as held back until `pv_response_s` has passed
        assert (pv[123, "WMaxLim_Ena"], rig.reading.curtailed, rig.raised) == (0, False, set())


async def test_a_limit_is_put_back_after_the_inverter_restarts():
    pv, storage = inverter(), battery()
    async with foreign_rig({"pv": pv, "battery": storage}, obeying(storage, pv), {"site.export_limit_mw": 7}) as rig:
        await rig.run_to(20)
        pv[123, "WMaxLimPct"], pv[123, "WMaxLim_Ena"], pv[123, "WMaxLimPct_RvrtTms"] = 100, 0, 60
        await rig.run_to(35)
        assert (pv[123, "WMaxLimPct"], pv[123, "WMaxLim_Ena"], pv[123, "WMaxLimPct_RvrtTms"]) == (near(70), 1, 0)
        assert not rig.reading.curtailed


@pytest.mark.parametrize("why", ["no limit", "fixed timer"])
async def test_an_inverter_that_cannot_keep_the_export_limit_is_named(why):
    pv = inverter(limit={120: {}} if why == "no limit" else None)
    if why == "fixed timer":
        pv.read_only = {pv.address(123, "WMaxLimPct_RvrtTms")}
    async with foreign_rig({"pv": pv, "battery": battery()}, settings={"site.export_limit_mw": 7}) as rig:
        await rig.run_to(15)
        assert ("cannot_fail_safe", "pv1") in rig.troubles


async def test_the_scale_factor_of_a_write_is_the_one_of_the_moment():
    storage = battery()
    async with foreign_rig({"pv": inverter(), "battery": storage}, obeying(storage), sold_mw=8) as rig:
        await rig.run_to(10)
        storage[704, "WSet_SF"] = 3
        rig.sell(7)
        await rig.cycle()
        assert setpoint_w(storage) == near(1e6)


@pytest.mark.parametrize("model", [203, 213])
async def test_a_meter_in_the_inverters_chain_that_counts_import_as_positive(model):
    scales = {"W_SF": 3, "TotWh_SF": 1} if model == 203 else {}
    pv = inverter(more={model: scales | {"W": -6e6, "TotWhExp": 5e6, "TotWhImp": 1e6}})
    async with foreign_rig({"pv": pv, "battery": battery(), "meter": pv}, entries={"meter": {"power_sign": -1}}) as rig:
        await rig.run_to(60)
        assert (rig.reading.grid_mw, rig.reading.meter_mwh, rig.raised) == (6, 4, set())


async def test_the_batterys_own_limits_and_state_are_obeyed():
    soc = {"SoC_SF": 0, "WChaDisChaMax_SF": 3, "SoC": 50, "SoCMin": 10, "WDisChaRteMax": 1.5e6, "State": 3}
    storage = battery({802: soc, 704: WATTS_704, 715: {"LocRemCtl": 0, "ControllerHb": 0}})
    async with foreign_rig({"pv": inverter(), "battery": storage}, obeying(storage), sold_mw=8) as rig:
        await rig.run_to(15)
        assert (setpoint_w(storage), storage[715, "ControllerHb"]) == (near(1.5e6), rig.clock() - 5)
        storage[802, "SoCMin"] = 50
        await rig.cycle()
        assert setpoint_w(storage) == 0
        storage[715, "LocRemCtl"] = 1
        await rig.cycle()
        assert ("device_fault", "battery1") in rig.troubles and rig.reading.battery_share == 0


@pytest.mark.parametrize(
    ("point", "value", "sold_mw", "in_service"),
    [
        ((802, "SoCRsvMin"), 60, 8, True),
        ((802, "SocRsvMax"), 40, 4, True),
        ((802, "State"), 5, 8, True),
        ((802, "State"), 6, 8, False),
        ((701, "St"), 0, 8, False),
        ((701, "ConnSt"), 0, 4, False),
    ],
)
async def test_a_battery_rests_at_its_reserves_and_while_it_is_off_the_grid(point, value, sold_mw, in_service):
    storage = battery({802: {"SoC_SF": 0, "SoC": 50, "State": 3}, 704: WATTS_704})
    storage[701, "St"] = storage[701, "ConnSt"] = 1
    async with foreign_rig({"pv": inverter(), "battery": storage}, obeying(storage), sold_mw=sold_mw) as rig:
        await rig.run_to(15)
        assert setpoint_w(storage) != 0
        storage[point] = value
        await rig.run_to(30)
        assert (setpoint_w(storage), rig.troubles) == (0, set() if in_service else {("device_fault", "battery1")})


async def test_ramp_times_that_were_left_in_the_devices_are_cleared():
    pv = inverter(limit={123: LIMIT_123 | {"WMaxLimPct_RmpTms": 60}})
    storage = battery({124: RATES_124 | {"InOutWRte_RmpTms": 60}})
    settings = {"site.export_limit_mw": 5}
    async with foreign_rig({"pv": pv, "battery": storage}, obeying(storage, pv), settings=settings) as rig:
        await rig.run_to(15)
    assert (pv[123, "WMaxLimPct_RmpTms"], storage[124, "InOutWRte_RmpTms"]) == (0, 0)


async def test_a_soc_that_stands_still_while_power_flows_is_not_believed():
    storage = battery()
    async with foreign_rig({"pv": inverter(), "battery": storage}, obeying(storage), sold_mw=9) as rig:
        await rig.run_to(750)  # three quarters of 3 MW take 800 s to move 5 %
        assert not rig.raised
        await rig.run_to(850)
        assert (setpoint_w(storage), rig.troubles) == (0, {("frozen_reading", "battery1")})
        storage[713, "SoC"] = 45.5
        await rig.run_to(880)
        assert (setpoint_w(storage), rig.troubles) == (near(3e6), set())


async def test_devices_in_the_wrong_role_are_explained_and_left_alone():
    pv, other = inverter(), inverter()
    async with foreign_rig({"pv": pv, "battery": other, "meter": pv}, sold_mw=8) as rig:
        await rig.run_to(20)
        messages = {each.device: each.message for each in rig.plant.troubles()}
        assert "none of the storage models" in messages["battery1"] and "201-204" in messages["meter1"]
        assert not other.writes


async def test_a_hybrid_with_one_power_for_both_is_not_counted_twice():
    hybrid = inverter(more={124: RATES_124})
    async with foreign_rig({"pv": hybrid, "battery": hybrid}, sold_mw=8) as rig:
        await rig.run_to(20)
        assert "PV and battery together" in rig.plant.troubles()[0].message
        assert not hybrid.writes


async def test_a_slow_battery_is_no_alarm_and_pv_is_cut_only_until_it_arrives():
    limit = {"WMaxLimPct_SF": 0, "WMaxLimPct": 100, "WMaxLimPctEna": 0, "WMaxLimPctRvrt": 0, "WMaxLimPctEnaRvrt": 0}
    pv, storage, grid_w = inverter(limit={704: limit | {"WMaxLimPctRvrtTms": 0}}), battery(), []

    def ramp():
        storage[701, "W"] += min(max(setpoint_w(storage) - storage[701, "W"], -2e5), 2e5)
        pv[103, "W"] = min(6e6, pv[704, "WMaxLimPct"] * 1e5 if pv[704, "WMaxLimPctEna"] else 1e7)
        grid_w.append(pv[103, "W"] + storage[701, "W"])

    settings = {"control.follow_s": 1, "site.export_limit_mw": 2}
    async with foreign_rig({"pv": pv, "battery": storage}, ramp, settings, sold_mw=2) as rig:
        await rig.run_to(45)
        assert (rig.reading.pv_mw, rig.reading.battery_mw, rig.raised) == (6, near(-4.55, abs=0.05), set())
        assert max(grid_w[3:]) <= 2.1e6
        assert (pv[704, "WMaxLimPctRvrt"], pv[704, "WMaxLimPctEnaRvrt"], pv[704, "WMaxLimPctRvrtTms"]) == (20, 1, 30)


async def test_an_inverter_that_was_found_asleep_shows_its_controls_in_the_morning():
    pv = inverter(limit={123: {}})
    pv.words[pv.address(103, "W") - pv.base] = 0x8000
    async with foreign_rig({"pv": pv, "battery": battery()}, settings={"site.export_limit_mw": 7}) as rig:
        await rig.run_to(60)
        for name, value in LIMIT_123.items():
            pv[123, name] = value
        pv[103, "W"] = 1e5
        await rig.run_to(75)
        assert (pv[123, "WMaxLimPct"], rig.troubles) == (near(70), set())
        pv[121, "WMax"] = 8e6  # the percentage follows its base
        await rig.run_to(120)
        assert pv[123, "WMaxLimPct"] == near(87.5)


async def test_a_power_limit_of_zero_counts_only_where_the_device_uses_the_point():
    storage = battery()
    storage[702, "WDisChaRteMax"] = 0
    async with foreign_rig({"pv": inverter(), "battery": storage}, obeying(storage), sold_mw=8) as rig:
        for cycle, (limit_w, expected_w) in enumerate([(0, 2e6), (1e6, 1e6), (0, 0)], 1):
            storage[702, "WDisChaRteMax"] = limit_w
            await rig.run_to(30 * cycle)
            assert setpoint_w(storage) == near(expected_w)


async def test_a_battery_that_refuses_its_setpoint_is_out_of_service_until_it_takes_one():
    storage = battery()
    async with foreign_rig({"pv": inverter(), "battery": storage}, obeying(storage), sold_mw=8) as rig:
        storage.read_only = {storage.address(704, "WSetEna")}
        await rig.run_to(30)
        assert (rig.troubles, rig.reading.battery_share) == ({("write_failed", "battery1")}, 0)
        storage.read_only = set()
        await rig.run_to(45)
        assert (setpoint_w(storage), rig.troubles) == (near(2e6), set())
