"""Kills the daemon at random moments, and looks for anything lost or doubled: `python -m benchmarks.kills`.

It runs in real time with Mosquitto and an outbox. A gate falls due every 3 s, and commands arrive all the time.
The kills come in rounds of 50, each on a state folder of its own.
"""

import argparse
import asyncio
import csv
import json
import multiprocessing
import os
import random
import shutil
import sqlite3
import sys
import time
import traceback
from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import count
from pathlib import Path
from tempfile import mkdtemp
from unittest.mock import patch

from controller import cli
from controller.journal import queries, trades
from controller.journal.offline import existing
from controller.service.trading.planner_process import Answer, PlannerWithHistory, Plans, StoredSpan
from controller.strategy.problem import Request
from controller.times import DAY_S, HOUR_S, floor_to, from_iso, iso
from hil.rigs.daemon_process import BRISK, Rig
from hil.rigs.mqtt import Mosquitto, Peer
from hil.rigs.waiting import until

ROUND = 50
GATE_EVERY_S, LEAD_S = 3, 300
_PRELOADED = [
    "hil.rigs.daemon_process",
    "hil.rigs.mqtt",
    "controller.journal.offline",
    "unittest.mock",
    "controller.service.main",
    "controller.strategy.planner",
    "controller.strategy.firming",
    "controller.forecast.pv.persistence",
    "controller.remote.mqtt.session",
    "daqp",
    *(f"controller.cli.{name}" for name in ("daemon", "fetch", "files", "fleet", "journal", "probe", "setup")),
]


class _PlannerThread:
    """In place of the planner's process, which would import its libraries again after each kill."""

    def __init__(self, make_planner: Callable[[], Plans]) -> None:
        self._planner = PlannerWithHistory(make_planner)

    async def plan(self, request: Request, stored: StoredSpan) -> Answer:
        return await asyncio.to_thread(self._planner.answer, request, stored)

    def stop(self) -> None:
        pass


def _run_daemon(site: Path, log: Path) -> None:
    with log.open("a") as file, patch("controller.service.running.PlannerProcess", _PlannerThread):
        os.dup2(file.fileno(), sys.stderr.fileno())
        sys.argv = ["firmsun", "run", str(site)]
        cli.main()


class WarmRig(Rig):
    """Forks each daemon from a process that has done the imports, which are most of the cost of a start."""

    def start(self) -> None:
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(_PRELOADED)
        self._process = context.Process(target=_run_daemon, args=(self.path, self.folder / "daemon.log"))
        self._process.start()

    def kill(self) -> None:
        self._process.kill()
        self._process.join()

    async def stop(self) -> int:
        self._process.terminate()
        await until(lambda: self._process.exitcode is not None)
        return self._process.exitcode


def _busy_calendar(folder: Path, duration_s: float) -> str:
    now_s, path = int(time.time()), folder / "calendar.toml"
    zone = "UTC" if now_s % DAY_S < DAY_S - 2 * HOUR_S else "Etc/GMT+12"  # the run must not cross midnight
    offset_s = 0 if zone == "UTC" else -12 * HOUR_S
    auctions = (
        f'[[auctions]]\nname = "g{number}"\ncloses = {iso(closes_s + offset_s)[11:-1]}\ndays_before = 1\n'
        for number, closes_s in enumerate(range(now_s + LEAD_S, now_s + int(duration_s), GATE_EVERY_S))
    )
    path.write_text(f'timezone = "{zone}"\nperiod_min = 60\n' + "".join(auctions))
    return str(path)


async def _keep_commanding(peer: Peer, draw: random.Random, sent: dict[str, dict[str, object]]) -> None:
    """Each schedule moves a position that the next gate trades, so that gates keep having bids."""
    for number in count():
        start = iso(floor_to(time.time(), HOUR_S) + DAY_S + HOUR_S * draw.choice((-1, 0)))
        name, fields = draw.choice(
            [
                ("schedule", {"periods": [{"start": start, "mw": draw.randrange(100) / 10}]}),
                ("export_limit", {"mw": draw.randrange(50, 100) / 10}),
            ]
        )
        sent[f"c{number}"] = fields
        await peer.send(f"cmd/{name}", {"id": f"c{number}", **fields})
        await asyncio.sleep(draw.uniform(0, 0.6))


def _bids_seen(peer: Peer, outbox: Path) -> dict[str, set[tuple[int, float, float]]]:
    """Each id with every content that it had."""
    rows = [row for path in outbox.glob("*.csv") for row in csv.DictReader(path.read_text().splitlines())]
    rows += [bid | {"submitted_at": gate["submitted_at"]} for gate in peer.heard("bids") for bid in gate["bids"]]
    seen = defaultdict(set)
    for row in rows:
        seen[row["id"]].add((from_iso(row["submitted_at"]), float(row["position_mw"]), float(row["trade_mw"])))
    return seen


