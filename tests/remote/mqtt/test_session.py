"""The remote interface alone, against a real Mosquitto."""

import asyncio

import psutil

from controller.remote.mqtt.session import MOST_WAITING
from controller.service.effects import DryRun
from controller.signals import Step
from controller.status.model import AlarmStatus
from hil.rigs.mqtt import Peer
from hil.rigs.waiting import until
from tests.support.memory_daemon import BIDS, GATE, NOW_S, running

IDLE = {"id": "a3", "mode": "idle"}


def alarm(number=0):
    return AlarmStatus(key=f"device-{number}", message="it does not answer", since=NOW_S - 60)


async def test_the_status_is_retained_and_a_stop_sends_the_last_step_before_offline(daemon, mqtt, broker, peer):
    async with running(daemon, mqtt) as remote:
        online = await peer.sees("online")
        assert (online["grid_mw"], online["soc_pct"], online["time"]) == (4.0, None, "2026-06-01T09:55:00Z")
        await remote.drained()
        daemon.steps.append(Step(NOW_S, 120, None, 1.23456, -0.00001, float("nan"), 4.0, 50.0))
    await peer.sees("offline")
    assert peer.heard("telemetry") == [
        {
            "seq": 1,
            "time": "2026-06-01T09:55:00Z",
            "duration_s": 120,
            "pv_available_mw": None,
            "pv_mw": 1.2346,
            "battery_mw": 0.0,
            "grid_mw": None,
            "committed_mw": 4.0,
            "soc_pct": 50.0,
            "pv_estimated": False,
        }
    ]
    async with Peer(broker.port) as latecomer:
        assert await latecomer.sees("offline") == {"state": "offline", "reason": "stopped", "time": online["time"]}


async def test_an_alarm_is_published_as_it_is_raised_and_cleared(daemon, mqtt, peer):
    async with running(daemon, mqtt) as remote:
        remote.publish_alarm(alarm(), cleared=False)
        remote.publish_alarm(alarm(), cleared=True)
        changes = [(each["key"], each["state"], each["time"]) for each in await peer.hears("alarms", 2)]
    assert changes == [("device-0", "raised", "2026-06-01T09:54:00Z"), ("device-0", "cleared", "2026-06-01T09:55:00Z")]


async def test_commands_are_ignored_unless_enabled_even_in_a_session_that_had_them(daemon, mqtt, peer):
    async with running(daemon, mqtt):
        await peer.sees("online")
    await peer.sees("offline")
    await peer.send("cmd/mode", IDLE, retain=True)
    async with running(daemon, mqtt | {"mqtt.commands": False, "feeds.mqtt": True}):
        await peer.sees("online")
        await peer.send("feeds/prices", b"not prices")
        await until(lambda: "feeds/prices" in daemon.alarms)  # so the earlier message has been seen too
    assert not daemon.applied
    assert not peer.heard("ack")


async def test_an_old_retained_command_is_not_applied_again(daemon, mqtt, peer):
    async with running(daemon, mqtt):
        await peer.sees("online")
        await peer.command("export_limit", {"id": "a1", "mw": 3.0}, retain=True)
        await peer.command("export_limit", {"id": "a2", "mw": None})
    async with running(daemon, mqtt):
        assert (await peer.hears("ack", 3))[2] == {"id": "a1", "ok": True}
    assert [command.mw for command in daemon.applied] == [3.0, None]


async def test_a_command_sent_while_the_plant_was_away_waits_for_it_and_not_for_a_dry_run(daemon, mqtt, peer):
    async with running(daemon, mqtt):
        await peer.sees("online")
    await peer.sees("offline")
    await peer.send("cmd/mode", IDLE)
    async with running(daemon, mqtt, dry_run=True) as remote:
        await peer.sees("online")
        assert await DryRun().hand_over(lambda: remote.hand_over(GATE, BIDS)) == "sent"
    await peer.sees("offline")
    assert (daemon.applied, peer.heard("bids")) == ([], [])
    async with running(daemon, mqtt):
        assert await peer.hears("ack") == [{"id": "a3", "ok": True}]


async def test_a_command_that_is_not_on_disk_is_not_acknowledged(daemon, mqtt, peer):
    daemon.disk_full = True
    async with running(daemon, mqtt):
        await peer.sees("online")
        ack = await peer.command("mode", IDLE)
        assert (ack["id"], ack["ok"]) == ("a3", False)
        daemon.disk_full = False
        assert (await peer.command("mode", IDLE))["ok"]


async def test_a_huge_command_is_refused_under_its_id(daemon, mqtt, peer):
    async with running(daemon, mqtt):
        await peer.sees("online")
        ack = await peer.command("schedule", {"periods": [{"mw": 1}] * 200_000, "id": "big"})
    assert ack == {"id": "big", "ok": False, "error": "the message is too large: the most is 262144 bytes"}


async def test_bids_have_the_same_ids_when_resent_and_never_leave_after_their_gate(daemon, mqtt, peer):
    async with running(daemon, mqtt) as remote:
        await peer.sees("online")
        assert await remote.hand_over(GATE, BIDS) == "sent"
        assert await remote.hand_over(GATE, BIDS) == "sent"
        daemon.time_s = GATE.closes_s
        assert await remote.hand_over(GATE, BIDS) == "not sent"
    await peer.sees("offline")
    first, second = peer.heard("bids")
    assert first == second
    assert (first["id"], first["closes"]) == ("20260601T1000Z_day-ahead", "2026-06-01T10:00:00Z")
    assert first["bids"][1] == {
        "id": "20260601T1000Z_day-ahead_20260602T1100Z",
        "period_start": "2026-06-02T11:00:00Z",
        "position_mw": 3.5,
        "trade_mw": -0.5,
        "limit_price_eur_mwh": 1000.0,
    }


