"""Register maps: on known raw words from an independent server, and in a closed loop with the simulator."""

import pytest
from pymodbus.constants import ExcCodes
from pytest import approx

from controller.devices.maps.schema import load_map
from controller.devices.setup.survey import check_devices
from controller.errors import InputError
from controller.signals import Setpoints
from hil.rigs.cases import make_site
from tests.support import ROOT
from tests.support.devices.foreign import Image, foreign_rig, inverter
from tests.support.devices.rig import devices, near, settled, simulated

BATTERY, TURBINE, METER = (str(ROOT / f"examples/maps/{name}.toml") for name in ("battery", "turbine", "meter"))
READS = """
name = "test"
[read]
power = [{ address = 0, type = "int32", measure = "kW" }]
soc = [{ address = 2, measure = "%" }]
"""
WRITES = {
    "by phase, with a lapse": """
        lapse_s = 20
        enable = [{ address = 9, value = 3 }]
        set = [
            { address = 10, type = "int16", source = "power", gain = 3, measure = "kW" },
            { address = 12, type = "int16", source = "power", gain = 3, measure = "kW" },
            { address = 13, type = "int16", source = "power", gain = 3, measure = "kW", function = 16 },
        ]""",
    "a size for each direction, on unit 0": """
        enable = [{ address = 9, unit = 0, source = "revert_time", measure = "min" }]
        set = [
            { address = 10, type = "uint32", source = "charge", measure = "W" },
            { address = 12, type = "uint32", source = "discharge", measure = "W", word_order = "low_first" },
            { address = 20, source = "direction", codes = { charge = 1, discharge = 2, rest = 0 } },
        ]""",
    "in percent, as a float": """
        lapse_s = 30
        set = [{ address = 10, type = "float32", source = "power", gain = -1, measure = "%" }]""",
}


def written(tmp_path, text):
    (tmp_path / "map.toml").write_text(text)
    return str(tmp_path / "map.toml")


async def test_a_sungrow_with_older_firmware_is_read_by_its_direction_bit():
    storage = Image(13000, [0] * 100)
    storage.words[0], storage.words[21], storage.words[22] = 0b10, 900, 655
    site = {"battery.power_mw": 0.005, "battery.capacity_mwh": 0.01}
    async with foreign_rig(
        {"pv": inverter(), "battery": storage}, settings=site, entries={"battery": {"map": "sungrow-sh"}}
    ) as rig:
        reading = await rig.plant.read()
        assert (reading.battery_mw, reading.soc_pct) == (approx(-0.0009), near(65.5))
        for power_mw in (0.003, -0.002, 0):
            await rig.plant.write(Setpoints(power_mw, None, None))
            await settled()
    assert storage.writes[::2] == [(13049, [3, 0xBB, 3000]), (13049, [3, 0xAA, 2000]), (13049, [3, 0xCC, 0])]
    assert storage.writes[1::2] == [(13079, [30])] * 3


async def test_a_smartlogger_that_gives_no_highest_limit_is_released_to_its_rating():
    logger = Image(40400, [0] * 200)
    logger.words[125:127] = 0x005B, 0x8D80
    async with foreign_rig(
        {"pv": logger}, settings={"battery.capacity_mwh": 0}, entries={"pv": {"map": "huawei-smartlogger"}}
    ) as rig:
        await rig.plant.read()
        await settled()
        assert (await rig.plant.read()).pv_mw == 6
        for setpoints in (Setpoints(0, 9, 7), Setpoints(0, None, None)):
            await rig.plant.write(setpoints)
            await settled()
            rig.wait(5)
    assert logger.writes == [(40420, [1, 70000 - 65536]), (40420, [1, 100000 - 65536])]


async def test_a_misread_word_order_is_not_acted_on(tmp_path):
    storage = Image(0, [0xFC7C, 0xFFFF, 50, *[0] * 20])  # -900 kW, low word first
    entry = {"map": written(tmp_path, f"{READS}[write]{WRITES['in percent, as a float']}")}
    async with foreign_rig({"pv": inverter(), "battery": storage}, entries={"battery": entry}, sold_mw=8) as rig:
        await rig.run_to(30)
        assert (rig.troubles, rig.decision.bound) == ({("bad_reading", "battery1")}, "no reading")
        assert {word & 0x7FFF for _, words in storage.writes for word in words} == {0}


async def test_a_stored_setting_is_written_once_and_control_is_released_at_a_stop():
    storage = Image(100, [0] * 110)
    storage.words[4:7] = 5000, 10000, 10000
    async with foreign_rig(
        {"pv": inverter(), "battery": storage}, entries={"battery": {"map": BATTERY}}, sold_mw=8
    ) as rig:
        await rig.run_to(300)  # it never follows, so it is set up afresh several times
        await rig.plant.close(rig.core.safe_setpoints(rig.clock()))
    assert storage.writes[:3] == [(200, [30]), (201, [2]), (202, [0xFFFF, 0x10000 - 2000, 1])]
    assert [address for address, _ in storage.writes].count(200) <= 5 < len(storage.writes) / 10
    assert (storage.writes[-2][1][:2], storage.writes[-1]) == ([0, 0], (201, [0]))


