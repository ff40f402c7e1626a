"""The test bench: a simulated plant, backtests, sizing and the papers' studies."""
