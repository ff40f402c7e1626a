import json
import socket
import threading
import time
from contextlib import ExitStack, suppress

import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller.errors import InputError
from controller.market.calendar import load_calendar
from controller.status.model import AlarmStatus, DeviceStatus
from controller.status.web import server
from hil.rigs.cases import make_site
from hil.rigs.status_page import NOON_S, make_status, served
from hil.rigs.waiting import block_until


@pytest.fixture
def plant():
    with served() as plant:
        yield plant


def samples(plant):
    families = text_string_to_metric_families(plant.get("metrics")[1])
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


def closed_by_server(client):
    with suppress(ConnectionResetError):
        while client.recv(65536):
            pass
    return True


def test_health_follows_control(plant):
    assert plant.get("healthz") == (200, "ok\n")
    plant.now = make_status(controlling=False)
    block_until(lambda: plant.get("healthz")[0] == 503)


def test_a_stuck_control_loop_is_unhealthy_and_finds_one_question_waiting(plant, monkeypatch):
    monkeypatch.setattr("controller.status.web.cache._STATUS_WAIT_S", 0.1)
    release = threading.Event()
    plant.loop.call_soon_threadsafe(release.wait)
    try:
        assert plant.get("healthz") == (503, "the control loop does not answer\n")
        assert plant.get("api/status")[0] == 503
        assert samples(plant)["firmsun_controlling", "test"] == 0
    finally:
        release.set()
    block_until(lambda: plant.asked)
    assert plant.asked == 1
    block_until(lambda: plant.get("healthz")[0] == 200)


def test_status_is_strict_json_even_if_the_journal_fails(plant):
    plant.now, plant.kept = make_status(pv_mw=float("nan")), OSError("disk")
    status = json.loads(plant.get("api/status")[1], parse_constant=pytest.fail)
    assert (status["time"], status["pv_mw"], status["today"]) == ("2026-05-12T10:00:00Z", None, None)
    assert status["verdict"]["level"] == "good"
    assert plant.get("api/day/2026-05-12")[0] == 503


def test_metrics_keep_odd_names_and_leave_out_what_is_unknown():
    name = 'a "site"\\\nnamed so'
    with served({"site.name": name}) as plant:
        plant.now = make_status(
            soc_pct=None,
            pv_mw=float("nan"),
            bound="battery full",
            planned_at=NOON_S,
            devices=[DeviceStatus(name="pv 1", role="pv", online=False)],
            alarms=[AlarmStatus(key="mqtt", message="down", since=NOON_S)],
        )
        found = {(key[0], frozenset(key[1:])): value for key, value in samples(plant).items()}

    def value(metric, *labels):
        return found.get((f"firmsun_{metric}", frozenset([name, *labels])))

    assert (value("grid_mw"), value("soc_pct"), value("pv_mw")) == (4, None, None)
    assert (value("bound", "battery full"), value("bound", "none")) == (1, 0)
    assert (value("device_up", "pv 1", "pv"), value("alarm", "mqtt", "warning")) == (0, 1)
    assert value("plan_timestamp_seconds") == NOON_S


@pytest.mark.parametrize(
    ("method", "path", "code"),
    [
        ("POST", "api/status", 405),
        ("GET", "server.py", 404),
        ("GET", "api/day/yesterday", 400),
        ("GET", "api/day/9999-12-31", 400),
        ("HEAD", "healthz", 200),
    ],
)
def test_other_requests(plant, method, path, code):
    assert plant.get(path, method)[0] == code


def test_idle_clients_neither_lock_others_out_nor_hoard_descriptors(plant):
    with ExitStack() as stack:
        idle = [stack.enter_context(plant.connect()) for _ in range(server.MOST_CONNECTIONS + 5)]
        idle[-1].sendall(b"GET / HTTP/1.1\r\nHost:")
        assert plant.get("healthz")[0] == 200
        for client in idle[:5]:
            client.settimeout(server.CONNECTION_LIFE_S / 2)
            assert closed_by_server(client)


def test_a_request_that_never_ends_is_cut_off(plant, monkeypatch):
    monkeypatch.setattr(server, "CONNECTION_LIFE_S", 0.2)
    with plant.connect() as client:
        client.sendall(b"GET /healthz HTTP/1.1\r\n")
        assert closed_by_server(client)


def test_a_connection_gets_one_answer_and_garbage_leaves_no_log(plant, capfd, caplog):
    with plant.connect() as client:
        client.sendall(b"\x16\x03\x01 not HTTP\r\n\r\n")
        assert closed_by_server(client)
    with plant.connect() as client, client.makefile("rb") as answer:
        client.sendall(b"GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n" * 20)
        assert answer.read().count(b"200 OK") == 1
    assert (capfd.readouterr().err, caplog.text) == ("", "")


def test_many_requests_reach_the_daemon_at_most_four_times_a_second(plant):
    began_s = time.monotonic()
    assert all(plant.get("api/status")[0] == 200 for _ in range(40))
    assert plant.asked <= 1 + 4 * (time.monotonic() - began_s)


async def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=rf"127.0.0.1:{port}: Address already in use; see http.host"):
            async with server.serving(make_site({"http.port": port}), load_calendar("mibel-6"), None):
                pass
