"""The journal of a busy plant, for any number of days up to now."""

import json
import time

import numpy as np

from controller.config import Site
from controller.forecast import LEVELS, PvForecast
from controller.journal import entries, store
from controller.journal.database import Entry
from controller.journal.records import IN_SERVICE, AlarmRecord, DeviceSpell, GateRecord, OrderSpell, StepReasons
from controller.knowledge import WeatherRun
from controller.market.bids import Bid, gate_id, offers_of
from controller.market.book import Book
from controller.market.calendar import load_calendar
from controller.series import Series
from controller.signals import Step
from controller.times import DAY_S, HOUR_S, QUARTER_S, floor_to, iso
from hil.generated_pv import cloudy_pv_mw

INVERTERS = 10


def fill_journal(site: Site, days: int) -> None:
    end_s = floor_to(time.time(), HOUR_S)
    start_s = end_s - days * DAY_S
    store(site, _measurements(site, start_s, end_s) + _trades(site, start_s, end_s) + _events(site, start_s, end_s))


def _measurements(site: Site, start_s: int, end_s: int) -> Entry:
    pv_mw, step_s = cloudy_pv_mw(site, start_s, end_s + 4 * DAY_S), site.control.step_s
    edges_s, reasons = np.arange(start_s, end_s + 1, step_s), StepReasons(*[1 / 3] * 11)
    entry = []
    for seq, (time_s, mw) in enumerate(zip(edges_s.tolist(), pv_mw.mean_over(edges_s).tolist(), strict=False), 1):
        entry += entries.step(seq, False, Step(time_s, step_s, mw, mw, 0.1, mw, 1.1, 50.1), reasons)
    for issued_s in range(start_s, end_s, 6 * HOUR_S):
        hours_s = np.arange(issued_s, issued_s + 3 * DAY_S + 1, HOUR_S)
        ghi, air = (Series.of(hours_s[:-1], HOUR_S, scale * pv_mw.mean_over(hours_s)) for scale in (100, 3))
        entry += entries.weather([WeatherRun(issued_s, ghi_w_m2=ghi, temp_air_c=air)])
    quarters_s = np.arange(start_s, end_s + DAY_S, QUARTER_S)
    for kind in ("day_ahead", "surplus", "shortfall"):
        entry += entries.market(kind, Series.of(quarters_s, QUARTER_S, 60 + 40 * np.sin(quarters_s / 9000)), start_s)
    mean_mw = pv_mw.mean_over(quarters_s)
    entry += entries.forecast(PvForecast(quarters_s, mean_mw, np.outer(2 * LEVELS, mean_mw)))
    return entry + entries.state(delivered_seq=seq)


def _trades(site: Site, start_s: int, end_s: int) -> Entry:
    """Each gate sells a little more of every period that is over by now, and has its result."""
    calendar, book, entry = load_calendar(site.market.calendar), Book(bids_count=False), []
    for gate in calendar.gates(start_s, end_s):
        name, closes_s = gate.name, gate.closes_s
        starts_s = range(gate.first_s, min(gate.end_s, end_s), calendar.period_s)
        sold_mw = {each: round(book.committed_mw.get(each, 0) + 0.3, 1) for each in starts_s}
        bids = [Bid(closes_s - 300, name, closes_s, each, mw, 0.3, 20.0) for each, mw in sold_mw.items()]
        book.add_offers(offers_of(bids, gate.first_s, calendar.period_s))
        book.add_result(gate_id(name, closes_s), sold_mw)
        result = json.dumps({"periods": [{"start": iso(each), "mw": mw} for each, mw in sold_mw.items()]})
        entry += entries.gate(GateRecord(closes_s, name, "sent", None, bids))
        entry += entries.command(gate_id(name, closes_s), closes_s, "cmd/schedule", result)
    return entry + entries.book(book, book.ledgers)


def _events(site: Site, start_s: int, end_s: int) -> Entry:
    """Every two hours an inverter fails, and the marketer and the grid operator's terminal each limit the plant."""
    entry, step_s = [], site.control.step_s
    for number, time_s in enumerate(range(start_s, end_s, 2 * HOUR_S)):
        failed, limit_mw, until_s = f"pv{number % INVERTERS + 1}", 3 + number % 7 / 2, time_s + QUARTER_S
        orders = [
            OrderSpell(each, each + step_s, source, limit_mw, True, True, False, 0.2, 0.1, 0.0, 0.1)
            for source, from_s in (("marketer", time_s), ("terminal", time_s + HOUR_S))
            for each in range(from_s, from_s + 10 * step_s, step_s)
        ]
        devices = [
            DeviceSpell(time_s, until_s, failed, "pv", "fault", 1.0, 0.0, 0.25, 0.1, 0.05),
            DeviceSpell(until_s, time_s + 2 * HOUR_S, failed, "pv", IN_SERVICE, 0.0, 1.0, 0.0, 0.0, 0.0),
        ]
        order = json.dumps({"source": "marketer", "mw": limit_mw, "by": "desk"})
        entry += entries.spells(orders, devices) + entries.command(f"l{number}", time_s, "cmd/export_limit", order)
        entry += entries.alarm(AlarmRecord(f"device_fault/{failed}", time_s, "it reports a fault", None, until_s))
    return entry
