"""A run's money: by cause, by gate and by day, and what should make a reader doubt it."""

import numpy as np
import pandas as pd
import structlog

from controller.knowledge import auction_kind
from controller.market.bids import Bid
from controller.market.publication import published_s
from controller.market.settlement import Prices
from controller.plant.envelope import envelope_at
from controller.runs.accounts import MONEY_COLUMNS, SAME_EUR_MWH, prices_of, trades_by_gate
from controller.runs.run import Run
from controller.series import EMPTY, Floats, Ints, Series
from controller.tariff import rates, tells_sun_from_grid
from controller.times import DAY_S, iso

log = structlog.get_logger()


def money_figures(run: Run, periods: pd.DataFrame) -> dict[str, float]:
    causes = {name: periods[name].sum() for name in MONEY_COLUMNS}
    unpriced_s = periods.index[periods["day_ahead_eur_mwh"].isna()]
    if len(unpriced_s):
        log.warning("periods with no price are left out of the money", count=len(unpriced_s), first=iso(unpriced_s[0]))
    net_eur, bids = sum(causes.values()), _priced_bids(run, periods)
    bare_eur, soc_pct = run.notes.get("no_battery_net_eur"), run.steps["soc_pct"].dropna()
    unanswered = bids[bids["accepted_mw"].isna()]
    margin_eur = unanswered["trade_mw"] * (unanswered["valued_eur_mwh"] - unanswered["limit_price_eur_mwh"])
    return {
        "revenue_eur": net_eur - causes["wear_eur"],
        "net_eur": net_eur,
        **({} if bare_eur is None else {"battery_gain_eur": net_eur - bare_eur}),
        **causes,
        "stored_eur": stored_eur(run, periods, soc_pct.iloc[-1] - run.soc_start_pct if len(soc_pct) else 0.0),
        "unpriced_periods": len(unpriced_s),
        **_missing_prices(run, periods),
        "trades_beyond_limit_price": int((margin_eur < 0).sum()),
        "traded_at_known_price_mwh": _at_known_price_mwh(run, bids),
    }


def stored_eur(run: Run, periods: pd.DataFrame, gained_pct: float) -> float:
    """What this change of the battery's charge is worth. It is no part of the net.

    Energy that is gone is valued at the mean price of the run's discharging, and more energy at that of its charging.
    """
    battery = envelope_at(run.site).battery
    gained_mwh = battery.stored_mwh(gained_pct)
    moved_mwh = periods["charged_mwh" if gained_mwh > 0 else "discharged_mwh"]
    price_eur_mwh = periods["day_ahead_eur_mwh"]
    if not tells_sun_from_grid(run.site):
        price_eur_mwh = price_eur_mwh + rates(run.site, _prices(run, periods)).on_sun
    mean_eur_mwh = (moved_mwh * price_eur_mwh).sum() / max(moved_mwh.sum(), 1e-9)
    return float(-battery.power_for_mw(-gained_mwh, 1.0) * mean_eur_mwh)


def money_by_day(run: Run, periods: pd.DataFrame) -> pd.DataFrame:
    days = pd.to_datetime(periods.index, unit="s", utc=True).tz_convert(run.calendar.timezone).date
    table = periods[list(MONEY_COLUMNS)].groupby(days).sum(min_count=1)
    table["net_eur"] = table.sum(axis="columns").where(table["day_ahead_eur"].notna())
    return table


def money_by_gate(run: Run, periods: pd.DataFrame) -> dict[str, dict[str, float]]:
    """In the calendar's order. `gain_eur` is what the same energy would not have earned at the day-ahead price."""
    prices, starts_s = _prices(run, periods), periods.index.to_numpy()
    energy = {name: periods[name].to_numpy() for name in ("hours", "committed_mwh")} | {"start_s": starts_s}
    traded = trades_by_gate(run.site, energy, map(Bid._make, run.standing_bids.itertuples(index=False)), prices)
    bids = _priced_bids(run, periods)
    refused_mw = (bids["trade_mw"].abs() - bids["accepted_mw"].abs()).clip(lower=0)
    refused_mwh = (refused_mw * bids["hours"]).groupby(bids["gate"]).sum()
    rows = {}
    for name in dict.fromkeys(["day-ahead", *run.calendar.intraday_names, *traded]):
        if trades := traded.get(name):
            at_day_ahead_eur = (trades.sold_mwh - trades.bought_mwh) * prices.day_ahead_eur_mwh
            rows[name] = {
                "sold_mwh": trades.sold_mwh.sum(),
                "bought_mwh": trades.bought_mwh.sum(),
                "refused_mwh": refused_mwh.get(name, 0.0),
                "income_eur": np.nansum(trades.income_eur),
                "gain_eur": np.nansum(trades.income_eur - at_day_ahead_eur),
            }
    return rows


