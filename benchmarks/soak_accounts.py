"""Holds a soak's journal against what the broker and the exchange saw, day by day, and then forgets it."""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from controller.journal import trades
from controller.market.bids import gate_id
from controller.times import from_iso, iso
from hil.case import Case
from hil.market.exchange import Exchange, Result
from hil.rigs.mqtt import Peer
from hil.simulator import Scenario


class Listener(Peer):
    def take(self, topic: str) -> list[Any]:
        """Hands each payload out once."""
        payloads = self.heard(topic)
        del self._heard[topic][: len(payloads)]
        return payloads

    def forget_all_but(self, *topics: str) -> None:
        for topic in [each for each in list(self._heard) if each not in topics]:
            self._heard[topic].clear()


class TellingExchange(Exchange):
    """Notes each result that it hands out."""

    def __init__(self, case: Case, faults: Scenario) -> None:
        super().__init__(case, faults.result)
        self.told: list[Result] = []

    def arrived(self, now_s: float) -> list[Result]:
        results = super().arrived(now_s)
        self.told += results
        return results


def _clock_spans_s(faults: Scenario) -> Iterator[tuple[float, float]]:
    """The times that a set clock may show or skip, in seconds from the start. Steps that overlap add up."""
    steps = [fault for fault in faults.fault if fault.kind == "clock_step"]
    for step in steps:
        end_s = step.at_s + step.for_s
        reach_s = sum(abs(each.size) for each in steps if each.at_s <= end_s and step.at_s <= each.at_s + each.for_s)
        yield step.at_s - reach_s, end_s + reach_s


class Accounts:
    """All is checked two days late, when the latest result has come."""

    def __init__(self, case: Case, faults: Scenario, listener: Listener, exchange: TellingExchange) -> None:
        self.counts, self.faults = Counter[str](), Counter[str]()
        self._case, self._listener, self._exchange = case, listener, exchange
        self._clock_spans_s = list(_clock_spans_s(faults))
        self._checked_s, self._last_seq, self._last_end_s = case.start_s, 0, case.start_s
        self._telemetry: dict[int, str] = {}
        self._bids: dict[str, tuple[int, str, float]] = {}  # by id: the period, the gate and the trade
        self._told_mw = defaultdict[int, dict[str, float]](dict)  # by period and gate

    def check_command(self, db: sqlite3.Connection, command_id: str) -> None:
        self.counts["commands"] += 1
        (stored,) = db.execute("SELECT count(*) FROM commands WHERE id = ?", (command_id,)).fetchone()
        self._note("commands lost or doubled", [command_id] * (stored != 1))

    def check(self, db: sqlite3.Connection, until_s: int) -> None:
        self._take_news(db)
        if until_s > self._checked_s:
            self._check_steps(db, until_s)
            self._check_gates(db, until_s)
            self._check_trades(db, until_s)
            self._exchange.settle_before(until_s)
            self._checked_s = until_s

    def _take_news(self, db: sqlite3.Connection) -> None:
        for step in self._listener.take("telemetry"):
            if self._telemetry.setdefault(step["seq"], step["time"]) != step["time"]:
                self._note("steps doubled", [step["seq"]])
        for gate in self._listener.take("bids"):
            for bid in gate["bids"]:
                content = from_iso(bid["period_start"]), gate["id"], bid["trade_mw"]
                if self._bids.setdefault(bid["id"], content) != content:
                    self._note("bids doubled", [bid["id"]])
        self._listener.forget_all_but("telemetry", "bids")
        for result in self._exchange.told:
            if result.arrives_s > self._case.start_s:  # earlier ones are part of the opening
                self.check_command(db, result.gate_id)
            for start_s, position_mw in result.positions_mw.items():
                self._told_mw[start_s][result.gate_id] = position_mw
        self._exchange.told.clear()

    def _check_steps(self, db: sqlite3.Connection, until_s: int) -> None:
        query = "SELECT seq, time_s, duration_s FROM steps WHERE seq > ? AND time_s < ? ORDER BY seq"
        for seq, time_s, duration_s in db.execute(query, (self._last_seq, until_s)):
            self.counts["steps"] += 1
            if self._telemetry.pop(seq, None) != iso(time_s) or seq != self._last_seq + 1:
                self._note("steps lost", [iso(time_s)])
            if gap_s := time_s - self._last_end_s:
                if self._was_clock_set(self._last_end_s):
                    self.counts[f"seconds {'skipped' if gap_s > 0 else 'repeated'} by a set clock"] += abs(gap_s)
                else:
                    self._note("steps lost" if gap_s > 0 else "steps doubled", [f"{iso(time_s)}, by {gap_s} s"])
            self._last_seq, self._last_end_s = seq, time_s + duration_s
        if self._last_end_s < until_s and not self._was_clock_set(self._last_end_s):
            self._note("steps lost", [f"from {iso(self._last_end_s)}"])

    def _check_gates(self, db: sqlite3.Connection, until_s: int) -> None:
        outcomes = {(each.closes_s, each.name): each.outcome for each in trades.gates(db, self._checked_s, until_s)}
        for gate in self._case.calendar.gates(self._checked_s, until_s):
            self.counts["gates"] += 1
            outcome = outcomes.get((gate.closes_s, gate.name))
            if outcome == "missed" and self._was_clock_set(gate.closes_s):
                self.counts["gates skipped by a set clock"] += 1
            elif outcome != "sent":
                self._note("gates lost", [f"{gate_id(gate.name, gate.closes_s)} {outcome}"])

    def _check_trades(self, db: sqlite3.Connection, until_s: int) -> None:
        """A commitment is the latest gate's position that the plant was told, plus what it has bid since."""
        journalled = trades.sent_bids(db, self._checked_s, until_s)
        stored = {b.id: (b.period_start_s, gate_id(b.gate, b.closes_s), b.trade_mw) for b in journalled}
        heard = {key: self._bids.pop(key) for key, bid in list(self._bids.items()) if bid[0] < until_s}
        heard |= {b.id: stored[b.id] for b in journalled if b.submitted_s < self._case.start_s}  # the bench's opening
        self.counts["bids"] += len(heard)
        self._note("bids lost", {key for key, _ in stored.items() ^ heard.items()})

        query = "SELECT start_s, committed_mw FROM positions WHERE start_s >= ? AND start_s < ?"
        committed_mw = dict(db.execute(query, (self._checked_s, until_s)))
        for start_s in range(self._checked_s, until_s, self._case.calendar.period_s):
            told_gate, told_mw = max(self._told_mw.pop(start_s, {}).items(), default=("", 0.0))
            since_mw = sum(mw for period_s, gate, mw in heard.values() if period_s == start_s and gate > told_gate)
            held_mw, due_mw = committed_mw.get(start_s) or 0.0, told_mw + since_mw
            self.counts["periods"] += 1
            if abs(held_mw - due_mw) > 1e-6:
                self._note("commitments wrong", [f"{iso(start_s)}: {held_mw:g} MW, not {due_mw:g}"])
            elif abs(held_mw - self._exchange.positions_mw.get(start_s, 0.0)) > 1e-6:
                self.counts["periods whose last result never came"] += 1

    def _was_clock_set(self, time_s: float) -> bool:
        elapsed_s, step_s = time_s - self._case.start_s, self._case.site.control.step_s
        return any(from_s - step_s <= elapsed_s <= until_s + step_s for from_s, until_s in self._clock_spans_s)

    def _note(self, kind: str, cases: Iterable[object]) -> None:
        for case in cases:
            self.faults[kind] += 1
            print(f"! {kind}: {case}", flush=True)
