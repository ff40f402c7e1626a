"""The reserves in the report of one run."""

import pandas as pd

from controller.market.reserves.offers import ReserveOffer
from controller.market.reserves.rules import PRODUCTS
from controller.runs.headline import Summary
from controller.runs.report.daily_charts import FEW_DAYS
from controller.runs.report.page import Page
from controller.runs.run import Run
from controller.times import HOUR_S

_NAMES = dict(zip(PRODUCTS, ("FCR", "aFRR up", "aFRR down"), strict=True))
_HEADER = "Product", "Income, EUR", "Sold on average, MW", "Won of what was offered, %", "Paid, EUR/MW/h"


def add_reserves(page: Page, run: Run, summary: Summary) -> None:
    if not run.reserve_offers:
        return
    offers = pd.DataFrame(run.reserve_offers, columns=list(ReserveOffer._fields))
    hours, won_mw = (offers["end_s"] - offers["start_s"]) / HOUR_S, offers["awarded_mw"].astype(float).fillna(0)
    offers = offers.assign(
        day=[str(run.calendar.day_of(start_s)) for start_s in offers["start_s"]],
        offered=hours * offers["offered_mw"].clip(lower=won_mw),
        won=hours * won_mw,
        eur=hours * won_mw * offers["price_eur_mw_h"].astype(float).fillna(0),
    )
    totals, rows = offers.groupby("product")[["offered", "won", "eur"]].sum(), []
    for product in (each for each in PRODUCTS if each in totals.index):
        offered, won, eur = totals.loc[[product]].to_numpy()[0]
        own = round(summary[f"{product}_eur"]), summary[f"{product}_mean_mw"]
        rows.append((_NAMES[product], *own, round(100 * won / offered) if won else 0, eur / won if won else None))
    page.heading("Reserves")
    page.table("By product", _HEADER, rows)
    page.text("A product that is paid as bid earns its own limit price, and never the published mean.")
    by_day = offers.pivot_table("eur", "day", "product", "sum", fill_value=0)
    if len(by_day) > FEW_DAYS:
        page.bars("By day", list(by_day.index), {_NAMES[p]: by_day[p] for p in PRODUCTS if p in by_day}, "EUR")