def _prices(run: Run, periods: pd.DataFrame) -> Prices:
    return prices_of(periods.index.to_numpy(), run.calendar.period_s, run.market, run.site)


def _priced_bids(run: Run, periods: pd.DataFrame) -> pd.DataFrame:
    """The bids for the run's periods, with their `hours`, their gate's price, and whether that is the day-ahead's."""
    bids, prices = run.standing_bids[run.standing_bids["period_start_s"].isin(periods.index)], _prices(run, periods)
    rows = periods.index.get_indexer(pd.Index(bids["period_start_s"]))
    own_eur_mwh = np.full(len(bids), np.nan)
    for name, gate_eur_mwh in {"day-ahead": prices.day_ahead_eur_mwh, **prices.auction_eur_mwh}.items():
        own_eur_mwh = np.where(bids["gate"] == name, gate_eur_mwh[rows], own_eur_mwh)
    no_intraday = np.isnan(_mean_in(run, run.market.get("intraday", EMPTY), periods.index.to_numpy()))[rows]
    other_result = (bids["price_eur_mwh"] - prices.day_ahead_eur_mwh[rows]).abs() > SAME_EUR_MWH
    return bids.assign(
        hours=periods["hours"].to_numpy()[rows],
        valued_eur_mwh=np.where(np.isnan(own_eur_mwh), prices.intraday_eur_mwh[rows], own_eur_mwh),
        borrows_day_ahead=np.isnan(own_eur_mwh)
        & no_intraday
        & ~other_result
        & np.isfinite(prices.day_ahead_eur_mwh[rows]),
    )


def _at_known_price_mwh(run: Run, bids: pd.DataFrame) -> float:
    """Intraday trades that are valued at the day-ahead price for want of their own, and were made once it was out."""
    bids = bids[bids["borrows_day_ahead"]].sort_values("period_start_s")
    if bids.empty:
        return 0.0
    starts_s = bids["period_start_s"].to_numpy()
    known_s = published_s(run.calendar, "day_ahead", Series.of(starts_s, run.calendar.period_s, np.zeros(len(bids))))
    traded_mwh = bids["accepted_mw"].fillna(bids["trade_mw"]).abs() * bids["hours"]
    return float(traded_mwh[bids["submitted_s"] >= known_s].sum())


def _missing_prices(run: Run, periods: pd.DataFrame) -> dict[str, int]:
    """How often a series that was given has a hole: something else stood in, or an auction was not held."""
    starts_s, counts = periods.index.to_numpy(), {}
    for kind, name in (("intraday", "intraday"), ("surplus", "imbalance")):
        if len(series := run.market.get(kind, EMPTY)):
            counts[f"periods_without_{name}_price"] = count = int(np.isnan(_mean_in(run, series, starts_s)).sum())
            if count:
                log.warning(f"periods with no {name} price are valued from the day-ahead price", count=count)
    gates = run.calendar.gates(
        starts_s[0] - 2 * DAY_S, starts_s[-1], continuous=auction_kind("continuous") in run.market
    )
    priced = [gate for gate in gates if gate.end_s > starts_s[0] and gate.first_s <= starts_s[-1]]
    priced = [gate for gate in priced if auction_kind(gate.name) in run.market]
    if priced:
        empty = [
            gate for gate in priced if not len(run.market[auction_kind(gate.name)].between(gate.first_s, gate.end_s))
        ]
        counts |= {"auctions": len(priced), "cancelled_auctions": len(empty)}
        if empty:
            first = f"{empty[0].name} {iso(empty[0].closes_s)}"
            log.warning("auctions with no prices count as cancelled", count=len(empty), of=len(priced), first=first)
    return counts


def _mean_in(run: Run, series: Series, starts_s: Ints) -> Floats:
    period_s = run.calendar.period_s
    edges_s = np.arange(starts_s[0], starts_s[-1] + period_s + 1, period_s)
    rows: Ints = (starts_s - starts_s[0]) // period_s
    return series.mean_over(edges_s)[rows]
