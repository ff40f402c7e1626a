"""A changed site file at a running plant. The sun gives a steady 4 MW."""

from math import inf

import pytest
from aiohttp import ClientSession
from pytest import approx

from controller.config import with_settings
from controller.journal import queries
from controller.journal.export import journalled_run
from controller.runs.periods import periods_table
from controller.series import Series
from controller.times import HOUR_S, iso
from hil.rigs.programs import free_port
from tests.support.steady_bench import BAND_MW, START_S, alarms, commit, site_file, steady_bench, stored


@pytest.mark.parametrize(
    ("changes", "raised"),
    [
        ({}, set()),
        ({"market.premium_eur_mwh": 5, "site.ramp_mw_per_min": 1, "battery.max_cycles_per_day": 1}, set()),
        ({"control.carriere.risk_pct": 10, "control.martinez_rico.seed": 1}, set()),
        ({"battery.capacity_mwh": 20, "control.follow_s": 10, "http.port": 8080}, {"restart_needed"}),
        ({"site.export_limit_mw": -1}, {"reload"}),
        ({"control.forecast": "hindsight"}, {"reload"}),
        ({"not toml": 1}, {"reload"}),
    ],
)
async def test_no_reload_takes_the_plant_off_its_target(tmp_path, changes, raised):
    async with steady_bench(tmp_path) as bench:
        await commit(bench, 6.0)
        await bench.run_for(200)
        await bench.daemon.reload(site_file(bench, changes))
        await bench.turn()
        for _ in range(30):
            assert bench.simulator.truth().grid_mw == approx(6, abs=0.02)
            await bench.run_for(5)
        assert alarms(bench) == raised and bench.daemon.site.battery.capacity_mwh == 10
        await bench.daemon.reload(site_file(bench, {}))
        assert alarms(bench) == set()


async def test_new_limits_outages_and_terms_hold_at_once_and_are_on_record(tmp_path):
    async with steady_bench(tmp_path) as bench:
        await commit(bench, 6.0)
        await bench.run_for(100)
        changes = {"site.export_limit_mw": 5.0, "market.premium_eur_mwh": 7, "site.own_use_mw": 0.1}
        await bench.daemon.reload(site_file(bench, changes))
        await bench.run_for(200)
        assert bench.simulator.truth().grid_mw == approx(5 - BAND_MW, abs=0.1)
        assert bench.daemon.alarms.active["restart_needed"].message == "only a restart changes site.own_use_mw"
        terms = await stored(bench, queries.terms, bench.site)
        assert [(time_s - START_S, site.market.premium_eur_mwh) for time_s, site in terms] == [(0, 0), (100, 7)]
        record = (await stored(bench, queries.commands, 0, inf))[-1]
        assert record.content == '{"changed":["site.export_limit_mw","market.premium_eur_mwh"]}'

        outage = {"device": "battery", "from": iso(START_S + 300), "until": iso(START_S + 900)}
        await bench.daemon.reload(site_file(bench, {"outages": [outage]}))
        await bench.run_for(60)
        assert bench.simulator.truth().battery_mw == 0 and bench.daemon.facade.status().bound == "planned outage"
        await bench.daemon.reload(site_file(bench, {"battery.soc_min_pct": 50}))
        await bench.run_for(60)
        assert bench.daemon.facade.status().bound == "battery empty"
        assert [each[2:4] for each in await stored(bench, queries.outages, 0, inf)] == [(START_S + 300, START_S + 360)]


async def test_the_page_shows_the_new_soc_limits(tmp_path):
    port = free_port()
    async with steady_bench(tmp_path) as bench:
        bench.site = with_settings(bench.site, {"http.port": port})
        await bench.restart()
        await bench.daemon.reload(site_file(bench, {"battery.soc_min_pct": 20, "battery.soc_max_pct": 80}))
        async with ClientSession() as client, client.get(f"http://127.0.0.1:{port}/api/day/2026-05-12") as answer:
            assert (await answer.json())["soc_limits_pct"] == [20, 80]


async def test_a_percentage_that_a_device_shows_is_of_the_new_export_limit(tmp_path):
    terminal = {"terminal.devices": [{"host": "terminal", "map": "meteocontrol-bluelog"}]}
    async with steady_bench(tmp_path, terminal, [{"kind": "operator_limit", "value": 3}]) as bench:  # 30 % of 10 MW
        await bench.daemon.reload(site_file(bench, {"site.export_limit_mw": 5.0}))
        await bench.run_for(60)
        assert bench.daemon.facade.status().export_limit_mw == approx(1.5)


async def test_an_end_to_grid_charging_earns_no_premium_on_what_was_bought_before(tmp_path):
    terms = {"site.grid_charging": True, "market.premium_eur_mwh": 30}
    async with steady_bench(tmp_path, terms, pv_mw=0.0) as bench:
        bench.daemon.recent.add_market("day_ahead", Series.of([START_S], HOUR_S, [50.0]), START_S)
        await commit(bench, 2.0)
        await bench.run_for(600)
        await bench.daemon.reload(site_file(bench, {"site.grid_charging": False}))
        await bench.daemon.journal.flush()
        periods = periods_table(journalled_run(bench.daemon.site))
    assert periods["exported_mwh"].sum() > 0.3 and periods["premium_eur"].sum() == 0
