"""The day as an outsider learns it from the plant's MQTT messages."""

import asyncio
from collections.abc import Callable
from datetime import datetime

from controller.market.calendar import Calendar
from controller.remote.payloads import Ack, AlarmChange, GateBids, Telemetry
from controller.times import HOUR_S

_WORTH_TELLING_MWH = 0.5
_CLOUD_MW = 2.5  # a battery that works this hard is making up for the weather
_CLOUD_APART_S = 2 * HOUR_S


class Story:
    def __init__(self, calendar: Calendar, start_s: int, tell: Callable[[str], None]) -> None:
        self.steps: list[Telemetry] = []
        self.sold_mw: dict[int, float] = {}  # by period, as the bids so far have left it
        self.now_s, self.acks, self.is_over = start_s, 0, False
        self._news = asyncio.Event()
        self._calendar, self._tell, self._cloud_s = calendar, tell, 0

    def clock(self, time_s: float) -> str:
        return datetime.fromtimestamp(time_s, self._calendar.zone).strftime("%H:%M")

    def tell(self, text: str) -> None:
        self._tell(f"{self.clock(self.now_s)}  {text}")

    async def heard(self, enough: Callable[[], bool]) -> None:
        while not enough():
            self._news.clear()
            await self._news.wait()

    def hear(self, topic: str, payload: bytes) -> None:
        """`topic` is without the site's prefix."""
        self._news.set()
        if self.is_over:
            return
        if topic == "telemetry":
            self._step(Telemetry.model_validate_json(payload))
        elif topic == "bids":
            self._bids(GateBids.model_validate_json(payload))
        elif topic == "alarms":
            change = AlarmChange.model_validate_json(payload)
            self.tell(f"Alarm {change.state}: {change.message}")
        elif topic == "ack":
            self.acks += 1
            ack = Ack.model_validate_json(payload)
            self.tell("The plant has the order on disk, and acknowledges it." if ack.ok else f"Refused: {ack.error}")

    def _step(self, step: Telemetry) -> None:
        if self.steps and step.seq <= self.steps[-1].seq:
            return
        self.steps.append(step)
        self.now_s = int(step.time.timestamp()) + step.duration_s
        if abs(battery_mw := step.battery_mw or 0.0) >= _CLOUD_MW and self.now_s >= self._cloud_s + _CLOUD_APART_S:
            self._cloud_s, sun_mw, sold_mw = self.now_s, step.pv_mw or 0.0, step.committed_mw or 0.0
            does = f"{'adds' if battery_mw > 0 else 'stores'} {abs(battery_mw):.1f} MW"
            self.tell(f"The sun gives {sun_mw:.1f} MW and {sold_mw:.1f} MW is sold: the battery {does}.")

    def _bids(self, message: GateBids) -> None:
        starts_s = [int(bid.period_start.timestamp()) for bid in message.bids]
        self.sold_mw.update(zip(starts_s, (bid.position_mw for bid in message.bids), strict=True))
        net_mwh = sum(bid.trade_mw for bid in message.bids) * message.period_s / HOUR_S
        if abs(net_mwh) >= _WORTH_TELLING_MWH:
            tomorrow = self._calendar.day_of(max(starts_s)) > self._calendar.day_of(self.now_s)
            hours = f"{self.clock(min(starts_s))}-{self.clock(max(starts_s) + message.period_s)}"
            when = "tomorrow" if tomorrow else hours
            trade = f"{'sells' if net_mwh > 0 else 'buys back'} {abs(net_mwh):.1f} MWh for {when}"
            self.tell(f"At the {message.gate} gate the plant {trade}.")
