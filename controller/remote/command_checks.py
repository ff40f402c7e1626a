"""Whether a well-formed command makes sense for this plant, now."""

from controller.config import Site
from controller.errors import InputError
from controller.market.bids import gate_id
from controller.market.calendar import Calendar
from controller.market.gate_ids import gate_with_id
from controller.plant.envelope import envelope_at
from controller.remote.commands import Command, ExportLimit, Schedule
from controller.times import DAY_S, iso

SCHEDULE_AHEAD_DAYS = 14
_TOLERANCE_MW = 1e-6


def checked(command: Command, site: Site, calendar: Calendar, now_s: float) -> Command:
    """The command as it applies: a schedule that names no gate loses the periods that are over. Raises InputError."""
    if isinstance(command, ExportLimit):
        _check_limit(command, site, now_s)
    if not isinstance(command, Schedule):
        return command
    _check_starts(command, calendar, now_s)
    if command.gate:
        _check_gate(command, command.gate, calendar, now_s + site.market.bid_lead_s)
        return command
    if command.prices_eur_mwh:
        raise InputError("price_eur_mwh needs gate, to say whose price it is")
    least_mw, most_mw = envelope_at(site).position_range_mw
    for start_s, position_mw in command.positions_mw.items():
        check_position(start_s, position_mw, least_mw, most_mw)
    running_s = calendar.period_start_s(now_s)
    periods = tuple(period for period in command.periods if period.start.timestamp() >= running_s)
    if not periods:
        raise InputError(f"every period is over: the running one began at {iso(running_s)}")
    return command.model_copy(update={"periods": periods})


def check_position(start_s: int, position_mw: float, least_mw: float, most_mw: float) -> None:
    if not least_mw - _TOLERANCE_MW <= position_mw <= most_mw + _TOLERANCE_MW:
        limits = f"{least_mw + 0.0:g} to {most_mw:g} MW"
        raise InputError(f"{iso(start_s)}: {position_mw:g} MW is outside the plant's range of {limits}")


def _check_limit(limit: ExportLimit, site: Site, now_s: float) -> None:
    if limit.mw is None:
        return
    # A limit that no flow could reach is a mistake, such as kW for MW. Obeying it would lift the one in force.
    envelope = envelope_at(site)
    most_mw = max(envelope.generation_mw + envelope.discharge_mw, envelope.export_limit_mw)
    if limit.mw > most_mw:
        raise InputError(f"{limit.mw:g} MW is above the plant's rating of {most_mw:g} MW; null lifts a limit")
    if limit.until and limit.until.timestamp() <= now_s:
        raise InputError(f"until has passed: it is now {iso(now_s)}")


def _check_starts(schedule: Schedule, calendar: Calendar, now_s: float) -> None:
    seen: set[float] = set()
    for period in schedule.periods:
        start_s = period.start.timestamp()
        if start_s % calendar.period_s:
            raise InputError(f"{period.start.isoformat()} is not the start of a {calendar.period_min}-minute period")
        if start_s in seen:
            raise InputError(f"{iso(start_s)} is listed twice")
        if start_s > now_s + SCHEDULE_AHEAD_DAYS * DAY_S:
            raise InputError(f"{iso(start_s)} is more than {SCHEDULE_AHEAD_DAYS} days ahead")
        seen.add(start_s)


def _check_gate(result: Schedule, given_id: str, calendar: Calendar, bid_until_s: float) -> None:
    """Under a wrong gate, the right one's pending bids would go on top of their own result."""
    if (gate := gate_with_id(calendar, given_id)) is None:
        last = calendar.gates(bid_until_s - 2 * DAY_S, bid_until_s)[-1]
        example = gate_id(last.name, last.closes_s)
        raise InputError(f"gate: there is no gate {given_id}: give the id of a bids message, such as {example}")
    if gate.closes_s > bid_until_s:
        raise InputError(f"gate: {given_id} has not been bid yet")
    open_until_s = max(each.end_s for each in calendar.gates(gate.closes_s - 2 * DAY_S, gate.closes_s))
    for start_s in result.positions_mw:
        if not gate.closes_s - DAY_S <= start_s < open_until_s:
            raise InputError(f"{iso(start_s)} was not being traded at the gate {given_id}")
