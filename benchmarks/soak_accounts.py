"""Holds a soak's journal against what the broker, the exchange and the pool saw, day by day, and then forgets it."""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from controller.journal import reserves, trades
from controller.market.bids import gate_id
from controller.times import from_iso, iso
from hil.case import Case
from hil.market.exchange import Exchange, Result
from hil.market.pool import Pool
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


class _Bid(NamedTuple):
    period_s: int
    gate: str
    trade_mw: float
    is_expected: bool  # a plain bid, or one of its group's first block


def _bids_in(message: Any) -> Iterator[tuple[str, _Bid]]:
    """By id, with one for each period of a block."""
    for bid in message["bids"]:
        yield bid["id"], _Bid(from_iso(bid["period_start"]), message["id"], bid["trade_mw"], True)
    for block in message.get("blocks", ()):
        for each in block["periods"]:
            bid = _Bid(from_iso(each["period_start"]), message["id"], each["trade_mw"], block["id"].endswith("_b1"))
            yield f"{block['id']}_{gate_id('', bid.period_s).rstrip('_')}", bid


def _clock_spans_s(faults: Scenario) -> Iterator[tuple[float, float]]:
    """The times that a set clock may show or skip, in seconds from the start. Steps that overlap add up."""
    steps = [fault for fault in faults.fault if fault.kind == "clock_step"]
    for step in steps:
        end_s = step.at_s + step.for_s
        reach_s = sum(abs(each.size) for each in steps if each.at_s <= end_s and step.at_s <= each.at_s + each.for_s)
        yield step.at_s - reach_s, end_s + reach_s


