"""The alarms that follow from the daemon's state, raised and cleared after each cycle."""

from controller.devices.plant import Plant
from controller.journal import Journal
from controller.service.alarms import Alarms
from controller.service.loop import ControlLoop
from controller.trading.missing_results import overdue_warning, unconfirmed_warning
from controller.trading.trader import Trader


def review(alarms: Alarms, trader: Trader, plant: Plant, loop: ControlLoop, journal: Journal, is_blind: bool) -> None:
    """`is_blind`: the reading has been missing for longer than devices take to be found."""
    alarms.set_group("devices", {f"{code}/{device}".rstrip("/"): text for code, device, text in plant.troubles()})
    if is_blind:
        cause = "the PV power is not known" if loop.reading.pv_mw is None else "no battery is in service"
        alarms.set("safe_state", f"{cause}, so PV is exported within its limits, and the battery at most charges")
    elif loop.has_reading:
        alarms.set("safe_state", None)
    alarms.set("beyond_limit", loop.limits.warning)
    alarms.set("battery_under_floor", trader.core.watch.floor_warning)
    failures = "; ".join(trader.core.solver_failures)
    alarms.set("tracker", f"the tracker fell back: {failures}" if failures else None)
    alarms.set("unconfirmed", unconfirmed_warning(trader, loop.now_s))
    alarms.set("result_overdue", overdue_warning(trader, loop.now_s))
    alarms.set("journal", journal.trouble)
    alarms.expire()
