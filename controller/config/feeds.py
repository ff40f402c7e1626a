"""The site file's section for price and weather feeds."""

import re
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator

from controller.schema import RelativePath, Section

BIDDING_ZONES = {
    "ES": "10YES-REE------0",
    "PT": "10YPT-REN------W",
    "FR": "10YFR-RTE------C",
    "DE-LU": "10Y1001A1001A82H",
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "NL": "10YNL----------L",
}


def _plain_url(url: str) -> str:
    """Settings are logged and published, so a URL may hold no secret."""
    try:
        parts = urlsplit(url)
        plain = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        plain = False
    if not plain or re.search(r"[@?#\s]", url):
        raise ValueError("should start with http:// or https://, and hold no user, password or query")
    return url.rstrip("/")


BaseUrl = Annotated[str, AfterValidator(_plain_url)]
_Prices = Literal["day_ahead", "intraday", "IDA1", "IDA2", "IDA3"]


class PriceFeed(Section):
    history_days: int = Field(30, ge=0, le=400)
    """How far back to fetch."""


class OmieFeed(PriceFeed):
    """Spain's prices, or Portugal's for a site in Europe/Lisbon."""

    base_url: BaseUrl = "https://www.omie.es"
    """Or a proxy's."""
    series: tuple[_Prices, ...] = ("day_ahead",)
    """What to fetch."""


class EntsoeFeed(PriceFeed):
    """Prices from the ENTSO-E Transparency Platform."""

    base_url: BaseUrl = "https://web-api.tp.entsoe.eu"
    """Or a proxy's."""
    token_file: RelativePath
    """Holds the security token."""
    zone: str
    """The bidding zone: ES, PT, FR, DE-LU, AT, BE, NL, or its EIC code."""
    series: tuple[_Prices, ...] = ("day_ahead",)
    """What to fetch."""

    @field_validator("zone")
    @classmethod
    def _is_a_zone(cls, zone: str) -> str:
        if zone.upper() not in BIDDING_ZONES and not re.fullmatch(r"\d\d[A-Z][A-Z0-9-]{13}", zone.upper()):
            raise ValueError(f"should be {', '.join(BIDDING_ZONES)}, or an EIC code of 16 characters")
        return zone.upper()


class EsiosFeed(PriceFeed):
    """Prices and forecasts from Red Eléctrica."""

    base_url: BaseUrl = "https://api.esios.ree.es"
    """Or a proxy's."""
    token_file: RelativePath
    """Holds the API key."""
    series: tuple[Literal[_Prices, "surplus", "shortfall", "wind", "demand", "solar"], ...] = ("day_ahead",)
    """`surplus` and `shortfall` are imbalance prices, and the last three national forecasts."""


class EnergyChartsFeed(PriceFeed):
    """Prices from Fraunhofer ISE. Mind the [terms of use](feeds.md#terms-of-use)."""

    base_url: BaseUrl = "https://api.energy-charts.info"
    """Or a proxy's."""
    zone: str = Field(pattern=r"^[A-Z]{2}[A-Za-z0-9()-]{0,20}$")
    """The bidding zone, such as DE-LU, BE or IT-North."""


class OpenMeteoFeed(Section):
    """Weather. The free tier is for non-commercial use only."""

    base_url: BaseUrl | None = None
    """By default https://api.open-meteo.com, or with a token https://customer-api.open-meteo.com."""
    archive_base_url: BaseUrl | None = None
    """For `fetch`. By default `base_url`, else https://archive-api.open-meteo.com or its paid twin."""
    previous_runs_base_url: BaseUrl | None = None
    """For `fetch`. Likewise, with https://previous-runs-api.open-meteo.com."""
    token_file: RelativePath | None = None
    """Holds a paid plan's API key."""
    interval_min: int = Field(60, ge=5, le=1440)
    """Time between downloads."""


class SolcastFeed(Section):
    """Weather, or a rooftop site's power."""

    base_url: BaseUrl = "https://api.solcast.com.au"
    """Or a proxy's."""
    token_file: RelativePath
    """Holds the API key."""
    rooftop_id: str | None = Field(None, pattern=r"^[A-Za-z0-9-]+$")
    """That site's resource id."""
    interval_min: int = Field(180, ge=5, le=1440)
    """Time between downloads."""
    calls_per_day: int = Field(10, ge=1, le=100_000)
    """The plan's quota. Failed calls count too."""


class ForecastSolarFeed(Section):
    """PV power for the site's position, tilt and azimuth."""

    base_url: BaseUrl = "https://api.forecast.solar"
    """Or a proxy's."""
    token_file: RelativePath | None = None
    """Holds a paid plan's API key."""
    peak_mw: float | None = Field(None, gt=0)
    """The modules' peak power. By default `pv.rated_mw`."""
    interval_min: int = Field(60, ge=5, le=1440)
    """Time between downloads."""
    calls_per_hour: int = Field(12, ge=1, le=10_000)
    """The plan's quota. Failed calls count too."""


class FeedSettings(Section):
    """See [Feeds](feeds.md)."""

    inbox: RelativePath | None = None
    """A folder whose [subfolders](feeds.md#inbox-and-mqtt) are watched."""
    mqtt: bool = False
    """Whether the `feeds/` topics are read."""
    omie: OmieFeed | None = None
    entsoe: EntsoeFeed | None = None
    esios: EsiosFeed | None = None
    energy_charts: EnergyChartsFeed | None = None
    open_meteo: OpenMeteoFeed | None = None
    solcast: SolcastFeed | None = None
    forecast_solar: ForecastSolarFeed | None = None
