"""The whole daemon with a real Mosquitto: telemetry across outages and restarts, and what it publishes."""

import pytest
from pytest import approx

from controller.config.service import MqttSettings
from controller.times import DAY_S, iso
from hil.rigs.mqtt import Peer
from hil.rigs.waiting import until
from tests.support import installed_mosquitto
from tests.support.steady_bench import BID_MW, GATE_S, START_S, TOMORROW_S, alarms, commit, steady_bench

SLOW = {"control.follow_s": 300, "control.revert_s": 900, "control.step_s": 900, "battery.capacity_mwh": 200}


@pytest.fixture
def broker(tmp_path):
    with installed_mosquitto(tmp_path) as mosquitto:
        yield mosquitto


async def seqs_up_to(peer, last):
    await until(lambda: last in [row["seq"] for row in peer.heard("telemetry")])
    return list(dict.fromkeys(row["seq"] for row in peer.heard("telemetry")))


async def test_a_day_without_the_broker_costs_no_control_and_no_step(tmp_path, broker):
    options = {"hours": 26, "mqtt": MqttSettings(port=broker.port), "outbox": tmp_path / "outbox"}
    async with Peer(broker.port) as peer, steady_bench(tmp_path, SLOW, **options) as bench:
        await commit(bench, 5.0, hours=13)
        await bench.run_for(1800)
        await seqs_up_to(peer, 2)
        broker.stop()
        await bench.run_for(DAY_S / 2)
        await bench.restart()
        await bench.run_for(DAY_S / 2)
        await until(lambda: "mqtt" in alarms(bench))
        steps = (await bench.result()).steps
        assert steps["grid_mw"].to_numpy()[:96].reshape(24, 4).mean(1) == approx([5.0] * 13 + [BID_MW] * 11, abs=0.005)

        broker.start()
        assert await seqs_up_to(peer, 98) == list(range(1, 99))


async def test_a_backlog_beyond_its_bound_loses_its_oldest_steps_and_counts_them(tmp_path, broker):
    async with Peer(broker.port) as peer, steady_bench(tmp_path, SLOW, hours=26) as bench:
        await bench.run_for(DAY_S + 3600)
        bench.site = bench.site.model_copy(update={"mqtt": MqttSettings(port=broker.port, backlog_days=1)})
        await bench.restart()
        assert await seqs_up_to(peer, 100) == list(range(5, 101))
        await bench.restart()
        assert bench.daemon.facade.status().telemetry_dropped == 4 and "telemetry_dropped" in alarms(bench)


async def test_a_schedule_reaches_the_battery_and_alarms_and_bids_reach_the_broker(tmp_path, broker):
    mqtt, fault = MqttSettings(port=broker.port, commands=True), {"kind": "trip", "at_s": 100, "for_s": 200}
    async with Peer(broker.port) as peer, steady_bench(tmp_path, faults=[fault], mqtt=mqtt) as bench:
        await peer.sees("online")
        ack = await peer.command("schedule", {"id": "a1", "periods": [{"start": iso(START_S), "mw": 5.0}]})
        assert ack == {"id": "a1", "ok": True} and bench.daemon.news.is_set()
        await bench.run_for(40)
        assert bench.simulator.truth().grid_mw == approx(5.0, abs=0.02)

        await bench.run_until(GATE_S)
        assert (await peer.hears("bids"))[0]["bids"][0]["period_start"] == iso(TOMORROW_S)
        await until(
            lambda: [a["state"] for a in peer.heard("alarms") if a["key"] == "safe_state"] == ["raised", "cleared"]
        )


async def test_bids_that_the_broker_never_took_do_not_count_and_are_not_sent_late(tmp_path, broker):
    mqtt = MqttSettings(port=broker.port)
    async with Peer(broker.port) as peer, steady_bench(tmp_path, start_s=GATE_S - 400, mqtt=mqtt) as bench:
        await peer.sees("online")
        broker.stop()
        await until(lambda: not bench.daemon.remote.connected)
        await bench.run_until(GATE_S + 120)
        broker.start()
        await until(lambda: "gate_missed" in [alarm["key"] for alarm in peer.heard("alarms")])
        await bench.run_for(120)
        await seqs_up_to(peer, bench.daemon.steps.seq)
        assert peer.heard("bids") == [] and bench.daemon.core.committed_mw(TOMORROW_S) is None
