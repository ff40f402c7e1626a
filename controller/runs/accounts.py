"""Each period's energy and money, from steps and trades. It needs no pandas, so the status page uses it too."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from math import isnan
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.knowledge import MarketKind
from controller.market.bids import Bid
from controller.market.settlement import Prices, period_prices
from controller.runs.reserves import RESERVE_CAUSES, afrr_mwh, reserve_money
from controller.series import EMPTY, Columns, Floats, Ints, Series
from controller.tariff import TERMS, follow_sun, rates, settle, spread_eur_mwh
from controller.times import HOUR_S, ceil_to

CAUSES = {"day_ahead_eur": "Day-ahead", "intraday_eur": "Intraday", "spread_eur": "Spread"}
CAUSES |= RESERVE_CAUSES | {term.cause: term.label for term in TERMS}
MONEY_COLUMNS = tuple(CAUSES)
SAME_EUR_MWH = 1e-5  # a result this near to the price that stands in for its gate has no price of its own

TermsOverTime = Sequence[tuple[int, Site]]  # when the terms changed, and the site as it was priced from then on


class Trades(NamedTuple):
    """What the gates of one name traded in each period."""

    sold_mwh: Floats
    bought_mwh: Floats
    income_eur: Floats  # NaN where the period has no day-ahead price
    spread_eur: Floats  # a cost, so negative


def energy_by_period(
    site: Site, steps: Columns, period_s: int, market: Mapping[MarketKind, Series], stored_sun_mwh: float
) -> tuple[Columns, float]:
    """A row for each period that has a step, and the sun that is left stored. `steps` is in order of time."""
    starts_s, rows = np.unique(steps["time_s"] // period_s * period_s, return_inverse=True)
    step_hours = steps["duration_s"] / HOUR_S

    def energy_mwh(power_mw: Floats) -> Floats:
        return np.bincount(rows, np.nan_to_num(power_mw) * step_hours, len(starts_s)).astype(np.float64)

    # A schedule may come in the middle of a period. It holds for all of it, so the last step's value counts.
    last_steps = rows.searchsorted(np.arange(len(starts_s)), "right") - 1
    committed_mw, hours = steps["committed_mw"][last_steps], energy_mwh(np.ones(len(rows)))
    grid_mw = np.nan_to_num(steps["grid_mw"])  # only what was measured counts as delivered
    committed_mwh, delivered_mwh = committed_mw * hours, energy_mwh(grid_mw)
    no_pv = np.isnan(steps["pv_mw"])  # then the meter tells
    pv_mw = np.where(no_pv, grid_mw - np.nan_to_num(steps["battery_mw"]), steps["pv_mw"])
    day_ahead, activated_mwh = market.get("day_ahead", EMPTY), afrr_mwh(market, starts_s, period_s)
    sun_mw, stored_sun_mwh = follow_sun(site, steps | {"grid_mw": grid_mw, "pv_mw": pv_mw}, day_ahead, stored_sun_mwh)
    return {
        "start_s": starts_s,
        "hours": hours,
        "unmeasured_s": np.bincount(rows, np.isnan(steps["grid_mw"]) * steps["duration_s"], len(starts_s)),
        "pv_available_mwh": energy_mwh(np.where(no_pv, pv_mw.clip(0), steps["pv_available_mw"])),
        "produced_mwh": energy_mwh(np.maximum(pv_mw, 0)),
        "curtailed_mwh": energy_mwh(steps["pv_available_mw"] - steps["pv_mw"]),
        "charged_mwh": energy_mwh(np.maximum(-steps["battery_mw"], 0)),
        "discharged_mwh": energy_mwh(np.maximum(steps["battery_mw"], 0)),
        "committed_mwh": committed_mwh,
        "delivered_mwh": delivered_mwh,
        "exported_mwh": energy_mwh(np.maximum(grid_mw, 0)),
        "sun_exported_mwh": energy_mwh(sun_mw),
        "imported_mwh": energy_mwh(np.maximum(-grid_mw, 0)),
        "afrr_mwh": activated_mwh,
        "imbalance_mwh": delivered_mwh - committed_mwh - activated_mwh,
    }, stored_sun_mwh


def accounts_by_period(
    site: Site,
    terms: TermsOverTime,
    period_s: int,
    steps: Columns,
    bids: Sequence[Bid],
    market: Mapping[MarketKind, Series],
    stored_sun_mwh: float,
) -> tuple[Columns, float]:
    """`energy_by_period` with `money_by_period`. Each period has the terms of its start, or else the earliest known."""
    cuts = steps["time_s"].searchsorted([ceil_to(from_s, period_s) for from_s, _ in terms[1:]]).tolist()
    parts = []
    for then, span in zip([each for _, each in terms] or [site], pairwise([0, *cuts, None]), strict=True):
        own = {name: column[slice(*span)] for name, column in steps.items()}
        energy, stored_sun_mwh = energy_by_period(then, own, period_s, market, stored_sun_mwh)
        parts.append(energy | money_by_period(then, period_s, energy, bids, market))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, stored_sun_mwh


def money_by_period(
    site: Site, period_s: int, energy: Columns, bids: Iterable[Bid], market: Mapping[MarketKind, Series]
) -> Columns:
    """The prices and `MONEY_COLUMNS` for the rows of `energy`, NaN where a period has no price."""
    prices = prices_of(energy["start_s"], period_s, market, site)
    day_ahead, *intraday = trades_by_gate(site, energy, bids, prices).values()
    priced = np.where(np.isnan(prices.day_ahead_eur_mwh), np.nan, 1.0)
    traded = {
        "surplus_mwh": np.maximum(energy["imbalance_mwh"], 0),
        "shortfall_mwh": np.maximum(-energy["imbalance_mwh"], 0),
    }
    terms = settle(site, prices, energy | traded)
    day_ahead_mwh, marginal = day_ahead.sold_mwh - day_ahead.bought_mwh, rates(site, prices)
    return {
        "day_ahead_mwh": day_ahead_mwh,
        "intraday_mwh": energy["committed_mwh"] - day_ahead_mwh,
        "day_ahead_eur_mwh": prices.day_ahead_eur_mwh,
        "intraday_eur_mwh": prices.intraday_eur_mwh,
        "surplus_eur_mwh": prices.surplus_eur_mwh,
        "shortfall_eur_mwh": prices.shortfall_eur_mwh,
        "premium_eur_mwh": priced * marginal.on_sun,
        "ppa_eur_mwh": priced * marginal.produced,
        "day_ahead_eur": day_ahead.income_eur,
        "intraday_eur": priced * sum(gate.income_eur for gate in intraday),
        "spread_eur": priced * sum(gate.spread_eur for gate in intraday),
        **reserve_money(site, period_s, energy, market, prices.day_ahead_eur_mwh),
        **{cause: eur if cause == "wear_eur" else priced * eur for cause, eur in terms.items()},
    }


def trades_by_gate(site: Site, energy: Columns, bids: Iterable[Bid], prices: Prices) -> dict[str, Trades]:
    """The day-ahead gate comes first. It takes whatever part of the commitment no later trade explains.

    A bid that no result has answered counts as accepted, at its gate's price or else at the intraday price.
    """
    hours, row_of = energy["hours"], {start_s: row for row, start_s in enumerate(energy["start_s"].tolist())}
    nothing_eur = np.where(np.isnan(prices.day_ahead_eur_mwh), np.nan, 0.0)
    later: dict[str, Trades] = {}
    for bid in bids:
        if bid.gate == "day-ahead" or (row := row_of.get(bid.period_start_s)) is None:
            continue
        if bid.gate not in later:
            later[bid.gate] = Trades(np.zeros(len(hours)), np.zeros(len(hours)), nothing_eur.copy(), nothing_eur.copy())
        trades, traded_mwh = later[bid.gate], _first_known(bid.accepted_mw, bid.trade_mw) * hours[row]
        price_eur_mwh = _first_known(bid.price_eur_mwh, prices.at_gate(bid.gate)[row], prices.intraday_eur_mwh[row])
        (trades.sold_mwh if traded_mwh > 0 else trades.bought_mwh)[row] += abs(traded_mwh)
        trades.income_eur[row] += traded_mwh * price_eur_mwh
        is_own = bid.gate in prices.auction_eur_mwh or abs(price_eur_mwh - prices.intraday_eur_mwh[row]) > SAME_EUR_MWH
        trades.spread_eur[row] -= abs(traded_mwh) * spread_eur_mwh(site, is_own)
    rest_mwh = energy["committed_mwh"] - sum(gate.sold_mwh - gate.bought_mwh for gate in later.values())
    day_ahead = Trades(rest_mwh.clip(0), (-rest_mwh).clip(0), rest_mwh * prices.day_ahead_eur_mwh, nothing_eur)
    return {"day-ahead": day_ahead, **later}


def prices_of(starts_s: Ints, period_s: int, market: Mapping[MarketKind, Series], site: Site) -> Prices:
    """For periods that are in order, but may have gaps between them."""
    first_s, last_s = (starts_s[0], starts_s[-1]) if len(starts_s) else (0, 0)
    every = period_prices(market, np.arange(first_s, last_s + period_s + 1, period_s), site.market)
    rows = (starts_s - first_s) // period_s
    return Prices(
        every.day_ahead_eur_mwh[rows],
        every.intraday_eur_mwh[rows],
        every.surplus_eur_mwh[rows],
        every.shortfall_eur_mwh[rows],
        auction_eur_mwh={name: prices[rows] for name, prices in every.auction_eur_mwh.items()},
    )


def _first_known(*values: float | None) -> float:
    return next((value for value in values if value is not None and not isnan(value)), np.nan)
