"""Says from the journal what the plant saw and decided at some time, and which limit bound it."""

from sqlite3 import Connection

import numpy as np

from controller.config import Site
from controller.display.text import amount, block, local
from controller.errors import InputError
from controller.journal import journal_path, queries, trades
from controller.journal.offline import existing
from controller.journal.records import CommandRecord, GateRecord, Outcome, StepReasons
from controller.knowledge import MarketKind
from controller.market.bids import Bid
from controller.market.calendar import load_calendar
from controller.market.settlement import period_prices
from controller.series import Series
from controller.signals import Step
from controller.times import iso

_OUTCOMES: dict[Outcome, str] = {
    "pending": "planned, and not yet handed over",
    "sent": "handed over in time",
    "perhaps sent": "perhaps handed over, so its bids count as pending",
    "unseen": "not on record: bids may have been made",
    "missed": "missed: its bids do not count",
    "dry run": "dry run: nothing was sent",
}
_SHAPES = {
    "ramp": "the ramp limit: the power moves early or late, and makes up for it inside the period",
    "price": "prices: an error cannot be avoided, and costs less now than in a later locked period",
    "floor price": "the price is below market.min_sell_price_eur_mwh, so nothing unsold is exported",
}
_COLUMNS = {
    "forecast_mw": "forecast MW",
    "price_eur_mwh": "EUR/MWh",
    "held_mw": "held MW",
    "planned_mw": "planned MW",
    "position_mw": "position MW",
    "soc_pct": "SOC %",
}


def explanation(site: Site, time_s: float) -> str:
    """Raises InputError if the journal has nothing for this time."""
    calendar = load_calendar(site.market.calendar)
    period_s = calendar.period_start_s(time_s)
    period_end_s = period_s + calendar.period_s
    with existing(site) as db:
        parts = [_step(site, *found)] if (found := queries.step_at(db, time_s)) else []
        if bids := trades.sent_bids(db, period_s, period_s + 1):
            parts.append(_bids(site, bids, queries.market(db, period_s, period_end_s), period_end_s))
        gates = trades.gates(db, time_s - site.control.step_s, time_s + site.market.bid_lead_s)
        parts += [_gate(site, record) for record in gates]
        if not parts:
            raise InputError(f"{journal_path(site)}: there is no step, bid or gate at {iso(time_s)}{_extent(db)}")
        if commands := queries.commands(db, period_s, time_s + site.control.step_s):
            parts.append(block("Commands in this period", [_command(site, each) for each in commands]))
        if alarms := queries.alarms(db, time_s, time_s + 1):
            parts.append(block("Alarms", [(local(each.raised_s, site), each.key, each.message) for each in alarms]))
        if outages := queries.outages(db, time_s, time_s + 1):
            rows = [(e.device, f"{e.available_pct:g} % left", f"until {local(e.until_s, site)}") for e in outages]
            parts.append(block("Planned outages", rows))
    return "\n\n".join(parts)


def _command(site: Site, record: CommandRecord) -> tuple[str, ...]:
    outcome = f"refused: {record.error}" if record.error else record.content[:160] or "applied"
    sender = ": ".join(filter(None, (record.by and f"by {record.by}", record.reason)))
    return local(record.time_s, site), record.topic, record.id or "", f"{outcome}  {sender}"


def _extent(db: Connection) -> str:
    span_s = queries.steps_span_s(db)
    return f"; the steps run from {iso(span_s[0])} to {iso(span_s[1])}" if span_s else ""


def _bids(site: Site, bids: list[Bid], market: dict[MarketKind, Series], end_s: int) -> str:
    start_s, rows = bids[0].period_start_s, []
    prices = period_prices(market, np.array([start_s, end_s]), site.market)
    for bid in bids:
        gate = f"{bid.gate}, group {bid.group}, block {bid.block}" if bid.group else bid.gate
        price_eur_mwh = prices.at_gate(bid.gate)[0] if bid.price_eur_mwh is None else bid.price_eur_mwh
        asked = f"{bid.trade_mw:+g} MW", f"to {bid.position_mw:g} MW", f"limit {bid.limit_price_eur_mwh:g} EUR/MWh"
        cleared = "" if np.isnan(price_eur_mwh) else f"price {price_eur_mwh:.2f} EUR/MWh"
        rows.append((gate, f"closed {iso(bid.closes_s)}", *asked, _answer(bid), cleared))
    return block(f"Bids for the period from {local(start_s, site)}", rows)


