"""Sizing: backtests over a grid of batteries, and what they say about the size to build."""
