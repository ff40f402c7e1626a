"""The site file's section for price and weather feeds."""

from controller.schema import Section


class FeedSettings(Section):
    """Every feed is off unless it is configured."""
