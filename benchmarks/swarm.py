"""The particle swarm against the exact optimum, on days where the problem is a linear programme."""

import time

import numpy as np
from scipy.optimize import linprog

from controller.config.papers import MartinezRicoSettings
from controller.plant.efficiency import Efficiency
from controller.series import Floats
from controller.strategy.papers.martinez_rico_swarm import Arbitrage, best_path_mwh

EFFICIENCY, WEAR_EUR_MWH, DAYS = 0.95, 15.0, 20


def convex_day(seed: int, periods: int = 24) -> Arbitrage:
    """The paper's battery, with a constant efficiency and wear in proportion to depth."""
    random, hour = np.random.default_rng(seed), np.arange(periods) * 24 / periods
    peaks = [(8, 2, random.uniform(0, 50)), (13, 3, -random.uniform(10, 60)), (21, 2, random.uniform(20, 90))]
    price = 70 + sum(height * np.exp(-(((hour - at) / width) ** 2)) for at, width, height in peaks)
    last = np.arange(periods) == periods - 1
    return Arbitrage(
        hours=np.full(periods, 24 / periods),
        price_eur_mwh=np.maximum(price + random.normal(0, 4, periods), 0),
        generation_mw=np.maximum(np.sin((hour - 7) / 13 * np.pi), 0) * random.uniform(6, 25) + random.uniform(0, 5),
        limit_mw=np.full(periods, 90.0),
        power_mw=10.0,
        efficiency=Efficiency(1 / EFFICIENCY, EFFICIENCY),
        start_mwh=30.0,
        lowest_mwh=np.where(last, 27.5, 10.0),
        highest_mwh=np.where(last, 32.5, 40.0),
        slice_mwh=5.0,
        slice_costs_eur=np.full(6, 5 * WEAR_EUR_MWH),
    )


def gap_pct(task: Arbitrage, path_mwh: Floats) -> float:
    """How far the path falls short, as a share of the most that the battery can add. Generation is left out."""
    price, hours, sums = task.price_eur_mwh, task.hours, np.tri(len(task.hours))
    # The variables are the energies that enter and leave the cells.
    cost = np.concatenate([price / EFFICIENCY, -price * EFFICIENCY]) + WEAR_EUR_MWH / 2
    most_in = np.minimum(task.generation_mw, task.power_mw) * hours * EFFICIENCY
    most = np.concatenate([most_in, task.power_mw * hours / EFFICIENCY])
    room = np.concatenate([task.highest_mwh - task.start_mwh, task.start_mwh - task.lowest_mwh])
    best_eur = -linprog(cost, np.block([[sums, -sums], [-sums, sums]]), room, bounds=[(0, each) for each in most]).fun
    found_eur = task.profit_eur(path_mwh[:, None])[0] - price @ (task.generation_mw * hours)
    return float(100 * (1 - found_eur / best_eur))


def main() -> None:
    for periods in (24, 96):
        gaps_pct, seconds = [], []
        for task in (convex_day(seed, periods) for seed in range(DAYS)):
            began = time.process_time()
            path_mwh = best_path_mwh(task, MartinezRicoSettings())
            seconds.append(time.process_time() - began)
            gaps_pct.append(gap_pct(task, path_mwh))
        print(
            f"{periods} periods, {DAYS} days: short of the optimum by {np.mean(gaps_pct):z.2f} % on average and "
            f"{max(gaps_pct):.2f} % at most, in {np.mean(seconds):.2f} s on average and {max(seconds):.2f} s at most"
        )


if __name__ == "__main__":
    main()
