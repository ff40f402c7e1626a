"""Each interface on an input of the usual size, and on one ten times as large: `python -m benchmarks.interfaces`.

Commands and Python calls are in CPU time. A running daemon's answers are in real time, over loopback.
"""

import asyncio
import os
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import aiohttp
from pymodbus.client import AsyncModbusTcpClient

from benchmarks.full_journal import INVERTERS, fill_journal
from controller.config import load_site
from controller.inputs.csv_output import series_lines
from controller.remote.commands import MOST_BYTES, MOST_OUTAGES, MOST_PERIODS
from controller.runs.folder import write_run
from controller.times import DAY_S, HOUR_S, QUARTER_S, floor_to, iso
from hil.backtest import backtest
from hil.loading import load_case
from hil.rigs.cases import make_case
from hil.rigs.daemon_process import Rig, write_site
from hil.rigs.mqtt import Mosquitto, Peer
from hil.rigs.programs import command, free_port

FIRST_DAY = date(2025, 3, 12)
MARKET = {"market.calendar": "mibel-2025"}
ROUTES = "/", "/status.js", "/status.css", "/healthz", "/api/status", "/metrics"
took_s = defaultdict[str, list[float]](list)


@contextmanager
def timing(label: str, clock=time.perf_counter) -> Iterator[None]:
    began_s = clock()
    yield
    took_s[label].append(clock() - began_s)


def run(label: str, line: str, status: int = 0) -> None:
    with timing(label, lambda: os.times().children_user + os.times().children_system):
        done = subprocess.run(command(*line.split()), capture_output=True, text=True, check=False)
    assert done.returncode == status, done.stderr


def day_before(days: int) -> str:
    return iso(time.time() - days * DAY_S)[:10]


def write_data(days: int) -> str:
    """Returns the arguments that name the files."""
    case = make_case(days=days, first=FIRST_DAY, seed=31, prices=True)
    write_site(Path("site.toml"), MARKET | {"control.strategy": "revenue", "battery.wear_eur_mwh": 20})
    Path("pv.csv").write_text("".join(series_lines({"power_mw": case.pv_mw})))
    Path("prices.csv").write_text("".join(series_lines({"price_eur_mwh": case.market["day_ahead"]})))
    return "site.toml --pv pv.csv --prices prices.csv"


def start(scale: int) -> None:
    """Commands with no input, twice."""
    for line in ("--help", "init site.toml", "schema", "probe --maps"):
        run(line, f"firmsun {line}")
    run("firmsun-sim --help", "firmsun-sim --help")
    run("example", "firmsun-sim example example")
    run("a missing site file", "firmsun export missing.toml --out run", 2)
    run("a missing data file", "firmsun-sim backtest example/site.toml --pv missing.csv --out run", 2)


def journal(scale: int) -> None:
    """40 days and 400."""
    fill_journal(load_site(write_site(Path("site.toml"), MARKET)), 40 * scale)
    day = day_before(30)
    run("export, a day", f"firmsun export site.toml --from {day} --to {day} --out day")
    run("export, a month", f"firmsun export site.toml --from {day} --out month")
    run("export, all", "firmsun export site.toml --out all")
    run("explain", f"firmsun explain site.toml --at {day}T12:00")
    run("backup", "firmsun backup site.toml --out backup.sqlite")
    run("restore", "firmsun restore site.toml backup.sqlite")
    run("adopt", "firmsun adopt site.toml")


async def daemon(scale: int) -> None:
    """40 days and 400, with 10 inverters and 100, as many outages, and schedules of 1.4 days and 14."""
    page_port, box_port = free_port(), free_port()
    with Mosquitto(Path.cwd()) as broker:
        settings = {"mqtt.port": broker.port, "mqtt.commands": True, "http.port": page_port}
        settings |= {"remote_control": [{"port": box_port, "afrr": True}], "reserves.products": ["afrr_up"]}
        settings |= {"pv.devices": [{"host": f"inverter-{number}"} for number in range(INVERTERS * scale)]}
        async with Peer(broker.port) as peer, Rig(Path.cwd(), MARKET | settings) as rig:
            fill_journal(rig.site, 40 * scale)
            for name in ("check", "probe"):
                await asyncio.to_thread(run, name, f"firmsun {name} site.toml")
            with timing("run, until it controls"):
                rig.start()
                await rig.status_when(lambda status: status.controlling)
            await rig.status_when(lambda status: status.planned_at)
            async with AsyncModbusTcpClient("127.0.0.1", port=box_port) as box:
                await modbus(box)
                waits_s = []
                polling = asyncio.create_task(poll(box, waits_s))
                await mqtt(peer, scale)
                await page(page_port)
                polling.cancel()
                took_s["the longest Modbus read meanwhile"].append(max(waits_s))
            for line in ("status site.toml", "resume site.toml", f"fleet 127.0.0.1:{broker.port}"):
                await asyncio.to_thread(run, line.split()[0], f"firmsun {line}")


