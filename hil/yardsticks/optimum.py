"""What a case earns with every price and cloud known in advance: the day-ahead optimum, and a bound on any run.

Both pay for own use and losses, know no ramp limit, and may leave the battery empty.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from controller.market.calendar import Gate
from controller.market.settlement import period_prices
from controller.plant.ageing import ageing_figures
from controller.plant.envelope import envelope_ahead, envelope_at
from controller.series import Bools, Floats, Ints
from controller.strategy.dispatch import NOTHING_FIRM, Blocks, Dispatch, Store, best_dispatch, most_eur
from controller.tariff import Rates, rates, settle, spread_eur_mwh, tells_sun_from_grid
from controller.times import DAY_S, HOUR_S, ceil_to
from hil.case import Case


def hindsight_optimum(case: Case) -> dict[str, float]:
    """The best plan is sold day-ahead and delivered. Figures are named as in a run's summary."""
    periods = Periods(case)
    firsts, price_eur_mwh = periods.day_ahead_products(), np.nan_to_num(periods.prices.day_ahead_eur_mwh)
    blocks, store = periods.programme(firsts, price_eur_mwh, at_work=periods.priced)
    return periods.best(firsts, price_eur_mwh, blocks, store)


def upper_bound_eur(case: Case) -> float:
    """No run nets more, whatever it bids, knows or fails to deliver.

    Over gates 1 to K, income is the sum of (price k - price k+1) x position k, plus the last price times the delivery.
    Imbalance is the last of these gates. Each term is taken at its best: the delivery over all that the plant can do,
    and each position over all that may be bid, as a position need not be one that could be delivered.
    """
    periods, site = Periods(case), case.site
    least_mw, most_mw = envelope_at(site).position_range_mw
    price_eur_mwh, eur_h = periods.prices.day_ahead_eur_mwh.copy(), np.zeros(len(periods.hours))
    for traded, sale_eur_mwh, purchase_eur_mwh in periods.later_chances():
        # Any price between the two flatters every trade. The nearest to the last one gives the lowest bound.
        low, high = np.minimum(sale_eur_mwh, purchase_eur_mwh), np.maximum(sale_eur_mwh, purchase_eur_mwh)
        gap = np.nan_to_num(price_eur_mwh[traded] - price_eur_mwh[traded].clip(low, high))
        eur_h[traded] += np.maximum(gap * least_mw, gap * most_mw)
        eur_h[traded] += np.fmax(sale_eur_mwh - purchase_eur_mwh, 0) * (most_mw - least_mw)  # surplus above shortfall
        price_eur_mwh[traded] -= gap

    every = np.arange(len(eur_h))
    blocks, store = periods.programme(every, np.nan_to_num(price_eur_mwh), at_work=np.ones(len(every), bool))
    if site.battery.efficiency_model == "power":  # it nears 1 at a low power
        store = replace(store, battery=replace(store.battery, charge_efficiency=1.0, discharge_efficiency=1.0))
    return float(periods.hours @ eur_h) + most_eur(replace(blocks, allowance_mwh=None), store)


def energies_of(best: Dispatch, hours: Floats) -> dict[str, Floats]:
    """For the tariff, if the dispatch is sold day-ahead and delivered."""
    return dict.fromkeys(("surplus_mwh", "shortfall_mwh"), 0 * hours) | {
        "produced_mwh": hours * best.produced_mw,
        "exported_mwh": hours * np.maximum(best.position_mw, 0),
        "sun_exported_mwh": hours * best.sun_exported_mw,
        "imported_mwh": hours * np.maximum(-best.position_mw, 0),
        "discharged_mwh": hours * np.maximum(best.battery_mw, 0),
    }