async def test_a_stalled_broker_does_not_deliver_bids_that_were_counted_as_missed(daemon, mqtt, broker, peer):
    async with running(daemon, mqtt | {"mqtt.keepalive_s": 2}) as remote:
        await peer.sees("online")
        broker.freeze()
        assert await remote.hand_over(GATE, BIDS) == "not sent"
        broker.thaw()
        daemon.add_steps(1)
        await remote.drained()
        await peer.hears("telemetry")
    assert not peer.heard("bids")


async def test_bids_in_the_outbox_follow_by_mqtt_only_while_their_gate_is_open(daemon, mqtt, broker, peer, tmp_path):
    later = type(GATE)(GATE.closes_s + 60, "IDA1", "auction", GATE.first_s, GATE.end_s)
    broker.stop()
    async with running(daemon, mqtt | {"market.outbox": tmp_path / "out"}) as remote:
        assert await remote.hand_over(GATE, BIDS) == "sent"
        assert (
            await remote.hand_over(later, [bid._replace(gate="IDA1", closes_s=later.closes_s) for bid in BIDS])
            == "sent"
        )
        daemon.time_s = GATE.closes_s
        broker.start()
        assert [message["gate"] for message in await peer.hears("bids")] == ["IDA1"]


async def test_a_broker_that_accepts_and_stays_silent_is_retried_and_leaks_no_socket(daemon, mqtt, broker, peer):
    def sockets():
        return [each for each in psutil.Process().net_connections() if each.raddr and each.raddr.port == broker.port]

    broker.freeze()
    async with running(daemon, mqtt | {"mqtt.keepalive_s": 2}) as remote:
        await until(lambda: "mqtt" in daemon.alarms)
        assert "does not answer" in daemon.alarms["mqtt"]
        await until(lambda: len(sockets()) == 1)  # the peer's
        broker.thaw()
        await until(lambda: remote.connected)
        assert not daemon.alarms
        await peer.sees("online")


async def test_an_outage_fills_a_bounded_queue_and_loses_no_step(daemon, mqtt, broker, peer):
    async with running(daemon, mqtt) as remote:
        await peer.sees("online")
        broker.stop()
        await until(lambda: "mqtt" in daemon.alarms)
        assert await remote.hand_over(GATE, BIDS) == "not sent"
        daemon.add_steps(250)
        for number in range(MOST_WAITING + 5):
            remote.publish_alarm(alarm(number), cleared=False)
        broker.start()
        assert [each["seq"] for each in await peer.hears("telemetry", 250)] == list(range(1, 251))
        assert (await peer.hears("alarms", MOST_WAITING))[0]["key"] == "device-5"
        assert peer.heard("status")[-1]["messages_dropped"] == 5


async def test_a_stop_in_the_middle_of_a_publish_to_a_stalled_broker_ends_and_leaves_the_will(
    daemon, mqtt, broker, peer
):
    async with running(daemon, mqtt | {"mqtt.keepalive_s": 600}) as remote:
        await peer.sees("online")
        broker.freeze()
        daemon.add_steps(3)
        remote.wake()
        await asyncio.sleep(0.05)
    assert daemon.delivered == 0
    broker.thaw()
    await peer.sees("offline")


async def test_prices_are_known_from_their_arrival_and_retained_ones_arrive_once(daemon, mqtt, broker, peer):
    async with running(daemon, mqtt | {"feeds.mqtt": True}):
        await peer.sees("online")
        await peer.send(
            "feeds/prices", b"time,price_eur_mwh\n2026-06-02T10:00:00Z,41.5\n2026-06-02T11:00:00Z,-3\n", retain=True
        )
        [(kind, series, known_s)] = await until(lambda: daemon.market)
        assert (kind, series.values.tolist(), known_s) == ("day_ahead", [41.5, -3], NOW_S)
        broker.stop()
        await until(lambda: "mqtt" in daemon.alarms)
        broker.start()
        await until(lambda: not daemon.alarms)
        await peer.send("feeds/prices", b"not prices")
        await until(lambda: "feeds/prices" in daemon.alarms)
    assert len(daemon.market) == 1


async def test_an_auctions_prices_arrive_on_its_own_topic(daemon, mqtt, peer):
    async with running(daemon, mqtt | {"feeds.mqtt": True, "market.calendar": "mibel-2025"}):
        await peer.sees("online")
        await peer.send(
            "feeds/auction_prices/IDA1", b"time,price_eur_mwh\n2026-06-02T10:00:00Z,70\n2026-06-02T10:15:00Z,72\n"
        )
        [(kind, series, known_s)] = await until(lambda: daemon.market)
    assert (kind, series.values.tolist(), known_s) == ("auction/IDA1", [70, 72], NOW_S)


async def test_the_status_follows_a_change_without_waiting_for_a_step(daemon, mqtt, peer):
    daemon.controlling = False
    async with running(daemon, mqtt | {"control.follow_s": 1, "control.step_s": 900}):
        assert not (await peer.sees("online"))["controlling"]
        daemon.controlling = True
        await until(lambda: peer.heard("status")[-1]["controlling"])
