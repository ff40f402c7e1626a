"""The formats of those who publish prices and forecasts. Each becomes columns with plain headers."""
