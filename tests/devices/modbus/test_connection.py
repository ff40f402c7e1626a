"""The Modbus connection against peers that answer in bare bytes."""

import asyncio
import random
import time
from contextlib import asynccontextmanager

import pytest

from controller.devices.modbus.connection import Connection, DeviceError, RefusedError, Tally, Unit


@asynccontextmanager
async def peer(answer, timeout_s=20):
    """A unit whose peer sends each chunk that the async generator `answer(request)` yields."""

    async def serve(reader, writer):
        try:
            while request := await reader.read(300):
                async for chunk in answer(request):
                    writer.write(chunk)
        except ConnectionError:
            pass
        finally:
            writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        connection = Connection("127.0.0.1", server.sockets[0].getsockname()[1], time.monotonic, cycle_s=0)
        try:
            yield Unit(connection, 1, timeout_s, Tally())
        finally:
            connection.close()


def reply(request, body):
    return request[:4] + (len(body) + 1).to_bytes(2) + request[6:7] + body


async def test_a_late_reply_is_not_taken_for_the_next_one():
    gave_up = asyncio.Event()

    async def answer(request):
        await gave_up.wait()
        yield reply(request, b"\3\2" + request[8:10])  # each register holds its address

    async with peer(answer, timeout_s=0.1) as unit:
        with pytest.raises(DeviceError, match="no answer"):
            await unit.read(7, 1)
        gave_up.set()
        assert await Unit(unit.connection, 1, 20, Tally()).read(9, 1) == [9]


@pytest.mark.parametrize(("code", "silent"), [(2, False), (6, False), (10, True), (11, True)])
async def test_a_gateways_own_timeout_is_the_units_silence(code, silent):
    async def answer(request):
        yield reply(request, bytes([0x83, code]))

    async with peer(answer) as unit:
        with pytest.raises(DeviceError, match=f"exception {code}"):
            await unit.read(0, 1)
        assert unit.connection.is_silent(unit.id) == silent


async def test_a_unit_that_answers_again_does_not_rest_before_its_next_request():
    bodies = iter([b"\x83\x0b", b"\3\2\0\1", b"\3\2\0\2"])

    async def answer(request):
        yield reply(request, next(bodies))

    async with peer(answer, timeout_s=3600) as unit, asyncio.timeout(20):
        with pytest.raises(DeviceError, match="exception 11"):
            await unit.read(0, 1)
        assert await asyncio.gather(unit.read(0, 1), unit.read(0, 1)) == [[1], [2]]


async def test_a_reply_may_come_byte_by_byte():
    async def answer(request):
        for byte in reply(request, b"\3\4\0\1\0\2"):
            yield bytes([byte])
            await asyncio.sleep(0.001)

    async with peer(answer) as unit:
        assert await unit.read(0, 2) == [1, 2]


@pytest.mark.parametrize(
    "wrong",
    [
        lambda request: b"\0\0" + reply(request, request[7:12])[2:],
        lambda request: reply(request, request[7:11] + b"\x09"),
        lambda request: reply(request, b"\3\2\0\5"),
    ],
    ids=["transaction 0", "another echo", "another function"],
)
async def test_a_write_needs_its_own_echo(wrong):
    async def answer(request):
        yield wrong(request)

    async with peer(answer) as unit:
        with pytest.raises(DeviceError, match="does not answer the request"):
            await unit.write(3, [5])


async def test_an_exception_is_raised_with_its_meaning():
    async def answer(request):
        yield reply(request, b"\x83\2")

    async with peer(answer) as unit:
        with pytest.raises(RefusedError, match="illegal address"):
            await unit.read(0, 2)


async def test_a_peer_that_hangs_up_does_not_cost_the_timeout():
    async def answer(request):
        yield request[:5]
        raise ConnectionError

    async with peer(answer, timeout_s=600) as unit, asyncio.timeout(30):
        with pytest.raises(DeviceError, match="closed the connection"):
            await unit.read(0, 2)


async def test_any_bytes_give_the_right_number_of_words_or_a_clean_refusal():
    draw, surprises, outcomes = random.Random(1), [], set()
    asyncio.get_running_loop().set_exception_handler(lambda _, context: surprises.append(context))

    async def answer(request):
        frame = bytearray(reply(request, b"\3\4\0\1\0\2"))
        for _ in range(draw.randrange(3)):
            frame[draw.randrange(len(frame))] = draw.randrange(256)
        yield bytes(frame[: draw.randrange(8, 20)]) + draw.randbytes(draw.choice([0, 0, 1, 40]))
        raise ConnectionError

    async with peer(answer) as unit:
        for _ in range(300):
            try:
                outcomes.add(len(await unit.read(0, 2)))
            except DeviceError:
                outcomes.add("refused")
    assert (outcomes, surprises) == ({2, "refused"}, [])
