"""What published day-ahead prices change between two plans."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

import numpy as np

from controller.knowledge import MarketKind
from controller.series import EMPTY, Series
from controller.strategy.outlook import Outlook


class KnownPrices:
    def __init__(self, floor_eur_mwh: float) -> None:
        self._floor_eur_mwh, self._lowest_eur_mwh = floor_eur_mwh, inf
        self._day_ahead, self._until_s = EMPTY, 0

    def take(self, market: Mapping[MarketKind, Series], outlook: Outlook | None) -> Outlook | None:
        """Returns the outlook, with its imbalance prices moved by as much as the news differs from its forecast."""
        self._day_ahead = market.get("day_ahead", EMPTY)
        self._lowest_eur_mwh = float(self._day_ahead.values.min(initial=inf))
        before_s = self._until_s
        self._until_s = max(before_s, int(self._day_ahead.end_s[-1])) if len(self._day_ahead) else before_s
        if self._until_s == before_s or outlook is None or outlook.prices is None:
            return outlook
        plan, edges_s = outlook.plan, outlook.edges_s
        if plan.shortfall_eur_mwh is None or plan.surplus_eur_mwh is None:
            return outlook
        gap_eur_mwh = self._day_ahead.mean_over(edges_s) - outlook.prices.day_ahead_eur_mwh
        news_eur_mwh = np.where(edges_s[1:] > before_s, np.nan_to_num(gap_eur_mwh), 0.0)
        shortfall, surplus = plan.shortfall_eur_mwh + news_eur_mwh, plan.surplus_eur_mwh + news_eur_mwh
        return replace(outlook, plan=replace(plan, shortfall_eur_mwh=shortfall, surplus_eur_mwh=surplus))

    def is_below_floor(self, start_s: int, end_s: int) -> bool:
        if self._lowest_eur_mwh >= self._floor_eur_mwh:
            return False
        return bool(self._day_ahead.mean_over(np.array([start_s, end_s]))[0] < self._floor_eur_mwh)
