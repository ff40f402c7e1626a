"""A quick stand-in for a backtest, to rank sizes by. It is no bound, and means little until a backtest scales it.

Unlike the day-ahead optimum, it runs the battery on the last gate's prices, where a plant ends up, and sells reserves.
"""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from controller.market.reserves.offers import price_kind
from controller.market.reserves.rules import PRODUCTS
from controller.plant.headroom import headroom_for
from controller.series import EMPTY, Floats, Ints
from controller.strategy.dispatch import Blocks, Store, trading_programme
from hil.case import Case
from hil.yardsticks.optimum import Periods


def screened(case: Case) -> dict[str, float]:
    """Figures as the optimum's. The battery starts empty, so its charge is no gain."""
    periods = Periods(case.with_settings({"battery.soc_ref_pct": case.site.battery.soc_min_pct}))
    prices, names = periods.prices, case.calendar.intraday_names
    price_eur_mwh = prices.intraday_eur_mwh if names else prices.day_ahead_eur_mwh
    for own_eur_mwh in (prices.auction_eur_mwh[name] for name in names if name in prices.auction_eur_mwh):
        price_eur_mwh = np.where(np.isnan(own_eur_mwh), price_eur_mwh, own_eur_mwh)
    price_eur_mwh = periods.priced * np.nan_to_num(price_eur_mwh)
    firsts = np.arange(len(price_eur_mwh)) if names else periods.day_ahead_products()
    blocks, store = periods.programme(firsts, price_eur_mwh, at_work=periods.priced)
    reserve_eur = 0.0
    if case.site.reserves and case.site.battery.capacity_mwh:
        blocks, reserve_eur = _with_reserves(case, blocks, store, periods.starts_s[firsts])
    figures = periods.best(firsts, price_eur_mwh, blocks, store)
    return figures | {name: figures[name] + reserve_eur for name in ("revenue_eur", "net_eur")}


def _with_reserves(case: Case, blocks: Blocks, store: Store, starts_s: Ints) -> tuple[Blocks, float]:
    """The best reserves to sell, in whole lots: what they leave for trading, and what they earn."""
    rules, bounds = case.site.reserve_rules, blocks.bounds
    first, last = rules.day_of(starts_s[0]), rules.day_of(starts_s[-1])
    edges_s = np.unique(np.hstack([rules.edges_s(first + timedelta(day)) for day in range((last - first).days + 1)]))
    block = edges_s.searchsorted(starts_s, "right") - 1
    eur_mw = _incomes_eur_mw_h(case, edges_s) * np.bincount(block, blocks.hours, len(edges_s) - 1)

    lp, flows, grid = trading_programme(blocks, store)
    per_mw = headroom_for(case.site, np.eye(len(PRODUCTS)), with_margin=True)
    power_mw = min(bounds.discharge_mw.max(), bounds.export_mw.max())
    most_mw = _in_lots(power_mw / per_mw[:2].max(axis=0), rules.lot_mw)
    sold = lp.variables(eur_mw.shape, 0, (eur_mw > 0) * most_mw[:, None], eur_mw)
    up_mw, down_mw, up_mwh, down_mwh = ([*zip(-row, sold[:, block], strict=True)] for row in per_mw)
    lp.at_least(-bounds.discharge_mw, (-1, flows.discharge[0]), *up_mw)
    lp.at_least(-bounds.charge_mw, (-1, flows.charge[0]), *down_mw)
    lp.at_least(-blocks.connection.all_grid_mw(bounds.export_mw), (-1, grid[0]), *up_mw)
    lp.at_least(blocks.connection.all_grid_mw(-bounds.import_mw), (1, grid[0]), *down_mw)
    lp.at_least(-bounds.import_mw, *down_mw)
    at_start = np.append(lp.variables((1,), store.energy_mwh, store.energy_mwh), flows.energy[0, :-1])
    for energy in (at_start, flows.energy[0]):
        lp.at_least(bounds.floor_mwh.clip(max=store.energy_mwh), (1, energy), *up_mwh)
        lp.at_least(-bounds.ceiling_mwh.clip(store.energy_mwh), (-1, energy), *down_mwh)

    sold_mw = _in_lots(lp.maximise()[0][sold], rules.lot_mw)
    held = per_mw @ sold_mw[:, block] * np.array([[1], [1], [-1], [1]])
    kept = ("discharge_mw", "export_mw"), ("charge_mw", "import_mw"), ("floor_mwh",), ("ceiling_mwh",)
    left = {
        name: (getattr(bounds, name) - row).clip(0) for names, row in zip(kept, held, strict=True) for name in names
    }
    return replace(blocks, bounds=bounds._replace(**left)), float((sold_mw * eur_mw).sum())


def _incomes_eur_mw_h(case: Case, edges_s: Ints) -> Floats:
    """By product and block. Paid as bid, a plant gets the share that the best limit for each time of day would get."""
    rules, incomes = case.site.reserve_rules, np.zeros((len(PRODUCTS), len(edges_s) - 1))
    for product in case.site.reserves.products if case.site.reserves else ():
        prices = np.nan_to_num(case.market.get(price_kind(product), EMPTY).mean_over(edges_s)).clip(0)
        if rules[product].paid == "as bid" and prices.any():
            blocks = 24 // rules.block_h
            alike = [np.sort(prices[first::blocks]) for first in range(blocks)]
            prices *= sum((each * np.arange(len(each), 0, -1)).max(initial=0) for each in alike) / prices.sum()
        incomes[PRODUCTS.index(product)] = prices
    return incomes


def _in_lots(mw: Floats, lot_mw: float) -> Floats:
    return np.asarray(np.floor(mw / lot_mw + 1e-4) * lot_mw)
