"""The most that a case could earn with every price and cloud known in advance, and no imbalance."""

import numpy as np

from controller.market.settlement import period_prices
from controller.plant.battery import Battery
from controller.strategy.dispatch import NOTHING_FIRM, Blocks, Store, best_dispatch
from controller.times import HOUR_S, ceil_to
from hil.case import Case


def hindsight_optimum(case: Case) -> dict[str, float]:
    """Figures named as in a run's summary. Everything is sold day-ahead, and the battery may end empty."""
    site, period_s = case.site, case.calendar.period_s
    edges_s = np.arange(case.calendar.period_start_s(case.start_s), ceil_to(case.end_s, period_s) + 1, period_s)
    hours = np.diff(np.clip(edges_s, case.start_s, case.end_s)).astype(np.float64) / HOUR_S
    pv_mw = np.nan_to_num(case.available_mw(edges_s)).sum(axis=0)
    price_eur_mwh = period_prices(case.market, edges_s, site.market).day_ahead_eur_mwh
    priced = ~np.isnan(price_eur_mwh)  # a period with no price earns nothing, and the battery sits it out

    battery, zeros, price_eur_mwh = Battery.of(site.battery), np.zeros(len(hours)), np.nan_to_num(price_eur_mwh)
    limit_mw, floor_mwh, power_mw = (
        zeros + site.site.export_limit_mw,
        zeros + battery.floor_mwh,
        priced * battery.power_mw,
    )
    blocks = Blocks(hours, pv_mw[None], price_eur_mwh, limit_mw, floor_mwh, power_mw, power_mw, zeros, zeros)
    store = Store(battery, battery.reference_mwh, site.import_limit_mw, (site.battery.wear_eur_mwh,))
    best = best_dispatch(blocks, NOTHING_FIRM, store)

    revenue_eur = float(hours @ (best.position_mw * price_eur_mwh))
    discharged_mwh = float(hours @ np.maximum(best.battery_mw, 0))
    return {
        "pv_available_mwh": float(hours @ pv_mw),
        "curtailed_mwh": float(hours @ best.curtailed_mw),
        "discharged_mwh": discharged_mwh,
        "imbalance_mwh": 0.0,
        "revenue_eur": revenue_eur,
        "net_eur": revenue_eur - site.battery.wear_eur_mwh * discharged_mwh,
    }
