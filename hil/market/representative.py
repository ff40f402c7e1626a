"""Stands between the real daemon and the exchange, as a plant's market representative does."""

from controller.journal import queries
from controller.remote.commands import Schedule
from controller.service.daemon import Daemon
from controller.times import iso
from hil.market.exchange import Exchange


class Representative:
    def __init__(self, exchange: Exchange) -> None:
        self.exchange = exchange

    async def serve(self, daemon: Daemon, now_s: float) -> None:
        """Takes the bids of the gates that have closed to the exchange, and its results to the daemon."""
        await self.submit_until(daemon, now_s)
        for result in self.exchange.arrived(now_s):
            periods = [
                {"start": iso(start_s), "mw": mw, "price_eur_mwh": result.prices_eur_mwh.get(start_s)}
                for start_s, mw in result.positions_mw.items()
            ]
            command = {"id": result.gate_id, "gate": result.gate_id, "periods": periods}
            await daemon.commitments.apply(Schedule.model_validate(command))

    async def submit_until(self, daemon: Daemon, time_s: float) -> None:
        gates = self.exchange.open_gates
        while gates and (gate := gates[0]).closes_s <= time_s:
            await daemon.journal.flush()
            sent = await daemon.journal.read(queries.sent_bids, gate.first_s, gate.end_s)
            self.exchange.close_gate([bid for bid in sent if (bid.gate, bid.closes_s) == (gate.name, gate.closes_s)])
