"""A marketer's box, written on bare sockets, against the real daemon. The site's limit, and so 100 %, is 10 MW."""

import asyncio
import shutil
import socket
import struct
from contextlib import asynccontextmanager, suppress
from math import e, inf, isnan, nan

import pytest
from pytest import approx

from controller.config.service import RemoteControlSettings
from controller.errors import InputError
from controller.journal import queries
from controller.remote import interface
from controller.remote.modbus import remote_control, server
from hil.rigs.cases import make_site
from hil.rigs.programs import free_port
from hil.rigs.waiting import until
from tests.support.steady_bench import METER, START_S, alarms, command, commit, steady_bench, stored

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE, NO_SUCH_UNIT = 1, 2, 3, 4, 11


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(remote_control, "_CHANGE_S", 0)
    monkeypatch.setattr(interface, "_RESTART_S", 0.05)


def frame(request, unit=10):
    return struct.pack(">HHHB", 7, 0, len(request) + 1, unit) + request


def floats(*numbers):
    return b"".join(struct.pack(">f", each)[2:] + struct.pack(">f", each)[:2] for each in numbers)


def writing(address, data):
    return struct.pack(">BHHB", 16, address, len(data) // 2, len(data)) + data


class Box:
    """It connects anew for each request, as many do. A number in place of a reply is an exception's code."""

    def __init__(self, port):
        self.port = port

    async def connect(self):
        for _ in range(200):
            with suppress(ConnectionRefusedError):
                return await asyncio.open_connection("127.0.0.1", self.port)
            await asyncio.sleep(0.01)
        raise AssertionError("nothing listens")

    async def ask(self, request, unit=10):
        reader, writer = await self.connect()
        try:
            writer.write(frame(request, unit))
            header = await reader.readexactly(7)
            reply = await reader.readexactly(header[5] - 1)
        finally:
            writer.close()
        assert (header[:4], header[6], reply[0] & 0x7F) == (b"\0\7\0\0", unit, request[0])
        return reply[1] if reply[0] & 0x80 else reply

    async def write(self, address, *numbers):
        request = writing(address, floats(*numbers))
        assert await self.ask(request) == request[:5]

    async def read(self, address, count=1, function=3):
        data = (await self.ask(struct.pack(">BHH", function, address, 2 * count)))[2:]
        return [struct.unpack(">f", data[at + 2 : at + 4] + data[at : at + 2])[0] for at in range(0, len(data), 4)]


@asynccontextmanager
async def served(folder, **settings):
    settings = RemoteControlSettings(**{"port": free_port()} | settings)
    async with steady_bench(folder, METER) as bench:
        bench.site = bench.site.model_copy(update={"remote_control": (settings,)})
        await bench.restart()
        yield bench, Box(settings.port)


def limit_mw(bench):
    return bench.daemon.facade.status().export_limit_mw


async def crash(bench):
    """Only what was on disk at this instant is left."""
    state, at_the_kill = bench.folder, bench.folder.with_name("killed")
    shutil.copytree(state, at_the_kill, ignore=shutil.ignore_patterns("*.sock", "*-shm"))
    await bench.stop()
    shutil.rmtree(state)
    at_the_kill.rename(state)
    await bench.start()


async def test_a_limit_reaches_the_meter_and_the_registers_show_the_plant(tmp_path):
    async with served(tmp_path) as (bench, box):
        await commit(bench, 7.0)
        await command(bench, "export_limit", mw=8.0, source="grid")
        await bench.run_for(60)
        assert await box.ask(bytes.fromhex("10 1388 0002 04 0000 41f0")) == bytes.fromhex("10 1388 0002")  # 30 %
        await bench.turn()
        await bench.run_for(20)
        assert bench.simulator.truth().grid_mw <= 3.01
        await bench.run_for(240)

        shown = dict(zip(range(0, 46, 2), await box.read(0, 23), strict=True))
        assert [shown[at] for at in (4, 6, 8, 10, 12, 36, 44)] == [30, 80, 30, 8e6, 3e6, 10e6, 3e6]
        assert [shown[at] for at in (0, 2, 24, 38, 40)] == approx([2.45e6, 2.45e6, 4e6, -1.55e6, 4e6], abs=5e4)
        assert shown[32] == approx(bench.simulator.truth().soc_pct, abs=0.2) and isnan(shown[20])
        assert await box.read(4000, function=4) == [10e6]
        assert await box.ask(bytes.fromhex("03 0068 0002")) == bytes.fromhex("03 04 001e 0000")  # 30, as int32
        assert await box.ask(bytes.fromhex("03 0005 0001")) == bytes.fromhex("03 02 41f0")

        await box.write(5000, 100)
        assert limit_mw(bench) == 8.0 and alarms(bench) == set()


async def test_the_available_power_fades_from_the_last_reading_into_the_forecast(tmp_path):
    async with served(tmp_path) as (bench, box):
        await bench.run_for(60)
        await box.write(5006, 60)
        await box.write(5000, 10)
        await bench.turn()
        await bench.run_for(20)
        assert [*await box.read(2), *await box.read(24)] == approx([1e6, 4e6], abs=1e5)
        await bench.run_for(1780)
        forecast_w = 1e6 * bench.daemon.core.outlook.pv.mean_mw[2]
        assert await box.read(24) == approx([forecast_w + (4e6 - forecast_w) / e], rel=0.01)


async def test_each_way_to_write_a_limit(tmp_path):
    cases = [
        ((5002, 2.5e6), 2.5),
        ((5000, 125), None),
        ((5000, 0), 0.0),
        ((5002, 10e6), None),
        ((5000, 33.3), 3.33),
        ((5000, 60, 0, 0, 0, 0), 6.0),
        ((5000, 100, 4e6), 4.0),
        ((5000, nan, 5e6, nan, nan, nan), 5.0),
    ]
    async with served(tmp_path) as (bench, box):
        for write, expected_mw in cases:
            await box.write(*write)
            assert limit_mw(bench) == expected_mw, write


async def test_a_bad_request_gets_an_exception_and_is_no_sign_of_life(tmp_path):
    cases = [
        *((writing(5000, floats(each)), ILLEGAL_VALUE) for each in (nan, inf, -1, 126)),
        (writing(5000, struct.pack(">f", 60)), ILLEGAL_VALUE),  # the high word first
        (writing(5002, floats(3e9)), ILLEGAL_VALUE),
        (writing(5000, floats(nan, nan)), ILLEGAL_VALUE),
        (writing(5000, floats(60, 0, 0, 256)), ILLEGAL_VALUE),
        (writing(5006, floats(nan)), ILLEGAL_VALUE),
        (writing(5000, floats(60))[:-1], ILLEGAL_VALUE),
        (bytes.fromhex("06 1389 4270"), ILLEGAL_ADDRESS),
        (writing(5000, b"\0\0"), ILLEGAL_ADDRESS),
        (writing(5001, floats(60)), ILLEGAL_ADDRESS),
        (writing(4, floats(60)), ILLEGAL_ADDRESS),
        (writing(5008, floats(1, 1)), ILLEGAL_ADDRESS),
        (bytes.fromhex("03 0bb8 0002"), ILLEGAL_ADDRESS),
        (bytes.fromhex("03 0000 007e"), ILLEGAL_VALUE),
        (bytes.fromhex("03 00"), ILLEGAL_VALUE),
        (bytes.fromhex("05 1388 ff00"), ILLEGAL_FUNCTION),
    ]
    async with served(tmp_path) as (bench, box):
        await box.write(5000, 30)
        await bench.run_for(100)
        for request, code in cases:
            assert await box.ask(request) == code, request.hex()
        assert await box.ask(writing(5000, floats(60)), unit=1) == NO_SUCH_UNIT
        assert (limit_mw(bench), bench.daemon.core.orders.limits[0].until_s) == (3.0, START_S + 600)
        assert {row.by for row in await stored(bench, queries.commands, 0, inf)} == {"127.0.0.1"}
        outcomes = [row.error or row.content for row in await stored(bench, queries.commands, 0, inf)]
        assert outcomes[1:] == ["register 5000: nan % is outside 0 to 125"]


async def test_repeats_are_signs_of_life_that_outlast_a_crash_and_hardly_touch_the_disk(tmp_path):
    async with served(tmp_path / "state") as (bench, box):
        for _ in range(40):
            await box.write(5000, 30)
            await bench.run_for(1)
        assert len(await stored(bench, queries.commands, 0, inf)) == 1
        assert (await stored(bench, queries.saved, START_S)).orders_copy.revision == 4  # at 0, 1, 14 and 27 s
        await crash(bench)
        await bench.run_until(START_S + 39 + 599)
        assert limit_mw(bench) == 3.0
        await bench.run_for(13)
        assert limit_mw(bench) is None
        await box.write(5000, 30)
        assert limit_mw(bench) == 3.0


async def test_the_watchdog_keeps_a_limit_for_the_validity_that_was_written_and_revives_none(tmp_path):
    async with served(tmp_path / "state") as (bench, box):
        await box.write(5006, 2)
        await crash(bench)
        await box.write(5000, 30)
        await bench.run_for(100)
        assert await box.ask(bytes.fromhex("06 1390 0001")) == bytes.fromhex("06 1390 0001")
        await bench.run_for(100)
        await box.write(5008, 2)
        await bench.run_for(119)
        assert await box.read(5000, 4) == approx([30, 3e6, nan, 2], nan_ok=True)
        await bench.run_for(1)
        await box.write(5008, 3)
        assert limit_mw(bench) is None
        await box.write(5006, 0)
        assert await box.read(5006) == [10]


async def test_a_limit_with_no_end_stays_and_a_failing_disk_is_an_exception(tmp_path):
    async with served(tmp_path, valid_s=0) as (bench, box):
        await box.write(5000, 30)
        await box.write(5000, 30)
        assert (limit_mw(bench), bench.daemon.core.orders.limits[0].until_s) == (3.0, None)
        bench.daemon.journal.is_sealed = True
        assert [await box.ask(writing(5000, floats(20))) for _ in range(2)] == [DEVICE_FAILURE] * 2
        assert limit_mw(bench) == 2.0


async def test_a_client_that_is_not_allowed_is_hung_up_on(tmp_path):
    async with served(tmp_path, allow=["127.0.0.2"]) as (bench, box):
        with pytest.raises((EOFError, ConnectionError)):
            await box.write(5000, 0)
        assert limit_mw(bench) is None
        reader, writer = await asyncio.open_connection("127.0.0.1", box.port, local_addr=("127.0.0.2", 0))
        writer.write(frame(writing(5000, floats(30))))
        await reader.readexactly(12)
        writer.close()
        assert limit_mw(bench) == 3.0


async def test_a_crowd_of_idle_hasty_and_garbled_clients_shuts_out_neither_the_box_nor_control(tmp_path):
    async with served(tmp_path) as (bench, box):
        reader, writer = await box.connect()
        writer.write(frame(writing(5000, floats(50))))
        await reader.readexactly(12)
        crowd = []
        for data in [frame(b"\3\0\0\0\x7d") * 5000, b"GET / HTTP/1.1\r\n\r\n", *[b"", b"\0\7\0"] * server.MOST_CLIENTS]:
            crowd.append((await box.connect())[1])
            crowd[-1].write(data)
        for byte in frame(writing(5000, floats(30))):
            writer.write(bytes([byte]))
            await asyncio.sleep(0)
        await reader.readexactly(12)
        assert len(asyncio.all_tasks()) < 2 * server.MOST_CLIENTS
        await bench.run_for(60)
        assert bench.simulator.truth().grid_mw == approx(3.0, abs=0.05) and await box.read(4) == [30]
        for each in (writer, *crowd):
            each.transport.abort()


async def test_a_taken_port_is_an_alarm_that_clears(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as other:
        async with served(tmp_path, port=other.getsockname()[1]) as (bench, box):
            await until(lambda: alarms(bench) == {"remote_control/marketer"})
            assert bench.daemon.facade.status().controlling
            other.close()
            await until(lambda: alarms(bench) == set())
            await box.write(5000, 30)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([{"host": "0.0.0.0"}], "needs allow"),
        ([{"allow": ["the marketer"]}], r"remote_control\[1\].allow\[1\]: should be an address"),
        ([{}, {"port": 5503}], "a source of its own"),
        ([{}, {"source": "grid"}], "a port of its own"),
    ],
)
def test_settings_that_are_refused(entries, message):
    with pytest.raises(InputError, match=message):
        make_site({"remote_control": entries})
