"""Starts the broker, the plant and the daemon, plays the day, and writes its run folder."""

import asyncio
import json
import signal
from collections import deque
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from datetime import time
from pathlib import Path
from tempfile import TemporaryDirectory

import aiomqtt
import structlog
from rich.console import Console
from rich.live import Live

from controller.config.service import HttpSettings, MqttSettings
from controller.remote.mqtt.connection import ROOT, connect, publish, subscribe
from controller.runs.folder import write_run
from controller.runs.headline import headline
from controller.status.text import verdict
from controller.times import DAY_S, HOUR_S, iso, wall_time_s
from hil.case import Case
from hil.demo.broker import embedded_broker
from hil.demo.day import DAY, LATER_DAYS
from hil.demo.screen import draw, hourly_line
from hil.demo.story import Story
from hil.loop import Bench
from hil.rigs.programs import free_port
from hil.simulator import TYPICAL, Scenario

_DAY_PACE, _NIGHT_PACE, _STAY_PACE = 1500.0, 9000.0, 60.0  # simulated seconds for each real one
_FRAME_S = 240  # simulated
_EVENTS_SHOWN = 6
_LIMIT_AT, _LIMIT_FOR_S = time(14, 32), 600
_PATIENCE_S = 60


async def play(case: Case, out: Path, stay: bool, speed: float) -> bool:
    """False if it was stopped early. What happens goes to stderr; the addresses and the summary go to stdout."""
    stopping = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    async with AsyncExitStack() as stack:
        stack.enter_context(_logs_in(out / "daemon.log"))
        state_dir = Path(stack.enter_context(TemporaryDirectory(prefix="firmsun-")))
        mqtt = MqttSettings(port=await stack.enter_async_context(embedded_broker()), commands=True)
        show = _Show(case, Console(stderr=True, markup=False, highlight=False))
        client = await stack.enter_async_context(_listening(mqtt, case.site.site.name, show.story))
        http = HttpSettings(port=free_port())
        faults = Scenario(flaws=TYPICAL)
        bench = Bench(case, state_dir, faults, mqtt=mqtt, http=http, pace=lambda now_s: speed * _pace(case, now_s))
        await stack.enter_async_context(bench)
        async with asyncio.timeout(_PATIENCE_S):
            await bench.daemon.remote.drained()  # the first gate may be minutes away, which here is no time

        address = f"http://{http.host}:{http.port}/"
        print(f"Status page: {address}\nMQTT broker: {mqtt.host}:{mqtt.port}\n", flush=True)
        if not await show.run(bench, client, stopping):
            return False
        summary = write_run(await bench.result(), out)
        print(f"\n{headline(summary)}\n\nReport: {out / 'report.html'}", flush=True)
        if stay:
            show.console.print(f"The plant runs on, a minute each second, at {address}. Ctrl-C stops it.")
            show.story.is_over, bench.pace = True, lambda _: _STAY_PACE
            while not stopping.is_set() and bench.clock.now_s() < case.end_s + LATER_DAYS * DAY_S:
                await bench.run_for(case.site.control.follow_s)
        return True


class _Show:
    """A terminal gets charts that fill as the day goes by. Anything else gets a line for each hour of daylight."""

    def __init__(self, case: Case, console: Console) -> None:
        self.console, self.story = console, Story(case.calendar, case.start_s, self._tell)
        self._case, self._events = case, deque[str](maxlen=_EVENTS_SHOWN)

    async def run(self, bench: Bench, client: aiomqtt.Client, stopping: asyncio.Event) -> bool:
        case, story = self._case, self.story
        limit_s = wall_time_s(DAY, _LIMIT_AT, case.calendar.zone)
        self._take_opening_bids(bench)
        with self._screen() as live:
            for now_s in range(case.start_s + _FRAME_S, case.end_s + 1, _FRAME_S):
                if stopping.is_set():
                    return False
                await bench.run_until(now_s)
                await self._caught_up(bench)
                if now_s == limit_s:
                    await self._limit_export(bench, client)
                if live:
                    said = verdict(bench.daemon.facade.status(), case.site)
                    live.update(draw(case, story, said, self._events, self.console), refresh=True)
                elif now_s % HOUR_S == 0 and _is_light(case, now_s - HOUR_S / 2):
                    story.tell(hourly_line(story, now_s - HOUR_S))
        return True

    def _take_opening_bids(self, bench: Bench) -> None:
        """Tells of yesterday's bids, which were made before there was a broker to hear them."""
        self.story.sold_mw |= bench.daemon.trader.book.committed_mw
        sold_mwh = sum(self.story.sold_mw.values()) * self._case.calendar.period_s / HOUR_S
        self.story.tell(f"Yesterday the plant sold {sold_mwh:.0f} MWh for today, from its own history.")

    async def _caught_up(self, bench: Bench) -> None:
        async with asyncio.timeout(_PATIENCE_S):
            await self.story.heard(lambda: len(self.story.steps) >= bench.daemon.steps.seq)

    async def _limit_export(self, bench: Bench, client: aiomqtt.Client) -> None:
        now_s = bench.clock.now_s()
        limit_mw = max(round(bench.daemon.core.committed_mw(now_s) or 0.0) - 1, 1)  # low enough to show
        self.story.tell(f"By MQTT, the grid operator limits export to {limit_mw} MW for {_LIMIT_FOR_S // 60} minutes.")
        order = {"id": "demo-limit", "mw": limit_mw, "until": iso(now_s + _LIMIT_FOR_S)}
        await publish(client, f"{ROOT}/{bench.site.site.name}/cmd/export_limit", json.dumps(order).encode())
        async with asyncio.timeout(_PATIENCE_S):
            await self.story.heard(lambda: self.story.acks > 0)
        await bench.turn()

    @contextmanager
    def _screen(self) -> Iterator[Live | None]:
        if not self.console.is_interactive:
            yield None
            return
        with Live(console=self.console, auto_refresh=False, redirect_stdout=False) as live:
            yield live

    def _tell(self, event: str) -> None:
        self._events.append(event)
        if not self.console.is_interactive:
            self.console.print(event, soft_wrap=True)


def _is_light(case: Case, time_s: float) -> bool:
    return bool(case.pv_mw.between(time_s, time_s + 1).values.any())


def _pace(case: Case, now_s: float) -> float:
    return _DAY_PACE if _is_light(case, now_s) else _NIGHT_PACE


@asynccontextmanager
async def _listening(mqtt: MqttSettings, site_name: str, story: Story) -> AsyncIterator[aiomqtt.Client]:
    prefix = f"{ROOT}/{site_name}/"

    async def listen(client: aiomqtt.Client) -> None:
        async for message in client.messages:
            story.hear(message.topic.value.removeprefix(prefix), message.payload)

    async with connect(mqtt, "demo-audience") as client:
        await subscribe(client, [prefix + topic for topic in ("telemetry", "bids", "alarms", "ack")], qos=1)
        task = asyncio.create_task(listen(client))
        try:
            yield client
        finally:
            task.cancel()


@contextmanager
def _logs_in(path: Path) -> Iterator[None]:
    """The daemon's log would tear the screen."""
    before = structlog.get_config()
    with path.open("w", encoding="utf-8") as file:
        plain = structlog.dev.ConsoleRenderer(colors=False, exception_formatter=structlog.dev.plain_traceback)
        processors: list[structlog.typing.Processor] = [structlog.processors.add_log_level, plain]
        structlog.configure(processors=processors, logger_factory=structlog.WriteLoggerFactory(file))
        try:
            yield
        finally:
            structlog.configure(**before)
