"""The CPU time of the price forecasters on a year of quarter-hours, and of counting a year's cycles."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from controller.knowledge import Archive
from controller.methods import PRICE_FORECASTERS
from controller.plant.ageing import YEAR_S, ageing_figures
from controller.series import Series
from controller.strategy.planner import build
from controller.times import DAY_S, QUARTER_S
from hil.rigs.cases import make_site

NOW_S = 20_000 * DAY_S


def milliseconds(work: Callable[[], object], repeats: int = 1) -> float:
    began = time.process_time()
    for _ in range(repeats):
        work()
    return 1000 * (time.process_time() - began) / repeats


def main() -> None:
    site, archive, random = make_site(), Archive(), np.random.default_rng(0)
    starts_s = np.arange(NOW_S - 400 * DAY_S, NOW_S, QUARTER_S)
    for kind in ("day_ahead", "surplus", "shortfall"):
        price = 60 + 40 * np.sin(2 * np.pi * starts_s / DAY_S) + random.normal(0, 10, len(starts_s))
        archive.add_market(kind, Series.of(starts_s, QUARTER_S, price), 0)
    knowledge, edges_s = archive.as_of(NOW_S), NOW_S + QUARTER_S * np.arange(145)
    for method in ("regression", "persistence", "iir-fuzzy", "svr"):
        predict = partial(build(PRICE_FORECASTERS[method], site).predict, knowledge, edges_s)
        print(
            f"{method}: {milliseconds(predict):.0f} ms on new prices, then {milliseconds(predict, 200):.2f} ms a call"
        )
    soc_pct = 50 + 40 * np.sin(np.arange(262_800) / 115) + random.normal(0, 0.3, 262_800)
    counting = partial(ageing_figures, soc_pct, YEAR_S, site.battery.ageing)
    print(f"ageing: {milliseconds(counting):.0f} ms for {len(soc_pct):,} noisy steps")


if __name__ == "__main__":
    main()
