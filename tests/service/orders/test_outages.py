"""Planned outages at a running plant. The sun gives a steady 4 MW."""

from math import inf

import pytest
from pytest import approx

from controller.errors import InputError
from controller.journal import queries
from controller.market.orders import Outage
from controller.times import HOUR_S, iso
from tests.support.steady_bench import START_S, alarms, command, commit, steady_bench, stored

TWO_BATTERIES = {"battery.devices": [{"host": "a"}, {"host": "b"}]}
TWO_INVERTERS = {"pv.devices": [{"host": "a"}, {"host": "b"}]}


def outage(device, from_s, until_s, **more):
    return {"device": device, "from": iso(START_S + from_s), "until": iso(START_S + until_s), **more}


def switched_off(device):
    return [{"kind": "refuse", "device": device, "at_s": 140, "for_s": 400}]


def socs_pct(bench):
    return [device.soc_pct for device in bench.daemon.facade.status().devices if device.role == "battery"]


async def test_a_battery_that_is_out_rests_and_keeps_its_energy_while_the_other_covers(tmp_path):
    async with steady_bench(tmp_path, TWO_BATTERIES) as bench:
        await command(bench, "outage", **outage("battery2", 0, 600))
        await commit(bench, 6.0)
        await bench.run_for(570)
        assert bench.simulator.truth().grid_mw == approx(6, abs=0.1)
        drawn_pct = 100 * 2 * 570 / HOUR_S / 0.95 / 5
        assert socs_pct(bench) == approx([50 - drawn_pct, 50], abs=0.4)
        assert bench.daemon.facade.status().soc_pct == approx(50 - drawn_pct / 2, abs=0.3)
        await bench.run_for(200)
        assert socs_pct(bench)[1] < 49.5


@pytest.mark.parametrize(
    ("settings", "planned", "off"),
    [
        ({}, {"device": "battery"}, "battery1"),
        ({"pv.devices": [{"host": "a"}]}, {"device": "pv1"}, "pv1"),
        (TWO_BATTERIES, {"device": "battery", "available_pct": 50}, "battery2"),
        (TWO_INVERTERS, {"device": "pv", "available_pct": 50}, "pv1"),
    ],
)
async def test_a_device_that_is_out_raises_no_alarm_until_it_is_overdue(tmp_path, settings, planned, off):
    settings = settings | {"outages": [outage("", 100, 400) | planned]}
    async with steady_bench(tmp_path, settings, switched_off(off)) as bench:
        await bench.run_for(380)
        status = bench.daemon.facade.status()
        assert await stored(bench, queries.alarms, 0, inf) == [] and status.controlling
        assert [each.name for each in status.devices if each.detail == "planned outage"] == [off]
        await bench.run_for(60)
        assert f"device_down/{off}" in alarms(bench)


async def test_an_inverter_that_is_out_is_held_at_zero_and_one_more_that_fails_is_an_alarm(tmp_path):
    async with steady_bench(
        tmp_path, TWO_INVERTERS | {"outages": [outage("pv2", 0, 900)]}, switched_off("pv1")
    ) as bench:
        await bench.run_for(120)
        assert bench.simulator.truth().grid_mw == approx(2, abs=0.05)
        await bench.run_for(200)
        assert "device_down/pv1" in alarms(bench)


async def test_the_record_keeps_what_happened_of_each_outage_and_a_restart_keeps_the_rest(tmp_path):
    async with steady_bench(tmp_path, {"outages": [outage("pv", 5000, 6000)]}) as bench:
        await command(bench, "outage", id="o1", by="Ana", reason="cells", **outage("battery", -900, 900))
        await command(bench, "outage", id="o2", **outage("battery", 2000, 3000))
        await bench.run_for(100)
        await bench.restart()
        assert [each.id for each in bench.daemon.facade.status().outages] == ["o1", "o2", "site file"]
        await command(bench, "outage", withdraw="o1")
        await command(bench, "outage", id="o3", withdraw="o2", **outage("battery1", 2500, 3000, available_pct=50))
        with pytest.raises(InputError, match="no outage that was ordered as o1"):
            await command(bench, "outage", withdraw="o1")
        bench.site = bench.site.model_copy(update={"outages": ()})
        await bench.restart()
        assert await stored(bench, queries.outages, 0, inf) == [
            Outage("o1", "battery", START_S, START_S + 100, 0, "Ana", "cells"),
            Outage("o3", "battery1", START_S + 2500, START_S + 3000, 50),
        ]
        assert (await stored(bench, queries.commands, 0, inf))[0][2:5] == ("o1", "Ana", "cells")
