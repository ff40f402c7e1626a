"""The built-in maps on raw words that were worked out by hand, through `probe`, and in the simulator."""

import json

import pytest

from controller.devices.maps.schema import load_map, map_names
from controller.devices.setup.survey import probe_site
from controller.errors import InputError
from controller.signals import Setpoints
from hil.rigs.cases import make_site
from tests.support import ROOT
from tests.support.devices.commands import firmsun
from tests.support.devices.foreign import foreign_rig, inverter, served, sparse
from tests.support.devices.rig import devices, near, settled, simulated

TERMINAL = str(ROOT / "examples/maps/terminal.toml")

# Each meter exports 1.5 MW, and has counted 5 MWh out and 1 MWh in.
# As floats: 1.5e6 = 0x16E360 = 0x1.6E36p20, 1e6 = 0x1.E848p19, 5e6 = 0x1.312Dp22, 1500 = 0x1.77p10, 50 = 0x1.9p5.
MINUS_1500000, F_1000000, F_5000000, F_50 = [0xC9B7, 0x1B00], [0x4974, 0x2400], [0x4A98, 0x9680], [0x4248, 0]
MINUS_150000 = [0xFFFD, 0xB610]  # 2**32 - 0x249F0
METERS = {
    "janitza-umg96rm": {19026: MINUS_1500000, 19050: F_50, 19068: F_1000000, 19076: F_5000000},
    "janitza-umg604": {1369: MINUS_1500000, 1439: F_50, 9851: F_1000000, 9863: F_5000000},
    "janitza-umg511": {3925: MINUS_1500000, 3995: F_50, 19068: F_1000000, 19076: F_5000000},
    "schneider-pm5100": {3059: [0xC4BB, 0x8000], 3109: F_50, 3203: [0, 0, 0x0F, 0x4240], 3207: [0, 0, 0x4C, 0x4B40]},
    "siemens-pac2200": {55: F_50, 65: MINUS_1500000, 801: [0x412E, 0x8480, 0, 0], 809: [0x4153, 0x12D0, 0, 0]},
    "socomec-countis": {50526: [0, 5000], 50536: MINUS_150000, 50946: [1, 0x86A0], 50952: [7, 0xA120]},
    "socomec-diris-a10": {50526: [0, 5000], 50536: MINUS_150000, 50780: [0, 1000], 50786: [0, 5000]},
    "socomec-diris-b30": {18476: [0xFFE9, 0x1CA0], 19843: [0, 1000], 19846: [0, 5000]},
    "eastron-sdm630": {52: MINUS_1500000, 70: F_50, 72: [0x447A, 0], 74: [0x459C, 0x4000]},
}
MISSING = [0xFFFF, 0xFFFF]
OTHERS = {
    "sma-data-manager-meter": (
        {31235: [0, 6000, *MISSING, 0, 10000], 31249: [0x16, 0xE360], 31527: [0, 5000]},
        {"power_w": 1.5e6, "export_limit_pct": 60},
    ),
    "meteocontrol-bluelog": (
        {2: [0x1B00, 0x49B7], 6: [0, 0x4270, 0, 0x41F0], 42: [0, 0x4248]},
        {"power_w": 1.5e6, "export_limit_pct": 30},
    ),
    "sma-data-manager": ({30775: [0x16, 0xE360]}, {"power_w": 1.5e6}),
    "sma-sunny-island": (
        {30775: [0xFFFF, 0xF448], 30803: [0, 5000], 30845: [0, 65]},
        {"power_w": -3000, "soc_pct": 65},
    ),
    "huawei-smartlogger": ({40525: [0x16, 0xE360], 40697: [1, 0x86A0], 40737: [0]}, {"power_w": 1.5e6}),
    "sungrow-sh": ({5213: [0xF448, 0xFFFF], 13022: [655]}, {"power_w": -3000, "soc_pct": 65.5}),
}
WORDS = {name: (blocks, {"power_w": 1.5e6, "counter_wh": 4e6}) for name, blocks in METERS.items()} | OTHERS
INPUT_TABLE = {"eastron-sdm630", "sma-data-manager-meter", "sungrow-sh"}


async def probed(device, name):
    async with served({1: device}) as port:
        return await firmsun("probe", f"127.0.0.1:{port}", "--map", name, "--json")


@pytest.mark.parametrize("name", map_names())
async def test_each_map_reads_its_raw_words_and_names_its_source(name):
    blocks, expected = WORDS[name]
    device = sparse(blocks)
    device.lacks = {3 if name in INPUT_TABLE else 4}
    found = json.loads((await probed(device, name)).stdout)
    assert ({key: found[key] for key in expected}, device.writes, device.refusals) == (expected, [], 0)
    assert load_map(name).source
    assert "UNTESTED ON HARDWARE" in (ROOT / f"controller/devices/maps/{name}.toml").read_text()


@pytest.mark.parametrize(
    ("state", "current", "power", "expected_w"),
    [
        (0, -100, -4000, -4000),
        (0, -100, 4000, -4000),
        (2, 100, 4000, -4000),
        (0, 100, 4000, 4000),
        (0, 0, 0x7FFF, None),
    ],
)
async def test_each_firmware_of_a_sungrow_shows_charging_in_its_own_way(state, current, power, expected_w):
    storage = sparse({5212: [0], 13000: [state], 13020: [current % 2**16, power % 2**16, 655]})
    assert json.loads((await probed(storage, "sungrow-sh")).stdout)["power_w"] == expected_w


