"""What a MWh is worth to `revenue` in each period: traded, exported, or as imbalance."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from controller.series import Bools, Floats
from controller.strategy.problem import Problem

# The least that imbalance is taken to lose against the price, so it is never planned for gain. A single price has no
# penalty of its own, and swings widely against a plant whose errors come with the market's.
_RISK_EUR_MWH = {"dual": 20.0, "single": 50.0}
_LEAN = 2.0  # more would earn more, and leave a worse plan to deliver when the next auction is cancelled


@dataclass(frozen=True, eq=False)
class Worth:
    """One value for each period, in EUR/MWh. The prices include the premium."""

    price: Floats
    lean: Floats  # added to the price to choose between plans, but never earned
    spread: Floats  # for moving away from what is held
    surplus: Floats  # as forecast, but always clearly worse than trading
    shortfall: Floats
    premium: Floats
    import_fee: Floats  # an import earns no premium, so it costs only what the fee is above that, and its losses

    @classmethod
    def of(cls, problem: Problem) -> Self:
        prices, market = problem.prices, problem.site.market
        intraday = _after_day_ahead(problem)
        price = _trade_price(problem, intraday)
        premium = np.where(prices.day_ahead_eur_mwh >= 0, market.premium_eur_mwh, 0.0)
        risk = _RISK_EUR_MWH[market.imbalance_pricing] + market.spread_eur_mwh
        spread = np.where(intraday, market.spread_eur_mwh, 0.0)
        if not problem.calendar.continuous:  # a later auction may be cancelled, so no plan counts on it to undo a trade
            waiting = ~np.isnan(problem.held_mw)
            waiting[problem.traded] = False
            spread[waiting] = risk
        spread[: problem.locked] = 0.0
        import_loss = 2 * problem.connection.loss * np.maximum(price, 0.0)  # on the way in, and out again
        return cls(
            price=price + premium,
            lean=_lean(problem, price + premium),
            spread=spread,
            surplus=np.minimum(prices.surplus_eur_mwh, price - risk) + premium,
            shortfall=np.maximum(prices.shortfall_eur_mwh, price + risk) + premium,
            premium=premium,
            import_fee=np.maximum(market.import_fee_eur_mwh - premium, 0.0) + import_loss,
        )


def _after_day_ahead(problem: Problem) -> Bools:
    """The periods whose day-ahead auction is over."""
    gate, calendar = problem.request.gate, problem.calendar
    now_s = gate.closes_s - 1 if gate else problem.request.from_s
    return problem.edges_s[:-1] < calendar.day_ahead_from_s(now_s)


def _trade_price(problem: Problem, intraday: Bools) -> Floats:
    """This gate's price for what it trades. Else the day-ahead price or, once that is past, the last gate's."""
    prices, gate = problem.prices, problem.request.gate
    last_name = "continuous" if problem.calendar.continuous else ["", *prices.auction_eur_mwh][-1]
    price = np.where(intraday, prices.at_gate(last_name), prices.day_ahead_eur_mwh)
    if gate:
        price[problem.traded] = prices.at_gate(gate.name)[problem.traded]
    return price


def _lean(problem: Problem, price: Floats) -> Floats:
    """The next auction usually replaces this one's plan, which then earns only the gap between the two prices.

    So of the plans that the plant can deliver, it prefers one that sells where this auction pays more than the next.
    """
    prices, gate, lean = problem.prices, problem.request.gate, np.zeros(len(problem))
    following = dict(pairwise(["day-ahead", *prices.auction_eur_mwh]))
    if not gate or gate.name not in following:
        return lean
    gap = prices.at_gate(gate.name) - prices.at_gate(following[gate.name])
    clear_gap = np.sign(gap) * np.maximum(np.abs(gap) - problem.site.market.spread_eur_mwh, 0.0)
    replaced = slice(max(problem.firm, problem.traded.start), problem.traded.stop)
    lean[replaced] = _LEAN * clear_gap[replaced]
    # It moves the battery alone: whether PV is worth selling depends on the price's sign, which stays.
    return np.where(lean * price < 0, lean.clip(-0.9 * np.abs(price), 0.9 * np.abs(price)), lean)
