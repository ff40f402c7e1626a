"""What to ask of each service, and how often it may be asked. None of this has been tried against the live ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import NamedTuple

from controller.config import Site
from controller.config import feeds as settings
from controller.feeds.quota import Quota
from controller.knowledge import MarketKind
from controller.times import DAY_S, HOUR_S, iso

TOKEN = "{token}"  # stands for the secret until the moment of the call

_ESIOS_INDICATORS: dict[MarketKind, tuple[int, int | None]] = {  # and their regions
    "day_ahead": (600, 3),
    "intraday": (612, 3),
    "surplus": (686, None),
    "shortfall": (687, None),
    "demand": (1775, 8741),
    "wind": (1777, 8741),
    "solar": (1779, 8741),
}


class Request(NamedTuple):
    path: str
    query: Mapping[str, object]
    headers: Mapping[str, str] = {}
    absent: tuple[int, bytes] | None = None  # a status, and words in its reply, that mean "not published yet"


class MarketDay(NamedTuple):
    day: date
    start_s: int
    end_s: int


@dataclass(frozen=True, kw_only=True)
class Service:
    name: str  # as in the site file
    base_url: str
    quota: Quota
    token_file: Path | None = None
    pause_s: int = 600  # after a 429 that names no time


@dataclass(frozen=True, kw_only=True)
class PriceService(Service):
    kinds: tuple[MarketKind, ...]
    history_days: int
    requests: Callable[[MarketKind, MarketDay], list[Request]]  # tried in turn until one finds the day
    after_the_day: tuple[MarketKind, ...] = ("surplus", "shortfall")  # published only once it is over


@dataclass(frozen=True, kw_only=True)
class ForecastService(Service):
    interval_s: int
    request: Request


def services_of(site: Site) -> list[PriceService | ForecastService]:
    feeds = site.feeds
    made = (
        feeds.omie and _omie(feeds.omie),
        feeds.entsoe and _entsoe(feeds.entsoe),
        feeds.esios and _esios(feeds.esios),
        feeds.open_meteo and _open_meteo(feeds.open_meteo, site),
        feeds.solcast and _solcast(feeds.solcast, site),
        feeds.forecast_solar and _forecast_solar(feeds.forecast_solar, site),
    )
    return [service for service in made if service]


def _omie(feed: settings.OmieFeed) -> PriceService:
    def requests(kind: MarketKind, day: MarketDay) -> list[Request]:
        folder, auction = ("marginalpdbc", "") if kind == "day_ahead" else ("marginalpibc", "01")
        names = (f"{folder}_{day.day:%Y%m%d}{auction}.{version}" for version in range(1, 6))
        return [
            Request("/en/file-download", {"parents": folder, "filename": name}, absent=(404, b"")) for name in names
        ]

    return PriceService(
        name="omie",
        base_url=feed.base_url,
        quota=Quota(60, 60),  # OMIE states none
        kinds=feed.series,
        history_days=feed.history_days,
        requests=requests,
        after_the_day=("intraday",),
    )


def _entsoe(feed: settings.EntsoeFeed) -> PriceService:
    def requests(kind: MarketKind, day: MarketDay) -> list[Request]:
        zone = settings.BIDDING_ZONES.get(feed.zone, feed.zone)
        start, end = (f"{datetime.fromtimestamp(time_s, UTC):%Y%m%d%H%M}" for time_s in (day.start_s, day.end_s))
        query = {
            "documentType": "A44",
            "in_Domain": zone,
            "out_Domain": zone,
            "contract_MarketAgreement.type": "A01" if kind == "day_ahead" else "A07",  # without it, they come mixed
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
        kinds=feed.series,
        history_days=feed.history_days,
        requests=requests,
    )


def _esios(feed: settings.EsiosFeed) -> PriceService:
    def requests(kind: MarketKind, day: MarketDay) -> list[Request]:
        indicator, region = _ESIOS_INDICATORS[kind]
        query = {"start_date": iso(day.start_s), "end_date": iso(day.end_s - 1), "geo_ids[]": region}
        return [Request(f"/indicators/{indicator}", query, {"x-api-key": TOKEN, "Accept": "application/json"})]

    return PriceService(
        name="esios",
        base_url=feed.base_url,
        token_file=feed.token_file,
        quota=Quota(60, 60),  # ESIOS states none
        kinds=feed.series,
        history_days=feed.history_days,
        requests=requests,
    )


def _open_meteo(feed: settings.OpenMeteoFeed, site: Site) -> ForecastService:
    query = {
        "latitude": site.site.latitude,
        "longitude": site.site.longitude,
        "minutely_15": "shortwave_radiation,temperature_2m" + (",wind_speed_80m" if site.wind else ""),
        "wind_speed_unit": "ms",
        "forecast_days": 4,
        "apikey": TOKEN if feed.token_file else None,
    }
    return ForecastService(
        name="open_meteo",
        base_url=feed.base_url or f"https://{'customer-' if feed.token_file else ''}api.open-meteo.com",
        token_file=feed.token_file,
        quota=Quota(60, HOUR_S),  # far within 10,000 a day
        interval_s=feed.interval_min * 60,
        request=Request("/v1/forecast", query),
    )


def _solcast(feed: settings.SolcastFeed, site: Site) -> ForecastService:
    path, query = f"/rooftop_sites/{feed.rooftop_id}/forecasts", dict[str, object](format="json", hours=72)
    if feed.rooftop_id is None:
        path = "/data/forecast/radiation_and_weather"
        query |= {"latitude": site.site.latitude, "longitude": site.site.longitude, "period": "PT15M"}
        query["output_parameters"] = "ghi,air_temp" + (",wind_speed_100m" if site.wind else "")
    return ForecastService(
        name="solcast",
        base_url=feed.base_url,
        token_file=feed.token_file,
        quota=Quota(feed.calls_per_day, DAY_S),
        interval_s=feed.interval_min * 60,
        request=Request(path, query, {"Authorization": f"Bearer {TOKEN}"}),
    )


def _forecast_solar(feed: settings.ForecastSolarFeed, site: Site) -> ForecastService:
    peak_kw = 1000 * (feed.peak_mw or site.pv.rated_mw)
    plane = site.site.latitude, site.site.longitude, site.pv.tilt_deg, site.pv.azimuth_deg - 180, peak_kw  # 0 is south
    path = "/".join(["estimate", *(f"{round(value, 4):.10g}" for value in plane)])
    return ForecastService(
        name="forecast_solar",
        base_url=feed.base_url,
        token_file=feed.token_file,
        quota=Quota(feed.calls_per_hour, HOUR_S),
        pause_s=HOUR_S,
        interval_s=feed.interval_min * 60,
        request=Request(f"/{TOKEN}/{path}" if feed.token_file else f"/{path}", {"time": "utc"}),
    )
