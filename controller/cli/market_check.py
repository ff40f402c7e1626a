"""What `check` finds when it holds a site file against its market's calendar."""

from collections.abc import Iterator
from pathlib import Path

from controller.config import Site
from controller.config.feeds import BIDDING_ZONES
from controller.errors import InputError
from controller.market.calendar import Calendar, GateKind

_MARKETS: dict[GateKind, str] = {
    "day-ahead": "the day-ahead auction",
    "auction": "an intraday auction",
    "continuous": "continuous trading",
}
# These countries trade in the coupled auctions, whose day starts at midnight in Central Europe.
_NOT_MARKET_TIME = {
    f"Europe/{city}" for city in ("Lisbon", "Athens", "Bucharest", "Helsinki", "Riga", "Sofia", "Tallinn", "Vilnius")
}


def check_market(site: Site, calendar: Calendar, path: Path) -> list[str]:
    """Warnings. Raises InputError for what the market would refuse, or a plant could not run."""
    faults = list(_refused_prices(site, calendar))
    warnings = [*_foreign_feeds(site, calendar), *(f"calendar: {rule}" for rule in calendar.unconfirmed)]
    warnings += [f"reserves: {rule}" for rule in site.reserves.market.unconfirmed] if site.reserves else []
    warnings += filter(None, [site.reserve_warning])
    if refusal := site.market.live_refusal:
        if site.pv.devices or site.battery.devices:
            faults.append(refusal)
        else:
            warnings.append(f"only a backtest can run this site: {refusal}")
    if site.market.exclusive_groups and site.control.strategy != "revenue":
        warnings.append(f"market.exclusive_groups needs the strategy revenue: {site.control.strategy} offers none")
    if calendar.timezone in _NOT_MARKET_TIME:
        warnings.append(
            f"calendar: the market day does not start at midnight in {calendar.timezone}, but in Central Europe: "
            'write timezone = "Europe/Brussels", and the gates in that time'
        )
    if faults:
        raise InputError(f"{path}: {'; '.join(faults)}")
    return warnings


def _refused_prices(site: Site, calendar: Calendar) -> Iterator[str]:
    held = {"day-ahead": True, "auction": calendar.auctions, "continuous": calendar.continuous}
    for setting in ("min_sell_price_eur_mwh", "max_buy_price_eur_mwh"):
        price_eur_mwh = getattr(site.market, setting)
        for kind, market in _MARKETS.items():
            limits = calendar.limits(kind)
            if held[kind] and abs(limits.limit_price(price_eur_mwh, sells=True) - price_eur_mwh) > 1e-9:
                span = f"from {limits.min_price_eur_mwh:g} to {limits.max_price_eur_mwh:g} EUR/MWh"
                tick = f", in ticks of {limits.price_tick_eur_mwh:g}" if limits.price_tick_eur_mwh else ""
                yield f"market.{setting} is {price_eur_mwh:.10g}, but {market} takes prices {span}{tick}"
                break


def _foreign_feeds(site: Site, calendar: Calendar) -> Iterator[str]:
    feeds, own = site.feeds, {BIDDING_ZONES.get(zone, zone) for zone in calendar.bidding_zones}
    zones = {feed: "ES" for feed in ("omie", "esios") if getattr(feeds, feed)}
    zones |= {feed: section.zone for feed in ("entsoe", "energy_charts") if (section := getattr(feeds, feed))}
    for feed, zone in zones.items():
        if own and BIDDING_ZONES.get(zone, zone) not in own:
            yield (
                f"[feeds.{feed}] gives the prices of the bidding zone {zone}, "
                f"but the calendar {site.market.calendar} is for {' and '.join(calendar.bidding_zones)}"
            )
