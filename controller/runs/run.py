"""A stretch of operation, simulated or real, as tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from controller.config import Site
from controller.knowledge import MarketKind
from controller.market.bids import Bid
from controller.market.calendar import Calendar
from controller.market.groups import PLANNED
from controller.market.reserves.offers import ReserveOffer
from controller.runs.accounts import TermsOverTime
from controller.series import EMPTY, Floats, Series
from controller.signals import Step

STEP_TYPES = dict.fromkeys(Step._fields, "float64") | {"time_s": "int64", "duration_s": "int32", "pv_estimated": "bool"}
_PIECE_DAYS = 100


@dataclass(frozen=True, eq=False)
class Run:
    site: Site
    calendar: Calendar
    steps: pd.DataFrame  # the fields of `Step`, in order of time; NaN was not measured. A plant's adds `unrecorded`
    bids: pd.DataFrame  # the fields of `Bid`, in order of submission
    soc_start_pct: float
    market: Mapping[MarketKind, Series] = field(default_factory=dict)
    notes: Mapping[str, float] = field(default_factory=dict)  # further figures for the summary
    ordered_limit_mw: Series = EMPTY  # the lowest export limit that operators had ordered, while there was one
    stored_sun_mwh: float = 0.0  # at the start, for the tariff
    terms: TermsOverTime = ()
    reserve_offers: Sequence[ReserveOffer] = ()  # `market` has the series of their awards and activation
    decimals: Mapping[str, int] = field(default_factory=dict)  # to which `pieces` rounds these columns

    @cached_property
    def standing_bids(self) -> pd.DataFrame:
        """Of each exclusive group only the block that won, or else the planned one, so that volumes add up."""
        bids = self.bids
        traded = bids["block"] * (bids["accepted_mw"].abs() > 0)
        won = traded.groupby([bids["closes_s"], bids["group"]]).transform("max")
        return bids[(bids["group"] == 0) | (bids["block"] == won.clip(lower=PLANNED))]

    @property
    def span_s(self) -> tuple[int, int]:
        """From the first step's start to the last one's end."""
        return int(self.steps["time_s"].iloc[0]), int(self.steps["time_s"].iloc[-1] + self.steps["duration_s"].iloc[-1])

    def pieces(self) -> Iterator[pd.DataFrame]:
        """The steps in stretches of whole market days, so that arithmetic on many years needs little memory."""
        times_s, cuts = self.steps["time_s"].to_numpy(), []
        if len(times_s):
            first, last = self.calendar.day_of(times_s[0]), self.calendar.day_of(times_s[-1])
            days = [first + timedelta(count) for count in range(_PIECE_DAYS, (last - first).days + 1, _PIECE_DAYS)]
            cuts = sorted({int(times_s.searchsorted(self.calendar.day_span_s(day)[0])) for day in days})
        for start, stop in pairwise([0, *cuts, len(times_s)]):
            piece = self.steps.iloc[start:stop].astype(STEP_TYPES).round(dict(self.decimals))
            yield piece.set_axis(pd.RangeIndex(start, stop))

    def step_before(self, piece: pd.DataFrame, name: str, at_start: float = np.nan) -> Floats:
        """For each step of one of the `pieces`, this column's value a step earlier."""
        first = piece.index[0] if len(piece) else 0
        return np.append(self.steps[name].iloc[first - 1] if first else at_start, piece[name])[:-1]


def steps_table(steps: Sequence[Step] | Floats) -> pd.DataFrame:
    rows = np.asarray(steps, np.float64).reshape(-1, len(Step._fields))
    table = pd.DataFrame(rows, columns=list(Step._fields), copy=False)
    return table.astype(STEP_TYPES)


def bids_table(bids: Sequence[Bid]) -> pd.DataFrame:
    """What the market has not answered is NaN."""
    types = Bid.__annotations__ | {"accepted_mw": float, "price_eur_mwh": float}
    return pd.DataFrame(bids, columns=list(Bid._fields)).astype(types)
