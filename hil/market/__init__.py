"""The market of the test bench, for fast backtests and `--hil` alike."""
