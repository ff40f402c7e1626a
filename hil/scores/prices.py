"""Replays the gates of a price history, and scores what each method would have forecast there."""

from collections.abc import Iterator, Mapping
from datetime import date, timedelta

import numpy as np
import pandas as pd

from controller.config import Site
from controller.errors import InputError
from controller.forecast import LEVELS, NoPricesError
from controller.knowledge import Archive, MarketKind, auction_kind
from controller.market.calendar import Calendar, load_calendar
from controller.methods import PRICE_FORECASTERS
from controller.series import EMPTY, Floats, Ints, Series
from controller.strategy.planner import build
from controller.times import DAY_S, HOUR_S, QUARTER_S, wall_time_s
from hil.case import Case

Market = Mapping[MarketKind, Series]

_KINDS: tuple[MarketKind, ...] = ("day_ahead", "intraday", "surplus", "shortfall")
_LEAD_BINS_H = (0, 18, 24, 30, 72)
_BAND_DAYS = (7, 28)  # the least and the most days of past errors from which a band is made


def market_archive(site: Site, market: Market) -> Archive:
    """Each value is known from the time when a backtest would know it."""
    return Case(site, load_calendar(site.market.calendar), EMPTY, 0, 0, market=market).archive()


def replay(
    site: Site, market: Market, method: str, first: date, last: date, archive: Archive | None = None
) -> Iterator[pd.DataFrame]:
    """A table for each day: `time_s`, `day`, `lead_h`, each kind of price as forecast, and as `actual_<kind>`."""
    calendar, forecaster = load_calendar(site.market.calendar), build(PRICE_FORECASTERS[method], site)
    archive = archive or market_archive(site, market)
    for day in (first + timedelta(count) for count in range((last - first).days + 1)):
        gate_s = wall_time_s(day - timedelta(1), calendar.day_ahead_closes, calendar.zone)
        edges_s = _edges_s(market["day_ahead"], calendar, day)
        try:
            forecast = forecaster.predict(archive.as_of(gate_s - site.market.bid_lead_s), edges_s)
        except NoPricesError:
            earliest = calendar.day_of(market["day_ahead"].start_s[0]) + timedelta(1)
            raise InputError(f"no price is known at the gate for {day}: start on {earliest} or later") from None
        columns = {"time_s": edges_s[:-1], "day": day.toordinal(), "lead_h": (edges_s[:-1] - gate_s) / HOUR_S}
        for kind in _KINDS:
            actual = market.get(kind, EMPTY).mean_over(edges_s)
            columns |= {kind: getattr(forecast, f"{kind}_eur_mwh"), f"actual_{kind}": actual}
        yield pd.DataFrame(columns)


def replay_auction(site: Site, market: Market, name: str, method: str, first: date, last: date) -> pd.DataFrame:
    """Like `replay`, for one intraday gate as of its own closure. `day_ahead` is the published price."""
    calendar, forecaster = load_calendar(site.market.calendar), build(PRICE_FORECASTERS[method], site)
    archive, kind, tables = market_archive(site, market), auction_kind(name), []
    start_s, end_s = calendar.day_span_s(first)[0], calendar.day_span_s(last)[1]
    for gate in calendar.gates(start_s - 2 * DAY_S, end_s):
        if gate.name == name and start_s <= gate.first_s < end_s:
            edges_s = np.arange(gate.first_s, gate.end_s + 1, calendar.period_s)
            knowledge = archive.as_of(gate.closes_s - site.market.bid_lead_s)
            columns = {
                "day": calendar.day_of(gate.first_s).toordinal(),
                "lead_h": (edges_s[:-1] - gate.closes_s) / HOUR_S,
                kind: forecaster.predict(knowledge, edges_s).at_gate(name),
                f"actual_{kind}": market[kind].mean_over(edges_s),
                "day_ahead": market["day_ahead"].mean_over(edges_s),
            }
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def scores(forecasts: Mapping[str, pd.DataFrame], kind: MarketKind = "day_ahead") -> pd.DataFrame:
    """A row for each lead time and method, from whole replays. One must be of `persistence`, the yardstick of skill."""
    errors = pd.concat({method: _errors(table, kind) for method, table in forecasts.items()}, names=["method"])
    errors = errors.reset_index("method").dropna(subset="error")
    labels = [f"to {hours} h" for hours in _LEAD_BINS_H[1:-1]] + ["later"]
    groups = [("all", errors), *errors.groupby(pd.cut(errors["lead_h"], _LEAD_BINS_H, right=False, labels=labels))]
    return pd.concat({lead: _figures(rows) for lead, rows in groups if len(rows)}, names=["lead"])


def _figures(errors: pd.DataFrame) -> pd.DataFrame:
    by_method = errors.assign(squared=errors["error"] ** 2, size=errors["error"].abs()).groupby("method", sort=False)
    mean = by_method.mean()
    rmse = mean["squared"] ** 0.5
    return pd.DataFrame(
        {
            "periods": by_method.size(),
            "bias": mean["error"],
            "mae": mean["size"],
            "rmse": rmse,
            "skill_pct": 100 * (1 - rmse / rmse["persistence"]),
            "crps": mean["crps"],
            "in_10_90_pct": 100 * mean["inside"],
        }
    )


def _errors(table: pd.DataFrame, kind: MarketKind) -> pd.DataFrame:
    """The methods give one price, so the quantiles are that price less the method's own errors on the days before."""
    error, days = (table[kind] - table[f"actual_{kind}"]).to_numpy(), table["day"].to_numpy()
    crps, inside = np.full((2, len(table)), np.nan)
    for day in np.unique(days)[_BAND_DAYS[0] :]:
        oldest, first, end = days.searchsorted([day - _BAND_DAYS[1], day, day + 1])
        if len(past := error[oldest:first][np.isfinite(error[oldest:first])]):
            crps[first:end], inside[first:end] = band_scores(error[first:end], past)
    return pd.DataFrame({"lead_h": table["lead_h"], "error": error, "crps": crps, "inside": inside})


def band_scores(error: Floats, past_errors: Floats) -> tuple[Floats, Floats]:
    """Each error's CRPS, as twice the mean pinball loss, and whether it lies within the 10-90 % band."""
    excess = error[:, None] - np.quantile(past_errors, LEVELS)
    low, high = np.quantile(past_errors, (0.1, 0.9))
    return 2 * np.maximum(LEVELS * excess, (LEVELS - 1) * excess).mean(axis=1), (error >= low) & (error <= high)


def _edges_s(prices: Series, calendar: Calendar, day: date) -> Ints:
    """Periods as long as the prices' own at that time, from a quarter-hour to an hour."""
    start_s, end_s = calendar.day_span_s(day)
    row = max(int(prices.start_s.searchsorted(end_s)) - 1, 0)
    length_s = int(prices.end_s[row] - prices.start_s[row])
    return np.arange(start_s, end_s + 1, length_s if length_s in (QUARTER_S, 2 * QUARTER_S) else HOUR_S)
