"""The site file's section for control."""

from math import ceil
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from controller.config.papers import CarriereSettings, MartinezRicoSettings, NunezReyesSettings
from controller.methods import HINDSIGHT_PRICES, HINDSIGHT_PV, PRICE_FORECASTERS, PV_FORECASTERS, STRATEGIES
from controller.schema import Section, suggestion

TUNING = "meter_delay_s", "reading_age_s", "pv_response_s", "battery_response_s", "pv_gain", "band_pct"

SolverName = Literal["auto", "daqp", "ecos"]


def _one_of(*names: str) -> AfterValidator:
    def check(name: str) -> str:
        if name not in names:
            raise ValueError(f"unknown name {name!r}: {suggestion(name, list(names))}")
        return name

    return AfterValidator(check)


class ControlSettings(Section):
    """The methods, and the pace of control."""

    strategy: Annotated[str, _one_of(*STRATEGIES)] = "firming"
    """See [Strategies](strategies.md)."""
    forecast: Annotated[str, _one_of(*PV_FORECASTERS, *HINDSIGHT_PV)] = "auto"
    """See [PV forecasts](forecasts.md)."""
    price_forecast: Annotated[str, _one_of(*PRICE_FORECASTERS, *HINDSIGHT_PRICES)] = "auto"
    """See [Price forecasts](price-forecasts.md)."""
    step_s: int = Field(120, ge=1, le=900)
    """The tracker's step."""
    follow_s: int = Field(5, ge=1, le=300)
    """The follower's cycle: devices are read and written this often."""
    revert_s: int = Field(30, ge=1, le=3600)
    """Without the controller, devices fall back to the safe state after this long."""
    meter_delay_s: float = Field(20.0, ge=0, le=600)
    """How late the meter may be. This and the next five tune [the loop](limits.md#the-loop)."""
    reading_age_s: float = Field(10.0, ge=0, le=600)
    """How old the other devices' readings may be."""
    pv_response_s: float = Field(25.0, ge=0, le=600)
    """From a generator's new limit to its reading, for a full step."""
    battery_response_s: float = Field(20.0, ge=0, le=600)
    """The same for a battery's setpoint."""
    pv_gain: float = Field(1.0, ge=0.8, le=1.2)
    """A limited generator's power over its limit."""
    band_pct: float = Field(6.0, ge=1, le=25)
    """Of the generators' rating: how far their limit stays above their power, so that more sun shows."""
    solver: SolverName = "auto"
    """`auto`: the daemon plans with cvxpy + ECOS; the tracker and fast backtests use DAQP."""
    nunez_reyes: NunezReyesSettings = NunezReyesSettings()
    carriere: CarriereSettings = CarriereSettings()
    martinez_rico: MartinezRicoSettings = MartinezRicoSettings()

    @property
    def hindsight(self) -> bool:
        return self.forecast in HINDSIGHT_PV or self.price_forecast in HINDSIGHT_PRICES

    @property
    def is_tuned(self) -> bool:
        return any(getattr(self, name) != ControlSettings.model_fields[name].default for name in TUNING)

    def cycles(self, seconds: float) -> int:
        return ceil(seconds / self.follow_s)

    @model_validator(mode="after")
    def _timers_are_fed(self) -> Self:
        if self.revert_s < self.follow_s:
            raise ValueError("revert_s must not be below follow_s, or the devices revert between two cycles")
        return self
