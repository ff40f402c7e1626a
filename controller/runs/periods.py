"""A run's accounts as one table, with a row for each market period."""

import pandas as pd

from controller.market.bids import Bid
from controller.runs.accounts import energy_by_period, money_by_period
from controller.runs.run import Run


def periods_table(run: Run) -> pd.DataFrame:
    """A row for each period with a step, indexed by its start. With prices it has `MONEY_COLUMNS`, NaN if unpriced."""
    period_s = run.calendar.period_s
    columns = energy_by_period({name: run.steps[name].to_numpy() for name in run.steps.columns}, period_s)
    if len(run.steps) and len(run.market.get("day_ahead", ())):
        bids = map(Bid._make, run.bids.itertuples(index=False))
        columns |= money_by_period(run.site, period_s, columns, bids, run.market)
    return pd.DataFrame(columns).set_index("start_s")
