"""The site file's sections for the papers' strategies."""

from controller.schema import Section


class NunezReyesSettings(Section):
    """For `strategy = "nunez-reyes"`."""


class MartinezRicoSettings(Section):
    """For `strategy = "martinez-rico"`."""