class Periods:
    """A case's periods. One with no price earns nothing."""

    def __init__(self, case: Case) -> None:
        period_s = case.calendar.period_s
        edges_s = np.arange(case.calendar.period_start_s(case.start_s), ceil_to(case.end_s, period_s) + 1, period_s)
        self.case, self.starts_s = case, edges_s[:-1]
        self.hours = np.diff(np.clip(edges_s, case.start_s, case.end_s)).astype(np.float64) / HOUR_S
        self.pv_mw = np.nan_to_num(case.available_mw(edges_s)).sum(axis=0)
        self.prices = period_prices(case.market, edges_s, case.site.market)
        self.priced = ~np.isnan(self.prices.day_ahead_eur_mwh)

    @cached_property
    def gates(self) -> Sequence[Gate]:
        return self.case.calendar.gates(self.case.start_s - 2 * DAY_S, self.case.end_s)

    def day_ahead_products(self) -> Ints:
        """The first period of each."""
        first = np.ones(len(self.starts_s), bool)
        for gate in self.gates:
            if gate.kind == "day-ahead":
                day = slice(*self.starts_s.searchsorted([gate.first_s, gate.end_s]))
                first[day] = (self.starts_s[day] - gate.first_s) % self.case.calendar.product_s(gate) == 0
        return np.union1d(0, np.flatnonzero(first))

    def later_chances(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Each intraday gate in turn, then imbalance: its periods, what a sale earns and what a purchase costs."""
        for gate in self.gates:
            if gate.kind != "day-ahead":
                traded = slice(*self.starts_s.searchsorted([gate.first_s, gate.end_s]))
                spread = spread_eur_mwh(self.case.site, gate.name in self.prices.auction_eur_mwh)
                price_eur_mwh = self.prices.at_gate(gate.name)[traded]
                yield traded, price_eur_mwh - spread, price_eur_mwh + spread
        yield slice(None), self.prices.surplus_eur_mwh, self.prices.shortfall_eur_mwh

    def programme(self, firsts: Ints, price_eur_mwh: Floats, at_work: Bools) -> tuple[Blocks, Store]:
        """With one position from each of `firsts` to the next, and a battery that rests unless it is `at_work`."""
        site, hours = self.case.site, np.add.reduceat(self.hours, firsts)
        ahead = envelope_ahead(site, None, self.starts_s)
        first, bounds = ahead.periods[0], ahead.bounds
        battery, bounds = first.battery, bounds.tightest(firsts)

        def mean(values: Floats | Bools) -> Floats:
            return np.add.reduceat(values * self.hours, firsts) / hours

        allowance_mwh = None
        if cycles := site.battery.max_cycles_per_day:  # as a mean since the start
            days = (self.starts_s[firsts] - self.starts_s[0]) // DAY_S + 1
            allowance_mwh = days * cycles * battery.capacity_mwh * battery.discharge_efficiency
        share = mean(at_work)
        blocks = Blocks(
            hours=hours,
            pv_mw=mean(self.pv_mw)[None],
            bounds=bounds._replace(charge_mw=share * bounds.charge_mw, discharge_mw=share * bounds.discharge_mw),
            connection=first.connection,
            price_eur_mwh=mean(price_eur_mwh),
            rates=Rates._make(mean(self.priced * np.nan_to_num(rate)) for rate in rates(site, self.prices)),
            held_mw=0 * hours,
            spread_eur_mwh=0 * hours,
            allowance_mwh=allowance_mwh,
        )
        return blocks, Store(battery, battery.reference_mwh, sun_mwh=0.0 if tells_sun_from_grid(site) else None)

    def best(self, firsts: Ints, price_eur_mwh: Floats, blocks: Blocks, store: Store) -> dict[str, float]:
        """The figures of a programme's best dispatch."""
        case, hours = self.case, self.hours
        lengths = np.diff(firsts, append=len(hours))
        best = Dispatch._make(column.repeat(lengths) for column in best_dispatch(blocks, NOTHING_FIRM, store))
        energies = energies_of(best, hours)
        terms = {cause: float(np.nansum(eur)) for cause, eur in settle(case.site, self.prices, energies).items()}
        net_eur = float(hours @ (best.position_mw * price_eur_mwh)) + sum(terms.values())
        battery = case.site.battery
        soc_pct = np.append(battery.soc_ref_pct, 100 * best.energy_mwh / (battery.capacity_mwh or np.nan))
        ageing = ageing_figures(soc_pct, case.end_s - case.start_s, battery.ageing)
        return {
            "expected_lifetime_years": ageing["expected_lifetime_years"],
            "pv_available_mwh": float(hours @ self.pv_mw),
            "curtailed_mwh": float(hours @ best.curtailed_mw),
            "discharged_mwh": float(energies["discharged_mwh"].sum()),
            "imbalance_mwh": 0.0,
            "revenue_eur": net_eur - terms["wear_eur"],
            "net_eur": net_eur,
        }
