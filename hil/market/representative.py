"""Stands between the real daemon and the exchange, as a plant's market representative does."""

import structlog

from controller.errors import InputError
from controller.journal import trades
from controller.remote.commands import Schedule
from controller.service.daemon import Daemon
from controller.times import iso
from hil.market.exchange import Exchange

log = structlog.get_logger()


async def answer_gates(exchange: Exchange, daemon: Daemon, now_s: float) -> None:
    """Takes the bids of the gates that have closed to the exchange, and its results to the daemon."""
    for gate in daemon.core.calendar.gates(exchange.closed_until_s, now_s):
        await daemon.journal.flush()
        sent = await daemon.journal.read(trades.sent_bids, gate.first_s, gate.end_s)
        exchange.close_gate(gate, [bid for bid in sent if (bid.gate, bid.closes_s) == (gate.name, gate.closes_s)])
    for result in exchange.arrived(now_s):
        periods = [
            {"start": iso(start_s), "mw": mw, "price_eur_mwh": result.prices_eur_mwh.get(start_s)}
            for start_s, mw in result.positions_mw.items()
        ]
        try:
            await daemon.commitments.apply(
                Schedule.model_validate({"id": result.gate_id, "gate": result.gate_id, "periods": periods})
            )
        except InputError as error:
            log.warning("the daemon refused a result", gate=result.gate_id, why=str(error))
