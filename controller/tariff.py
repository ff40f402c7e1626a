"""What a period's energies are worth at the meter, beside their trades.

The accounts settle with these terms and the planner optimises with them, so a plan is valued as it will be settled.
A new fee is one more line in `TERMS`, and one in `_SETTINGS`.
"""

from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.market.reserves.rules import DOWNWARD, PRODUCTS, UPWARD
from controller.market.settlement import Prices
from controller.plant.envelope import envelope_at
from controller.series import Bools, Columns, Floats, Series
from controller.times import HOUR_S

_SETTINGS = (
    "site.grid_charging",  # with it, only a part of the export earns the premium
    "battery.wear_eur_mwh",
    "market.spread_eur_mwh",
    "market.premium_eur_mwh",
    "market.import_fee_eur_mwh",
    "market.imbalance_pricing",
    "market.surplus_penalty_pct",
    "market.shortfall_penalty_pct",
)
_EXCHANGE_FEE_EUR_MWH = 0.2
_UNPRICED_SPREAD_EUR_MWH = 10.0  # a stand-in price misses that the market moves against those who must correct
_ROUNDING_EUR_MWH = 1e-6  # a mean of prices is not exact, and a price of zero keeps the premium


class Rates(NamedTuple):
    """What one more MWh of each energy earns in each period, in EUR/MWh. A cost is negative."""

    surplus: Floats
    shortfall: Floats
    exported: Floats
    sun_exported: Floats  # the part of that which PV or wind gave, directly or through the battery
    imported: Floats
    discharged: Floats
    produced: Floats  # by PV and wind, at their terminals, wherever it then goes

    @property
    def on_sun(self) -> Floats:
        """All that an export of the sun's energy earns beside its price."""
        return self.exported + self.sun_exported


class Term(NamedTuple):
    cause: str  # its name in the accounts
    label: str
    energy: str  # a field of `Rates`
    eur_mwh: Callable[[Site, Prices], Floats | float]


def _premium_eur_mwh(site: Site, prices: Prices) -> Floats:
    return np.where(_not_negative(prices.day_ahead_eur_mwh), site.market.premium_eur_mwh, 0.0)


def _ppa_eur_mwh(site: Site, prices: Prices) -> Floats | float:
    """The plant still sells in the market, and the buyer makes up the difference. So the battery keeps its spreads."""
    if not (ppa := site.ppa):
        return 0.0
    settled = _not_negative(prices.day_ahead_eur_mwh) | (ppa.negative_prices == "paid")
    return np.where(settled, ppa.share_pct / 100 * (ppa.price_eur_mwh - prices.day_ahead_eur_mwh), 0.0)


def _not_negative(day_ahead_eur_mwh: Floats) -> Bools:
    return ~(day_ahead_eur_mwh < -_ROUNDING_EUR_MWH)


TERMS = (
    Term("surplus_eur", "Surplus", "surplus", lambda _, prices: prices.surplus_eur_mwh),
    Term("shortfall_eur", "Shortfall", "shortfall", lambda _, prices: -prices.shortfall_eur_mwh),
    Term("premium_eur", "Premium", "sun_exported", _premium_eur_mwh),
    Term("ppa_eur", "PPA", "produced", _ppa_eur_mwh),
    Term("import_fee_eur", "Import fee", "imported", lambda site, _: -site.market.import_fee_eur_mwh),
    Term("wear_eur", "Wear", "discharged", lambda site, _: -site.battery.wear_eur_mwh),
)


def stated_terms(site: Site) -> dict[str, object]:
    """The settings that price a period, for `with_settings`."""
    return {key: attrgetter(key)(site) for key in _SETTINGS} | {"ppa": site.ppa and site.ppa.model_dump()}


def break_even_day_ahead_eur_mwh(site: Site) -> float:
    """The day-ahead price below which it no longer pays to produce. It is 0 unless a PPA pays at negative prices."""
    if not (ppa := site.ppa) or ppa.negative_prices == "unpaid":
        return 0.0
    even_eur_mwh = -ppa.price_eur_mwh * ppa.share_pct / max(100 - ppa.share_pct, 1e-9)
    return max(even_eur_mwh, min(site.market.min_sell_price_eur_mwh, 0.0))


