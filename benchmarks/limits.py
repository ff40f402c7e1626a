"""Three cloudy days under a 7 MW limit, on the typical flawed plant: `python -m benchmarks.limits`."""

import asyncio
import logging
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import structlog

from controller.runs.summary import summarise
from controller.series import Series
from hil.case import Case
from hil.loop import Bench
from hil.rigs.cases import make_case
from hil.simulator import load_scenario

SETTINGS = {"site.export_limit_mw": 7.0, "meter.devices": [{"host": "meter"}]}
_SUN_S, _SHADE_S, _EDGE_S = 480, 180, 20  # the mean spells, and how long the edge of a cloud takes


def cloudy_case() -> Case:
    """Broken cloud, the hard sky for a limit: the plant sells near it, and the sun comes and goes within seconds."""
    case = make_case(SETTINGS, days=3, history_days=10, cloudiness=0)
    clear, random = case.pv_mw, np.random.default_rng(1)
    spells_s = _EDGE_S + random.exponential(np.tile([_SUN_S, _SHADE_S], 5000))
    shares = np.where(np.arange(len(spells_s)) % 2, random.uniform(0.3, 0.7, len(spells_s)), 1.0)
    ends_s = clear.start_s[0] + np.cumsum(spells_s)
    corners_s = np.column_stack([ends_s - spells_s + _EDGE_S, ends_s]).ravel()
    starts_s = np.append(clear.start_s[clear.start_s < case.start_s], np.arange(case.start_s, case.end_s))
    sun_mw = np.interp(starts_s, clear.start_s, clear.values) * np.interp(starts_s, corners_s, np.repeat(shares, 2))
    return replace(case, pv_mw=Series.of(starts_s, np.diff(starts_s, append=case.end_s), sun_mw))


async def measure(folder: Path) -> None:
    case = cloudy_case()
    async with Bench(case, folder, load_scenario("typical")) as bench:
        await bench.run_until(case.end_s)
        summary, truth = summarise(await bench.result()), bench.simulator.truth()
    print(f"over_limit_mwh {truth.over_limit_mwh:.4f}\npeak_export_mw {truth.peak_export_mw:.2f}")
    for name in ("imbalance_mwh", "curtailed_mwh", "pv_available_mwh"):
        print(f"{name} {summary[name]:.3f}")


if __name__ == "__main__":
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    with TemporaryDirectory() as scratch:
        asyncio.run(measure(Path(scratch)))
