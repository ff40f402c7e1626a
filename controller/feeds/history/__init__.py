"""`firmsun fetch`: past prices, weather and forecasts, as the files of a backtest."""