async def test_a_sungrows_missing_value_is_no_power():
    storage = sparse({5213: [0xFFFF, 0x7FFF], 13022: [655]})
    assert json.loads((await probed(storage, "sungrow-sh")).stdout)["power_w"] is None


async def test_the_wrong_map_names_the_register_that_is_refused():
    result = await probed(sparse(METERS["siemens-pac2200"]), "janitza-umg604")
    assert (result.exit_code, result.stdout) == (1, "") and "refuses holding register 1369" in result.stderr


async def test_probe_and_the_manual_list_every_map():
    listed, manual = json.loads((await firmsun("probe", "--maps", "--json")).stdout), ROOT / "docs/register-maps.md"
    assert {each["map"] for each in listed} == WORDS.keys()
    assert all(f"`{name}`" in manual.read_text() for name in WORDS)
    assert "meter terminal  meteocontrol" in (await firmsun("probe", "--maps")).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give HOST:PORT"),
        (["127.0.0.1:1", "--map", "janitza"], "did you mean"),
        (["a.toml", "--map", "x"], "--map"),
    ],
)
async def test_a_wrong_use_of_probe_is_bad_input(arguments, message):
    error = (await firmsun("probe", *arguments)).exception
    assert isinstance(error, InputError) and message in str(error)


async def test_the_data_manager_is_limited_as_by_a_marketer():
    logger, entries = sparse({30775: [0x16, 0xE360], 40493: [0]}), {"pv": {"map": "sma-data-manager"}}
    async with foreign_rig({"pv": logger}, settings={"battery.capacity_mwh": 0}, entries=entries) as rig:
        for setpoints in (Setpoints(0, 3, 3), Setpoints(0, None, None)):
            await rig.plant.read()
            await rig.plant.write(setpoints)
            await settled()
    assert logger.writes == [(40493, [3000]), (40493, [10000])]


async def test_the_sunny_island_is_taken_over_with_its_setpoint_and_handed_back_at_rest():
    storage = sparse({**OTHERS["sma-sunny-island"][0], 40149: [0] * 4})
    site, entries = {"battery.power_mw": 0.006, "battery.capacity_mwh": 0.02}, {"battery": {"map": "sma-sunny-island"}}
    async with foreign_rig({"pv": inverter(), "battery": storage}, settings=site, entries=entries) as rig:
        await rig.plant.read()
        await rig.plant.write(Setpoints(-0.003, None, None))
        await settled()
        await rig.plant.close(Setpoints(0, None, None))
    assert storage.writes == [(40149, [0xFFFF, 0xF448, 0, 802]), (40149, [0, 0, 0, 802]), (40151, [0, 803])]


@pytest.mark.parametrize(
    ("words", "entry", "limited", "expected_w"),
    [
        ([300, 0, 9000], {}, True, 3e6),
        ([300, 0, 9000], {"limit_base_mw": 12}, True, 3.6e6),
        ([1000, 0, 2500], {}, True, 2.5e6),
        ([0, 0x8000, 0], {}, True, 0),
        ([1000, 0xFFFF, 0xFF00], {}, True, 0),
        ([1000, 0x8000, 0], {}, False, None),
        ([1250, 0x8000, 0], {}, False, None),
        ([0xFFFF, 0x8000, 0], {}, None, None),
    ],
    ids=["percent", "another base", "watts", "zero", "import", "100 %", "125 %", "no word"],
)
async def test_a_terminal_gives_the_lowest_of_its_limits_and_is_no_meter(words, entry, limited, expected_w):
    roles, entries = {"pv": inverter(), "terminal": sparse({0: words})}, {"terminal": {"map": TERMINAL, **entry}}
    async with foreign_rig(roles, settings={"battery.capacity_mwh": 0}, entries=entries) as rig:
        await rig.run_to(20)
        found = (await probe_site(rig.site))[-1]
    assert (found["export_limited"], found["export_limit_w"], found["power_w"]) == (limited, expected_w, None)
    assert (rig.reading.grid_mw, rig.raised, roles["terminal"].writes) == (None, set(), [])


async def test_a_terminal_needs_a_map():
    with pytest.raises(InputError, match="terminal1 needs a map"):
        await probe_site(make_site({"terminal.devices": devices()}))


@pytest.mark.parametrize("name", map_names())
async def test_the_simulator_serves_each_map_in_a_closed_loop(name):
    role = load_map(name).role
    settings = {"meter.devices": devices(), f"{role}.devices": devices(map=name), "site.export_limit_mw": 5}
    settings |= {"battery.power_mw": 0.05, "battery.capacity_mwh": 0.2}
    async with simulated(settings=settings, sold_mw=4.97) as rig:
        await rig.run_to(60)
        truth = rig.truth()
    assert (rig.reading.grid_mw, rig.reading.battery_mw) == near((truth.grid_mw, truth.battery_mw))
    assert (truth.grid_mw, truth.battery_mw < -0.02) == (near(4.97, abs=0.05), True)
    assert rig.raised == ({("cannot_fail_safe", "battery1")} if name == "sma-sunny-island" else set())
