"""The services that publish prices."""

from datetime import UTC, datetime

from controller.config import Site
from controller.config import feeds as settings
from controller.errors import InputError
from controller.feeds.market_days import Days
from controller.feeds.quota import Quota
from controller.feeds.services import TOKEN, PriceService, Request
from controller.knowledge import MarketKind, auction_kind
from controller.market.calendar import load_calendar
from controller.times import LISBON, iso

_AUCTIONS = "IDA1", "IDA2", "IDA3"
_AUCTION_NUMBERS = {"intraday": 1} | {auction_kind(name): number for number, name in enumerate(_AUCTIONS, 1)}
_ESIOS_INDICATORS: dict[MarketKind, tuple[int, int | None]] = {  # and their regions
    "day_ahead": (600, 3),
    **{kind: (611 + number, 3) for kind, number in _AUCTION_NUMBERS.items()},
    "surplus": (686, None),
    "shortfall": (687, None),
    "demand": (1775, 8741),
    "wind": (1777, 8741),
    "solar": (1779, 8741),
}
_OMIE_YEARLY_UNTIL = 2022  # as its users report: those days answer 404
_WITH_EXAA = settings.BIDDING_ZONES["DE-LU"], settings.BIDDING_ZONES["AT"]  # a second day-ahead auction, out earlier
_ZONE_BY_CLOCK = {
    "Europe/Amsterdam": "NL",
    "Europe/Berlin": "DE-LU",
    "Europe/Brussels": "BE",
    "Europe/Lisbon": "PT",
    "Europe/Madrid": "ES",
    "Europe/Paris": "FR",
    "Europe/Vienna": "AT",
}


def price_services(site: Site) -> list[PriceService]:
    feeds = site.feeds
    made = (
        feeds.omie and _omie(feeds.omie),
        feeds.entsoe and _entsoe(feeds.entsoe),
        feeds.esios and _esios(feeds.esios, site.site.timezone == LISBON),
        feeds.energy_charts and _energy_charts(feeds.energy_charts),
    )
    return [service for service in made if service]


def check_auctions(site: Site) -> None:
    """That the calendar has each auction whose prices are asked for. Raises InputError."""
    calendar = load_calendar(site.market.calendar)
    for service in price_services(site):
        for name in _AUCTIONS:
            if auction_kind(name) in service.kinds:
                calendar.check_intraday_name(name, f"feeds.{service.name}.series")


def free_price_feed(site: Site) -> dict[str, object]:
    """The settings of a feed that needs no token, for the zone that the site's clocks suggest. Raises InputError."""
    zone = _ZONE_BY_CLOCK.get(load_calendar(site.market.calendar).timezone)
    if zone is None:
        raise InputError("the calendar tells no bidding zone: add [feeds.energy_charts] with a zone to the site file")
    # Energy-Charts has Spain and Portugal too, but not under an open licence.
    return {"feeds.omie": {}} if zone == "ES" else {"feeds.energy_charts": {"zone": zone}}


def _kinds(series: tuple[str, ...]) -> tuple[MarketKind, ...]:
    return tuple(auction_kind(name) if name in _AUCTIONS else name for name in series)


def _omie(feed: settings.OmieFeed) -> PriceService:
    def requests(kind: MarketKind, days: Days) -> list[Request]:
        folder, auction = (
            ("marginalpdbc", "") if kind == "day_ahead" else ("marginalpibc", f"{_AUCTION_NUMBERS[kind]:02}")
        )
        names = [f"{folder}_{days.first:%Y%m%d}{auction}.{version}" for version in range(1, 6)]
        if kind == "day_ahead" and days.first.year <= _OMIE_YEARLY_UNTIL:
            names = [f"{folder}_{days.first.year}.zip"]
        return [
            Request("/en/file-download", {"parents": folder, "filename": name}, absent=(404, b"")) for name in names
        ]

    return PriceService(
        name="omie",
        base_url=feed.base_url,
        quota=Quota(60, 60),  # OMIE states none
        credit="OMIE, the Iberian market operator",
        kinds=_kinds(feed.series),
        history_days=feed.history_days,
        requests=requests,
        days_per_call=1,
        yearly_until=_OMIE_YEARLY_UNTIL,
        after_the_day=tuple(_AUCTION_NUMBERS),
    )


def _entsoe(feed: settings.EntsoeFeed) -> PriceService:
    def requests(kind: MarketKind, days: Days) -> list[Request]:
        zone = settings.BIDDING_ZONES.get(feed.zone, feed.zone)
        start, end = (f"{datetime.fromtimestamp(time_s, UTC):%Y%m%d%H%M}" for time_s in (days.start_s, days.end_s))
        day_ahead_sequence = 1 if zone in _WITH_EXAA else None
        sequences = {**_AUCTION_NUMBERS, "day_ahead": day_ahead_sequence, "intraday": None}
        query = {
            "documentType": "A44",
            "in_Domain": zone,
            "out_Domain": zone,
            "contract_MarketAgreement.type": "A01" if kind == "day_ahead" else "A07",  # without it, they come mixed
            "classificationSequence_AttributeInstanceComponent.position": sequences[kind],
            "periodStart": start,
            "periodEnd": end,
            "securityToken": TOKEN,
        }
        return [Request("/api", query, absent=(400, b"No matching data"))]

    return PriceService(
        name="entsoe",
        base_url=feed.base_url,
        token_file=feed.token_file,
        quota=Quota(60, 60),  # of the 400 that all users of one token share
        pause_s=660,  # the ban lasts ten minutes
        credit=f"the ENTSO-E Transparency Platform, bidding zone {feed.zone}",
        kinds=_kinds(feed.series),
        history_days=feed.history_days,
        requests=requests,
        days_per_call=30,  # a reply holds at most 100 series, and a day may have several
    )


def _esios(feed: settings.EsiosFeed, in_portugal: bool) -> PriceService:
    def requests(kind: MarketKind, days: Days) -> list[Request]:
        indicator, region = _ESIOS_INDICATORS[kind]
        region = 1 if in_portugal and region == 3 else region
        query = {"start_date": iso(days.start_s), "end_date": iso(days.end_s - 1), "geo_ids[]": region}
        return [Request(f"/indicators/{indicator}", query, {"x-api-key": TOKEN, "Accept": "application/json"})]

    return PriceService(
        name="esios",
        base_url=feed.base_url,
        token_file=feed.token_file,
        quota=Quota(60, 60),  # ESIOS states none
        credit="ESIOS of Red Eléctrica",
        kinds=_kinds(feed.series),
        history_days=feed.history_days,
        requests=requests,
        days_per_call=30,  # long ranges time out
    )


def _energy_charts(feed: settings.EnergyChartsFeed) -> PriceService:
    def requests(_: MarketKind, days: Days) -> list[Request]:
        start, last = (f"{iso(time_s)[:16]}Z" for time_s in (days.start_s, days.end_s - 1))  # both are included
        return [Request("/price", {"bzn": feed.zone, "start": start, "end": last}, absent=(404, b""))]

    return PriceService(
        name="energy_charts",
        base_url=feed.base_url,
        quota=Quota(2, 60),
        pause_s=60,
        credit=f"Energy-Charts.info of Fraunhofer ISE, bidding zone {feed.zone}",
        kinds=("day_ahead",),
        history_days=feed.history_days,
        requests=requests,
        days_per_call=366,
    )
