"""The simulator, as independent Modbus clients and its users see it."""

import asyncio
import json
import re
import signal
import socket
import subprocess
from typing import get_args

import pytest
from pytest import approx
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from controller.errors import InputError
from controller.series import Series
from hil.rigs.cases import make_site
from hil.rigs.programs import command
from hil.simulator import Simulator, load_scenario, playback, random_scenario
from hil.simulator.scenario import Kind
from tests.support import ROOT, program
from tests.support.devices.commands import firmsun, site_file
from tests.support.devices.rig import devices, simulated

EXAMPLES = sorted((ROOT / "examples/faults").glob("*.toml"))
WITH_METER = {"meter.devices": devices()}


def scanned(settings):
    device = SunSpecModbusClientDeviceTCP(settings.unit, settings.host, settings.port, timeout=20)
    device.scan()
    return device


def set_points(settings, **values):
    controls = scanned(settings).models[704][0]
    for name, value in values.items():
        getattr(controls, name).cvalue = value
    controls.write()


async def test_pysunspec2_reads_and_commands_every_device():
    async with simulated(settings=WITH_METER) as rig:
        pv, battery, meter = (getattr(rig.site, role).devices[0] for role in ("pv", "battery", "meter"))
        await asyncio.to_thread(set_points, pv, WMaxLimPct=40, WMaxLimPctEna=1)
        await asyncio.to_thread(set_points, battery, WSetMod=0, WSetPct=-30, WSetEna=1, WSetRvrtTms=400)
        rig.wait(360)
        pv_models, models, meter_models = [
            (await asyncio.to_thread(scanned, each)).models for each in (pv, battery, meter)
        ]
        assert (pv_models[701][0].W.cvalue, pv_models[701][0].InvSt.value, pv_models[1][0].Mn.value) == (
            4e6,
            4,
            "firmsun",
        )
        assert (models[701][0].W.cvalue, models[702][0].WMaxRtg.cvalue, models[713][0].WHRtg.cvalue) == (-3e6, 1e7, 1e7)
        assert models[713][0].SoC.cvalue == approx(50 + 0.3 * 0.95 * 10, abs=0.02)
        assert (models[704][0].WSetRvrtRem.value, models[701][0].VA.value, models[704][0].VarSet.value) == (
            40,
            None,
            None,
        )
        assert (meter_models[203][0].W.cvalue, meter_models[203][0].TotWhExp.cvalue) == (1e6, approx(1e5, rel=0.01))

        rig.wait(45)
        controls = (await asyncio.to_thread(scanned, battery)).models[704][0]
        assert (controls.WSetEna.value, controls.WSetPct.value, rig.truth().battery_mw) == (0, 0, 0)


async def test_mbpoll_reads_and_commands_the_battery():
    async with simulated() as rig:

        async def mbpoll(address, kind, *values):
            options = ["-1", "-0", "-B", "-o", "10", "-p", str(rig.site.battery.devices[0].port), "-r", str(address)]
            arguments = [program("mbpoll"), *options, "-t", kind, "127.0.0.1", "--", *values]
            done = await asyncio.to_thread(subprocess.run, arguments, capture_output=True, text=True)
            return done.returncode, re.findall(r"\]:\s+(\S+)", done.stdout)

        assert await mbpoll(40000, "4:hex") == (0, ["0x5375"])
        assert await mbpoll(40277, "4") == (0, ["704"])
        await mbpoll(40277 + 24, "4:int", "2500000")
        await mbpoll(40277 + 22, "4", "1")
        rig.wait(5)
        assert (await mbpoll(40070 + 10, "4"), await mbpoll(40070 + 116, "4")) == ((0, ["2500"]), (0, ["3"]))
        assert (await mbpoll(40070 + 10, "4", "7"))[0] != 0  # a measurement cannot be written
        assert rig.truth().battery_mw == approx(2.5)


