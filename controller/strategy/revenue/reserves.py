"""How many MW of reserve to offer for each block, and at what price.

The offers are variables of the trading programme, tied to its power and energy. It is solved for a ladder of rising
incomes. The MW that come in at a rung cost at most that income in trading, or in a reserve that is auctioned later, and
become one price step. All the steps can be held together, so any part of them that wins can be held too.
"""

from itertools import pairwise

import numpy as np

from controller.forecast.prices.reserves import CHANCES, likely_prices
from controller.market.reserves.offers import ReserveOffer, price_kind
from controller.market.reserves.rules import PRODUCTS, ProductRules, ReserveGate, Rules
from controller.plant.headroom import headroom_for
from controller.series import EMPTY, Floats, Ints
from controller.strategy.dispatch import Blocks, Flows, Store, partial_outages, trading_programme
from controller.strategy.lp import Lp
from controller.strategy.problem import Problem
from controller.tariff import usual_activation_eur_mw_h
from controller.times import HOUR_S

_RUNGS = np.array([0.5, 0.75, 1.0, 1.5, 3.0])  # times the expected income
_RESTORING_MW_PER_MW = 0.1  # FCR holds little energy, so power is left for the trades that restore it
_UNHELD_EUR_MWH = 1e5  # no price pays for an offer that cannot be held
_ROUNDING = 1e-6


def reserve_offers(
    problem: Problem, gate: ReserveGate, blocks: Blocks, store: Store, firsts: Ints
) -> list[ReserveOffer]:
    """`firsts` has the first period of each of the programme's blocks, none of which spans two of the gate's."""
    site, knowledge, edges_s = problem.site, problem.request.knowledge, np.array(gate.edges_s)
    rules, on_offer = site.reserve_rules, np.array([product in gate.products for product in PRODUCTS])[:, None]
    is_open = np.array([_is_open(problem, gate, rules, row) for row in range(len(PRODUCTS))])[:, None]
    likely = [likely_prices(rules, each, knowledge.market.get(price_kind(each), EMPTY), edges_s) for each in PRODUCTS]
    energy_eur_mwh = [problem.prices.day_ahead_eur_mwh[slice(*map(problem.index, s))].mean() for s in pairwise(edges_s)]
    activation = usual_activation_eur_mw_h(site, np.array(energy_eur_mwh))
    expected = np.array([_expected_income(rules[each], prices) for each, prices in zip(PRODUCTS, likely, strict=True)])

    lp, flows, grid = trading_programme(blocks, store)
    sold = lp.variables(expected.shape, 0, is_open * site.battery.power_mw)
    _tie(lp, problem, blocks, firsts, flows, grid, sold, edges_s)
    offers: dict[tuple[int, int, float], float] = {}  # by product, block and price
    before_mw, hours = np.zeros(expected.shape), np.diff(edges_s) / HOUR_S
    for lower, rung in pairwise([0.0, *_RUNGS]):
        income = expected * np.where(on_offer, rung, 1.0)
        best_mw = lp.maximise_with(sold, before_mw, hours * (income - activation))[sold]
        whole_mw = on_offer * np.floor(best_mw / rules.lot_mw + _ROUNDING) * rules.lot_mw
        for row, block in np.argwhere(whole_mw > before_mw).tolist():
            costs = expected[row, block] * lower, income[row, block]
            step = row, block, _limit_price(rules[PRODUCTS[row]], likely[row][block], *costs)
            offers[step] = offers.get(step, 0.0) + float(whole_mw[row, block] - before_mw[row, block])
        before_mw = np.maximum(whole_mw, before_mw)
    return _numbered(offers, int(knowledge.now_s), gate)


def _is_open(problem: Problem, gate: ReserveGate, rules: Rules, row: int) -> bool:
    """Whether the site sells this product, at this gate or a later one for the same day."""
    sold = problem.site.reserves.products if problem.site.reserves else ()
    return PRODUCTS[row] in sold and rules[PRODUCTS[row]].closes >= rules[gate.products[0]].closes