class Accounts:
    """All is checked two days late, when the latest result has come."""

    def __init__(self, case: Case, faults: Scenario, listener: Listener, exchange: TellingExchange, pool: Pool) -> None:
        self.counts, self.faults = Counter[str](), Counter[str]()
        self._case, self._listener, self._exchange, self._pool = case, listener, exchange, pool
        self._clock_spans_s = list(_clock_spans_s(faults))
        self._checked_s, self._last_seq, self._last_end_s = case.start_s, 0, case.start_s
        self._telemetry: dict[int, str] = {}
        self._bids: dict[str, _Bid] = {}
        self._offers: dict[str, tuple[int, int, float, float]] = {}  # of reserve: when made, the block, MW and price
        self._told = defaultdict[int, dict[str, tuple[float, float]]](dict)  # by period and gate: the MW, and when
        self._rolled_back_s = 0.0, 0.0  # from a backup to its restore
        self._seq_may_jump = False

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
            self._check_reserves(db, until_s)
            self._exchange.settle_before(until_s)
            self._checked_s = until_s

    def check_before_restore(self, db: sqlite3.Connection, backup_s: float, now_s: int) -> None:
        """The journal is about to lose what came after the backup, and no more."""
        self._take_news(db)
        self._check_steps(db, now_s)
        self._rolled_back_s, self._seq_may_jump = (backup_s, now_s), True
        for start_s, told in self._told.items():
            self._told[start_s] = {gate: each for gate, each in told.items() if not self._was_rolled_back(each[1])}

    def note_schedule(self, positions_mw: dict[int, float], now_s: int) -> None:
        for start_s, position_mw in positions_mw.items():
            self._told[start_s][gate_id("~", now_s)] = position_mw, now_s  # which sorts after each gate so far

    def _take_news(self, db: sqlite3.Connection) -> None:
        for step in self._listener.take("telemetry"):
            if self._telemetry.setdefault(step["seq"], step["time"]) != step["time"]:
                self._note("steps doubled", [step["seq"]])
        for message in self._listener.take("bids"):
            self._note(
                "bids doubled", [key for key, bid in _bids_in(message) if self._bids.setdefault(key, bid) != bid]
            )
        for message in self._listener.take("reserve_bids"):
            for each in message["offers"]:
                times_s = from_iso(message["submitted_at"]), from_iso(each["block_start"])
                content = *times_s, each["offered_mw"], each["limit_price_eur_mw_h"]
                if self._offers.setdefault(each["id"], content) != content:
                    self._note("reserve offers doubled", [each["id"]])
        self._listener.forget_all_but("telemetry", "bids", "reserve_bids")
        for result in self._exchange.told:
            if result.arrives_s > self._case.start_s:  # earlier ones are part of the opening
                self.check_command(db, result.gate_id)
            for start_s, position_mw in result.positions_mw.items():
                self._told[start_s][result.gate_id] = position_mw, result.arrives_s
        self._exchange.told.clear()

    def _check_steps(self, db: sqlite3.Connection, until_s: int) -> None:
        query = "SELECT seq, time_s, duration_s FROM steps WHERE seq > ? AND time_s < ? ORDER BY seq"
        for seq, time_s, duration_s in db.execute(query, (self._last_seq, until_s)):
            self.counts["steps"] += 1
            if self._telemetry.pop(seq, None) != iso(time_s) or (seq != self._last_seq + 1 and not self._seq_may_jump):
                self._note("steps lost", [iso(time_s)])
            if gap_s := time_s - self._last_end_s:
                if self._was_clock_set(self._last_end_s):
                    self.counts[f"seconds {'skipped' if gap_s > 0 else 'repeated'} by a set clock"] += abs(gap_s)
                else:
                    self._note("steps lost" if gap_s > 0 else "steps doubled", [f"{iso(time_s)}, by {gap_s} s"])
            self._last_seq, self._last_end_s, self._seq_may_jump = seq, time_s + duration_s, False
        if self._last_end_s < until_s and not self._was_clock_set(self._last_end_s):
            self._note("steps lost", [f"from {iso(self._last_end_s)}"])

    def _check_gates(self, db: sqlite3.Connection, until_s: int) -> None:
        outcomes = {(each.closes_s, each.name): each.outcome for each in trades.gates(db, self._checked_s, until_s)}
        for gate in self._case.calendar.gates(self._checked_s, until_s):
            self.counts["gates"] += 1
            outcome = outcomes.get((gate.closes_s, gate.name))
            if outcome == "missed" and self._was_clock_set(gate.closes_s):
                self.counts["gates skipped by a set clock"] += 1
            elif outcome != ("unseen" if self._was_rolled_back(gate.closes_s) else "sent"):
                self._note("gates lost", [f"{gate_id(gate.name, gate.closes_s)} {outcome}"])

    def _check_trades(self, db: sqlite3.Connection, until_s: int) -> None:
        """A commitment is the latest position that the plant was told. What it has bid since is pending on top."""
        journalled = [bid for bid in trades.sent_bids(db, self._checked_s, until_s) if bid.trade_mw]
        stored = {
            b.id: _Bid(b.period_start_s, gate_id(b.gate, b.closes_s), b.trade_mw, b.block <= 1) for b in journalled
        }
        heard = {key: self._bids.pop(key) for key, bid in list(self._bids.items()) if bid.period_s < until_s}
        heard |= {b.id: stored[b.id] for b in journalled if b.submitted_s < self._case.start_s}  # the bench's opening
        unseen = {gate_id(gate.name, gate.closes_s) for gate in self._case.calendar.gates(*self._rolled_back_s)}
        heard = {key: bid for key, bid in heard.items() if bid.gate not in unseen}
        self.counts["bids"] += len(heard)
        self.counts["bids in groups"] += sum(bid.group > 0 for bid in journalled)
        self._note("bids lost", {key for key, _ in stored.items() ^ heard.items()})

        query = "SELECT start_s, committed_mw, unconfirmed_mw FROM positions WHERE start_s >= ? AND start_s < ?"
        positions_mw = {start_s: rest for start_s, *rest in db.execute(query, (self._checked_s, until_s))}
        for start_s in range(self._checked_s, until_s, self._case.calendar.period_s):
            told_gate, (told_mw, _) = max(self._told.pop(start_s, {}).items(), default=("", (0.0, 0)))
            since = [bid for bid in heard.values() if bid.period_s == start_s and bid.gate > told_gate]
            due_mw = told_mw + sum(bid.trade_mw for bid in since if bid.is_expected)
            committed_mw, unconfirmed_mw = positions_mw.get(start_s, (None, None))
            held_mw = (committed_mw or 0.0) if unconfirmed_mw is None else unconfirmed_mw
            self.counts["periods"] += 1
            if max(abs((committed_mw or 0.0) - told_mw), abs(held_mw - due_mw)) > 1e-6:
                what = f"{committed_mw} MW and {held_mw:g} with what is pending, not {told_mw:g} and {due_mw:g}"
                self._note("commitments wrong", [f"{iso(start_s)}: {what}"])
            elif abs(told_mw - self._exchange.positions_mw.get(start_s, 0.0)) > 1e-6:
                self.counts["periods whose last result never came"] += 1

    def _check_reserves(self, db: sqlite3.Connection, until_s: int) -> None:
        """Each offer that left is on record, and each block holds what the pool awarded."""
        journalled = [each for each in reserves.offers(db, self._checked_s, until_s) if each.start_s >= self._checked_s]
        stored = {
            each.id: (each.submitted_s, each.start_s, each.offered_mw, each.limit_price_eur_mw_h)
            for each in journalled
            if each.offered_mw and each.submitted_s >= self._case.start_s
        }
        heard = {key: self._offers.pop(key) for key, offer in list(self._offers.items()) if offer[1] < until_s}
        heard = {key: offer for key, offer in heard.items() if not self._was_rolled_back(offer[0])}
        self.counts["reserve offers"] += len(heard)
        self._note("reserve offers lost", {key for key, _ in stored.items() ^ heard.items()})

        excess_mw = Counter[tuple[str, str]]()
        cleared = [each for each in self._pool.offers if self._checked_s <= each.start_s < until_s]
        for sign, offers in (1, journalled), (-1, cleared):
            for each in offers:
                excess_mw[each.product, iso(each.start_s)] += sign * (each.awarded_mw or 0.0)
        self.counts["awards"] += len({(each.product, each.start_s) for each in cleared if each.awarded_mw})
        self._note("awards wrong", [f"{block}, by {mw:g} MW" for block, mw in excess_mw.items() if abs(mw) > 1e-6])
        self._pool.offers = [each for each in self._pool.offers if each.end_s > until_s]

    def _was_rolled_back(self, time_s: float) -> bool:
        return self._rolled_back_s[0] < time_s <= self._rolled_back_s[1]

    def _was_clock_set(self, time_s: float) -> bool:
        elapsed_s, step_s = time_s - self._case.start_s, self._case.site.control.step_s
        return any(from_s - step_s <= elapsed_s <= until_s + step_s for from_s, until_s in self._clock_spans_s)

    def _note(self, kind: str, cases: Iterable[object]) -> None:
        for case in cases:
            self.faults[kind] += 1
            print(f"! {kind}: {case}", flush=True)
