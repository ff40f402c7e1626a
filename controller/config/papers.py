"""The site file's sections for the papers' strategies."""

from typing import Self

from pydantic import Field, model_validator

from controller.schema import Percent, Section


class NunezReyesSettings(Section):
    """For `strategy = "nunez-reyes"`."""

    daily_share_pct: float = Field(70.0, gt=0, le=100)
    """The share of each period's planned energy that is sold day-ahead, where an auction can sell the rest."""
    usage_eur_mwh: float | None = Field(None, ge=0)
    """The cost of each MWh that enters or leaves the cells. By default `battery.wear_eur_mwh`."""
    end_soc_pct: Percent | None = None
    """The SOC to keep for the end of each day. By default `battery.soc_ref_pct`."""


class CarriereSettings(Section):
    """For `carriere-s3`, `carriere-s4` and `carriere-revenue-stochastic`."""

    risk_pct: float = Field(50.0, ge=0, lt=100)
    """The share of scenarios, the dullest, in which the sun may fall short of the battery's bid. 50 is the median."""


class MartinezRicoSettings(Section):
    """For `strategy = "martinez-rico"`."""

    end_soc_min_pct: Percent = 55.0
    """Each day ends above this SOC, where it can."""
    end_soc_max_pct: Percent = 65.0
    """It ends below this one."""
    battery_price_eur_kwh: float = Field(162.3, ge=0)
    """What a new battery cost on 1 January 2018. Cycling takes its share of today's price."""
    price_decay_per_year: float = Field(0.1029, ge=0, le=1)
    """That price's exponential decay. With 0 it is today's price."""
    particles: int = Field(200, ge=4, le=2000)
    """The size of each swarm."""
    iterations: int = Field(200, ge=1, le=10_000)
    """The most moves that a swarm makes. The paper has 2,000."""
    scouts: bool = True
    """Whether half of each swarm search around its best plan. With `false` it flies as printed, until it rests."""
    seed: int = Field(0, ge=0)
    """The same seed and data give the same bids."""

    @model_validator(mode="after")
    def _band_is_ordered(self) -> Self:
        if self.end_soc_min_pct > self.end_soc_max_pct:
            raise ValueError("end_soc_min_pct must not be above end_soc_max_pct")
        return self
