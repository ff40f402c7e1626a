"""The site file's section for battery ageing."""

from pydantic import Field

from controller.schema import Section


class AgeingSettings(Section):
    calendar_life_years: float = Field(20.0, gt=0)
