"""TLS, passwords and client certificates, against Mosquitto with the example configuration and ACL."""

import asyncio
import json
import os
import ssl
import subprocess
from urllib.request import urlopen

import pytest

from controller.config.service import MqttSettings
from controller.errors import InputError
from controller.remote.interface import check_remote
from controller.secrets import read_secret
from hil.rigs.cases import make_site
from hil.rigs.daemon_process import BRISK, Rig, schedule
from hil.rigs.mqtt import Peer
from hil.rigs.programs import free_port
from hil.rigs.waiting import until
from tests.support import ROOT, installed_mosquitto, program, run
from tests.support.memory_daemon import BIDS, GATE, running
from tests.support.steady_bench import steady_bench

PASSWORD = "c0rrect-horse"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")

    def certificate(name, *options):
        new_key = f"-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key -out {name}.pem"
        arguments = ["req", "-x509", "-subj", f"/CN={name}", *new_key.split(), *options]
        subprocess.run([program("openssl"), *arguments], cwd=folder, check=True, capture_output=True)

    signed = "-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"
    for authority in ("ca", "stranger"):
        certificate(authority, "-addext", "keyUsage=keyCertSign")
    certificate("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    certificate("test", *signed)
    (folder / "password").write_text(f"{PASSWORD}\n")
    (folder / "passwords").write_text(
        "".join(f"{user}:{PASSWORD}\n" for user in ("test", "trader", "operator", "grid", "viewer"))
    )
    subprocess.run([program("mosquitto_passwd"), "-U", folder / "passwords"], check=True)
    return folder


@pytest.fixture
def broker(keys, tmp_path):
    example, ports = ROOT / "examples" / "mosquitto", (free_port(), free_port())
    text = (example / "firmsun.conf").read_text().replace("/etc/mosquitto/acl", str(example / "acl"))
    text = text.replace("/etc/mosquitto/certs", str(keys)).replace("/etc/mosquitto", str(keys))
    text = text.replace("r 8883", f"r {ports[0]} 127.0.0.1").replace("r 8884", f"r {ports[1]} 127.0.0.1")
    with installed_mosquitto(tmp_path, text, ports[1]) as mosquitto:
        mosquitto.password_port, mosquitto.certificate_port = ports
        yield mosquitto


@pytest.fixture
def mqtt(broker, keys):
    login = {"mqtt.username": "test", "mqtt.password_file": keys / "password"}
    return {"mqtt.port": broker.password_port, "mqtt.commands": True, "mqtt.ca_file": keys / "ca.pem", **login}


def log_in(user, broker, keys):
    tls_context = ssl.create_default_context(cafile=keys / "ca.pem")
    return Peer(broker.password_port, login=(user, PASSWORD), tls_context=tls_context)


async def test_with_a_password_each_role_does_its_own_part_only(daemon, mqtt, broker, keys):
    async with log_in("trader", broker, keys) as trader, log_in("operator", broker, keys) as operator:
        async with running(daemon, mqtt) as remote:
            await trader.sees("online")
            await remote.hand_over(GATE, BIDS)
            await trader.hears("bids")
            await trader.send("cmd/mode", {"id": "denied", "mode": "idle"})
            assert await operator.command("mode", {"id": "allowed", "mode": "idle"}) == {"id": "allowed", "ok": True}
        assert [command.id for command in daemon.applied] == ["allowed"]
        assert not operator.heard("bids")


async def test_no_party_can_lift_anothers_limit(broker, keys, tmp_path):
    login = {"username": "test", "password_file": keys / "password", "ca_file": keys / "ca.pem"}
    mqtt = MqttSettings(port=broker.password_port, commands=True).model_copy(update=login)
    async with (
        log_in("grid", broker, keys) as grid,
        log_in("trader", broker, keys) as trader,
        log_in("operator", broker, keys) as operator,
        steady_bench(tmp_path / "state", mqtt=mqtt) as bench,
    ):

        async def ack(peer, topic, command_id, **fields):
            await peer.send(f"cmd/{topic}", {"id": command_id, **fields})
            await until(lambda: command_id in [each["id"] for each in peer.heard("ack")])
            return next(each for each in peer.heard("ack") if each["id"] == command_id)

        await grid.sees("online")
        assert (await ack(grid, "export_limit/grid", "g", mw=3.0))["ok"]
        assert (await ack(operator, "export_limit", "o", mw=4.0))["ok"]
        for topic in ("export_limit", "export_limit/grid", "export_limit/operator"):
            await trader.send(f"cmd/{topic}", {"id": "denied", "mw": None})
        assert not (await ack(trader, "export_limit/marketer", "t1", mw=None, source="grid"))["ok"]
        assert (await ack(trader, "export_limit/marketer", "t2", mw=5.0))["ok"]
        refusal = await ack(operator, "export_limit", "o2", mw=None, source="grid")
        assert "only be changed on cmd/export_limit/grid" in refusal["error"]
        limits = bench.daemon.facade.status().export_limits
        assert [(each.source, each.mw) for each in limits] == [("grid", 3), ("operator", 4), ("marketer", 5)]
        assert (await ack(grid, "export_limit/grid", "g2", mw=None))["ok"]
        await until(lambda: grid.heard("status")[-1]["export_limit_mw"] == 4.0)


async def test_a_client_certificate_logs_in_and_fleet_sees_the_plant_over_tls(daemon, broker, keys):
    files = {"mqtt.ca_file": keys / "ca.pem", "mqtt.cert_file": keys / "test.pem", "mqtt.key_file": keys / "test.key"}
    async with (
        log_in("viewer", broker, keys) as viewer,
        running(daemon, files | {"mqtt.port": broker.certificate_port}),
    ):
        await viewer.sees("online")
    login = "--ca-file", keys / "ca.pem", "--username", "viewer", "--password-file", keys / "password"
    done = run("firmsun", "fleet", f"127.0.0.1:{broker.password_port}", *login, "--json")
    assert [(row["site"], row["state"]) for row in json.loads(done.stdout)] == [("test", "stopped")]


@pytest.mark.parametrize("fault", ["authority", "host name", "user"])
async def test_a_failed_login_is_an_alarm_with_the_cause_and_without_the_password(daemon, mqtt, keys, capfd, fault):
    change, cause = {
        "authority": ({"mqtt.ca_file": keys / "stranger.pem"}, "certificate verify failed"),
        "host name": ({"mqtt.host": "localhost"}, "Hostname mismatch"),
        "user": ({"mqtt.username": "nobody"}, "Not authorized"),
    }[fault]
    async with running(daemon, mqtt | change):
        await until(lambda: daemon.alarms)
    assert cause in daemon.alarms["mqtt"]
    assert PASSWORD not in daemon.alarms["mqtt"] + "".join(capfd.readouterr())


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"ca_file": "absent.pem"}, "mqtt.ca_file: .*absent.pem: No such file"),
        ({"ca_file": "password"}, "holds no PEM certificate"),
        ({"cert_file": "test.pem", "key_file": "broker.key"}, "the unencrypted key that belongs to it"),
        ({"password_file": PASSWORD}, "mqtt.password_file: there is no such file"),
        ({"password_file": "passwords"}, "on one line"),
    ],
)
async def test_unusable_files_fail_the_check_and_are_an_alarm_that_quotes_no_secret(daemon, keys, files, cause):
    settings = {"mqtt.username": "test", "mqtt.port": free_port()} | {f"mqtt.{k}": keys / n for k, n in files.items()}
    with pytest.raises(InputError, match=cause) as refusal:
        check_remote(make_site(settings))
    async with running(daemon, settings):
        await until(lambda: daemon.alarms)
    assert str(refusal.value) in daemon.alarms["mqtt"] and PASSWORD not in daemon.alarms["mqtt"]


