"""Reserve markets: their rules as TOML data, and the offers and awards for each block."""
