"""The pool's three ways in: a real Mosquitto, a box on bare sockets, and the bench's own pool for a whole plant."""

import struct
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pytest import approx

from controller.config.service import MqttSettings, RemoteControlSettings
from controller.runs.summary import summarise
from controller.series import Series
from controller.times import HOUR_S
from hil.backtest import planner_for
from hil.loop import Bench
from hil.market.exchange import Exchange
from hil.market.pool import Pool
from hil.rigs.cases import PROMPT
from hil.rigs.programs import free_port
from tests.remote.modbus.test_remote_control import ILLEGAL_ADDRESS, ILLEGAL_VALUE, Box, floats, writing
from tests.service.reserves.test_desk import before_the_gate
from tests.service.reserves.test_duty import grid_mw, holding
from tests.support.planners import InlineWorker
from tests.support.reserves import reserve_case


async def test_offers_awards_and_setpoints_over_mqtt(tmp_path, broker, peer):
    async with before_the_gate(tmp_path, mqtt=MqttSettings(port=broker.port, commands=True)) as bench:
        await peer.sees("online")
        await bench.run_for(90)
        (message,) = await peer.hears("reserve_bids")
        first = message["offers"][0]
        won = {"product": first["product"], "block_start": first["block_start"], "mw": first["offered_mw"]}
        now = {"product": "afrr_up", "block_start": "2026-05-12T06:00:00Z", "mw": 2, "price_eur_mw_h": 9}
        assert await peer.command("reserve", {"id": "r1", "awards": [won, now]}) == {"id": "r1", "ok": True}
        for fields, ok in ({"mw": 1.5}, True), ({"mw": 1.5}, True), ({"mw": 1.0}, False):
            assert (await peer.command("activation", {"id": "x1"} | fields))["ok"] == ok
        await bench.turn()
        await bench.run_for(10)
        assert grid_mw(bench) == approx(1.5, abs=0.02)

        await peer.send("cmd/activation", {"id": "x2", "mw": 2.0}, retain=True)
        await peer.hears("ack", 5)
        await bench.restart()
        assert "retained" in (await peer.hears("ack", 6))[-1]["error"]
        await bench.run_for(10)
        assert (grid_mw(bench), len(peer.heard("reserve_bids"))) == (approx(0, abs=0.02), 1)


async def test_only_the_pools_box_may_write_the_setpoint(tmp_path):
    pool, other = (
        RemoteControlSettings(source="pool", port=free_port(), afrr=True),
        RemoteControlSettings(port=free_port()),
    )
    async with holding(tmp_path, afrr_up=3, afrr_down=1) as bench:
        bench.site = bench.site.model_copy(update={"remote_control": (pool, other)})
        await bench.restart()
        await (box := Box(pool.port)).write(5100, -1e6)
        assert await Box(other.port).ask(writing(5100, floats(2e6))) == ILLEGAL_ADDRESS
        for data in floats(4e6), floats(float("nan")), struct.pack(">f", 2e6):
            assert await box.ask(writing(5100, data)) == ILLEGAL_VALUE
        await bench.turn()
        await bench.run_for(10)
        assert grid_mw(bench) == approx(3, abs=0.05)
        assert await box.read(5100, 6) == approx([-1e6, 0, 3e6, 1e6, 0, -1e6], abs=2e4)


@pytest.mark.parametrize("prices", [(150, 1, 1), (1, 60, 60)], ids=["fcr", "afrr"])
async def test_a_pv_plant_delivers_its_schedule_and_its_reserves_through_a_restart(tmp_path, prices):
    settings = PROMPT | {"pv.rated_mw": 10, "control.follow_s": 10, "control.revert_s": 60}
    settings["site.export_limit_mw"] = 20  # the opening would sell the band that the loop keeps under a limit
    case = reserve_case(settings, days=1, prices=prices, cloudiness=0)
    start_s = case.start_s + 8 * HOUR_S
    times_s, waves = np.arange(start_s, start_s + HOUR_S, 10), np.sin(np.arange(360) / [[9], [23]])
    signals = {
        "frequency_hz": Series.of(times_s, 10, 50 + 0.06 * waves[0]),
        "afrr_share": Series.of(times_s, 10, 0.5 * waves[1]),
    }
    case = replace(case, start_s=start_s, end_s=start_s + HOUR_S, **signals)
    market = {"exchange": Exchange(case), "pool": Pool(case), "worker": InlineWorker(partial(planner_for, case))}
    async with Bench(case, tmp_path, **market) as bench:
        await bench.run_for(HOUR_S / 2)
        await bench.restart()
        await bench.run_until(case.end_s)
        run, held = await bench.result(), bench.daemon.facade.status().reserves
        assert "reserve_not_held" not in bench.daemon.alarms.active
    assert held.fcr_mw + held.afrr_up_mw >= 4 and run.steps["pv_mw"].mean() > 0.5
    droop = np.where(np.abs(waves[0]) > 1 / 6, -0.3 * waves[0], 0)
    asked_mw = held.fcr_mw * droop + 0.5 * waves[1] * np.where(waves[1] > 0, held.afrr_up_mw, held.afrr_down_mw)
    beyond_mw = (run.steps["grid_mw"] - run.steps["committed_mw"]).to_numpy()
    # Within a period the tracker also moves the power, to meet the commitment.
    assert np.polyfit(asked_mw.reshape(30, 12).mean(axis=1), beyond_mw, 1)[0] == approx(1, abs=0.1)
    assert beyond_mw.mean() == approx(asked_mw.mean(), abs=0.05)
    assert summarise(run)["reserve_eur"] > 0
