"""Replays forecasters over past data, and scores them."""
