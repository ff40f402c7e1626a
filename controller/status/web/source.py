"""What the web server asks of the daemon."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from controller.config import Site
from controller.forecast import PvForecast
from controller.knowledge import MarketKind
from controller.market.bids import Bid
from controller.runs.accounts import TermsOverTime
from controller.series import Series
from controller.signals import Step
from controller.status.model import Status


@dataclass(frozen=True, eq=False)
class Records:
    """What is known of a span of time. Each part may reach beyond the span. Another thread reads it: give copies."""

    steps: Sequence[Step] = ()  # in order of time
    bids: Sequence[Bid] = ()  # for the span's periods, in order of submission
    committed_mw: Mapping[int, float] = field(default_factory=dict)  # by period; needed only where there is no step
    unconfirmed_mw: Mapping[int, float] = field(default_factory=dict)
    forecasts: Sequence[PvForecast] = ()  # oldest first: a later one overrides
    market: Mapping[MarketKind, Series] = field(default_factory=dict)
    stored_sun_mwh: float = 0.0  # at the span's start, for the tariff
    terms: TermsOverTime = ()


class Source(Protocol):
    """Both methods run on the daemon's own event loop, and only a few times a second however many clients ask."""

    @property
    def site(self) -> Site:
        """As the last reload left it. It is frozen, so any thread may read it."""
        ...

    def status(self) -> Status:
        """From memory."""
        ...

    async def records(self, start_s: int, end_s: int) -> Records:
        """For one market day, past or to come. It reads the journal off the loop."""
        ...
