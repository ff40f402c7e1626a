"""A limit that is read from a certified controller, which enforces it too. The sun offers 4 MW."""

import pytest
from pytest import approx

from controller.config import with_settings
from controller.status.text import status_text
from hil.rigs.cases import PROMPT
from tests.support.steady_bench import METER, START_S, alarms, command, commit, steady_bench

SETTINGS = (
    METER
    | PROMPT
    | {
        "terminal.devices": [{"host": "terminal", "map": "meteocontrol-bluelog", "name": "operator"}],
        "control.follow_s": 5,
        "control.revert_s": 30,
    }
)


def order(shown_mw, held_mw=None, **when):
    faults = [{"kind": "operator_limit", "value": shown_mw, **when}]
    return faults if held_mw is None else [*faults, {"kind": "operator_cut", "value": held_mw, **when}]


def limit_mw(bench):
    return bench.daemon.facade.status().export_limit_mw


@pytest.mark.parametrize(
    ("held_mw", "grid_mw", "most_battery_mw"), [(None, 2.85, -1.1), (3.0, 2.85, -1.1), (2.8, 2.8, 0)]
)
async def test_the_battery_never_fills_the_cut_and_nothing_is_made_up(tmp_path, held_mw, grid_mw, most_battery_mw):
    async with steady_bench(tmp_path, SETTINGS, order(3, held_mw, at_s=32, for_s=300)) as bench:
        await commit(bench, 7.0)
        raised = set()
        for _ in range(60):
            await bench.run_for(5)
            raised |= alarms(bench)
        truth, status = bench.simulator.truth(), bench.daemon.facade.status()
        assert truth.grid_mw == approx(grid_mw, abs=0.03) and truth.battery_mw <= most_battery_mw
        assert (status.export_limit_mw, status.bound, raised) == (3.0, "export limit", set())
        await bench.run_until(START_S + 400)
        assert bench.simulator.truth().grid_mw == approx(7.0, abs=0.05) and limit_mw(bench) is None


async def test_below_the_limit_and_at_night_the_battery_works_as_ever(tmp_path):
    for name, start_s, sold_mw, grid_mw in (("day", START_S, 5.0, 5.0), ("night", START_S - 8 * 3600, 7.0, 5.85)):
        async with steady_bench(tmp_path / name, SETTINGS, order(6, 6), start_s=start_s) as bench:
            await commit(bench, sold_mw, start_s)
            await bench.run_for(60)
            assert bench.simulator.truth().grid_mw == approx(grid_mw, abs=0.03)


async def test_the_last_order_outlasts_silence_restarts_and_commands_but_not_the_devices_removal(tmp_path):
    faults = [*order(3), {"kind": "refuse", "device": "terminal", "at_s": 20}]
    async with steady_bench(tmp_path, SETTINGS, faults) as bench:
        text = status_text(bench.daemon.facade.status(), bench.site)
        assert "3.00 MW, set by operator" in text and "MW" not in text.partition(" terminal ")[2]
        await command(bench, "export_limit", mw=None)
        await bench.run_for(60)
        await bench.restart()
        await bench.run_for(60)
        assert bench.simulator.truth().grid_mw == approx(2.95, abs=0.03) and "device_down/operator" in alarms(bench)
        bench.site = with_settings(bench.site, {"terminal.devices": []})
        await bench.restart()
        assert limit_mw(bench) is None
