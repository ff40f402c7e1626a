"""The supervised test of each sign, against devices whose signs are known."""

import asyncio

import pytest

from controller.config import with_settings
from controller.devices.modbus.connection import DeviceError
from controller.devices.roster import build_devices
from controller.devices.setup.commissioning import Commissioning
from controller.errors import InputError
from controller.journal.orders_file import OrdersCopy, write_orders_file
from controller.market.orders import Orders
from controller.service.process import locked
from hil.simulator import Flaws
from tests.support.devices.commands import firmsun, site_file
from tests.support.devices.rig import devices, near, simulated

SIGNS = ("power_sign", "setpoint_sign", "counter_sign")


async def commission(rig, sleep=None, hold_s=10):
    """The verdicts for an installer who has left every sign at its default."""
    plain = {
        f"{role}.devices": [each.model_dump(exclude=set(SIGNS)) for each in getattr(rig.site, role).devices]
        for role in ("pv", "battery", "meter")
    }
    site = with_settings(rig.site, plain)
    found = build_devices(site, rig.clock)
    try:
        limit_mw, sleep = site.site.export_limit_mw, sleep or rig.clock.sleep
        rig.test = Commissioning(site, found, limit_mw, 0.1, hold_s, sleep, monotonic=rig.clock)
        return await rig.test.run()
    finally:
        for device in found:
            device.unit.connection.close()


def with_verdict(findings, verdict):
    return {(each.device, each.subject) for each in findings if each.verdict == verdict}


@pytest.mark.parametrize("meters", [0, 1])
@pytest.mark.parametrize(
    ("role", "reversed_signs"),
    [
        ("battery", ()),
        ("battery", ("setpoint_sign",)),
        ("battery", ("power_sign",)),
        ("battery", ("setpoint_sign", "power_sign")),  # these two hide each other from the daemon
        ("pv", ("power_sign",)),
        ("meter", ("power_sign",)),
        ("meter", ("counter_sign",)),
    ],
)
async def test_exactly_the_reversed_signs_are_found(role, reversed_signs, meters):
    settings = {"meter.devices": devices(meters), f"{role}.devices": devices(**dict.fromkeys(reversed_signs, -1))}
    async with simulated(settings=settings) as rig:
        findings = await commission(rig)
        assert with_verdict(findings, "wrong") == {(f"{role}1", sign) for sign in reversed_signs}
        assert not with_verdict(findings, "unconfirmed")
        assert all(each.detail.endswith(f"set {each.subject} = -1") for each in findings if each.verdict == "wrong")
        rig.wait(5)
        assert (rig.truth().peak_setpoint_mw, rig.truth().grid_mw) == (near(1), near(6))


async def test_the_export_limit_holds_throughout_and_afterwards():
    async with simulated(settings={"site.export_limit_mw": 5}, pv_mw=lambda elapsed_s: 9 * (elapsed_s > 4)) as rig:
        assert not with_verdict(await commission(rig), "wrong")
        rig.wait(3600)
        assert (rig.truth().peak_export_mw, rig.truth().grid_mw) == (near(5, abs=0.01), near(5))


async def test_at_night_what_needs_the_sun_stays_unconfirmed_and_nothing_is_imported():
    async with simulated(settings={"meter.devices": devices()}, pv_mw=0) as rig:
        findings = await commission(rig)
        assert {device for device, _ in with_verdict(findings, "unconfirmed")} == {"pv1", "meter1"}
        assert rig.truth().imported_mwh == 0


async def test_devices_that_ignore_commands_are_found():
    async with simulated({"kind": "ignore_writes"}) as rig:
        assert with_verdict(await commission(rig), "wrong") == {("pv1", "limit"), ("battery1", "setpoint")}


async def test_nothing_is_written_unless_every_device_answers():
    async with simulated({"kind": "refuse", "device": "battery"}) as rig:
        with pytest.raises(DeviceError, match="battery1"):
            await commission(rig)
        assert rig.truth().writes == 0


async def test_an_interruption_leaves_the_battery_at_rest():
    async with simulated() as rig:

        async def interrupt_once_discharging(seconds):
            if rig.truth().battery_mw > 0.5:
                raise asyncio.CancelledError
            await rig.clock.sleep(seconds)

        with pytest.raises(asyncio.CancelledError):
            await commission(rig, interrupt_once_discharging)
        assert rig.machines["battery1"].target_mw == 0


