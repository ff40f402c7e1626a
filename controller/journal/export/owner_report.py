"""The owner's report of a month, or of any days: income, losses by cause, availability, orders and the warranty."""

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from controller.display.text import counted, local, printable
from controller.journal.export.accounts import Accounts
from controller.journal.export.costs import Costs
from controller.runs.accounts import CAUSES
from controller.runs.caveats import gap_caveats
from controller.runs.money import money_by_day
from controller.runs.report.one_run import plant_line
from controller.runs.report.page import Figure, Page, shown
from controller.times import HOUR_S

_MOST_ROWS = 40  # of outages or orders: the report is for reading, and the CSV files have them all
_MINUTE = "%d %b %H:%M"


def owner_report(accounts: Accounts) -> Page:
    run, site, periods = accounts.run, accounts.run.site, accounts.periods
    days = " to ".join(dict.fromkeys(str(run.calendar.day_of(time_s)) for time_s in (run.span_s[0], run.span_s[1] - 1)))
    battery = f" · {site.battery.power_mw:g} MW / {site.battery.capacity_mwh:g} MWh battery"
    plant = plant_line(site) + (battery if site.battery.capacity_mwh else "")
    page = Page(f"{site.site.name}: the owner's report", f"{days} · {plant} · times in {site.site.timezone}")
    for title, text in gap_caveats(run.notes):
        page.warning(title, text)
    if unpriced := periods.reindex(columns=["day_ahead_eur_mwh"]).isna().to_numpy().sum():
        page.warning("Prices are missing.", f"The money leaves out {unpriced:,} of {counted(len(periods), 'period')}.")
    losses = _losses(accounts)
    page.figures(_headline(accounts, losses))
    if "wear_eur" in periods:
        _add_income(page, accounts)
    _add_losses(page, accounts, losses)
    _add_availability(page, accounts)
    _add_orders(page, accounts)
    if site.battery.capacity_mwh:
        _add_warranty(page, accounts)
    return page


def _headline(accounts: Accounts, losses: pd.DataFrame) -> Iterator[Figure]:
    total, devices = accounts.periods.sum(), accounts.devices
    if "wear_eur" in total:
        net_eur = total[list(CAUSES)].sum()
        yield Figure("Income", round(net_eur - total["wear_eur"]), "EUR", f"{shown(net_eur, 0)} EUR net of wear")
    yield Figure("Exported", total["exported_mwh"], "MWh", f"and {shown(total['imported_mwh'])} MWh imported")
    worth = f"worth {shown(losses['eur'].sum(), 0)} EUR" if "wear_eur" in total else ""
    yield Figure("Lost", losses["mwh"].sum(), "MWh", worth)
    for role, label in (("pv", "PV"), ("wind", "Wind"), ("battery", "Battery")):
        own = devices[devices["role"] == role].sum(numeric_only=True)
        if own["in_service_h"] + own["forced_h"]:
            in_time_pct = 100 * own["in_service_h"] / (own["in_service_h"] + own["forced_h"])
            yield Figure(f"{label} availability", shown(in_time_pct, 2), "%", "of the time, planned outages apart")


def _add_income(page: Page, accounts: Accounts) -> None:
    total = accounts.periods.sum()
    earned = {label: total[cause] for cause, label in CAUSES.items() if cause != "wear_eur" and total[cause]}
    income_eur, wear_eur = sum(earned.values()), total["wear_eur"]
    lines = {**earned, "Income": income_eur, "Battery wear": wear_eur, "Net of wear": income_eur + wear_eur}
    page.heading("Income")
    page.table("By cause", ["", "EUR"], [(label, round(eur)) for label, eur in lines.items()])
    page.text("Surplus and shortfall are the imbalance settlement. Wear is not invoiced. periods.csv has each period.")
    days = money_by_day(accounts.run, accounts.periods)
    if len(days) > 1:
        page.bars("By day", list(map(str, days.index)), {"Income": days["net_eur"] - days["wear_eur"]}, "EUR")


def _losses(accounts: Accounts) -> pd.DataFrame:
    """MWh and EUR, indexed by cause."""
    periods, outages, orders = accounts.periods, accounts.outages, accounts.orders
    ordered_mwh = accounts.orders_by_period.groupby("period_start")["curtailed_mwh"].sum()
    other_mwh = (periods["curtailed_mwh"] - ordered_mwh.reindex(periods.index, fill_value=0)).clip(lower=0)
    other = Costs(periods).of(periods.index.to_series(), other_mwh, 0 * other_mwh)
    by_cause = outages.groupby("cause")[["lost_mwh", "lost_eur"]].sum(min_count=1)
    by_source = orders.groupby("source")[["curtailed_mwh", "cost_eur"]].sum(min_count=1)
    rows = [
        *((f"Outages: {cause}", *lost) for cause, *lost in by_cause.itertuples()),
        *((f"Orders of {printable(source)}", *lost) for source, *lost in by_source.itertuples()),
    ]
    if accounts.run.site.generation_mw:
        rows.append(("Other curtailment", other_mwh.sum(), other["cost_eur"].sum(min_count=1)))
    return pd.DataFrame(rows, columns=["cause", "mwh", "eur"]).set_index("cause").astype(float)