def _answer(bid: Bid) -> str:
    if bid.accepted_mw is None:
        return "no result of its own"
    return "refused" if bid.trade_mw and not bid.accepted_mw else f"accepted {bid.accepted_mw:+g} MW"


def _limit(limit_mw: float | None, source: str | None) -> str:
    return amount(limit_mw, "MW") + (f", set by {source}" if source else "")


def _step(site: Site, step: Step, why: StepReasons, dry_run: bool) -> str:
    limits = f"charge {amount(why.charge_limit_mw, 'MW')}, discharge {amount(why.discharge_limit_mw, 'MW')}"
    available = f"{amount(step.pv_available_mw, 'MW')} available" + (", an estimate" if step.pv_estimated else "")
    rows = [
        ("Inputs", "PV", amount(why.seen_pv_mw, "MW")),
        ("", "SOC", amount(why.seen_soc_pct, "%")),
        ("", "battery limits", limits),
        ("", "battery in service", amount(why.battery_share and 100 * why.battery_share, "%")),
        ("", "export limit", _limit(why.export_limit_mw, why.limit_source)),
        ("", "committed", amount(step.committed_mw, "MW")),
        ("", "period's error so far", amount(why.error_mwh, "MWh")),
        ("Decision", "grid target", amount(why.target_mw, "MW", "none")),
        *([("", "shaped by", _SHAPES[why.shaped_by])] if why.shaped_by else []),
        ("", "last battery setpoint", amount(why.battery_setpoint_mw, "MW", "none")),
        ("", "last PV limit", amount(why.pv_limit_mw, "MW", "none")),
        (
            "Bound by",
            "idle by order" if why.bound == "idle" else why.bound,
            f"for {why.bound_s:.0f} s" if why.bound != "none" else "",
        ),
        ("Measured", "PV", "not measured" if step.pv_mw is None else f"{amount(step.pv_mw, 'MW')} of {available}"),
        ("", "battery", amount(step.battery_mw, "MW")),
        ("", "grid", amount(step.grid_mw, "MW")),
        ("", "SOC at the end", amount(step.soc_pct, "%")),
    ]
    if why.beyond_limit_s:
        rows.append(("", "beyond a limit", f"{why.beyond_limit_mwh:.4f} MWh in {why.beyond_limit_s:.0f} s"))
    title = f"Step of {step.duration_s} s from {local(step.time_s, site)} ({iso(step.time_s)})"
    return block(title + (", in a dry run" if dry_run else ""), rows)


def _gate(site: Site, record: GateRecord) -> str:
    title = f"Gate {record.name}, closing {local(record.closes_s, site)}: {_OUTCOMES[record.outcome]}"
    if (why := record.reasons) is None:
        return title
    weather_s, periods = why["weather_issued_s"], why["periods"]
    inputs = [
        ("planned", f"{local(why['planned_s'], site)}, by {why['strategy']} on the forecast {why['forecast']}"),
        ("SOC", amount(why["soc_pct"], "%", "the battery was out")),
        ("battery in service", "idle by order" if why.get("idle") else amount(100 * why["battery_share"], "%")),
        ("export limit", _limit(why["export_limit_mw"], why["limit_source"])),
        ("history", amount(why["history_days"], "days")),
        ("weather forecast", "none" if weather_s is None else f"issued {local(weather_s, site)}"),
        *(("fell back", failure) for failure in why["failures"]),
    ]
    names = [name for name in _COLUMNS if name in periods]
    rows = [("period", *(_COLUMNS[name] for name in names), "bound by")]
    for row, start_s in enumerate(periods["start_s"]):
        values = ("-" if periods[name][row] is None else f"{periods[name][row]:z.2f}" for name in names)
        cells = (text.rjust(len(_COLUMNS[name])) for text, name in zip(values, names, strict=True))
        rows.append((local(start_s, site, "%a %H:%M"), *cells, periods["bound"][row]))
    return block(block(title, inputs) + "\n", rows)
