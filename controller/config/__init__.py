"""The site file."""

from controller.config.loading import load_site, with_settings
from controller.config.site import Site

__all__ = ["Site", "load_site", "with_settings"]