def _add_losses(page: Page, accounts: Accounts, losses: pd.DataFrame) -> None:
    page.heading("Losses")
    total = "All", losses["mwh"].sum(), losses["eur"].sum(min_count=1)
    rows = [(cause, round(mwh, 2), _whole(eur)) for cause, mwh, eur in (*losses.itertuples(), total)]
    page.table("By cause", ["", "MWh", "EUR"], rows)
    shortfall_mwh = -accounts.periods["imbalance_mwh"].clip(upper=0).sum()
    ordered_mwh = accounts.orders["imbalance_mwh"].sum()
    page.text(
        "These are estimates, at the day-ahead price and the premium, with the imbalance that they caused. Other "
        "curtailment was for the price, for a commitment or for the connection's limit. "
        f"Of the shortfall of {shown(shortfall_mwh)} MWh, orders caused {shown(ordered_mwh)} "
        f"and devices {shown(accounts.device_shortfall_mwh)}."
    )


def _add_availability(page: Page, accounts: Accounts) -> None:
    page.heading("Availability")
    if accounts.devices.empty:
        page.text("The journal has no record of the devices for these days.")
        return
    columns = {
        "device": "Device",
        "time_availability_pct": "In time, %",
        "energy_availability_pct": "In energy, %",
        "forced_h": "Forced, h",
        "forced_lost_mwh": "Forced, MWh",
        "planned_h": "Planned, h",
        "planned_lost_mwh": "Planned, MWh",
    }
    page.table("By device", list(columns.values()), _rows(accounts.devices, columns), digits=2)
    page.text(
        "Planned outages, PV's nights and the time when the controller was not running are left out of both shares. "
        "A battery loses what was sold and could not be delivered without it: trades that it missed are not estimated."
    )
    columns = {"device": "Device", "cause": "Cause", "start": "From", "hours": "Hours"}
    _add_list(
        page, accounts, "Each outage", accounts.outages, columns | {"lost_mwh": "MWh", "lost_eur": "EUR"}, "hours"
    )


def _add_orders(page: Page, accounts: Accounts) -> None:
    page.heading("Curtailment orders")
    if accounts.orders.empty:
        page.text("There were none.")
        return
    columns = {
        "source": "Source",
        "start": "From",
        "limit_mw": "Limit, MW",
        "cost_eur": "Cost, EUR",
        "hours": "Hours",
        "curtailed_mwh": "Lost, MWh",
        "lost_sales_eur": "Sales, EUR",
        "lost_premium_eur": "Premium, EUR",
        "imbalance_eur": "Imbalance, EUR",
    }
    orders = accounts.orders.assign(hours=(accounts.orders["end"] - accounts.orders["start"]) / HOUR_S)
    _add_list(page, accounts, "Each order", orders, columns, "withheld_mwh")
    page.text("The cost is lost sales, lost premium and imbalance. Where orders overlap, the lowest bears it all.")


def _add_warranty(page: Page, accounts: Accounts) -> None:
    battery, discharged_mwh = accounts.run.site.battery, accounts.periods["discharged_mwh"].sum()
    recent = discharged_mwh / battery.discharge_efficiency / battery.capacity_mwh, discharged_mwh
    allowed = battery.warranty.cycles, battery.warranty.throughput_mwh
    counts = zip(("Cycles", "MWh discharged"), recent, accounts.warranty_used(), allowed, strict=True)
    rows = [(label, most and 100 * used / most, now, used, most) for label, now, used, most in counts]
    page.heading("Battery warranty")
    page.table("Use", ["", "Used, %", "These days", "Since new", "Warranted"], rows, digits=1)
    page.text(
        "A cycle draws the whole capacity from the cells. It is counted from the measured power, on top of the opening "
        "count in the site file's [battery.warranty]."
    )


def _add_list(
    page: Page, accounts: Accounts, title: str, table: pd.DataFrame, columns: dict[str, str], size: str
) -> None:
    if len(table) > _MOST_ROWS:
        title, table = f"{title}: the {_MOST_ROWS} largest of {len(table):,}", table.nlargest(_MOST_ROWS, size)
    starts = [local(time_s, accounts.run.site, _MINUTE) for time_s in table["start"]]
    if len(table):
        page.table(title, list(columns.values()), _rows(table.assign(start=starts).sort_index(), columns), digits=2)


def _rows(table: pd.DataFrame, columns: Iterable[str]) -> list[tuple[Any, ...]]:
    return list(zip(*([_cell(name, value) for value in table[name]] for name in columns), strict=True))


def _cell(column: str, value: Any) -> Any:
    return printable(value) if isinstance(value, str) else _whole(value) if column.endswith("_eur") else value


def _whole(eur: float) -> int | None:
    return None if pd.isna(eur) else round(eur)
