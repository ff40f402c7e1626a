"""What a case earns with every price and cloud known in advance, and no imbalance.

The plant sells its best plan day-ahead, and trades to the best plan at each later gate's prices. Like a real plant's,
each of these positions could be delivered. Where only the day-ahead price is known, no strategy can earn more.
It pays for own use and losses, and knows no ramp limit.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from controller.forecast.prices.auctions import gates_in_turn
from controller.market.settlement import Prices, period_prices
from controller.plant.envelope import envelope_ahead
from controller.series import Bools, Floats, Ints
from controller.strategy.dispatch import NOTHING_FIRM, Blocks, Dispatch, Store, best_dispatch
from controller.tariff import Rates, rates, settle, tells_sun_from_grid
from controller.times import DAY_S, HOUR_S, ceil_to
from hil.case import Case

_FIXED_EUR_MWH = 1e5  # as a spread, it keeps a position where it is


@dataclass(frozen=True, eq=False)
class _Periods:
    starts_s: Ints
    hours: Floats
    pv_mw: Floats
    priced: Bools  # a period with no price earns nothing, and the battery sits it out
    rates: Rates


def hindsight_optimum(case: Case) -> dict[str, float]:
    """Figures named as in a run's summary. The battery may end empty."""
    site, period_s = case.site, case.calendar.period_s
    edges_s = np.arange(case.calendar.period_start_s(case.start_s), ceil_to(case.end_s, period_s) + 1, period_s)
    hours = np.diff(np.clip(edges_s, case.start_s, case.end_s)).astype(np.float64) / HOUR_S
    prices = period_prices(case.market, edges_s, site.market)
    periods = _Periods(
        starts_s=edges_s[:-1],
        hours=hours,
        pv_mw=np.nan_to_num(case.available_mw(edges_s)).sum(axis=0),
        priced=~np.isnan(prices.day_ahead_eur_mwh),
        rates=rates(site, prices),
    )
    price_eur_mwh, zeros = np.nan_to_num(prices.day_ahead_eur_mwh), np.zeros(len(hours))
    products = _day_ahead_products(case, periods.starts_s)
    best = _best(case, periods, products, price_eur_mwh, zeros, zeros)
    trades_eur, intraday_mw = hours @ (best.position_mw * price_eur_mwh), zeros

    for own_eur_mwh in _intraday_prices(case, periods.starts_s, prices, hourly=len(products) < len(hours)):
        trades, held_mw = periods.priced & ~np.isnan(own_eur_mwh), best.position_mw
        price_eur_mwh = np.where(trades, own_eur_mwh, price_eur_mwh)
        spread_eur_mwh = np.where(trades, -periods.rates.intraday, _FIXED_EUR_MWH)
        best = _best(case, periods, np.arange(len(hours)), price_eur_mwh, held_mw, spread_eur_mwh)
        trades_eur += hours @ ((best.position_mw - held_mw) * price_eur_mwh)
        intraday_mw = intraday_mw + np.abs(best.position_mw - held_mw)

    energies = energies_of(best, hours) | {"intraday_mwh": hours * intraday_mw}
    terms = {cause: float(np.nansum(eur)) for cause, eur in settle(site, prices, energies).items()}
    net_eur = float(trades_eur) + sum(terms.values())
    return {
        "pv_available_mwh": float(hours @ periods.pv_mw),
        "curtailed_mwh": float(hours @ best.curtailed_mw),
        "discharged_mwh": float(energies["discharged_mwh"].sum()),
        "imbalance_mwh": 0.0,
        "revenue_eur": net_eur - terms["wear_eur"],
        "net_eur": net_eur,
    }


def energies_of(best: Dispatch, hours: Floats) -> dict[str, Floats]:
    """For the tariff, if the dispatch is sold day-ahead and delivered."""
    return dict.fromkeys(("intraday_mwh", "surplus_mwh", "shortfall_mwh"), 0 * hours) | {
        "exported_mwh": hours * np.maximum(best.position_mw, 0),
        "sun_exported_mwh": hours * best.sun_exported_mw,
        "imported_mwh": hours * np.maximum(-best.position_mw, 0),
        "discharged_mwh": hours * np.maximum(best.battery_mw, 0),
    }


def _day_ahead_products(case: Case, starts_s: Ints) -> Ints:
    """The first period of each."""
    first = np.ones(len(starts_s), bool)
    for gate in case.calendar.gates(case.start_s - 2 * DAY_S, case.end_s):
        if gate.kind == "day-ahead":
            day = slice(*starts_s.searchsorted([gate.first_s, gate.end_s]))
            first[day] = (starts_s[day] - gate.first_s) % case.calendar.product_s(gate) == 0
    return np.union1d(0, np.flatnonzero(first))


def _intraday_prices(case: Case, starts_s: Ints, prices: Prices, hourly: bool) -> Iterator[Floats]:
    """Those of each gate that has its own, NaN where it does not trade. With none, the intraday prices stand in."""
    names = gates_in_turn(case.calendar)
    traded = {name: np.zeros(len(starts_s), bool) for name in names}
    for gate in case.calendar.gates(case.start_s - 2 * DAY_S, case.end_s):
        if gate.name in traded:
            traded[gate.name][slice(*starts_s.searchsorted([gate.first_s, gate.end_s]))] = True
    own = [name for name in names if name in prices.auction_eur_mwh]
    for name in own:
        yield np.where(traded[name], prices.at_gate(name), np.nan)
    if names and not own and (hourly or len(case.market.get("intraday", ()))):
        yield np.where(np.any(list(traded.values()), axis=0), prices.intraday_eur_mwh, np.nan)


def _best(
    case: Case, periods: _Periods, firsts: Ints, price_eur_mwh: Floats, held_mw: Floats, spread_eur_mwh: Floats
) -> Dispatch:
    """For each period, with one position from each of `firsts` to the next."""
    site, hours = case.site, np.add.reduceat(periods.hours, firsts)
    (first, *_), bounds = envelope_ahead(site, None, periods.starts_s)
    battery, bounds = first.battery, bounds.tightest(firsts)

    def mean(values: Floats | Bools) -> Floats:
        return np.add.reduceat(values * periods.hours, firsts) / hours

    allowance_mwh = None
    if cycles := site.battery.max_cycles_per_day:  # as a mean since the start
        days = (periods.starts_s[firsts] - periods.starts_s[0]) // DAY_S + 1
        allowance_mwh = days * cycles * battery.capacity_mwh * battery.discharge_efficiency
    priced = mean(periods.priced)
    blocks = Blocks(
        hours=hours,
        pv_mw=mean(periods.pv_mw)[None],
        bounds=bounds._replace(charge_mw=priced * bounds.charge_mw, discharge_mw=priced * bounds.discharge_mw),
        connection=first.connection,
        price_eur_mwh=mean(price_eur_mwh),
        rates=Rates._make(mean(periods.priced * np.nan_to_num(rate)) for rate in periods.rates),
        held_mw=mean(held_mw),
        spread_eur_mwh=mean(spread_eur_mwh),
        allowance_mwh=allowance_mwh,
    )
    store = Store(battery, battery.reference_mwh, sun_mwh=0.0 if tells_sun_from_grid(site) else None)
    lengths = np.diff(firsts, append=len(periods.hours))
    return Dispatch._make(column.repeat(lengths) for column in best_dispatch(blocks, NOTHING_FIRM, store))
