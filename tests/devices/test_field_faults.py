"""Faults that others met in the field, over real sockets with the control loop closed.

Unless a test says otherwise, the sun gives 6 MW and 8 MW are sold, so a healthy battery discharges 2 MW.
"""

import asyncio

import pytest
from pytest import approx

from tests.support.devices.rig import MIDNIGHT_S, devices, near, simulated

DOWN = ["refuse", "drop", "silent", "late", "short", "garbled", "exception"]
LOSSES = [(kind, "device_down", device) for kind in DOWN for device in ("pv1", "battery1")]
LOSSES += [
    ("sentinel", "bad_reading", "pv1"),
    ("sentinel", "bad_reading", "battery1"),
    ("glitch", "bad_reading", "pv1"),
]
SHORT_TIMEOUT_S = 0.1


@pytest.mark.parametrize(("kind", "code", "device"), LOSSES)
async def test_a_lost_reading_brings_the_safe_state_and_an_alarm_and_both_end_by_themselves(kind, code, device):
    fault = {"kind": kind, "device": device, "at_s": 18, "for_s": 50}
    async with simulated(fault, timeout_s=SHORT_TIMEOUT_S if kind in ("silent", "late") else None) as rig:
        await rig.run_to(65)
        assert (code, device) in rig.troubles
        assert rig.decision.bound == "no reading"
        assert rig.truth().battery_mw == near(0, abs=0.01)
        assert rig.status(device).age_s >= 40
        await rig.run_to(100)
        assert (rig.truth().grid_mw, rig.troubles) == (near(8), set())
        assert {each.pv_mw for each in rig.readings} <= {6, None}
        assert rig.truth().peak_setpoint_mw == near(2)


@pytest.mark.parametrize("kind", ["sentinel", "refuse", "exception"])
async def test_an_inverter_asleep_at_night_is_normal_and_the_battery_still_delivers(kind):
    settings = {"site.export_limit_mw": 5}
    async with simulated(
        {"kind": kind, "device": "pv"}, settings=settings, pv_mw=0, sold_mw=3, start_s=MIDNIGHT_S
    ) as rig:
        await rig.run_to(120)
        assert (rig.truth().grid_mw, rig.raised, rig.status("pv1").quality) == (near(3), set(), "asleep")
        assert (rig.reading.pv_mw, rig.reading.curtailed) == (0, False)


async def test_an_inverter_that_does_not_wake_is_an_alarm_by_morning():
    async with simulated({"kind": "refuse", "device": "pv"}, pv_mw=0, sold_mw=0, start_s=MIDNIGHT_S) as rig:
        await rig.run_to(30)
        rig.wait(8 * 3600)
        await rig.cycle()
        assert rig.troubles == {("device_down", "pv1")}


async def test_an_inverter_lost_at_full_power_is_not_asleep_whatever_the_clock_says():
    async with simulated({"kind": "refuse", "device": "pv", "at_s": 18}, start_s=MIDNIGHT_S) as rig:
        await rig.run_to(60)
        assert (rig.troubles, rig.truth().battery_mw) == ({("device_down", "pv1")}, 0)


async def test_a_scale_factor_that_moves_changes_nothing():
    async with simulated({"kind": "moving_scale"}) as rig:
        await rig.run_to(60)
        assert {each.pv_mw for each in rig.readings} == {6}
        assert (rig.truth().grid_mw, rig.raised) == (near(8), set())


async def test_units_behind_a_one_client_endpoint_share_one_connection():
    gateway = {
        f"{role}.devices": [{"host": "gateway", "unit": unit}] for unit, role in enumerate(["pv", "battery", "meter"])
    }
    async with simulated({"kind": "one_client"}, settings=gateway) as rig:
        await rig.run_to(60)
        (server,) = rig.simulator.servers.values()
        assert (server.connections, rig.reading.grid_mw, rig.raised) == (1, near(8), set())


async def test_another_client_in_the_way_is_named_as_the_cause():
    async with simulated({"kind": "one_client"}) as rig:
        _, intruder = await asyncio.open_connection("127.0.0.1", rig.site.battery.devices[0].port)
        await rig.run_to(30)
        assert "one client" in rig.plant.troubles()[0].message
        intruder.close()
        await rig.run_to(50)
        assert (rig.truth().grid_mw, rig.troubles) == (near(8), set())