async def test_it_needs_consent_and_no_daemon_beside_it(tmp_path):
    async with simulated() as rig:
        path = site_file(tmp_path, rig.site)
        assert (await firmsun("commission", path)).exit_code == 1
        with locked(tmp_path / "state"):
            assert isinstance((await firmsun("commission", path, "--yes")).exception, InputError)
        assert rig.truth().requests == 0


async def test_it_leaves_an_idle_plant_alone(tmp_path):
    async with simulated() as rig:
        path, state = site_file(tmp_path, rig.site), tmp_path / "state"
        state.mkdir()
        write_orders_file(state, OrdersCopy(Orders(idle=True)))
        assert "firmsun resume" in str((await firmsun("commission", path)).exception)
        write_orders_file(state, OrdersCopy(Orders(idle=True, idle_until_s=1)))
        assert "For some minutes" in (await firmsun("commission", path)).output
        assert rig.truth().requests == 0


@pytest.mark.parametrize(
    ("role", "sign"),
    [("meter", None), ("meter", "power_sign"), ("meter", "counter_sign"), ("battery", "setpoint_sign")],
)
async def test_a_battery_alone_shows_the_meters_signs(role, sign):
    settings = {"pv.rated_mw": 0, "site.grid_charging": True, "meter.devices": devices()}
    async with simulated(settings=settings | {f"{role}.devices": devices(**{sign: -1} if sign else {})}) as rig:
        findings = await commission(rig)
        assert with_verdict(findings, "wrong") == ({(f"{role}1", sign)} if sign else set())
        assert not with_verdict(findings, "unconfirmed")


async def test_own_use_that_outweighs_a_battery_alone_is_not_taken_for_a_wrong_sign():
    """It discharges 1 MW into a load of 1.5 MW, so a correct meter still shows an import."""
    settings = {"pv.rated_mw": 0, "site.grid_charging": True, "site.own_use_mw": 1.5, "meter.devices": devices()}
    async with simulated(settings=settings) as rig:
        findings = await commission(rig)
        assert not with_verdict(findings, "wrong")
        assert with_verdict(findings, "unconfirmed") == {("meter1", "power_sign"), ("meter1", "counter_sign")}


async def test_the_step_test_measures_the_loops_settings():
    flaws = Flaws(meter_delay_s=6, reading_age_s=2, pv_dead_time_s=3, pv_ramp_pct_s=20, pv_gain=0.97)
    flaws = flaws.model_copy(update={"battery_ramp_pct_s": 5, "meter_noise_pct": 0.2})
    async with simulated(settings={"meter.devices": devices()}, flaws=flaws) as rig:
        await commission(rig, hold_s=20)
        assert rig.test.tuning == {
            "meter_delay_s": pytest.approx(7, abs=1),
            "reading_age_s": pytest.approx(3, abs=1),
            "pv_response_s": pytest.approx(2 + 3 + 5, abs=1),
            "battery_response_s": pytest.approx(2 + 20, abs=1),
            "pv_gain": pytest.approx(0.97, abs=0.002),
            "band_pct": pytest.approx(1.5 + 4 * 0.2, abs=0.25),
        }
        rig.wait(60)
        assert (rig.truth().pv_mw, rig.truth().battery_mw, rig.truth().imported_mwh) == (6, 0, 0)


@pytest.mark.parametrize("meter_gain", [0.9, 2])
async def test_a_meter_with_the_wrong_scale_is_found_and_nothing_is_tuned(meter_gain):
    async with simulated(settings={"meter.devices": devices()}, flaws=Flaws(meter_gain=meter_gain)) as rig:
        assert ("meter", "scale") in with_verdict(await commission(rig), "wrong") and not rig.test.tuning


async def test_no_step_of_the_test_is_larger_than_a_minutes_ramp():
    async with simulated(settings={"site.ramp_mw_per_min": 1, "control.follow_s": 20}) as rig:
        grid_mw = {}

        async def noting(seconds):
            await rig.clock.sleep(max(seconds, 10))
            grid_mw[rig.clock()] = rig.truth().grid_mw

        await commission(rig, noting)
        assert max(abs(grid_mw[each] - grid_mw.get(each - 60, grid_mw[each])) for each in grid_mw) < 1.06
