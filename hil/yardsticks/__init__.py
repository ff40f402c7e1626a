"""Forecasts and optima that use the future. No plant can run them."""
