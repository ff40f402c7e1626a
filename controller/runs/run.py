"""A stretch of operation, simulated or real, as tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from controller.config import Site
from controller.knowledge import MarketKind
from controller.market.bids import Bid
from controller.market.calendar import Calendar
from controller.series import EMPTY, Floats, Series
from controller.signals import Step


@dataclass(frozen=True, eq=False)
class Run:
    site: Site
    calendar: Calendar
    steps: pd.DataFrame  # the fields of `Step`, in order of time; NaN was not measured
    bids: pd.DataFrame  # the fields of `Bid`, in order of submission
    soc_start_pct: float
    market: Mapping[MarketKind, Series] = field(default_factory=dict)
    notes: Mapping[str, float] = field(default_factory=dict)  # further figures for the summary
    ordered_limit_mw: Series = EMPTY  # the lowest export limit that operators had ordered, while there was one


def steps_table(steps: Sequence[Step] | Floats) -> pd.DataFrame:
    rows = np.asarray(steps, np.float64).reshape(-1, len(Step._fields))
    table = pd.DataFrame(rows, columns=list(Step._fields), copy=False)
    return table.astype({"time_s": np.int64, "duration_s": np.int64, "pv_estimated": bool})


def bids_table(bids: Sequence[Bid]) -> pd.DataFrame:
    """What the market has not answered is NaN."""
    types = Bid.__annotations__ | {"accepted_mw": float, "price_eur_mwh": float}
    return pd.DataFrame(bids, columns=list(Bid._fields)).astype(types)
