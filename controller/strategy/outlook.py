"""The planner's answer, and the bids to fall back on when no answer comes in time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.config import Site
from controller.forecast import PriceForecast, PvForecast
from controller.knowledge import SLOT_S, History
from controller.market.bids import Bid
from controller.market.calendar import Calendar, Gate
from controller.market.reserves.offers import ReserveOffer
from controller.plant.connection import Connection
from controller.series import Floats, Ints, Series
from controller.strategy import Plan
from controller.strategy.bidding import make_bids
from controller.strategy.problem import Request
from controller.times import DAY_S

_RECENT_DAYS = 7


@dataclass(frozen=True, eq=False)
class Outlook:
    """A plan with the forecasts behind it and the bids that come of it."""

    made_s: float
    gate: Gate | None
    edges_s: Ints  # of the plan's periods
    plan: Plan
    bids: list[Bid]
    pv: PvForecast
    prices: PriceForecast | None
    failures: tuple[str, ...]  # what failed on the way, if a fallback was used
    replan_s: int | None
    stands_until_s: int = 0  # later rounds may bid the periods up to here as they were planned
    reserve_offers: Sequence[ReserveOffer] = ()  # for a reserve gate. Nothing is then steered by the plan


def fallback_bids(site: Site, calendar: Calendar, request: Request, gate: Gate, last: Outlook | None) -> list[Bid]:
    """Keeps what is held. For the rest it sells the last forecast, else the last week's mean. It needs numpy alone."""
    edges_s = np.arange(gate.first_s, gate.end_s + 1, calendar.period_s)
    wanted_mw = _recent_mean_mw(request.knowledge.history, edges_s)
    if last:
        forecast_mw = Series(last.pv.edges_s[:-1], last.pv.edges_s[1:], last.pv.mean_mw).mean_over(edges_s)
        wanted_mw = np.where(np.isnan(forecast_mw), wanted_mw, forecast_mw)
    starts_s, wanted_mw = edges_s[:-1], Connection.of(site, request.conditions.disturbance_mw).all_grid_mw(wanted_mw)
    kept_mw = [request.committed_mw.get(s, mw) for s, mw in zip(starts_s.tolist(), wanted_mw.tolist(), strict=True)]
    return make_bids(site, calendar, request, gate, starts_s, np.array(kept_mw))


def _recent_mean_mw(history: History, edges_s: Ints) -> Floats:
    starts_s = np.arange(history.start_s, history.end_s, SLOT_S)
    measured = Series.of(starts_s, SLOT_S, history.pv_mw + np.nan_to_num(history.wind_mw))
    area, covered_s = np.sum([measured.integral_over(edges_s - DAY_S * (1 + day)) for day in range(_RECENT_DAYS)], 0)
    return np.where(covered_s > 0, area / np.maximum(covered_s, 1), np.nan)