async def test_an_idle_connection_that_was_closed_is_reopened_within_the_cycle():
    async with simulated({"kind": "idle_close", "value": 1}, {"kind": "one_client"}) as rig:
        for _ in range(12):
            await rig.cycle()
            assert {each.age_s for each in rig.plant.devices()} == {0}
        assert all(server.connections == 12 for server in rig.simulator.servers.values())
        assert (rig.truth().grid_mw, rig.raised) == (near(8), set())


async def test_a_half_open_connection_is_replaced():
    async with simulated({"kind": "half_open", "at_s": 18}, timeout_s=0.3) as rig:
        await rig.run_to(60)
        assert (rig.truth().grid_mw, rig.troubles) == (near(8), set())
        assert all(server.connections >= 2 for server in rig.simulator.servers.values())


async def test_reconnecting_neither_spins_nor_backs_off_beyond_a_cycle():
    async with simulated({"kind": "drop", "device": "battery", "at_s": 8, "for_s": 600}) as rig:
        server = rig.simulator.servers["simulated-battery", 502]
        await rig.run_to(605)
        for _ in range(50):
            await rig.plant.read()  # with no time passing
        assert 100 <= server.connections <= 122
        await rig.run_to(620)
        assert rig.truth().grid_mw == near(8)


async def test_a_device_that_is_down_at_the_start_does_not_stop_it():
    async with simulated(
        {"kind": "refuse", "device": "battery", "for_s": 58}, settings={"site.export_limit_mw": 5}
    ) as rig:
        await rig.run_to(55)
        assert (rig.troubles, rig.reading.battery_share) == ({("device_down", "battery1")}, 0)
        assert rig.truth().grid_mw == near(5)  # the inverter was limited all the same
        await rig.run_to(70)
        assert (rig.troubles, rig.reading.battery_share) == (set(), 1)


async def test_a_steady_command_never_lapses_and_never_outlives_the_controller():
    async with simulated() as rig:
        await rig.run_to(600)
        assert rig.truth().discharged_mwh == approx(2 * 600 / 3600, rel=1e-3)
        battery = rig.simulator.servers["simulated-battery", 502]
        assert battery.writes < 70  # one for each 10 s, and the timer's settings once
        rig.wait(30)
        assert rig.truth().battery_mw == near(0)


@pytest.mark.parametrize("clean", [True, False])
async def test_the_export_limit_outlives_the_controller(clean):
    async with simulated(settings={"site.export_limit_mw": 5}, pv_mw=9, sold_mw=5) as rig:
        await rig.run_to(30)
        assert (rig.truth().pv_mw, rig.truth().grid_mw, rig.reading.curtailed) == (9, near(4.9), False)
        await rig.plant.close(rig.core.safe_setpoints(rig.clock()) if clean else None)
        for wait_s in (5 if clean else 30, 86400):
            rig.wait(wait_s)
            assert (rig.truth().battery_mw, rig.truth().grid_mw) == (near(0), near(5))


async def test_writes_that_are_acknowledged_and_ignored_raise_an_alarm():
    async with simulated({"kind": "ignore_writes", "device": "battery", "at_s": 18, "for_s": 120}) as rig:
        await rig.run_to(130)
        assert rig.troubles == {("not_following", "battery1")}
        assert "was told 2.000 MW and gives 0.000 MW" in rig.plant.troubles()[0].message
        await rig.run_to(160)
        assert (rig.truth().grid_mw, rig.troubles) == (near(8), set())


async def test_pv_is_held_to_the_export_limit_when_the_battery_does_not_absorb_what_it_was_told_to():
    fault = {"kind": "ignore_writes", "device": "battery"}
    async with simulated(fault, settings={"site.export_limit_mw": 5}, pv_mw=9, sold_mw=5) as rig:
        exports_mw = []
        for _ in range(300):
            await rig.cycle()
            exports_mw.append(rig.truth().grid_mw)
        assert sum(each > 5.001 for each in exports_mw) <= 6  # two short trials, and then no more
        assert rig.troubles == {("not_following", "battery1"), ("cannot_fail_safe", "battery1")}


async def test_an_inverter_that_ignores_its_limit_is_an_alarm_and_the_others_make_up_for_it():
    settings = {"pv.devices": devices(2), "site.export_limit_mw": 6, "battery.capacity_mwh": 0}
    async with simulated({"kind": "ignore_writes", "device": "pv1"}, settings=settings, pv_mw=9) as rig:
        await rig.run_to(90)
        assert ("not_following", "pv1") in rig.troubles
        assert 5.4 < rig.truth().grid_mw <= 6


