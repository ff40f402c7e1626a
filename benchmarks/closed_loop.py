"""The closed loop's specification on random plants: `python -m benchmarks.closed_loop [PLANTS [FIRST_SEED]]`."""

import asyncio
import sys

import numpy as np

from hil.rigs.cases import make_site
from hil.rigs.random_plants import BROKEN, HARSH, Design, Outcome, random_design, run, tuned
from hil.simulator import TYPICAL


async def measure(plants: int = 300, first_seed: int = 0) -> bool:
    seeds = range(first_seed, first_seed + plants)
    typical = Design(make_site({"site.export_limit_mw": 7, "meter.devices": [{"host": "meter"}]}), TYPICAL)
    outcomes: dict[str, list[Outcome]] = {}

    def note(name: str, seed: int, outcome: Outcome) -> None:
        outcomes.setdefault(name, []).append(outcome)
        for breach in outcome.breaches:
            print(f"{name}, seed {seed}: {breach}")

    for tuning, design in (("default", typical), ("measured", await tuned(typical))):
        for name, sky in (("broken", BROKEN), ("harsh", HARSH)):
            for seed in seeds[: plants // 10]:
                note(f"typical, {name}, {tuning}", seed, await run(design, seed, sky))
    for seed in seeds:
        for tuning, design in (("default", random_design(seed)), ("measured", await tuned(random_design(seed)))):
            note(f"random, harsh, {tuning}", seed, await run(design, seed))
    print(f"{'plant, sky, settings':<26}{'met':>10}{'beyond_s':>10}{'error_pct':>11}{'curtailed_pct':>15}")
    for name, found in outcomes.items():
        beyond_s, error_pct, curtailed_pct = np.mean([each[1:] for each in found], axis=0)
        met = f"{sum(not each.breaches for each in found)}/{len(found)}"
        print(f"{name:<26}{met:>10}{beyond_s:>10.1f}{error_pct:>11.2f}{curtailed_pct:>15.1f}")
    return not any(each.breaches for found in outcomes.values() for each in found)


if __name__ == "__main__":
    sys.exit(not asyncio.run(measure(*map(int, sys.argv[1:]))))
