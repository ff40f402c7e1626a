"""What a MWh is worth to `revenue` in each period: traded, exported, or as imbalance."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from controller import tariff
from controller.series import Bools, Floats
from controller.strategy.problem import Problem
from controller.tariff import Rates
from controller.times import HOUR_S

# The least that imbalance is taken to lose against the price, so it is never planned for gain. A single price has no
# penalty of its own, and swings widely against a plant whose errors come with the market's.
_RISK_EUR_MWH = {"dual": 20.0, "single": 50.0}
_TIMING_S = HOUR_S  # how much earlier or later than forecast a trough of day-ahead prices may well come
_LEAST_GAIN_EUR_MWH = 1.0  # beyond its cost, for a trade on a forecast price: a smaller gain is noise
_FLOOR_MARGIN_EUR_MWH = 25.0  # by which an auction may well clear below its forecast
_LAST_RESORT_EUR_MWH = 1000.0
_BIAS = 2.0  # more would earn more, and leave a worse plan to deliver when the next auction is cancelled


@dataclass(frozen=True, eq=False)
class MarginalPrices:
    """One value for each period, in EUR/MWh."""

    price: Floats  # of a trade
    auction_bias: Floats  # added to the price to choose between plans, but never earned
    spread: Floats  # for moving away from what is held
    purchase: Floats  # on top of that, where the site's highest price would refuse a purchase
    surplus: Floats  # as forecast, but always clearly worse than trading
    shortfall: Floats
    least_export: Floats  # what an export earns if the prices come early or late
    pv_floor: Floats  # the least that an export must earn for PV to be worth producing
    rates: Rates

    @classmethod
    def of(cls, problem: Problem) -> Self:
        rates, intraday = tariff.rates(problem.site, problem.prices), _after_day_ahead(problem)
        price = _trade_price(problem, intraday)
        spread = np.where(intraday, problem.spread_eur_mwh(_last_gate_name(problem)), 0.0)
        if (gate := problem.request.gate) and gate.kind != "day-ahead":
            spread[problem.traded] = problem.spread_eur_mwh(gate.name)
            spread[problem.traded] += _LEAST_GAIN_EUR_MWH * (gate.name in problem.prices.auction_eur_mwh)
        risk = _RISK_EUR_MWH[problem.site.market.imbalance_pricing] + spread
        if not problem.calendar.continuous:  # a later auction may be cancelled, so no plan counts on it to undo a trade
            waiting = ~np.isnan(problem.held_mw)
            waiting[problem.traded] = False
            spread[waiting] = risk[waiting]
        # The floor price may refuse the sale that undoes a purchase, while the purchase that replaces it goes through.
        near_floor = price < problem.site.market.min_sell_price_eur_mwh + _FLOOR_MARGIN_EUR_MWH
        spread[near_floor & (problem.held_mw < 0)] = _LAST_RESORT_EUR_MWH
        purchase = np.where(price > problem.site.market.max_buy_price_eur_mwh, _LAST_RESORT_EUR_MWH, 0.0)
        spread[: problem.locked] = purchase[: problem.locked] = 0.0
        return cls(
            price=price,
            auction_bias=_auction_bias(problem, price + rates.on_sun),
            spread=spread,
            purchase=purchase,
            surplus=np.minimum(rates.surplus, price - risk),
            shortfall=np.maximum(-rates.shortfall, price + risk),
            least_export=np.where(intraday, price, _lowest_nearby(price, problem)) + rates.on_sun,
            pv_floor=np.where(intraday, -rates.produced, tariff.break_even_day_ahead_eur_mwh(problem.site)),
            rates=rates,
        )


def _lowest_nearby(price: Floats, problem: Problem) -> Floats:
    reach = _TIMING_S // problem.calendar.period_s
    padded = np.concatenate([price[:1].repeat(reach), price, price[-1:].repeat(reach)])
    return np.asarray(np.min([padded[shift : shift + len(price)] for shift in range(2 * reach + 1)], axis=0))


def _after_day_ahead(problem: Problem) -> Bools:
    """The periods whose day-ahead auction is over."""
    return problem.edges_s[:-1] < problem.calendar.day_ahead_from_s(problem.request.open_after_s)


def _last_gate_name(problem: Problem) -> str:
    return "continuous" if problem.calendar.continuous else ["", *problem.prices.auction_eur_mwh][-1]


def _trade_price(problem: Problem, intraday: Bools) -> Floats:
    """This gate's price for what it trades. Else the day-ahead price or, once that is past, the last gate's."""
    prices, gate = problem.prices, problem.request.gate
    price = np.where(intraday, prices.at_gate(_last_gate_name(problem)), prices.day_ahead_eur_mwh)
    if gate:
        price[problem.traded] = prices.at_gate(gate.name)[problem.traded]
    return price


def _auction_bias(problem: Problem, price: Floats) -> Floats:
    """The next auction usually replaces this one's plan, which then earns only the gap between the two prices.

    So of the plans that the plant can deliver, it prefers one that sells where this auction pays more than the next.
    """
    prices, gate, bias = problem.prices, problem.request.gate, np.zeros(len(problem))
    following = dict(pairwise(["day-ahead", *prices.auction_eur_mwh]))
    if not gate or gate.name not in following:
        return bias
    gap = prices.at_gate(gate.name) - prices.at_gate(following[gate.name])
    clear_gap = np.sign(gap) * np.maximum(np.abs(gap) - problem.spread_eur_mwh(following[gate.name]), 0.0)
    replaced = slice(max(problem.firm, problem.traded.start), problem.traded.stop)
    bias[replaced] = _BIAS * clear_gap[replaced]
    # It moves the battery alone: whether PV is worth selling depends on the price's sign, which stays.
    return np.where(bias * price < 0, bias.clip(-0.9 * np.abs(price), 0.9 * np.abs(price)), bias)
