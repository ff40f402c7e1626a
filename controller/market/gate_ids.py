"""Finds the calendar's gate that an id names."""

import re
from datetime import UTC, datetime

from controller.market.bids import gate_id
from controller.market.calendar import Calendar, Gate

STAMP = re.compile(r"2\d{7}T\d{4}Z(?=_)")


def gate_with_id(calendar: Calendar, given_id: str) -> Gate | None:
    gate = gate_named_in(calendar, given_id)
    return gate if gate and gate_id(gate.name, gate.closes_s) == given_id else None


def gate_named_in(calendar: Calendar, text: str) -> Gate | None:
    """The gate whose id is part of this text, such as a bid's id or the name of a file in the outbox."""
    for stamp in STAMP.finditer(text):
        try:
            minute_s = datetime.strptime(stamp[0], "%Y%m%dT%H%MZ").replace(tzinfo=UTC).timestamp()
        except ValueError:
            continue
        for gate in sorted(calendar.gates(minute_s - 1, minute_s + 59), key=lambda each: -len(each.name)):
            if re.match(rf"_{re.escape(gate.name)}(?![A-Za-z0-9])", text[stamp.end() :]):
                return gate
    return None
