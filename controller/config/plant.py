"""The site file's sections for the equipment."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from controller.config.ageing import AgeingSettings, cycle_damage
from controller.config.devices import DeviceSettings
from controller.schema import Percent, Section

CYCLE_CAP_DAYS = 30  # `max_cycles_per_day` is a mean over so many


class PvSettings(Section):
    """All of the PV as one array. Leave it out for a battery alone."""

    rated_mw: float = Field(ge=0)
    """The inverters' most AC power."""
    tilt_deg: float = Field(0.0, ge=0, le=90)
    """0 is flat."""
    azimuth_deg: float = Field(180.0, ge=0, le=360)
    """Clockwise from north: 180 faces south."""
    temp_coefficient_pct_c: float = Field(-0.43, ge=-2, le=0)
    """How power from irradiance changes with cell temperature."""
    noct_c: float = Field(47.0, ge=20, le=80)
    """The modules' nominal operating cell temperature."""
    devices: tuple[DeviceSettings, ...] = ()


class WindSettings(Section):
    """Optional: the turbines of a hybrid plant, as one."""

    rated_mw: float = Field(gt=0)
    """The turbines' rating."""
    hub_height_m: float = Field(84.0, gt=0)
    """The logarithmic profile raises wind speeds to this height."""
    measured_height_m: float = Field(10.0, gt=0)
    """The height of measured and forecast wind speeds."""
    roughness_m: float = Field(0.1, gt=0, le=10)
    """The ground's roughness length, for that profile."""
    power_curve: tuple[tuple[float, float], ...] = Field(
        ((3, 0), (4, 0.04), (6, 0.16), (8, 0.39), (10, 0.75), (11.5, 1), (25, 1)), min_length=2
    )
    """Pairs of speed at the hub in m/s and power per unit. Outside them the turbines stand still."""
    devices: tuple[DeviceSettings, ...] = ()

    @model_validator(mode="after")
    def _curve_is_ordered(self) -> Self:
        if any(low[0] >= high[0] for low, high in pairwise(self.power_curve)):
            raise ValueError("power_curve must list its speeds in rising order")
        if not all(0 <= power_pu <= 1 for _, power_pu in self.power_curve):
            raise ValueError("power_curve must give power per unit, from 0 to 1")
        return self


class WarrantySettings(Section):
    """Optional: what [the owner's report](accounts.md#the-owners-report) holds the battery's use against."""

    cycles: float | None = Field(None, gt=0)
    """Warranted full cycles."""
    throughput_mwh: float | None = Field(None, gt=0)
    """Warranted AC energy discharged."""
    opening_cycles: float = Field(0.0, ge=0)
    """The count when the journal began."""
    opening_throughput_mwh: float = Field(0.0, ge=0)
    """Likewise. Either opening count gives the other."""


class BatterySettings(Section):
    """All of the batteries as one."""

    capacity_mwh: float = Field(ge=0)
    """0 is no battery."""
    power_mw: float = Field(ge=0)
    """The most AC power, in either direction."""
    charge_efficiency: float = Field(0.95, ge=0.5, le=1)
    """The share of the AC energy that is stored."""
    discharge_efficiency: float = Field(0.95, ge=0.5, le=1)
    """The share of the energy drawn that arrives as AC."""
    efficiency_model: Literal["constant", "power"] = "constant"
    """Whether they [depend on power](ageing.md#efficiency-that-depends-on-power)."""
    soc_min_pct: Percent = 5.0
    """Discharging stops here."""
    soc_max_pct: Percent = 95.0
    """Charging stops here."""
    soc_ref_pct: Percent = 50.0
    """Where firming keeps the battery, and where a backtest starts."""
    cell_cost_eur_kwh: float = Field(100.0, ge=0)
    """What new cells cost, for each kWh of capacity."""
    wear_eur_mwh: float = Field(default_factory=float, ge=0)
    """The cost of each MWh discharged. By default it [follows from the cells' cost](ageing.md#wear-in-the-plan)."""
    max_cycles_per_day: float | None = Field(None, gt=0)
    """A warranty's [cap](strategies.md#a-cap-on-cycles). A cycle draws `capacity_mwh` from the cells."""
    ageing: AgeingSettings = AgeingSettings()
    warranty: WarrantySettings = WarrantySettings()
    devices: tuple[DeviceSettings, ...] = ()

    @model_validator(mode="after")
    def _limits_are_ordered(self) -> Self:
        if self.soc_min_pct >= self.soc_max_pct:
            raise ValueError("soc_min_pct must be below soc_max_pct")
        if not self.soc_min_pct <= self.soc_ref_pct <= self.soc_max_pct:
            raise ValueError("soc_ref_pct must lie between soc_min_pct and soc_max_pct")
        return self

    @model_validator(mode="after")
    def _wear_follows_from_the_cells(self) -> Self:
        """For cycles over the whole usable range. It stays unset, so a copy with other settings works it out again."""
        if "wear_eur_mwh" not in self.model_fields_set:
            depth_pct = self.soc_max_pct - self.soc_min_pct
            cycle_eur_mwh = 1000 * self.cell_cost_eur_kwh * float(cycle_damage(depth_pct, self.ageing))
            vars(self)["wear_eur_mwh"] = round(cycle_eur_mwh / (depth_pct / 100 * self.discharge_efficiency), 2)
        return self


class MeterSettings(Section):
    """Optional: meters at the grid connection. Without one, grid power is PV plus battery."""

    devices: tuple[DeviceSettings, ...] = ()
