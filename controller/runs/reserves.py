"""A run's reserves: their money for each period, and how well they were held. It needs no pandas."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from controller.config import Site
from controller.knowledge import MarketKind
from controller.market.reserves.offers import (
    ACTIVATED_AFRR,
    ACTIVATED_FCR,
    INCOME,
    UNHELD,
    ReserveOffer,
    at_times,
    award_series,
    awarded_in,
    held_table_mw,
)
from controller.market.reserves.rules import PRODUCTS
from controller.series import EMPTY, Columns, Floats, Ints, Series
from controller.tariff import usual_activation_eur_mw_h
from controller.times import HOUR_S, iso

Market = Mapping[MarketKind, Series]

RESERVE_CAUSES = {"reserve_eur": "Reserves", "activation_eur": "Activation"}
_SIGNALS = ACTIVATED_FCR, ACTIVATED_AFRR, ACTIVATED_AFRR  # of each of the products


def afrr_mwh(market: Market, starts_s: Ints, period_s: int) -> Floats:
    """The energy that is taken out of each period's imbalance."""
    return np.asarray(_integrals(market.get(ACTIVATED_AFRR, EMPTY), starts_s, period_s)[0])


def reserve_money(site: Site, period_s: int, energy: Columns, market: Market, price_eur_mwh: Floats) -> Columns:
    """aFRR's energy has no prices of its own, and earns the day-ahead price. With no signal, the usual is charged."""
    starts_s, hours, price_eur_mwh = energy["start_s"], energy["hours"], np.nan_to_num(price_eur_mwh)
    if INCOME not in market:
        return {name: np.zeros(len(hours)) for name in RESERVE_CAUSES}
    usual_eur_h = _awarded_mw(market, starts_s) * usual_activation_eur_mw_h(site, price_eur_mwh)
    usual_eur = (usual_eur_h * _unsignalled_h(market, starts_s, period_s, hours)).sum(axis=0)
    return {
        "reserve_eur": at_times(market[INCOME], starts_s) * hours,
        "activation_eur": afrr_mwh(market, starts_s, period_s) * price_eur_mwh - usual_eur,
    }


def reserve_figures(steps: Columns, market: Market, offers: Sequence[ReserveOffer]) -> dict[str, float]:
    """For the summary. In a step with no reading of the battery, nothing counts as held."""
    times_s, hours = steps["time_s"], steps["duration_s"] / HOUR_S
    awarded_mw = _awarded_mw(market, times_s)
    signals_mw = np.array([at_times(market.get(kind, EMPTY), times_s, np.nan) for kind in _SIGNALS])
    unheld = np.where(np.isnan(steps["soc_pct"]), 1.0, at_times(market.get(UNHELD, EMPTY), times_s))
    sold_h, figures = hours * awarded_mw.any(axis=0), {}
    for product, mw in zip(PRODUCTS, awarded_mw, strict=True):
        income = award_series([each for each in offers if each.product == product]).get(INCOME, EMPTY)
        figures[f"{product}_mean_mw"] = mw @ hours / max(hours.sum(), 1e-9)
        figures[f"{product}_eur"] = at_times(income, times_s) @ hours
    return figures | {
        "reserve_unheld_pct": 100 * (sold_h @ unheld) / max(sold_h.sum(), 1e-9),
        "usual_activation_hours": hours[((awarded_mw > 0) & np.isnan(signals_mw)).any(axis=0)].sum(),
    }


def reserve_lines(offers: Iterable[ReserveOffer]) -> Iterator[str]:
    yield "submitted_at,product,block_start,duration_s,offered_mw,limit_price_eur_mw_h,awarded_mw,price_eur_mw_h\n"
    for each in offers:
        numbers = each.offered_mw, each.limit_price_eur_mw_h, each.awarded_mw, each.price_eur_mw_h
        cells = ",".join("" if number is None else str(number) for number in numbers)
        yield f"{iso(each.submitted_s)},{each.product},{iso(each.start_s)},{each.end_s - each.start_s},{cells}\n"


def _awarded_mw(market: Market, starts_s: Ints) -> Floats:
    return held_table_mw(awarded_in(market), starts_s)


def _unsignalled_h(market: Market, starts_s: Ints, period_s: int, hours: Floats) -> Floats:
    known_h = np.array([_integrals(market.get(kind, EMPTY), starts_s, period_s)[1] for kind in _SIGNALS])
    return np.asarray((hours - known_h).clip(0))


def _integrals(series: Series, starts_s: Ints, period_s: int) -> Floats:
    """Over each period, in hours: the values, and the time that has one."""
    if not len(series) or not len(starts_s):
        return np.zeros((2, len(starts_s)))
    edges_s = np.column_stack([starts_s, starts_s + period_s]).ravel()
    return np.array(series.integral_over(edges_s))[:, ::2] / HOUR_S