def _expected_income(product: ProductRules, prices: Floats) -> Floats:
    """For each block, in EUR/MW/h. Paid as bid, it is that of the best limit, and far below the mean price."""
    return np.asarray(prices.mean(axis=1) if product.paid == "marginal" else (prices * CHANCES).max(axis=1))


def _limit_price(product: ProductRules, prices: Floats, least_cost: float, most_cost: float) -> float:
    """Where the marginal price is paid, the cost. Paid as bid, what gains most beyond the cost, on average."""
    best = prices[((prices - (least_cost + most_cost) / 2) * CHANCES).argmax()] if product.paid == "as bid" else 0.0
    return round(float(max(best, most_cost)), 2)


def _tie(
    lp: Lp,
    problem: Problem,
    blocks: Blocks,
    firsts: Ints,
    flows: Flows,
    grid: Ints,
    sold: Ints,
    edges_s: Ints,
) -> None:
    """The headroom of what is sold must be free all through its block, on top of what is held already."""
    starts_s, at_meter = problem.edges_s[firsts], blocks.connection.all_grid_mw
    inside = np.flatnonzero((edges_s[0] <= starts_s) & (starts_s < edges_s[-1]))
    own = sold[:, edges_s.searchsorted(starts_s[inside], "right") - 1]
    per_mw = headroom_for(problem.site, np.eye(len(PRODUCTS)), with_margin=True)
    per_mw[:2, PRODUCTS.index("fcr")] += _RESTORING_MW_PER_MW
    up_mw, down_mw, up_mwh, down_mwh = (
        [(-each, mw) for each, mw in zip(row, own, strict=True) if each] for row in per_mw
    )
    free, hard = (each.bounds.tightest(firsts) for each in (problem.envelope, problem.hard_envelope))
    # The grid limits must leave room with the plant at rest: neither the sun nor a purchase is sure enough.
    lp.at_least(-free.export_mw[inside], *up_mw)
    lp.at_least(-free.import_mw[inside], *down_mw)
    lp.at_least(-free.discharge_mw[inside], (-1, flows.discharge[0, inside]), *up_mw)
    lp.at_least(-free.charge_mw[inside], (-1, flows.charge[0, inside]), *down_mw)
    lp.at_least(-at_meter(free.export_mw)[inside], (-1, grid[0, inside]), *up_mw)
    lp.at_least(at_meter(-free.import_mw)[inside], (1, grid[0, inside]), *down_mw)

    margin_mwh = problem.calendar.tick_mw / 2  # for an hour's position that is rounded to the tick
    staying = np.ones(len(firsts))  # in an outage to come, the part that stays must hold all of the energy
    if blocks.working_share is not None:
        partly, _ = partial_outages(blocks.working_share)
        staying[partly] = blocks.working_share[partly]
    up_mwh, down_mwh = ([(each / staying[inside], mw) for each, mw in terms] for terms in (up_mwh, down_mwh))
    held_up_mwh, held_down_mwh = problem.headroom[2:, firsts[inside]] / staying[inside] + margin_mwh
    floor_mwh, ceiling_mwh = hard.floor_mwh[inside] + held_up_mwh, hard.ceiling_mwh[inside] - held_down_mwh
    at_start = np.append(lp.variables((1,), *[problem.unlocked_energy_mwh] * 2), flows.energy[0, :-1])
    for energy in (at_start[inside], flows.energy[0, inside]):
        lp.rather_at_least(floor_mwh, _UNHELD_EUR_MWH, (1, energy), *up_mwh)
        lp.rather_at_least(-ceiling_mwh, _UNHELD_EUR_MWH, (-1, energy), *down_mwh)


def _numbered(offers: dict[tuple[int, int, float], float], now_s: int, gate: ReserveGate) -> list[ReserveOffer]:
    found: list[ReserveOffer] = []
    for (row, block, price), mw in sorted(offers.items()):
        start_s, end_s = gate.edges_s[block : block + 2]
        step = sum((each.product, each.start_s) == (PRODUCTS[row], start_s) for each in found)
        found.append(ReserveOffer(now_s, PRODUCTS[row], start_s, end_s, step, round(mw, 6), price))
    return found