@pytest.mark.parametrize("sold_mw", [9.0, 3.0])
@pytest.mark.parametrize("kind", ["example", *WRITES])
async def test_the_simulator_serves_any_battery_map(kind, sold_mw, tmp_path):
    path = BATTERY if kind == "example" else written(tmp_path, f"{READS}[write]{WRITES[kind]}")
    async with simulated(settings={"battery.devices": devices(map=path)}, sold_mw=sold_mw) as rig:
        await rig.run_to(120)
        assert (rig.reading.battery_mw, rig.raised) == (near(sold_mw - 6), set())
        assert rig.truth().exported_mwh == approx(sold_mw * 120 / 3600, rel=0.01)
        rig.wait(60)
        assert rig.truth().battery_mw == near(0)


async def test_a_whole_plant_of_mapped_devices_keeps_its_export_limit_without_the_controller():
    settings = {"wind.rated_mw": 10, "wind.devices": devices(2, map=TURBINE), "site.export_limit_mw": 12}
    settings |= {"battery.devices": devices(map=BATTERY), "meter.devices": devices(map=METER)}
    async with simulated(settings=settings, pv_mw=7, wind_mw=8, sold_mw=11) as rig:
        await rig.run_to(60)
        assert rig.reading[:4] == near((15, 50.5, -4, 11), abs=0.1)
        read_mwh = rig.truth().exported_mwh - 11 * 5 / 3600  # the last reading was a cycle ago
        assert (rig.reading.wind_mw, rig.reading.meter_mwh, rig.raised) == (8, approx(read_mwh, rel=0.001), set())
        rig.wait(3600)
        assert rig.truth().grid_mw == near(12)


@pytest.mark.parametrize(
    ("kind", "code"), [("sentinel", "bad_reading"), ("trip", "device_fault"), ("frozen", "frozen_reading")]
)
async def test_faults_show_through_a_map(kind, code):
    fault = {"kind": kind, "device": "battery", "at_s": 18}
    async with simulated(fault, settings={"battery.devices": devices(map=BATTERY)}) as rig:
        await rig.run_to(170)
        assert (rig.troubles, rig.truth().battery_mw) == ({(code, "battery1")}, 0)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        ("", "a battery needs a write.set"),
        ('set = [{ adress = 1, source = "power" }]', "unknown key write.set.1..adress: did you mean address"),
        ('set = [{ address = 1, type = "int16", source = "power" }]', "power needs a measure"),
        ('set = [{ address = 1, source = "power", measure = "W" }]', "uint16 cannot hold a negative number"),
        ('set = [{ address = 1, source = "magnitude", measure = "W" }]', "a magnitude needs a direction"),
        ("set = [{ address = 1, value = 70000 }]", "uint16 cannot hold 70000"),
        ("set = [{ address = 1, value = 1 }, { address = 3, value = 1, joined = true }]", "does not follow"),
        ('set = [{ address = 65535, type = "int32", source = "power", measure = "W" }]', "outside the Modbus range"),
        ('set = [{ address = 1, type = "int16", source = "power", measure = "W", gain = 0 }]', "gain must not be 0"),
    ],
)
def test_a_wrong_map_is_refused_with_its_file_and_key(write, message, tmp_path):
    with pytest.raises(InputError, match=f"map.toml: .*{message}"):
        load_map(written(tmp_path, f"{READS}[write]\n{write}"), "battery")


def test_check_names_a_mapped_device_that_cannot_fail_safe_without_connecting(tmp_path):
    lapsing = READS + '[write]\nlapse_s = 60\nset = [{ address = 9, source = "limit", measure = "kW" }]'
    site = make_site(
        {"pv.devices": devices(map=written(tmp_path, lapsing)), "battery.devices": devices(map="sma-sunny-island")}
    )
    pv, battery = check_devices(site)
    assert "pv1" in pv and "cannot fail safe: it drops its limit after 60 s" in pv
    assert "battery1" in battery and "cannot fail safe" in battery


@pytest.mark.parametrize(
    ("reads", "role", "message"),
    [
        ("", "meter", "give power, or for a terminal export_limit"),
        ('export_limit = [{ address = 1, measure = "%" }]', "meter", r"belongs in \[\[terminal.devices"),
        ('power = [{ address = 1, measure = "W" }]', "terminal", "a terminal needs read.export_limit"),
        ("export_limit = [{ address = 1 }]", "terminal", "export_limit needs a measure"),
        ('power = [{ address = 1, measure = "W", otherwise = { address = 2 } }]', "meter", "power needs a measure"),
    ],
)
def test_a_map_that_reads_too_little_for_its_place_is_refused(reads, role, message, tmp_path):
    with pytest.raises(InputError, match=f"map.toml: .*{message}"):
        load_map(written(tmp_path, f'name = "test"\n[read]\n{reads}'), role)


async def test_neighbours_that_a_device_will_not_give_together_are_read_apart(tmp_path):
    class OneValueAtATime(Image):
        def _refusal(self, function, addresses):
            return ExcCodes.ILLEGAL_ADDRESS if function == 3 and addresses >= {1, 2} else None

    storage = OneValueAtATime(0, [0, 900, 50, *[0] * 20])
    entry = {"map": written(tmp_path, f"{READS}[write]{WRITES['in percent, as a float']}")}
    async with foreign_rig({"pv": inverter(), "battery": storage}, entries={"battery": entry}) as rig:
        await rig.run_to(15)
    assert (rig.reading.battery_mw, rig.reading.soc_pct, storage.refusals) == (near(0.9), 50, 1)