@pytest.mark.parametrize("setting", [{"mqtt.password": PASSWORD}, {"mqtt.host": f"mqtt://me:{PASSWORD}@broker"}])
def test_the_site_file_takes_no_password(setting):
    with pytest.raises(InputError) as refusal:
        make_site(setting)
    assert PASSWORD not in str(refusal.value)


def test_a_systemd_credential_stands_in_for_a_file_that_cannot_be_read(tmp_path, monkeypatch):
    (tmp_path / "token").write_bytes(b"\xef\xbb\xbffrom systemd\r\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    path = tmp_path / "etc" / "token"
    assert read_secret(path, "token_file").get_secret_value() == "from systemd"
    path.parent.mkdir()
    path.write_text("from the file")
    assert read_secret(path, "token_file").get_secret_value() == "from the file"


async def test_the_daemon_logs_in_with_a_systemd_credential_and_shows_it_nowhere(mqtt, broker, keys, tmp_path):
    folder, port = tmp_path / "site", free_port()
    folder.mkdir()
    files = {"mqtt.ca_file": str(keys / "ca.pem"), "mqtt.password_file": "unreadable/password"}
    environment = os.environ | {"CREDENTIALS_DIRECTORY": str(keys)}
    async with log_in("trader", broker, keys) as trader, Rig(folder, BRISK | mqtt | files | {"http.port": port}) as rig:
        rig.start(env=environment)
        await trader.sees("online")
        assert await trader.command("schedule", schedule("a1", 1.0)) == {"id": "a1", "ok": True}
        await until(lambda: rig.setpoint_mw < -2.5)
        await trader.hears("telemetry")
        page = await asyncio.to_thread(lambda: urlopen(f"http://127.0.0.1:{port}/api/status").read())
        rig.kill()
        assert await trader.sees("offline") == {"state": "offline", "reason": "connection lost"}
    exported = run("firmsun", "export", rig.path, "--out", folder / "run", env=environment)
    assert json.loads((folder / "run" / "summary.json").read_bytes())["config"]["mqtt"]["username"] == "test"
    written = [path.read_bytes() for path in folder.rglob("*") if path.is_file()]
    for output in (*written, page, trader.everything(), exported.stdout.encode(), exported.stderr.encode()):
        assert PASSWORD.encode() not in output
