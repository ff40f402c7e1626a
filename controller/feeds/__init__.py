"""Prices and forecasts for the daemon: downloaded, or dropped into a folder. Nothing here is waited for by control."""

from controller.feeds.running import check_feeds, prune_inboxes, run_feeds

__all__ = ["check_feeds", "prune_inboxes", "run_feeds"]
