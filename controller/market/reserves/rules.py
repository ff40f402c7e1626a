"""When each reserve is auctioned, how it is paid, and what must be held for it."""

from dataclasses import dataclass
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any, Literal, Self, get_args
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from controller.market.bids import gate_id
from controller.schema import Section, ZoneName, read_toml, validated
from controller.series import Floats
from controller.times import local_day, wall_time_s

FOLDER = Path(__file__).parent
Product = Literal["fcr", "afrr_up", "afrr_down"]
PRODUCTS: tuple[Product, ...] = get_args(Product)
UPWARD, DOWNWARD = np.array([1.0, 1.0, 0.0]), np.array([1.0, 0.0, 1.0])  # for each of the products


@dataclass(frozen=True, order=True)
class ReserveGate:
    """One auction, for all the blocks of one day."""

    closes_s: int
    result_s: int
    products: tuple[Product, ...]
    edges_s: tuple[int, ...]

    @property
    def name(self) -> str:
        return "-".join(self.products)

    @property
    def id(self) -> str:
        return gate_id(self.name, self.closes_s)


class ProductRules(Section):
    closes: time
    """Wall-clock time on the day before delivery."""
    result: time
    paid: Literal["marginal", "as bid"]
    power_mw_per_mw: float = Field(1.0, ge=1)
    """The power to keep free, in each of the product's directions."""
    energy_h: float = Field(gt=0)
    """For how long the battery must be able to give all that was sold."""
    usual_activation_pct: float = Field(ge=0, le=100)
    """The mean activated share of the MW, both directions added up."""
    usual_price_eur_mw_h: float = Field(gt=0)
    """The forecast of a plant that knows no prices yet."""

    @model_validator(mode="after")
    def _result_follows(self) -> Self:
        if self.result < self.closes:
            raise ValueError("result must not be before closes")
        return self


class FcrRules(ProductRules):
    nominal_hz: float = Field(gt=0)
    deadband_hz: float = Field(ge=0)
    full_hz: float = Field(gt=0)
    """The deviation at which all of it is activated."""

    def share(self, frequency_hz: Floats | float) -> Any:
        """The droop, positive upwards. Outside the deadband it lies on the line through the nominal frequency."""
        below_hz = np.round(self.nominal_hz - frequency_hz, 6)
        return np.clip(below_hz / self.full_hz, -1, 1) * (np.abs(below_hz) > self.deadband_hz)


class AfrrRules(ProductRules):
    procured_mw: float = Field(gt=0)
    """By the whole market. It turns the system operator's setpoint into a share."""


class Rules(Section):
    description: str = ""
    unconfirmed: tuple[str, ...] = ()
    timezone: ZoneName
    block_h: Literal[1, 2, 3, 4, 6, 8, 12, 24]
    """Blocks count from local midnight."""
    lot_mw: float = Field(ge=0.001)
    fcr: FcrRules
    afrr_up: AfrrRules
    afrr_down: AfrrRules

    def __getitem__(self, product: Product) -> ProductRules:
        return {"fcr": self.fcr, "afrr_up": self.afrr_up, "afrr_down": self.afrr_down}[product]

    def day_of(self, time_s: float) -> date:
        return local_day(time_s, ZoneInfo(self.timezone))

    def edges_s(self, day: date) -> tuple[int, ...]:
        """Of a day's blocks. Where the clocks change, one is an hour shorter or longer."""
        starts_s = [self._at_s(day, time(hour)) for hour in range(0, 24, self.block_h)]
        return tuple(dict.fromkeys([*starts_s, self._at_s(day + timedelta(1), time(0))]))

    def block_s(self, time_s: float) -> tuple[int, int]:
        """The start and end of the block that holds this time."""
        edges_s = self.edges_s(self.day_of(time_s))
        return max(edge for edge in edges_s if edge <= time_s), min(edge for edge in edges_s if edge > time_s)

    def gates_for(self, products: tuple[Product, ...], day: date) -> list[ReserveGate]:
        """The auctions for this delivery day, in order. Products that close together share one."""
        eve, gates = day - timedelta(1), []
        for closes in sorted({self[product].closes for product in products}):
            own = tuple(product for product in PRODUCTS if product in products and self[product].closes == closes)
            result_s = self._at_s(eve, max(self[product].result for product in own))
            gates.append(ReserveGate(self._at_s(eve, closes), result_s, own, self.edges_s(day)))
        return gates

    def _at_s(self, day: date, clock: time) -> int:
        return wall_time_s(day, clock, ZoneInfo(self.timezone))


def rules_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def load_rules(name_or_path: str) -> Rules:
    """Built-in rules by name, or a user's file. Raises InputError."""
    path = FOLDER / f"{name_or_path}.toml" if name_or_path in rules_names() else Path(name_or_path)
    return validated(Rules, read_toml(path), path)
