"""The real daemon over Modbus, on a plant with flaws and under a sun that the test draws."""

from dataclasses import replace

from controller.series import Series
from controller.times import HOUR_S
from hil.simulator import Fault, Flaws, Scenario
from tests.support import ROOT
from tests.support.steady_bench import METER, START_S, steady_bench

CYCLE_S = 5
NO_FALLBACK = {"pv.devices": [{"host": "pv", "map": str(ROOT / "tests/service/limits/inverter_without_fallback.toml")}]}


def flawed_bench(folder, sun_mw, settings=None, faults=(), meter=True, **flaws):
    """`sun_mw` is a number, or a function of the seconds since the start."""
    settings = {"control.follow_s": CYCLE_S, "control.revert_s": 30} | (METER if meter else {}) | (settings or {})
    bench = steady_bench(folder, settings, hours=1)
    suns_mw = [sun_mw(elapsed_s) if callable(sun_mw) else sun_mw for elapsed_s in range(HOUR_S)]
    bench.case = replace(bench.case, pv_mw=Series.of(range(START_S, START_S + HOUR_S), 1, suns_mw))
    bench.faults = Scenario(flaws=Flaws(**flaws), fault=[Fault(**each) for each in faults])
    return bench


async def watch(bench, seconds):
    """The true grid power at the end of each second."""
    grid_mw, follow_s = [], bench.site.control.follow_s
    for _ in range(seconds):
        if (bench.clock.true_s + 1) % follow_s:
            bench.clock.true_s += 1  # the bench would turn a cycle at the end of every run
        else:
            await bench.run_for(1)
        grid_mw.append(bench.simulator.truth().grid_mw)
    return grid_mw
