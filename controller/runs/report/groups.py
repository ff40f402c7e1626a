"""The exclusive groups in the report of one run: what was offered, and what won."""

import pandas as pd

from controller.display.text import local
from controller.market.bids import Bid
from controller.market.groups import outcomes
from controller.runs.report.page import Page, shown
from controller.runs.run import Run

_HEADER = "Day", "Offered for", "Sells, MWh", "Blocks", "Result", "Trades", "Over the planned timing, EUR"
_FEW_GROUPS = 12


def add_groups(page: Page, run: Run, periods: pd.DataFrame) -> None:
    blocks = run.bids[run.bids["group"] > 0]
    blocks = blocks[blocks["closes_s"].isin(blocks["closes_s"][blocks["period_start_s"].isin(periods.index)])]
    if blocks.empty:
        return
    prices_eur_mwh = dict(zip(periods.index, periods.get("day_ahead_eur_mwh", ()), strict=False))
    groups = [
        each
        for _, at_gate in blocks.groupby("closes_s")
        for each in outcomes(map(Bid._make, at_gate.itertuples(index=False)), run.calendar.period_s, prices_eur_mwh)
    ]

    def span(start_s: int | None, end_s: int | None) -> str:
        return f"{local(start_s, run.site, '%H:%M')} to {local(end_s, run.site, '%H:%M')}" if start_s and end_s else ""

    page.heading("Exclusive groups")
    page.text(
        f"Groups offered: {len(groups)}. Refused: {sum(each.result == 'refused' for each in groups)}. "
        f"Block 1 is the planned timing, and the blocks that won earned "
        f"{shown(round(sum(each.gain_eur or 0.0 for each in groups)))} EUR more at the day-ahead price. "
        "Later trades may give some of that back, and fees for blocks are not counted."
    )
    rows = [
        (
            str(run.calendar.day_of(each.start_s)),
            span(each.start_s, each.end_s),
            each.offered_mwh,
            each.blocks,
            each.result,
            span(each.won_start_s, each.won_end_s),
            each.gain_eur,
        )
        for each in groups
    ]
    page.table("Each group", _HEADER, rows, folded=len(rows) > _FEW_GROUPS)
