"""Reserves at a running plant, over Modbus. The sun gives a steady 4 MW, and 4 MW are sold."""

from contextlib import asynccontextmanager
from math import inf

import pytest
from prometheus_client.parser import text_string_to_metric_families
from pytest import approx

from controller.control import reserves as keeper
from controller.errors import InputError
from controller.journal import queries
from controller.journal.export import journalled_run
from controller.market.reserves.offers import ACTIVATED_AFRR, INCOME, held_table_mw
from controller.runs.summary import summarise
from controller.status.metrics import exposition
from controller.status.text import verdict
from controller.times import DAY_S, iso
from tests.support.steady_bench import (
    BAND_MW,
    METER,
    START_S,
    alarms,
    boot_with_clock_off,
    command,
    commit,
    steady_bench,
    stored,
)

BLOCK_S = START_S - 3 * 3600  # from 08:00 to 12:00 in Berlin
RESERVES = {"reserves.products": ["fcr", "afrr_up", "afrr_down"], "site.grid_charging": True, "control.follow_s": 5}


def award(product, mw, start_s=BLOCK_S, price=12.0):
    return {"product": product, "block_start": iso(start_s), "mw": mw, "price_eur_mw_h": price}


@asynccontextmanager
async def holding(folder, settings=METER, sold_mw=4.0, **held_mw):
    async with steady_bench(folder, RESERVES | settings) as bench:
        await commit(bench, sold_mw)
        await command(bench, "reserve", awards=[award(product, mw) for product, mw in held_mw.items()])
        bench.simulator.fcr_mw = held_mw.get("fcr", 0)
        await bench.run_for(30)
        yield bench


