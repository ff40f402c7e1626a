"""The real daemon and a real Mosquitto: no order is lost or crowded out, and no bid is made twice."""

import asyncio
import json

from pytest import approx

from controller.config.service import MqttSettings
from controller.remote.mqtt import session
from controller.times import HOUR_S
from hil.rigs.mqtt import Mosquitto, Peer
from hil.rigs.programs import free_port
from hil.rigs.waiting import until
from tests.support.memory_daemon import MemoryDaemon, running
from tests.support.steady_bench import BID_MW, GATE_S, TOMORROW_S, steady_bench

TWO_MW = {"id": "two", "mw": 2.0}


def on(broker, folder, settings=None, **options):
    return steady_bench(folder / "state", settings, mqtt=MqttSettings(port=broker.port, commands=True), **options)


def limit_mw(bench):
    return bench.daemon.facade.status().export_limit_mw


async def test_an_order_that_comes_during_a_stop_waits_at_the_broker(tmp_path, broker, peer):
    async with on(broker, tmp_path) as bench:
        await peer.sees("online")
        close, queue = bench.daemon.plant.close, bench.daemon.remote.commands

        async def close_with_an_order(safe):
            await peer.send("cmd/export_limit", TWO_MW)
            await until(lambda: queue._held)
            await close(safe)

        bench.daemon.plant.close = close_with_an_order
        await bench.stop()
        assert not peer.heard("ack")
        await bench.start()
        assert await peer.hears("ack") == [{"id": "two", "ok": True}] and limit_mw(bench) == 2.0


async def test_a_link_that_drops_before_the_subscription_is_answered_loses_no_order(daemon, mqtt, peer, monkeypatch):
    async def drop_once(client, topics, qos, subscribe=session.subscribe):
        monkeypatch.setattr(session, "subscribe", subscribe)
        await until(lambda: len(client.messages))
        await subscribe(client, topics, qos)  # by its answer, any receipt has reached the broker
        raise OSError("the link is gone")

    async with running(daemon, mqtt):
        await peer.sees("online")
    await peer.send("cmd/export_limit", TWO_MW)
    monkeypatch.setattr(session, "subscribe", drop_once)
    async with running(daemon, mqtt):
        assert await peer.hears("ack") == [{"id": "two", "ok": True}]


async def test_an_older_retained_order_does_not_undo_a_later_one(tmp_path, broker, peer):
    async with on(broker, tmp_path) as bench:
        await peer.sees("online")
        await bench.stop()
        async with Peer(broker.port) as other:  # at QoS 0 the broker only retains it
            lift = json.dumps({"id": "lift", "mw": None})
            await until(other._client.publish("firmsun/test/cmd/export_limit", lift, retain=True).is_published)
            await other.send("cmd/export_limit", TWO_MW)
        await bench.start()
        assert [(ack["id"], ack["ok"]) for ack in await peer.hears("ack", 2)] == [("two", True), ("lift", False)]
        assert limit_mw(bench) == 2.0


async def test_bids_whose_acknowledgement_is_lost_stay_pending(tmp_path, broker, peer, monkeypatch):
    async def unanswered(client, topic, payload, retain=False, publish=session.publish):
        await publish(client, topic, payload, retain)
        if topic.endswith("/bids") and b"day-ahead" in payload:
            raise TimeoutError

    monkeypatch.setattr(session, "publish", unanswered)
    settings = {"market.calendar": "mibel-2025", "market.commitment": "schedule", "control.follow_s": 120}
    async with on(broker, tmp_path, settings | {"control.revert_s": 300}, start_s=GATE_S - 480, confirm=False) as bench:
        await peer.sees("online")
        await bench.run_until(GATE_S - 60)
        await bench.stop()
        await bench.run_until(GATE_S + 3 * HOUR_S - 420)
        await bench.start()
        await until(lambda: bench.daemon.remote.connected)
        await bench.run_until(GATE_S + 3 * HOUR_S + 120)
        await bench.daemon.remote.drained()
        assert bench.daemon.trader.book.unconfirmed_mw[TOMORROW_S] == BID_MW
    await peer.sees("offline")
    lines = {line["id"]: line for message in peer.heard("bids") for line in message["bids"]}.values()
    assert sum(line["trade_mw"] for line in lines if line["period_start"] >= "2026-05-12T22") / 4 == approx(60)
    said = [alarm["message"] for alarm in peer.heard("alarms") if "day-ahead" in alarm["message"]]
    assert any("may or may not have arrived" in each for each in said) and "no bids" not in str(said)


async def test_two_plants_with_one_name_raise_an_alarm_that_names_it(daemon, mqtt, monkeypatch):
    async def hurry(backoff):
        await asyncio.sleep(0.3)

    monkeypatch.setattr(session.Backoff, "pause", hurry)
    async with running(daemon, mqtt), running(twin := MemoryDaemon(), mqtt):
        await until(lambda: "name_clash" in daemon.alarms and "name_clash" in twin.alarms)
    assert "'test'" in daemon.alarms["name_clash"]


async def test_a_flood_from_one_source_crowds_out_no_other_and_its_own_last_word_holds(tmp_path):
    port = free_port()
    with Mosquitto(
        tmp_path, f"listener {port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 25000", port
    ) as broker:
        async with Peer(port) as peer, on(broker, tmp_path) as bench:
            await peer.sees("online")
            for number in range(8000):
                order = json.dumps({"id": f"m{number}", "mw": 6.0 if number < 7999 else 5.0})
                peer._client.publish("firmsun/test/cmd/export_limit/marketer", order, qos=1)
            await peer.send("cmd/export_limit/grid", {"id": "stop", "mw": 0})
            await until(lambda: limit_mw(bench) == 0)
            await until(lambda: bench.daemon.orders.limit_of("marketer").mw == 5.0)
            await until(lambda: {"id": "stop", "ok": True} in peer.heard("ack"))
