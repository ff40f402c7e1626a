"""Stands between the real daemon and the exchange, as a plant's market representative does."""

from datetime import timedelta

import structlog

from controller.errors import InputError
from controller.journal import trades
from controller.remote.commands import Activate, Command, Reserve, Schedule
from controller.service.daemon import Daemon
from controller.times import iso
from hil.market.exchange import Exchange
from hil.market.pool import Pool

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


async def act_as_pool(pool: Pool, daemon: Daemon, now_s: float) -> None:
    """Clears the offers of the gates that have closed, and sends the awards and the aFRR setpoint."""
    if not (settings := daemon.site.reserves):
        return
    for gate in settings.market.gates_for(settings.products, settings.market.day_of(now_s) + timedelta(1)):
        if pool.closed_until_s < gate.closes_s <= now_s:
            pool.close_gate(gate, daemon.trader.reserves.offered_at(gate))
    commands: list[Command] = []
    if awards := pool.arrived(now_s):
        names = "product", "block_start", "mw", "price_eur_mw_h"
        lines = [dict(zip(names, (a.product, iso(a.start_s), a.mw, a.price_eur_mw_h), strict=True)) for a in awards]
        commands.append(Reserve.model_validate({"id": f"r{now_s}", "awards": lines}))
    if (share := pool.signals(now_s)[1]) is not None:
        commands.append(Activate(id=f"x{now_s}", mw=pool.asked_mw(now_s, 0, share)[1]))
    for command in commands:
        try:
            await daemon.facade.apply(command)
        except InputError as error:
            log.warning("the daemon refused the pool's command", topic=command.topic, why=str(error))
