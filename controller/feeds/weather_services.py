"""The services that forecast the weather, and those that remember it."""

from controller.config import Site
from controller.config import feeds as settings
from controller.feeds.market_days import Days
from controller.feeds.quota import Quota
from controller.feeds.services import TOKEN, ForecastService, PastWeatherService, Request
from controller.times import DAY_S, HOUR_S, iso

_OPEN_METEO_QUOTA = Quota(60, HOUR_S)  # far within 10,000 a day, even where half a year counts as 13 calls


def forecast_services(site: Site) -> list[ForecastService]:
    feeds = site.feeds
    made = (
        feeds.open_meteo and _open_meteo(feeds.open_meteo, site),
        feeds.solcast and _solcast(feeds.solcast, site),
        feeds.forecast_solar and _forecast_solar(feeds.forecast_solar, site),
    )
    return [service for service in made if service]


def open_meteo_archive(feed: settings.OpenMeteoFeed, site: Site, variables: list[str]) -> PastWeatherService:
    base_url = feed.archive_base_url or _open_meteo_url(feed, "archive-api")
    query = _open_meteo_query(feed, site) | {"hourly": ",".join(variables)}
    return _open_meteo_past(feed, "archive", base_url, Request("/v1/archive", query))


def open_meteo_previous_runs(feed: settings.OpenMeteoFeed, site: Site, variables: list[str]) -> PastWeatherService:
    base_url = feed.previous_runs_base_url or _open_meteo_url(feed, "previous-runs-api")
    query = _open_meteo_query(feed, site) | {"hourly": ",".join(variables)}
    request = Request("/v1/forecast", query, absent=(400, b"out of allowed range"))
    return _open_meteo_past(feed, "previous runs", base_url, request)


def _open_meteo_past(feed: settings.OpenMeteoFeed, part: str, base_url: str, request: Request) -> PastWeatherService:
    def dated(days: Days) -> Request:
        """Its dates are in UTC, and a time labels the end of its hour."""
        span = {"start_date": iso(days.start_s)[:10], "end_date": iso(days.end_s)[:10]}
        return request._replace(query={**request.query, **span})

    terms = "" if feed.token_file else "; its free tier is for non-commercial use only"
    return PastWeatherService(
        name="open_meteo",
        base_url=base_url,
        token_file=feed.token_file,
        quota=_OPEN_METEO_QUOTA,
        credit=f"Open-Meteo.com's {part}, under CC BY 4.0{terms}",
        request=dated,
        days_per_call=183,
    )


def _open_meteo_url(feed: settings.OpenMeteoFeed, host: str) -> str:
    return feed.base_url or f"https://{'customer-' if feed.token_file else ''}{host}.open-meteo.com"


def _open_meteo_query(feed: settings.OpenMeteoFeed, site: Site) -> dict[str, object]:
    return {
        "latitude": site.site.latitude,
        "longitude": site.site.longitude,
        "wind_speed_unit": "ms",
        "apikey": TOKEN if feed.token_file else None,
    }


def _open_meteo(feed: settings.OpenMeteoFeed, site: Site) -> ForecastService:
    variables = "shortwave_radiation,temperature_2m" + (",wind_speed_80m" if site.wind else "")
    return ForecastService(
        name="open_meteo",
        base_url=_open_meteo_url(feed, "api"),
        token_file=feed.token_file,
        quota=_OPEN_METEO_QUOTA,
        interval_s=feed.interval_min * 60,
        request=Request("/v1/forecast", _open_meteo_query(feed, site) | {"minutely_15": variables, "forecast_days": 4}),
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