async def modbus(box: AsyncModbusTcpClient) -> None:
    with timing("Modbus, read a block"):
        assert not (await box.read_holding_registers(0, count=125, device_id=10)).isError()
    for label, address, words in (("a limit", 5000, [0, 0x42B4]), ("aFRR", 5100, [0, 0])):  # 90 %, and 0 W
        with timing(f"Modbus, write {label}"):
            assert not (await box.write_registers(address, words, device_id=10)).isError()


async def poll(box: AsyncModbusTcpClient, waits_s: list[float]) -> None:
    """The control loop's own thread answers, so the wait shows whatever holds that up."""
    while True:
        began_s = time.perf_counter()
        await box.read_holding_registers(0, count=2, device_id=10)
        waits_s.append(time.perf_counter() - began_s)


async def mqtt(peer: Peer, scale: int) -> None:
    now_s = floor_to(time.time(), QUARTER_S)
    soon, block_s = iso(now_s + HOUR_S), floor_to(now_s, DAY_S) + DAY_S + 3 * HOUR_S

    def outage(number: int) -> dict[str, object]:
        from_s = now_s + number * HOUR_S // 4
        return {"device": f"pv{number + 1}", "from": iso(from_s), "until": iso(from_s + DAY_S)}

    for number in range(1, MOST_OUTAGES * scale // 10):
        assert (await peer.command("outage", {"id": f"o{number}", **outage(number)}))["ok"]
    commands = {
        "outage": outage(0),
        "schedule": {"periods": [{"start": iso(now_s + row * QUARTER_S), "mw": 2.0} for row in range(134 * scale)]},
        "export_limit": {"mw": 5.0},
        "setpoint": {"battery_mw": 1.0, "until": soon},
        "capacity_test": {"battery_mw": 1.0, "until": soon},
        "mode": {"mode": "auto"},
        "alarm": {"key": "device_down", "shelve_until": soon},
        "reserve": {"awards": [{"product": "afrr_up", "block_start": iso(block_s), "mw": 0.0}]},
        "activation": {"mw": 0.0},
    }
    for name, fields in commands.items():
        with timing(f"cmd/{name}"):
            ack = await peer.command(name, {"id": name, **fields})
        assert ack["ok"], ack
    too_many = {"id": "long", "periods": commands["schedule"]["periods"][:1] * (MOST_PERIODS + 1)}
    for label, payload in (("periods", too_many), ("bytes", b" " * (MOST_BYTES * scale + 1))):
        with timing(f"refusing too many {label}"):
            assert not (await peer.command("schedule", payload))["ok"]


async def page(port: int) -> None:
    async with aiohttp.ClientSession(f"http://127.0.0.1:{port}", raise_for_status=True) as client:
        for route in (*ROUTES, f"/api/day/{day_before(2)}"):
            await asyncio.sleep(0.5)  # the server spaces its work out
            with timing(route.split("/20")[0]):
                await (await client.get(route)).read()


def files(scale: int) -> None:
    """40 days and 400, of PV by the minute."""
    data = write_data(40 * scale)
    run("read", "firmsun read pv pv.csv --site site.toml")
    run("import", f"firmsun import {data}")
    last_day = FIRST_DAY + timedelta(40 * scale - 1)
    run("forecast pv", "firmsun-sim forecast pv site.toml --pv pv.csv --method blend")
    run("forecast prices", f"firmsun-sim forecast prices prices.csv --from {FIRST_DAY} --to {last_day} --method auto")


def bench(scale: int) -> None:
    """3 days and 30, on one core."""
    data = write_data(3 * scale)
    run("backtest", f"firmsun-sim backtest {data} --out run")
    run("compare", f"firmsun-sim compare {data} --strategy firming,revenue --workers 1 --out compare")
    run("size --search", f"firmsun-sim size {data} --search --capex-eur-kwh 180 --workers 1 --out sizes")
    run("study cardo-miota", f"firmsun-sim study cardo-miota {data} --capacity 10 --workers 1")


def python(scale: int) -> None:
    """36 days and 360, of `firming`."""
    write_data(36 * scale)
    with timing("load_case", time.process_time):
        site = load_site("site.toml", ["control.strategy=firming", "market.calendar=mibel-6"])
        case = load_case(site, [Path("pv.csv")], prices=[Path("prices.csv")])
    with timing("backtest()", time.process_time):
        result = backtest(case)
    with timing("write_run", time.process_time):
        write_run(result, "run")
    print(f"The report of {36 * scale} days has {Path('run/report.html').stat().st_size / 1e6:.1f} MB")


def main(*names: str) -> None:
    parts = {part.__name__: part for part in (start, journal, daemon, files, bench, python)}
    for name in names or parts:
        took_s.clear()
        for scale in (1, 10):
            with TemporaryDirectory() as folder, chdir(folder):
                if coroutine := parts[name](scale):
                    asyncio.run(coroutine)
        print(f"{name}: {parts[name].__doc__}")
        for label, (usual_s, tenfold_s) in took_s.items():
            print(f"  {label:36}{usual_s:8.3f} s{tenfold_s:8.3f} s", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