async def test_the_physics_has_lag_losses_and_limits():
    async with simulated(settings={"battery.power_mw": 4}, soc_pct=10) as rig:
        rig.machines["battery1"].command(100, 0, 0)
        rig.wait(0.3)
        assert rig.truth().battery_mw == approx(4 * 0.632, abs=0.01)
        rig.wait(3600)
        truth = rig.truth()
        assert (truth.soc_pct, truth.battery_mw, truth.discharged_mwh) == (0, 0, approx(0.95))
        assert truth.exported_mwh == approx(truth.pv_mwh + 0.95) == approx(6.95, abs=1e-3)


@pytest.mark.parametrize("data", [b"GET / HTTP/1.1\r\n\r\n", b"\0\1\0\0\0\2\1\3", b"\0\1\0\0\0\6\1\x10\x9c\x40\0\1"])
async def test_a_malformed_request_does_not_disturb_it(data):
    async with simulated() as rig:
        reader, writer = await asyncio.open_connection("127.0.0.1", rig.site.pv.devices[0].port)
        writer.write(data)
        answer = await reader.read(100)
        assert not answer or answer[7] & 0x80
        writer.close()
        assert (await rig.plant.read()).pv_mw == 6


async def test_faults_repeat_and_the_clock_steps_back_afterwards():
    async with simulated({"kind": "clock_step", "at_s": 10, "for_s": 10, "every_s": 30, "value": -90}) as rig:
        offsets_s = []
        for _ in range(6):
            rig.wait(10)
            offsets_s.append(rig.simulator.clock_offset_s)
        assert offsets_s == [-90, 0, 0, -90, 0, 0]


def test_the_examples_show_every_kind_of_fault():
    scenarios = [load_scenario(path) for path in EXAMPLES]
    for scenario in scenarios:
        Simulator(make_site(WITH_METER), playback(Series.of([], 0, [])), scenario=scenario)
    assert {fault.kind for scenario in scenarios for fault in scenario.fault} == set(get_args(Kind))


def test_a_random_scenario_depends_on_its_seed_alone():
    first, again, other = (random_scenario(make_site(), 30 * 86400, seed) for seed in (1, 1, 2))
    assert first == again != other
    assert {fault.kind for fault in first.fault} == set(get_args(Kind))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ('kind = "silent"\ndevice = "batery1"', "did you mean battery1"),
        ('kind = "soc_jump"\ndevice = "pv"', "no such device can have"),
        ('kind = "silent"\nfor = 3', "did you mean for_s"),
        ('kind = "derate"\nvalue = 50', "between 0 and 1"),
        ('kind = "silent"\nevery_s = 5', "needs a for_s"),
    ],
)
def test_a_wrong_scenario_is_bad_input(fault, message, tmp_path):
    (tmp_path / "faults.toml").write_text(f"[[fault]]\n{fault}")
    with pytest.raises(InputError, match=message):
        Simulator(make_site(), lambda _: (0, 0), scenario=load_scenario(tmp_path / "faults.toml"))


def test_playback_gives_nothing_where_there_is_no_value():
    available = playback(Series.of([0, 120], 60, [3.0, -0.1]), Series.of([60], 60, [2.0]))
    assert [available(time_s) for time_s in (-1, 0, 59.9, 60, 120, 999)] == [
        (0, 0),
        (3, 0),
        (3, 0),
        (0, 2),
        (0, 0),
        (0, 0),
    ]


async def test_an_address_in_use_is_bad_input():
    async with simulated() as rig:
        with pytest.raises(InputError, match=r"pv1 .* cannot be served"):
            await Simulator(rig.site, lambda _: (0, 0), free_ports=False).__aenter__()


async def test_the_plant_command_serves_the_sites_addresses_until_it_is_stopped(tmp_path):
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        port = spare.getsockname()[1]
    path = site_file(tmp_path, make_site({"pv.devices": [{"host": "127.0.0.1", "port": port}]}))
    with subprocess.Popen(command("firmsun-sim", "plant", path, "--pv-mw", 3.5), stdout=subprocess.PIPE) as plant:
        try:
            assert b"pv_mw" in plant.stdout.readline()
            assert json.loads((await firmsun("probe", f"127.0.0.1:{port}", "--json")).stdout)["power_w"] == 3.5e6
        finally:
            plant.send_signal(signal.SIGTERM)
    assert plant.returncode == 0
