"""Each period's energy and money, from steps and trades. It needs no pandas, so the status page uses it too."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.config import Site
from controller.knowledge import MarketKind
from controller.market.bids import Bid
from controller.market.settlement import Prices, period_prices, settle
from controller.series import Floats, Ints, Series
from controller.times import HOUR_S

MONEY_COLUMNS = ("day_ahead_eur", "intraday_eur", "spread_eur", "surplus_eur", "shortfall_eur", "wear_eur")

Columns = dict[str, NDArray[Any]]


def energy_by_period(steps: Columns, period_s: int) -> Columns:
    """A row for each period that has a step. `steps` has the fields of `Step`, in order of time."""
    starts_s, rows = np.unique(steps["time_s"] // period_s * period_s, return_inverse=True)
    step_hours = steps["duration_s"] / HOUR_S

    def energy_mwh(power_mw: Floats) -> Floats:
        return np.bincount(rows, np.nan_to_num(power_mw) * step_hours, len(starts_s)).astype(np.float64)

    # A schedule may come in the middle of a period. It holds for all of it, so the last step's value counts.
    last_steps = rows.searchsorted(np.arange(len(starts_s)), "right") - 1
    committed_mw, hours = steps["committed_mw"][last_steps], energy_mwh(np.ones(len(rows)))
    grid_mw = np.where(np.isnan(steps["grid_mw"]), committed_mw[rows], steps["grid_mw"])  # unmeasured is on target
    committed_mwh, delivered_mwh = committed_mw * hours, energy_mwh(grid_mw)
    return {
        "start_s": starts_s,
        "hours": hours,
        "pv_available_mwh": energy_mwh(steps["pv_available_mw"]),
        "curtailed_mwh": energy_mwh(steps["pv_available_mw"] - steps["pv_mw"]),
        "discharged_mwh": energy_mwh(np.maximum(steps["battery_mw"], 0)),
        "committed_mwh": committed_mwh,
        "delivered_mwh": delivered_mwh,
        "imbalance_mwh": delivered_mwh - committed_mwh,
    }


def money_by_period(
    site: Site, period_s: int, energy: Columns, bids: Iterable[Bid], market: Mapping[MarketKind, Series]
) -> Columns:
    """The prices and `MONEY_COLUMNS` for the rows of `energy`, NaN where a period has no price."""
    prices = _prices_of(energy["start_s"], period_s, market, site)
    net_mw, volume_mw = _intraday_mw(energy["start_s"], bids)
    money = settle(
        day_ahead_mwh=energy["committed_mwh"] - net_mw * energy["hours"],
        committed_mwh=energy["committed_mwh"],
        traded_intraday_mwh=volume_mw * energy["hours"],
        delivered_mwh=energy["delivered_mwh"],
        prices=prices,
        spread_eur_mwh=site.market.spread_eur_mwh,
    )
    return vars(prices) | vars(money) | {"wear_eur": -site.battery.wear_eur_mwh * energy["discharged_mwh"]}


def _prices_of(starts_s: Ints, period_s: int, market: Mapping[MarketKind, Series], site: Site) -> Prices:
    first_s, last_s = (starts_s[0], starts_s[-1]) if len(starts_s) else (0, 0)
    every = period_prices(market, np.arange(first_s, last_s + period_s + 1, period_s), site.market)
    rows = (starts_s - first_s) // period_s
    return Prices(**{name: values[rows] for name, values in vars(every).items()})


def _intraday_mw(starts_s: Ints, bids: Iterable[Bid]) -> tuple[Floats, Floats]:
    """Sales less purchases after the day-ahead gate, and the two added up."""
    row_of = {start_s: row for row, start_s in enumerate(starts_s.tolist())}
    net_mw, volume_mw = np.zeros(len(starts_s)), np.zeros(len(starts_s))
    for bid in bids:
        if bid.gate != "day-ahead" and (row := row_of.get(bid.period_start_s)) is not None:
            net_mw[row] += bid.trade_mw
            volume_mw[row] += abs(bid.trade_mw)
    return net_mw, volume_mw