async def test_frozen_values_are_found_out_but_steady_ones_are_not():
    async with simulated({"kind": "frozen", "device": "pv", "at_s": 298, "for_s": 200}) as rig:
        await rig.run_to(300)
        assert not rig.raised
        await rig.run_to(450)
        assert (rig.troubles, rig.truth().battery_mw) == ({("frozen_reading", "pv1")}, 0)
        await rig.run_to(520)
        assert (rig.truth().grid_mw, rig.troubles) == (near(8), set())


@pytest.mark.parametrize("sun_mw", [7, 9.5])
async def test_the_export_limit_holds_before_a_frozen_inverter_is_found_out(sun_mw):
    frozen = {"kind": "frozen", "device": "pv", "at_s": 18}
    settings = {"site.export_limit_mw": 8, "meter.devices": devices()}
    async with simulated(frozen, settings=settings, pv_mw=lambda at_s: 4 if at_s < 30 else sun_mw) as rig:
        for until_s in range(50, 130, 5):
            await rig.run_to(until_s)
            assert 6.0 < rig.truth().grid_mw < 8.1  # it dips while the battery goes ahead of a release
        assert rig.truth().peak_export_mw < 8.11 and rig.status("pv1").power_mw == 4


async def test_a_soc_spike_is_ignored_and_a_recalibration_is_accepted_once_it_has_held():
    spike, step = ({"kind": "soc_jump", "at_s": 18, "for_s": 5}, {"kind": "soc_jump", "at_s": 58, "value": -20})
    async with simulated(spike, step) as rig:
        await rig.run_to(60)
        assert min(each.soc_pct for each in rig.readings) > 49 and not rig.raised
        await rig.run_to(85)
        assert (rig.troubles, rig.truth().battery_mw) == ({("soc_jump", "battery1")}, 0)
        await rig.run_to(100)
        assert (rig.reading.soc_pct, rig.truth().grid_mw, rig.troubles) == (near(29.6, abs=0.2), near(8), set())


async def test_a_tripped_battery_is_out_of_service_and_a_derated_one_is_asked_for_less():
    trip, derate = (
        {"kind": "trip", "device": "battery", "for_s": 28},
        {"kind": "derate", "device": "battery", "value": 0.1},
    )
    async with simulated(trip, derate) as rig:
        await rig.run_to(25)
        assert (rig.troubles, rig.reading.battery_share) == ({("device_fault", "battery1")}, 0)
        await rig.run_to(120)
        assert (rig.reading.discharge_limit_mw, rig.truth().peak_setpoint_mw, rig.troubles) == (1, near(1), set())


@pytest.mark.parametrize("factor", [100, 0.5, 0, -1])
async def test_a_meter_that_glitches_is_not_believed_and_control_goes_on(factor):
    blip, lasting = (
        {"kind": "glitch", "device": "meter", "value": factor, "at_s": at_s, "for_s": for_s}
        for at_s, for_s in ((18, 5), (58, 60))
    )
    async with simulated(blip, lasting, settings={"meter.devices": devices()}) as rig:
        await rig.run_to(60)
        assert not rig.raised
        await rig.run_to(115)
        assert [code for code, _ in rig.troubles] == ["bad_reading" if factor == 100 else "meter_mismatch"]
        assert rig.truth().grid_mw == near(8)
        await rig.run_to(130)
        assert {each.grid_mw for each in rig.readings[1:]} == {8, None}
        assert (rig.reading.meter_mwh, rig.troubles) == (near(8 * 125 / 3600), set())


async def test_stopping_in_the_middle_of_a_request_does_not_wait_for_its_timeout():
    before = asyncio.all_tasks()
    async with simulated({"kind": "silent", "device": "pv"}, timeout_s=60) as rig:
        reading = asyncio.create_task(rig.plant.read())
        while not rig.simulator.servers["simulated-pv", 502].requests:
            await asyncio.sleep(0.001)
        reading.cancel()
        async with asyncio.timeout(20):
            with pytest.raises(asyncio.CancelledError):
                await reading
            await rig.plant.close()
        assert asyncio.all_tasks() == before


async def test_a_silent_device_holds_up_neither_a_cycle_nor_the_safe_state():
    settings = {"control.follow_s": 1, "site.export_limit_mw": 5}
    async with simulated({"kind": "silent", "device": "battery"}, settings=settings, timeout_s=60) as rig:
        async with asyncio.timeout(30):
            while (await rig.plant.read()).pv_mw is None:
                pass
            await rig.plant.close(rig.core.safe_setpoints(rig.clock()))
        rig.wait(5)
        assert rig.truth().grid_mw == near(5)
