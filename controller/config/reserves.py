"""The site file's section for reserves."""

from functools import cached_property
from typing import Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from controller.market.reserves.rules import Product, Rules, load_rules, rules_names
from controller.schema import Section, name_or_path


class ReserveSettings(Section):
    """Optional: see [Reserves](reserves.md)."""

    products: tuple[Product, ...]
    """What `revenue` offers."""
    rules: str = "germany"
    """Or a TOML file's path."""
    activation_lapse_s: float = Field(30.0, gt=0, le=900)
    """The pool's aFRR setpoint lapses after this long."""

    @cached_property
    def market(self) -> Rules:
        return load_rules(self.rules)

    @field_validator("rules")
    @classmethod
    def _name_or_path(cls, rules: str, info: ValidationInfo) -> str:
        return name_or_path("rules", rules, rules_names(), info)

    @model_validator(mode="after")
    def _rules_can_be_read(self) -> Self:
        _ = self.market
        return self
