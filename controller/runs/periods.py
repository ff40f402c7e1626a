"""A run's accounts as one table, with a row for each market period."""

import numpy as np
import pandas as pd

from controller.market.bids import Bid
from controller.plant.envelope import envelope_at
from controller.runs.accounts import accounts_by_period, energy_by_period
from controller.runs.run import Run
from controller.series import Columns, Floats
from controller.times import HOUR_S


def periods_table(run: Run) -> pd.DataFrame:
    """A row for each period with a step, indexed by its start. With prices it has `MONEY_COLUMNS`, NaN if unpriced."""
    pieces, sun_mwh, period_s = [], run.stored_sun_mwh, run.calendar.period_s
    for steps in run.pieces():
        by_step = {name: steps[name].to_numpy() for name in steps.columns}
        if len(steps) and len(run.market.get("day_ahead", ())):
            own = run.standing_bids
            own = own[own["period_start_s"].between(by_step["time_s"][0] - period_s, by_step["time_s"][-1])]
            bids = list(map(Bid._make, own.itertuples(index=False)))
            piece, sun_mwh = accounts_by_period(run.site, run.terms, period_s, by_step, bids, run.market, sun_mwh)
        else:
            piece, sun_mwh = energy_by_period(run.site, by_step, period_s, run.market, sun_mwh)
        pieces.append(_completed(piece, run, steps))
    columns = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    return pd.DataFrame(columns).set_index("start_s")


def _completed(columns: Columns, run: Run, steps: pd.DataFrame) -> Columns:
    rows = columns["start_s"].searchsorted(steps["time_s"].to_numpy(), "right") - 1
    unrecorded_s = steps["duration_s"] * steps.get("unrecorded", False)
    columns["unrecorded_s"] = np.bincount(rows, unrecorded_s, len(columns["start_s"]))
    columns["curtailed_forced_mwh"] = np.bincount(rows, _forced_mwh(run, steps), len(columns["start_s"]))
    columns["curtailed_chosen_mwh"] = columns["curtailed_mwh"] - columns["curtailed_forced_mwh"]
    return columns


def _forced_mwh(run: Run, steps: pd.DataFrame) -> Floats:
    """Each step's curtailed energy that the export limit, an order or the ramp limit would not have let through."""
    site = run.site.site
    ceiling_mw = np.full(len(steps), envelope_at(run.site).export_limit_mw)
    if len(orders := run.ordered_limit_mw):
        middle_s = (steps["time_s"] + steps["duration_s"] // 2).to_numpy()
        latest = np.maximum(orders.start_s.searchsorted(middle_s, "right") - 1, 0)
        in_force = (orders.start_s[latest] <= middle_s) & (middle_s < orders.end_s[latest])
        ceiling_mw = np.fmin(ceiling_mw, np.where(in_force, orders.values[latest], np.nan))
    if site.ramp_mw_per_min:
        ramp_mw = site.ramp_mw_per_min * steps["duration_s"] / 60
        ceiling_mw = np.fmin(ceiling_mw, run.step_before(steps, "grid_mw") + ramp_mw)
    curtailed_mw = (steps["pv_available_mw"] - steps["pv_mw"]).clip(lower=0)
    forced_mw = (steps["grid_mw"] + curtailed_mw - ceiling_mw).clip(0, curtailed_mw)
    return np.nan_to_num((forced_mw * steps["duration_s"] / HOUR_S).to_numpy(np.float64))