def spread_eur_mwh(site: Site, has_own_price: bool) -> float:
    """What an intraday trade costs on top of its price."""
    if site.market.spread_eur_mwh is not None:
        return site.market.spread_eur_mwh
    return _EXCHANGE_FEE_EUR_MWH if has_own_price else _UNPRICED_SPREAD_EUR_MWH


def rates(site: Site, prices: Prices) -> Rates:
    table = np.zeros((len(Rates._fields), len(prices.day_ahead_eur_mwh)))
    for term in TERMS:
        table[Rates._fields.index(term.energy)] += term.eur_mwh(site, prices)
    return Rates._make(table)


def settle(site: Site, prices: Prices, energies: Mapping[str, Floats]) -> dict[str, Floats]:
    """Each period's EUR by cause. `energies` has each field of `Rates`, with `_mwh` after its name."""
    return {term.cause: energies[f"{term.energy}_mwh"] * term.eur_mwh(site, prices) for term in TERMS}


def usual_activation_eur_mw_h(site: Site, price_eur_mwh: Floats) -> Floats:
    """The wear and losses of a reserve's usual activation: a row for each product, and a column for each price."""
    battery, share = site.battery, np.array([site.reserve_rules[each].usual_activation_pct / 100 for each in PRODUCTS])
    out_mwh, in_mwh = share * np.array([UPWARD, DOWNWARD]) / (UPWARD + DOWNWARD)
    lost_mwh = out_mwh * (1 / battery.discharge_efficiency - 1) + in_mwh * (1 - battery.charge_efficiency)
    other_eur = out_mwh * battery.wear_eur_mwh + in_mwh * site.market.import_fee_eur_mwh
    return np.asarray(other_eur[:, None] + np.outer(lost_mwh, price_eur_mwh.clip(0)))


def tells_sun_from_grid(site: Site) -> bool:
    """Whether the battery holds energy of both origins, and they earn differently."""
    return site.site.grid_charging and site.market.premium_eur_mwh > 0


def follow_sun(site: Site, steps: Columns, day_ahead: Series, stored_mwh: float) -> tuple[Floats, float]:
    """The sun's part of each step's export in MW, and the sun's energy that the cells hold after the last.

    Sun charges the battery before the grid does. It leaves first where it earns the premium, and otherwise last.
    """
    exported_mw = np.nan_to_num(steps["grid_mw"]).clip(0)
    if not tells_sun_from_grid(site) or not len(exported_mw):
        return exported_mw, stored_mwh
    envelope, hours = envelope_at(site), steps["duration_s"] / HOUR_S
    battery, kept = envelope.battery, 1 - envelope.connection.loss
    pv_mw, battery_mw = np.nan_to_num(steps["pv_mw"]).clip(0), np.nan_to_num(steps["battery_mw"])
    direct_mw = (pv_mw + battery_mw).clip(0, pv_mw)
    pays = _not_negative(day_ahead.mean_over(np.append(steps["time_s"], steps["time_s"][-1] + 1), coverage=0.0))
    wanted_mw = pays * (exported_mw / kept - direct_mw).clip(0, battery_mw.clip(0))
    usable_mwh = np.nan_to_num(steps["soc_pct"] / 100 * battery.capacity_mwh - battery.floor_mwh, nan=np.inf).clip(0)
    flows_mwh = battery.all_drawn_mwh(wanted_mw + direct_mw - pv_mw, hours).tolist()
    for row, most_mwh in enumerate(usable_mwh.tolist()):
        flows_mwh[row] = min(flows_mwh[row], stored_mwh)
        stored_mwh = min(stored_mwh - flows_mwh[row], most_mwh)
    given_mw = battery.all_power_for_mw(np.array(flows_mwh), hours).clip(0)
    return np.minimum(exported_mw, (direct_mw + given_mw) * kept), stored_mwh
