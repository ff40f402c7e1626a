"""The book of what the plant has committed to deliver."""

from collections.abc import Iterable, Mapping

from controller.market.bids import Bid


class Book:
    """The commitment for each period, by its start. Feed it bids and schedules in the order in which they happened."""

    def __init__(self, bids_count: bool) -> None:
        self._bids_count = bids_count
        self.committed_mw: dict[int, float] = {}
        self.unconfirmed_mw: dict[int, float] = {}  # bid, and no schedule has come since

    def add_bids(self, bids: Iterable[Bid]) -> None:
        """Bids that were handed over before their gate closed."""
        positions_mw = {bid.period_start_s: bid.position_mw for bid in bids}
        (self.committed_mw if self._bids_count else self.unconfirmed_mw).update(positions_mw)

    def add_schedule(self, positions_mw: Mapping[int, float]) -> None:
        self.committed_mw.update(positions_mw)
        for start_s in positions_mw:
            self.unconfirmed_mw.pop(start_s, None)

    def forget_before(self, period_start_s: int) -> None:
        for positions_mw in (self.committed_mw, self.unconfirmed_mw):
            for start_s in [start_s for start_s in positions_mw if start_s < period_start_s]:
                del positions_mw[start_s]
