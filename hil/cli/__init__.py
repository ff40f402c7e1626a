"""The `firmsun-sim` command."""

import gc

from controller import console


def main() -> None:
    console.prepare()
    gc.set_threshold(50_000)  # a backtest makes millions of tuples, and next to no circles
    from hil.cli import backtest, demo, example, forecast, plant, size, study

    parts = demo.app, example.app, plant.app, backtest.app, size.app, forecast.app, study.app
    console.run("The test bench: a simulated plant, backtests, sizing and studies.", *parts)