def _losses(db: sqlite3.Connection, peer: Peer, outbox: Path, sent: dict[str, dict[str, object]]) -> dict[str, int]:
    acknowledged = {ack["id"] for ack in peer.heard("ack") if ack["ok"]}
    applied = {key: json.loads(payload) for key, payload in db.execute("SELECT id, payload FROM commands")}
    bids_seen, bids = _bids_seen(peer, outbox), trades.sent_bids(db, 0, 2**40)
    counted = {bid.id: {(bid.submitted_s, bid.position_mw, bid.trade_mw)} for bid in bids if bid.trade_mw}
    steps = {seq: iso(time_s) for seq, time_s in db.execute("SELECT seq, time_s FROM steps")}
    telemetry = {(row["seq"], row["time"]) for row in peer.heard("telemetry")}
    limits_mw = [fields["mw"] for key, fields in sent.items() if key in applied and "mw" in fields]
    orders = queries.saved(db, time.time()).orders
    return {
        "acknowledged commands": len(acknowledged),
        "bids": len(bids_seen),
        "steps": len(steps),
        "commands lost": len(acknowledged - applied.keys()),
        "last export limit lost": int(limits_mw[-1:] != ([limit.mw for limit in orders.limits] if orders else [])),
        "bids lost": len(bids_seen.keys() ^ counted.keys()),
        "bids doubled": sum(contents != counted.get(key, contents) for key, contents in bids_seen.items()),
        "steps lost": len(telemetry ^ set(steps.items())) + max(steps) - len(steps),
    }


async def kill_often(folder: Path, kills: int, seed: int, warm: bool = False) -> dict[str, int]:
    draw, sent = random.Random(seed), dict[str, dict[str, object]]()
    with Mosquitto(folder) as broker:
        settings = BRISK | {
            "mqtt.port": broker.port,
            "mqtt.commands": True,
            "market.calendar": _busy_calendar(folder, LEAD_S + 120 + (10 if warm else 20) * kills),
            "market.bid_lead_s": LEAD_S,
            "market.outbox": "outbox",
            "control.forecast": "persistence",
            "control.solver": "daqp",
        }
        async with Peer(broker.port) as peer, (WarmRig if warm else Rig)(folder, settings) as rig:
            commanding = asyncio.create_task(_keep_commanding(peer, draw, sent))
            for _ in range(kills):
                rig.start()
                await _random_moment(rig, peer, draw)
                rig.kill()
            rig.start()
            await _next(peer, "bids")
            commanding.cancel()
            await peer.send("cmd/mode", {"id": "last", "mode": "auto"})
            await until(lambda: any(ack["id"] == "last" for ack in peer.heard("ack")))
            assert await rig.stop() == 0, rig.log
            await peer.sees("offline")
            with existing(rig.site) as db:
                return _losses(db, peer, folder / "outbox", sent)


async def _random_moment(rig: Rig, peer: Peer, draw: random.Random) -> None:
    """Many lie just after something was acknowledged or sent, where the most can go wrong."""
    match draw.choice(("starting", "any", "ack", "telemetry", "bids", "filed")):
        case "starting":
            await asyncio.sleep(draw.uniform(0, 1.5))
        case "any":
            await asyncio.sleep(draw.uniform(1, 6))
        case "filed":
            before = set(rig.folder.glob("outbox/*.csv"))
            await until(lambda: set(rig.folder.glob("outbox/*.csv")) - before, 120)
        case topic:
            await _next(peer, topic)
            await asyncio.sleep(draw.expovariate(100))


async def _next(peer: Peer, topic: str) -> None:
    before = len(peer.heard(topic))
    await peer.hears(topic, before + 1)


async def _rounds(kills: int, rigs: int, seed: int, warm: bool) -> None:
    """The folder of a round that found something is kept."""
    totals, free_rigs = Counter[str](), asyncio.Semaphore(rigs)

    async def one_round(number: int, size: int) -> None:
        async with free_rigs:
            folder = Path(mkdtemp(prefix="kills-"))
            try:
                figures = {"kills": size} | await kill_often(folder, size, seed + number, warm)
                figures["tracebacks"] = (folder / "daemon.log").read_text().count("Traceback")
            except (AssertionError, TimeoutError):
                traceback.print_exc()
                figures = {"rounds that failed": 1}
        totals.update(figures)
        print(", ".join(f"{name} {value}" for name, value in totals.items()), flush=True)
        if any(value for name, value in figures.items() if name.endswith(("lost", "doubled", "tracebacks", "failed"))):
            print(f"see {folder}", flush=True)
        else:
            shutil.rmtree(folder)

    sizes = [min(ROUND, kills - done) for done in range(0, kills, ROUND)]
    await asyncio.gather(*(one_round(number, size) for number, size in enumerate(sizes)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=ROUND)
    parser.add_argument("--rigs", type=int, default=1, help="how many rounds run side by side")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--warm", action="store_true", help="fork each daemon after its imports, and plan in a thread")
    asyncio.run(_rounds(**vars(parser.parse_args())))
