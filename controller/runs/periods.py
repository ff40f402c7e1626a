"""A run's accounts as one table, with a row for each market period."""

import numpy as np
import pandas as pd

from controller.market.bids import Bid
from controller.runs.accounts import energy_by_period, money_by_period
from controller.runs.run import Run
from controller.series import Floats
from controller.times import HOUR_S


def periods_table(run: Run) -> pd.DataFrame:
    """A row for each period with a step, indexed by its start. With prices it has `MONEY_COLUMNS`, NaN if unpriced."""
    period_s = run.calendar.period_s
    columns = energy_by_period({name: run.steps[name].to_numpy() for name in run.steps.columns}, period_s)
    rows = columns["start_s"].searchsorted(run.steps["time_s"].to_numpy(), "right") - 1
    columns["curtailed_forced_mwh"] = np.bincount(rows, _forced_mwh(run), len(columns["start_s"]))
    columns["curtailed_chosen_mwh"] = columns["curtailed_mwh"] - columns["curtailed_forced_mwh"]
    if len(run.steps) and len(run.market.get("day_ahead", ())):
        bids = map(Bid._make, run.bids.itertuples(index=False))
        columns |= money_by_period(run.site, period_s, columns, bids, run.market)
    return pd.DataFrame(columns).set_index("start_s")


def _forced_mwh(run: Run) -> Floats:
    """Each step's curtailed energy that the export limit, an order or the ramp limit would not have let through."""
    steps, site = run.steps, run.site.site
    ceiling_mw = np.full(len(steps), site.export_limit_mw)
    if len(orders := run.ordered_limit_mw):
        middle_s = (steps["time_s"] + steps["duration_s"] // 2).to_numpy()
        latest = np.maximum(orders.start_s.searchsorted(middle_s, "right") - 1, 0)
        in_force = (orders.start_s[latest] <= middle_s) & (middle_s < orders.end_s[latest])
        ceiling_mw = np.fmin(ceiling_mw, np.where(in_force, orders.values[latest], np.nan))
    if site.ramp_mw_per_min:
        ceiling_mw = np.fmin(ceiling_mw, steps["grid_mw"].shift() + site.ramp_mw_per_min * steps["duration_s"] / 60)
    curtailed_mw = (steps["pv_available_mw"] - steps["pv_mw"]).clip(lower=0)
    forced_mw = (steps["grid_mw"] + curtailed_mw - ceiling_mw).clip(0, curtailed_mw)
    return np.nan_to_num((forced_mw * steps["duration_s"] / HOUR_S).to_numpy(np.float64))
