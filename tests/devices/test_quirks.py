"""Habits of real equipment, on servers that share no code with the drivers."""

import pytest
from pymodbus.client import AsyncModbusTcpClient

from controller.devices.plant import Plant
from controller.devices.setup.survey import probe_site
from controller.signals import Setpoints
from tests.support.devices.foreign import (
    LIMIT_123,
    SOC_713,
    WATTS_704,
    Image,
    battery,
    foreign_rig,
    inverter,
    sparse,
)
from tests.support.devices.rig import devices, near, settled, simulated

NO_BATTERY = {"battery.capacity_mwh": 0}
FREE, HELD, TIMED = Setpoints(0, None, None), Setpoints(0, 7, 7), Setpoints(0, 7, None)
LIMIT_704 = {"WMaxLimPct_SF": -1, "WMaxLimPct": 100, "WMaxLimPctEna": 0, "WMaxLimPctRvrtTms": 0}
BMS = {"SoC_SF": 0, "WChaDisChaMax_SF": 3, "V_SF": -1, "AMax_SF": 0, "SoC": 50, "State": 3, "V": 1250}
BMS |= {"WChaRteMax": 5e6, "WDisChaRteMax": 5e6}


async def hold(rig, setpoints, seconds=60):
    for _ in range(seconds // 5):
        await rig.plant.read()
        await settled()
        await rig.plant.write(setpoints)
        await settled()
        rig.raised |= rig.troubles
        rig.wait(5)


async def restart(rig):
    """As after a crash: nothing is written on the way out, and nothing is remembered."""
    await rig.plant.close()
    rig.plant = Plant(rig.site, rig.clock, rig.clock)


def writes_to(device, model, name):
    place = device.address(model, name)
    return [words[place - first] for first, words in device.writes if first <= place < first + len(words)]


@pytest.mark.parametrize(
    ("charge_a", "discharge_a", "expected_mw"),
    [(800, 1600, (1, 2)), (8000, 400, (5, 0.5)), (0, 1600, (0, 2)), (0, 0, (5, 5))],
    ids=["a taper", "above the nameplate", "full at the start", "never filled in"],
)
async def test_model_802_gives_the_least_of_its_nameplate_and_its_amperes(charge_a, discharge_a, expected_mw):
    storage = battery({802: BMS | {"AChaMax": charge_a, "ADisChaMax": discharge_a}, 704: WATTS_704})
    async with foreign_rig({"pv": inverter(), "battery": storage}) as rig:
        await hold(rig, FREE, 5)
        reading = await rig.plant.read()
    assert (reading.charge_limit_mw, reading.discharge_limit_mw) == near(expected_mw)


@pytest.mark.parametrize("limit", [HELD, TIMED])
@pytest.mark.parametrize("switch", [0, 1])
@pytest.mark.parametrize("timer", [{}, {"WMaxLimPct_RvrtTms": 0}], ids=["no timer", "a timer"])
async def test_a_switch_in_flash_is_written_only_to_turn_it_on(timer, switch, limit):
    pv = inverter(limit={123: {"WMaxLimPct_SF": -2, "WMaxLimPct": 100, "WMaxLim_Ena": switch, **timer}})
    pv.reads_as = {pv.address(123, "WMaxLimPct"): 0}
    async with foreign_rig({"pv": pv}, settings=NO_BATTERY) as rig:
        percents = []
        for setpoints, crashed in [(FREE, False), (limit, False), (FREE, False), (limit, True), (FREE, True)]:
            if crashed:
                await restart(rig)
            await hold(rig, setpoints, 40)
            percents.append(pv[123, "WMaxLimPct"])
    assert percents == near([100, 70, 100, 70, 100])
    assert (writes_to(pv, 123, "WMaxLim_Ena"), rig.raised) == ([] if switch else [1], set())


async def test_a_limit_of_zero_is_written_though_it_seems_to_be_in_force():
    pv = inverter(limit={123: {"WMaxLimPct_SF": -2, "WMaxLimPct": 100, "WMaxLim_Ena": 1}})
    pv.reads_as = {pv.address(123, "WMaxLimPct"): 0}
    async with foreign_rig({"pv": pv}, settings=NO_BATTERY) as rig:
        await hold(rig, Setpoints(0, 0, 0), 5)
    assert pv[123, "WMaxLimPct"] == 0


@pytest.mark.parametrize("limit", [HELD, TIMED])
@pytest.mark.parametrize("crashed", [False, True])
@pytest.mark.parametrize(("model", "switch"), [(123, "WMaxLim_Ena"), (704, "WMaxLimPctEna")])
async def test_a_limit_is_lifted_though_its_switch_reads_off(model, switch, crashed, limit):
    pv = inverter(limit={model: LIMIT_123 if model == 123 else LIMIT_704})
    pv.reads_as = {pv.address(model, switch): 0}
    async with foreign_rig({"pv": pv}, settings=NO_BATTERY) as rig:
        await hold(rig, limit, 10)
        writes = len(pv.writes)
        await hold(rig, limit)
        assert (pv[model, "WMaxLimPct"], pv[model, switch]) == (near(70), 1)
        assert (len(pv.writes) > writes) == (limit is TIMED)  # only a timer needs refreshing
        if crashed:
            await restart(rig)
        await hold(rig, FREE, 5)
        writes = len(pv.writes)
        await hold(rig, FREE)
    assert (pv[model, "WMaxLimPct"], pv[model, switch], len(pv.writes), rig.raised) == (100, 0, writes, set())


async def test_a_release_that_was_lost_is_repeated_though_the_switch_reads_off():
    pv = inverter()
    pv.reads_as = {pv.address(123, "WMaxLim_Ena"): 0}
    async with foreign_rig({"pv": pv}, settings=NO_BATTERY) as rig:
        await hold(rig, HELD, 10)
        await hold(rig, FREE, 5)
        pv[123, "WMaxLimPct"], pv[123, "WMaxLim_Ena"] = 70, 1  # it acknowledged the release, and ignored it
        await hold(rig, FREE, 20)
    assert (pv[123, "WMaxLimPct"], pv[123, "WMaxLim_Ena"]) == (100, 0)


async def test_a_timer_that_reads_zero_is_still_turned_off_and_seldom_written():
    pv = inverter()
    pv.reads_as = {pv.address(123, "WMaxLimPct_RvrtTms"): 0}
    async with foreign_rig({"pv": pv}, settings=NO_BATTERY) as rig:
        for _ in range(48):
            await hold(rig, TIMED, 5)
            rig.wait(1795)
        assert len(writes_to(pv, 123, "WMaxLimPct_RvrtTms")) < 20
        await hold(rig, HELD, 5)
    assert pv[123, "WMaxLimPct_RvrtTms"] == 0


async def test_an_inverter_that_takes_no_writes_is_no_alarm_while_no_limit_is_wanted():
    pv = inverter()
    pv.lacks = {6, 16}
    async with foreign_rig({"pv": pv}, settings=NO_BATTERY) as rig:
        await hold(rig, FREE)
        assert not rig.raised
        await hold(rig, HELD)
        assert ("write_failed", "pv1") in rig.raised


@pytest.mark.parametrize(("offsets", "lacks"), [([16], 6), ([], 16), ([2, 8, 16], 16), ([5], 6)])
async def test_refused_registers_are_read_around_and_a_refused_function_is_replaced(offsets, lacks):
    pv = inverter()
    pv.unreadable, pv.lacks = {pv.address(123, "ID") + each for each in offsets}, {lacks}
    async with foreign_rig({"pv": pv}, settings=NO_BATTERY) as rig:
        await hold(rig, TIMED, 10)
        refusals = pv.refusals
        await hold(rig, TIMED)
        assert (pv[123, "WMaxLimPct"], pv[123, "WMaxLim_Ena"], pv[123, "WMaxLimPct_RvrtTms"]) == (near(70), 1, 30)
        assert pv.refusals == refusals or 5 in offsets  # it has learned; only a point in use is asked for again
        await restart(rig)
        await hold(rig, FREE, 10)
    assert (pv[123, "WMaxLimPct"], rig.raised) == (100, set())


async def test_a_battery_without_function_16_takes_its_setpoint_word_by_word():
    storage = battery({713: SOC_713, 704: WATTS_704})
    storage.lacks = {16}
    async with foreign_rig({"pv": inverter(), "battery": storage}) as rig:
        await hold(rig, Setpoints(-2, None, None), 10)
    assert [storage[704, name] for name in ("WSet", "WSetEna", "WSetRvrtTms", "WSetRvrt")] == [near(-2e6), 1, 30, 0]


class SmartLogger(Image):
    """It gives 6 MW and takes 9.9 MW at most. Its digital inputs control it until 40420 is written."""

    def __init__(self):
        super().__init__(40400, [0] * 400)
        self.words[125:127], self.words[297:299], self.words[337] = (0x005B, 0x8D80), (0x0001, 0x82B8), 1
        self.limit_kw = None

    def written(self, address, count):
        self.words[337] = 4
        if self.words[20:22] <= self.words[297:299]:
            self.limit_kw = (self.words[20] * 65536 + self.words[21]) / 10


@pytest.mark.parametrize("crashed", [False, True])
async def test_a_smartlogger_is_left_alone_until_a_limit_is_wanted_and_then_released_within_its_range(crashed):
    logger, entries = SmartLogger(), {"pv": {"map": "huawei-smartlogger"}}
    async with foreign_rig({"pv": logger}, settings=NO_BATTERY, entries=entries) as rig:
        await hold(rig, FREE)
        await restart(rig)
        await hold(rig, FREE)
        assert not logger.writes
        await hold(rig, HELD, 10)
        assert logger.limit_kw == 7000
        if crashed:
            await restart(rig)
        logger.writes.clear()
        await hold(rig, FREE)
        assert (logger.limit_kw, len(logger.writes)) == (9900, 1)
        logger.words[297:299] = 0x0001, 0xADB0  # another inverter comes on line
        await hold(rig, FREE)
    assert (logger.limit_kw, len(logger.writes), rig.raised) == (11000, 2, set())


async def test_a_sungrow_without_direction_bits_is_seen_charging_and_gets_its_countdown():
    storage = sparse({5213: [0xFC7C, 0xFFFF], 13000: [0], 13021: [900, 655], 13049: [0, 0, 0], 13079: [0]})
    site, entries = {"battery.power_mw": 0.005, "battery.capacity_mwh": 0.01}, {"battery": {"map": "sungrow-sh"}}
    async with foreign_rig({"pv": inverter(), "battery": storage}, settings=site, entries=entries) as rig:
        for _ in range(2):
            storage.writes.clear()
            await hold(rig, Setpoints(-0.0009, None, None))
            reading = await rig.plant.read()
            assert (reading.battery_mw, reading.soc_pct) == (pytest.approx(-0.0009), near(65.5))
            assert storage.writes[:8] == [(13049, [3, 0xAA, 900]), (13079, [30])] * 4  # twice within the countdown
            await restart(rig)
    assert not rig.raised


@pytest.mark.parametrize(
    ("fault", "pv_map"),
    [
        ({"kind": "write_only"}, "sunspec"),
        ({"kind": "hidden_switch"}, "sunspec"),
        ({"kind": "read_gap"}, "sunspec"),
        ({"kind": "one_function", "value": 6}, "sunspec"),
        ({"kind": "one_function", "value": 16}, "sunspec"),
        ({"kind": "write_only"}, "sma-data-manager"),
        ({"kind": "discard_high"}, "huawei-smartlogger"),
    ],
    ids=str,
)
async def test_a_simulated_plant_with_a_quirk_is_limited_and_released(fault, pv_map):
    async with simulated(fault, settings={"pv.devices": devices(map=pv_map)}, pv_mw=8) as rig:
        await hold(rig, Setpoints(-1, 7, 7), 20)
        assert rig.truth().grid_mw == near(6)
        await restart(rig)
        await hold(rig, FREE, 10)
        assert (rig.truth().grid_mw, rig.raised) == (near(8), set())


async def test_the_simulators_quirks_show_in_its_registers():
    kinds = ("write_only", "hidden_switch", "read_gap", "one_function", "zero_frame")
    async with simulated(*({"kind": kind, "device": "pv"} for kind in kinds), {"kind": "taper"}) as rig:
        async with AsyncModbusTcpClient("127.0.0.1", port=rig.site.pv.devices[0].port) as client:

            async def read(address, count):
                return (await client.read_holding_registers(address, count=count)).registers

            inverter_at, controls_at = 40070, 40277
            frames = [(await read(inverter_at, 11))[4::6] for _ in range(2)]  # the state and the power
            assert frames == [[6, 0], [3, 6000]]
            assert (await client.write_register(controls_at + 15, 4000)).exception_code == 1
            await client.write_registers(controls_at + 14, [1, 4000])
            assert (await read(controls_at + 14, 2), await read(controls_at, 16)) == ([0, 0], [])
        rig.wait(5)
        assert (rig.truth().pv_mw, (await rig.plant.read()).discharge_limit_mw) == near((4, 2.5))


async def test_the_simulator_shows_an_operators_limit_on_a_meter_and_on_a_terminal():
    settings = {"meter.devices": devices(map="meteocontrol-bluelog")}
    settings |= {"terminal.devices": devices(map="sma-data-manager-meter", limit_base_mw=12)}
    async with simulated({"kind": "operator_limit", "at_s": 10, "value": 3}, settings=settings) as rig:
        before = await probe_site(rig.site)
        rig.wait(15)
        after = await probe_site(rig.site)
    assert [each["export_limited"] for each in before[2:]] == [False, False]
    assert [(each["power_w"], each["export_limit_w"]) for each in after[2:]] == [(6e6, 3e6), (None, 3e6)]
