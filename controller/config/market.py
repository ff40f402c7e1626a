"""The site file's sections for the market."""

from typing import Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from controller.market.calendar import ImbalancePricing, calendar_names, load_calendar
from controller.schema import Percent, RelativePath, Section, name_or_path


def _set_from_the_calendar() -> ImbalancePricing:
    return "dual"  # until the calendar is read


class MarketSettings(Section):
    """See [Markets](markets.md)."""

    calendar: str
    """A built-in calendar's name, or a TOML file's path."""
    commitment: Literal["bids", "schedule"] = "schedule"
    """[What the plant delivers](markets.md#bids-and-commitments): only schedules, or also its unanswered bids."""
    bid_lead_s: int = Field(300, ge=10, le=3600)
    """How long before a gate the planner starts."""
    bid_steps: int = Field(1, ge=1, le=256)
    """The most price steps in one period's bid."""
    exclusive_groups: int = Field(0, ge=0, le=24)
    """How many groups of timings `revenue` may offer day-ahead."""
    min_sell_price_eur_mwh: float = -50.0
    """The lowest limit price of a sale, and that of an unpriced one."""
    max_buy_price_eur_mwh: float = 1000.0
    """Likewise the highest of a purchase."""
    max_gate_volume_mwh: float | None = Field(None, gt=0)
    """The most sales plus purchases at one gate."""
    spread_eur_mwh: float | None = Field(None, ge=0)
    """The cost of each MWh traded intraday. By default 0.2 where the gate or its result has a price, and else 10."""
    premium_eur_mwh: float = Field(0.0, ge=0)
    """[Earned](markets.md#settlement) on exports from PV or wind."""
    import_fee_eur_mwh: float = Field(0.0, ge=0)
    """Network charges and levies on imports."""
    imbalance_pricing: ImbalancePricing = Field(default_factory=_set_from_the_calendar)
    """By default the calendar's. `single` settles both directions at one price: the mean, where a series gives two."""
    surplus_penalty_pct: float = 13.0
    """Without imbalance prices, surplus earns the price less this share of its size."""
    shortfall_penalty_pct: float = 14.0
    """Likewise, shortfall costs the price plus this share."""
    outbox: RelativePath | None = None
    """The folder for bids as files."""
    inbox: RelativePath | None = None
    """The folder for schedules."""

    @property
    def live_refusal(self) -> str | None:
        """Why no plant can run these settings, although a backtest can."""
        if self.bid_steps > 1 and self.commitment == "bids":
            return (
                f'market.bid_steps is {self.bid_steps}, but under commitment = "bids" a plant cannot know which steps '
                'cleared: set commitment = "schedule", or bid_steps = 1'
            )
        if self.exclusive_groups and self.commitment == "bids":
            return (
                f'market.exclusive_groups is {self.exclusive_groups}, but under commitment = "bids" a plant cannot '
                'know which blocks won: set commitment = "schedule", or exclusive_groups = 0'
            )
        return None

    @field_validator("calendar")
    @classmethod
    def _name_or_path(cls, calendar: str, info: ValidationInfo) -> str:
        return name_or_path("calendar", calendar, calendar_names(), info)

    @model_validator(mode="after")
    def _imbalance_is_the_calendars(self) -> Self:
        if "imbalance_pricing" not in self.model_fields_set:
            vars(self)["imbalance_pricing"] = load_calendar(self.calendar).imbalance_pricing
        return self


class PpaSettings(Section):
    """Optional: a fixed price for PV and wind as produced, settled against the day-ahead price."""

    price_eur_mwh: float = Field(ge=0)
    """The agreed price."""
    share_pct: Percent = 100.0
    """The share of the production that it covers."""
    negative_prices: Literal["unpaid", "paid"] = "unpaid"
    """Whether it also settles a period whose day-ahead price is negative."""
