"""The real daemon, between a real Mosquitto and simulated devices. The sun gives a steady 4 MW."""

import json

import jsonschema
from pytest import approx

from controller.config.service import MqttSettings
from controller.remote.payloads import schema_text
from controller.times import DAY_S, HOUR_S, iso
from hil.rigs.waiting import until
from tests.support.steady_bench import BAND_MW, BID_MW, GATE_S, START_S, TOMORROW_S, alarms, steady_bench, stored_steps

LEISURELY = {"control.follow_s": 120, "control.revert_s": 300}


def schedule(mw, hours=1):
    return {"id": "a1", "periods": [{"start": iso(START_S + hour * HOUR_S), "mw": mw} for hour in range(hours)]}


async def test_each_command_reaches_the_plant_within_one_cycle(tmp_path, broker, peer):
    async with steady_bench(tmp_path / "state", mqtt=MqttSettings(port=broker.port, commands=True)) as bench:

        async def after(name, message):
            assert await peer.command(name, message) == {"id": message["id"], "ok": True}
            await bench.turn()  # the command wakes the loop, and the bench turns it
            await bench.run_for(bench.site.control.follow_s)
            truth = bench.simulator.truth()
            return truth.grid_mw, truth.battery_mw

        await peer.sees("online")
        assert await after("schedule", schedule(6.0)) == approx((6, 2), abs=0.05)
        assert (await after("export_limit", {"id": "a2", "mw": 3.0}))[0] <= 3.0
        await bench.run_for(240)  # PV is cut at once, and released as the battery arrives
        assert bench.simulator.truth().battery_mw == approx(-1 - BAND_MW, abs=0.05)
        assert await after("mode", {"id": "a3", "mode": "idle"}) == approx((3, 0), abs=0.05)
        assert await after("export_limit", {"id": "a4", "mw": None}) == approx((4, 0), abs=0.05)
        await until(lambda: peer.heard("status")[-1]["mode"] == "idle")


async def test_with_the_broker_stopped_for_a_day_control_goes_on_and_every_seq_arrives(tmp_path, broker, peer):
    mqtt, outbox = MqttSettings(port=broker.port, commands=True), tmp_path / "bids"
    async with steady_bench(tmp_path / "state", LEISURELY, hours=27, mqtt=mqtt, outbox=outbox) as bench:
        await peer.sees("online")
        await peer.command("schedule", schedule(3.8, hours=13))
        await bench.run_until(GATE_S + 600)
        await bench.daemon.remote.drained()

        broker.stop()
        await until(lambda: "mqtt" in alarms(bench))
        await bench.run_for(DAY_S / 2)
        await bench.restart()
        await bench.run_for(DAY_S / 2)
        broker.start()

        steps = await stored_steps(bench)
        await until(lambda: len({each["seq"] for each in peer.heard("telemetry")}) == len(steps))
        await until(lambda: "cleared" in [each["state"] for each in peer.heard("alarms")])
    await peer.sees("offline")

    firsts = list({each["seq"]: each for each in peer.heard("telemetry")}.values())
    assert len(steps) >= 755
    assert [(each["seq"], each["time"]) for each in firsts] == [(n, iso(s.time_s)) for n, s in enumerate(steps, 1)]
    evening = [step.grid_mw for step in steps if GATE_S + HOUR_S <= step.time_s < GATE_S + 10 * HOUR_S]
    assert evening == approx([3.8] * 270, abs=0.05)
    assert {step.committed_mw for step in steps if step.time_s >= TOMORROW_S} == {BID_MW}
    assert len(list(outbox.iterdir())) == 2
    assert len(peer.heard("bids")) == 1  # the second gate closed during the outage

    for topic in ("status", "telemetry", "bids", "alarms", "ack", "cmd/schedule"):
        validator = jsonschema.Draft202012Validator(json.loads(schema_text(topic.replace("/", "-"))))
        for payload in (await peer.hears(topic))[-20:]:
            validator.validate(payload)


async def test_control_does_not_wait_for_a_stalled_broker(tmp_path, broker, peer):
    mqtt = MqttSettings(port=broker.port, commands=True, keepalive_s=3600)
    async with steady_bench(tmp_path / "state", mqtt=mqtt) as bench:
        await peer.sees("online")
        await peer.command("schedule", schedule(6.0))
        broker.freeze()
        await bench.run_for(1200)
        assert bench.simulator.truth().grid_mw == approx(6, abs=0.05)
        assert not peer.heard("telemetry")
        broker.thaw()
        await until(lambda: {each["seq"] for each in peer.heard("telemetry")} == set(range(1, 11)))


async def test_steps_beyond_the_backlog_are_dropped_and_counted(tmp_path, broker, peer):
    settings = {"control.step_s": 900, "control.follow_s": 300, "control.revert_s": 900}
    broker.stop()
    mqtt = MqttSettings(port=broker.port, backlog_days=1)
    async with steady_bench(tmp_path / "state", settings, hours=27, mqtt=mqtt) as bench:
        await bench.run_for(26 * HOUR_S)
        await stored_steps(bench)
        broker.start()
        assert [each["seq"] for each in await peer.hears("telemetry", 96)] == list(range(9, 105))
        await until(lambda: peer.heard("status")[-1]["telemetry_dropped"] == 8)
