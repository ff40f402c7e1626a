"""A planner whose bids are known, and a stand-in for `PlannerProcess` that spares most tests the start of a process."""

import os
import time
from pathlib import Path

import numpy as np

from controller.forecast import LEVELS, PvForecast
from controller.service.trading.planner_process import PlannerWithHistory
from controller.strategy import Plan
from controller.strategy.bidding import make_bids
from controller.strategy.outlook import Outlook
from controller.strategy.problem import slot_edges_s

FORECAST_MW = 7.0


class Flat:
    """Sells `mw` in every period. It hangs, dies or raises while a file of that name is in the site's state folder."""

    def __init__(self, site, calendar, folder, mw):
        self._site, self._calendar, self._folder, self._mw = site, calendar, Path(folder), mw

    def plan(self, request):
        while (self._folder / "hang").exists():
            time.sleep(0.05)
        if (self._folder / "die").exists():
            os._exit(1)
        if (self._folder / "raise").exists():
            raise ArithmeticError("as asked")
        calendar, gate, period_s = self._calendar, request.gate, self._calendar.period_s
        start_s = calendar.period_start_s(request.from_s)
        edges_s = np.arange(start_s, start_s + 48 * 3600 + 1, period_s)
        slots_s = slot_edges_s(request.from_s, int(edges_s[-1]))
        mean_mw, count = np.full(len(slots_s) - 1, FORECAST_MW), len(edges_s) - 1
        plan = Plan(np.full(count, self._mw), np.full(count, self._site.battery.capacity_mwh / 2))
        bids = []
        if gate:
            starts_s = np.arange(gate.first_s, gate.end_s, period_s)
            bids = make_bids(self._site, calendar, request, gate, starts_s, np.full(len(starts_s), self._mw))
        pv = PvForecast(slots_s, mean_mw, np.tile(mean_mw, (len(LEVELS), 1)))
        return Outlook(request.knowledge.now_s, gate, edges_s, plan, bids, pv, None, (), None)


class InlineWorker:
    def __init__(self, make_planner):
        self._planner = PlannerWithHistory(make_planner)

    async def plan(self, request, stored):
        return self._planner.answer(request, stored)

    def restart_with(self, make_planner):
        pass

    def stop(self):
        pass
