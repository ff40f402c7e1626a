"""A run's energy and money for each market period."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from controller.market.settlement import period_prices, settle
from controller.runs.run import Run
from controller.series import Floats
from controller.times import HOUR_S

MONEY_COLUMNS = ("day_ahead_eur", "intraday_eur", "spread_eur", "surplus_eur", "shortfall_eur", "wear_eur")


def periods_table(run: Run) -> pd.DataFrame:
    """A row for each period with a step, indexed by its start. With prices it has `MONEY_COLUMNS`, NaN if unpriced."""
    steps, period_s = run.steps, run.calendar.period_s
    starts_s, rows = np.unique(steps["time_s"].to_numpy() // period_s * period_s, return_inverse=True)
    step_hours = steps["duration_s"].to_numpy() / HOUR_S

    def energy_mwh(power_mw: "pd.Series[float]") -> Floats:
        return np.bincount(rows, power_mw.fillna(0).to_numpy() * step_hours, len(starts_s)).astype(np.float64)

    # A schedule may come in the middle of a period. It holds for all of it, so the last step's value counts.
    hours = np.bincount(rows, step_hours, len(starts_s))
    committed_mw = steps["committed_mw"].groupby(rows).last().to_numpy()
    unmeasured_mw = pd.Series(committed_mw[rows], steps.index)  # counts as on target
    table = pd.DataFrame(
        {
            "hours": hours,
            "pv_available_mwh": energy_mwh(steps["pv_available_mw"]),
            "curtailed_mwh": energy_mwh(steps["pv_available_mw"] - steps["pv_mw"]),
            "discharged_mwh": energy_mwh(steps["battery_mw"].clip(lower=0)),
            "committed_mwh": committed_mw * hours,
            "delivered_mwh": energy_mwh(steps["grid_mw"].fillna(unmeasured_mw)),
        },
        index=pd.Index(starts_s, name="start_s"),
    )
    table["imbalance_mwh"] = table["delivered_mwh"] - table["committed_mwh"]
    return _with_money(run, table) if len(table) and len(run.market.get("day_ahead", ())) else table


def _with_money(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    period_s, starts_s, hours = run.calendar.period_s, table.index.to_numpy(), table["hours"].to_numpy()
    edges_s = np.arange(starts_s[0], starts_s[-1] + period_s + 1, period_s)
    every = period_prices(run.market, edges_s, run.site.market)
    prices = type(every)(*(values[(starts_s - starts_s[0]) // period_s] for values in vars(every).values()))

    later = run.bids[run.bids["gate"] != "day-ahead"]

    def traded_mwh(trade_mw: "pd.Series[float]") -> Floats:
        total_mw = trade_mw.groupby(later["period_start_s"]).sum().reindex(starts_s, fill_value=0)
        return np.asarray(total_mw * hours, np.float64)

    committed_mwh, delivered_mwh = table["committed_mwh"].to_numpy(), table["delivered_mwh"].to_numpy()
    day_ahead_mwh, volume_mwh = committed_mwh - traded_mwh(later["trade_mw"]), traded_mwh(later["trade_mw"].abs())
    money = settle(day_ahead_mwh, committed_mwh, volume_mwh, delivered_mwh, prices, run.site.market.spread_eur_mwh)
    wear_eur = -run.site.battery.wear_eur_mwh * table["discharged_mwh"]
    return table.assign(**asdict(prices), **asdict(money), wear_eur=wear_eur)