async def activate(bench, mw, for_s):
    for _ in range(for_s // 20):
        await command(bench, "activation", mw=mw)
        await bench.run_for(20)


def grid_mw(bench):
    return bench.simulator.truth().grid_mw


async def test_a_setpoint_is_passed_on_at_once_lapses_and_is_not_made_up(tmp_path):
    async with holding(tmp_path, afrr_up=3, afrr_down=2) as bench:
        await command(bench, "activation", mw=2.5)
        await bench.run_for(4)
        assert grid_mw(bench) == approx(6.5, abs=0.05)
        await activate(bench, 2.5, 200)
        assert grid_mw(bench) == approx(6.5, abs=0.05)
        assert verdict(bench.daemon.facade.status(), bench.site).level == "good"
        await bench.run_for(15)
        assert (grid_mw(bench), alarms(bench)) == (approx(4, abs=0.05), {"activation_lapsed"})
        await bench.restart()
        await bench.run_for(200)
        assert (grid_mw(bench), bench.daemon.facade.status().period_error_mwh) == approx((4, 0), abs=0.02)
        await activate(bench, -2, 20)
        assert grid_mw(bench) == approx(2, abs=0.05)
    run = journalled_run(bench.site)
    activated = run.market[ACTIVATED_AFRR]
    assert activated.values @ (activated.end_s - activated.start_s) == approx(2.5 * 215 - 2 * 20, abs=15)
    assert (run.market[INCOME].values.tolist(), len(run.reserve_offers)) == ([60], 2)


@pytest.mark.parametrize("settings", [METER, {"battery.devices": [{"host": "a"}, {"host": "b"}]}])
async def test_the_droop_is_never_undone_and_is_no_fault(tmp_path, settings):
    async with holding(tmp_path, settings, fcr=4) as bench:
        for hz, droop_mw in (49.9, 2), (50.2, -4), (50.0, 0):
            bench.simulator.frequency_hz = lambda time_s, hz=hz: hz
            await bench.run_for(10)
            for _ in range(4):
                await bench.run_for(45)
                assert grid_mw(bench) == approx(4 + droop_mw, abs=0.1)
        assert await stored(bench, queries.alarms, 0, inf) == []


async def test_the_headroom_comes_before_the_schedule_also_after_a_restart(tmp_path):
    async with holding(tmp_path, sold_mw=9.0, afrr_up=3) as bench:
        await bench.restart()
        await bench.run_for(90)
        assert grid_mw(bench) == approx(7 - BAND_MW, abs=0.1)
        await activate(bench, 3, 40)
        assert grid_mw(bench) == approx(10 - BAND_MW, abs=0.1)


async def test_an_operators_limit_comes_first_and_the_alarm_says_so_at_once(tmp_path):
    async with holding(tmp_path, afrr_up=3) as bench:
        await command(bench, "export_limit", mw=2.0)
        (alarm,) = (each for each in await stored(bench, queries.alarms, 0, inf) if each.key == "reserve_not_held")
        assert alarm.severity == "critical" and "export limit leaves 2.00 MW, and 3.00 MW are needed" in alarm.message
        await activate(bench, 3, 80)
        assert grid_mw(bench) == approx(2, abs=0.1)
        await command(bench, "export_limit", mw=None)
        assert "reserve_not_held" not in alarms(bench)


async def test_a_lack_of_energy_is_an_alarm_and_is_made_good(tmp_path):
    async with holding(tmp_path, afrr_up=5) as bench:  # it needs 5.26 MWh, and has 5
        assert "5.26 MWh are needed" in bench.daemon.alarms.active["reserve_not_held"].message
        await bench.run_for(300)
        assert "reserve_not_held" not in alarms(bench)


async def test_an_outage_in_a_later_block_is_told_now(tmp_path):
    async with holding(tmp_path, afrr_up=1) as bench:
        await command(bench, "reserve", awards=[award("afrr_up", 2, BLOCK_S + 8 * 3600)])
        span = {"from": iso(BLOCK_S + 9 * 3600), "until": iso(BLOCK_S + 10 * 3600)}
        await command(bench, "outage", device="battery", **span)
        assert span["from"] in bench.daemon.alarms.active["reserve_not_held"].message


async def test_bad_awards_and_setpoints_are_refused_and_change_nothing(tmp_path):
    async with holding(tmp_path, afrr_up=2) as bench:
        for name, fields, cause in [
            ("reserve", {"awards": [award("mfrr", 1)]}, "product: should be 'fcr'"),
            ("reserve", {"awards": [award("fcr", -1)]}, "greater than or equal to 0"),
            ("reserve", {"awards": [award("fcr", 1.5)]}, "no multiple of 1 MW"),
            ("reserve", {"awards": [award("fcr", 1, START_S)]}, "no block starts then"),
            ("reserve", {"awards": [award("fcr", 1, BLOCK_S - 2 * 86400)]}, "more than 1 day ago"),
            ("reserve", {"awards": [award("fcr", 1, price=None)]}, "price_eur_mw_h is missing"),
            ("reserve", {"awards": [award("fcr", 1), award("fcr", 2)]}, "listed twice"),
            ("reserve", {"awards": [award("afrr_down", 1), award("fcr", 7)]}, "10.75 MW upwards, and the plant has 10"),
            ("reserve", {"awards": [award("afrr_down", 9)]}, "MWh of storage"),
            ("activation", {"mw": 2.5}, "beyond the aFRR that is held: 2 MW up, 0 MW down"),
            ("activation", {"mw": -0.1}, "beyond the aFRR"),
            ("activation", {"mw": 1.0, "at": iso(START_S - 60)}, "90 s from now"),
        ]:
            with pytest.raises(InputError, match=cause):
                await command(bench, name, **fields)
        now = bench.daemon.facade.status().reserves
        assert (now.fcr_mw, now.afrr_up_mw, now.afrr_down_mw, now.afrr_setpoint_mw) == (0, 2, 0, 0)


@pytest.mark.parametrize("offset_s", [-START_S, 400 * DAY_S], ids=["1970", "next year"])
async def test_awards_are_held_again_once_a_clock_that_was_wrong_at_boot_is_set(tmp_path, monkeypatch, offset_s):
    def within_weeks(held, times_s):
        assert len(times_s) < 24 * 30, "control would stall, and run out of memory"
        return held_table_mw(held, times_s)

    monkeypatch.setattr(keeper, "held_table_mw", within_weeks)
    async with holding(tmp_path, afrr_up=3) as bench:
        set_clock = await boot_with_clock_off(bench, offset_s)
        await bench.turn()
        set_clock()
        await bench.turn()
        await activate(bench, 2.5, 40)
        assert grid_mw(bench) == approx(6.5, abs=0.1)


async def test_the_half_of_the_battery_that_stays_has_the_energy_when_the_other_goes_out(tmp_path):
    """4 MW upwards need 4 MWh of the 5 that stay, so the SOC must have risen from 50 % to over 80."""
    next_block_s = START_S + 3600
    async with steady_bench(tmp_path, RESERVES | {"control.follow_s": 60, "control.revert_s": 180}) as bench:
        span = {"from": iso(next_block_s), "until": iso(next_block_s + 3600)}
        await command(bench, "outage", device="battery", available_pct=50, **span)
        await command(bench, "reserve", awards=[award("afrr_up", 4, next_block_s)])
        await bench.run_until(next_block_s + 60)
        assert bench.daemon.facade.status().soc_pct >= 80 and "reserve_not_held" not in alarms(bench)


@pytest.mark.parametrize(
    ("name", "fields"),
    [("mode", {"mode": "idle"}), ("export_limit", {"mw": 1.0}), ("outage", {"device": "battery"}), ("stop", {})],
)
async def test_the_accounts_count_the_time_in_which_an_order_or_a_stop_took_the_reserve(tmp_path, name, fields):
    """Three of twelve minutes."""
    async with holding(tmp_path, {"control.follow_s": 10}, afrr_up=3) as bench:
        await bench.run_until(START_S + 240)
        if name == "stop":
            await bench.stop()
            bench.clock.true_s += 180
            await bench.start()
        else:
            span = {"from": iso(START_S + 240)} if name == "outage" else {}
            await command(bench, name, until=iso(START_S + 420), **fields, **span)
        await bench.run_until(START_S + 720)
    assert summarise(journalled_run(bench.site))["reserve_unheld_pct"] == approx(25, abs=1.5)


async def test_a_capacity_test_turns_round_where_the_headroom_begins(tmp_path):
    """4 MW each way leave the 1.99 MWh from 4 / 0.95 to 10 - 4 * 0.95."""
    settings = {"site.export_limit_mw": 14, "control.follow_s": 20}
    async with holding(tmp_path, settings, sold_mw=0.0, afrr_up=4, afrr_down=4) as bench:
        await command(bench, "reserve", awards=[award(each, 4, START_S + 3600) for each in ("afrr_up", "afrr_down")])
        await command(bench, "capacity_test", battery_mw=5.0, until=iso(START_S + 2 * 3600))
        await bench.run_for(900)
        await activate(bench, -2, 60)
        while bench.daemon.core.orders.setpoint:
            await bench.run_for(60)
        test = bench.daemon.facade.status().capacity_test
        assert (test.state, test.soc_span_pct) == ("done", approx(19.9, abs=0.2))
        assert (test.discharged_mwh, test.efficiency_pct) == approx((1.89, 90.25), rel=0.01)
        assert "reserve_not_held" not in alarms(bench)


async def test_the_metrics_show_what_is_held_and_activated(tmp_path):
    async with holding(tmp_path, afrr_up=3) as bench:
        await activate(bench, 2.0, 20)
        families = text_string_to_metric_families(exposition("a", bench.daemon.facade.status()).decode())
        found = {(s.name, s.labels["product"]): s.value for f in families for s in f.samples if "product" in s.labels}
    assert found == {
        ("firmsun_reserve_held_mw", "fcr"): 0,
        ("firmsun_reserve_held_mw", "afrr_up"): 3,
        ("firmsun_reserve_held_mw", "afrr_down"): 0,
        ("firmsun_reserve_activated_mw", "fcr"): 0,
        ("firmsun_reserve_activated_mw", "afrr"): 2,
    }
