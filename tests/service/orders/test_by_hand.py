"""An operator's everyday orders. The sun gives a steady 4 MW, and the battery has 10 MW and 10 MWh."""

from math import inf

import pytest
from pytest import approx

from controller.errors import InputError
from controller.journal import queries
from controller.journal.explain import explanation
from controller.remote.command_intake import CommandIntake
from controller.remote.commands import parse
from controller.status.text import status_text, verdict
from controller.times import DAY_S, HOUR_S, iso
from hil.rigs.cases import PROMPT
from tests.support.steady_bench import GATE_S, START_S, command, commit, steady_bench, stored

TWO_BATTERIES = {"battery.devices": [{"host": "a"}, {"host": "b"}]}


def after(seconds):
    return iso(START_S + seconds)


def flows_mw(bench):
    truth = bench.simulator.truth()
    return truth.battery_mw, truth.grid_mw


async def test_a_setpoint_outlives_a_restart_ends_by_itself_and_is_not_made_up_for(tmp_path):
    async with steady_bench(tmp_path) as bench:
        await commit(bench, 4.0)
        await command(bench, "setpoint", battery_mw=3.0, until=after(400), by="Ana")
        await bench.run_for(100)
        await bench.restart()
        await bench.run_for(280)
        assert flows_mw(bench) == approx((3, 7), abs=0.05)
        shown = verdict(bench.daemon.facade.status(), bench.site)
        assert shown.headline == "Run by hand" and "3.00 MW until 2026-05-12 11:06:40 CEST, by Ana" in shown.reason
        await bench.run_for(200)
        assert flows_mw(bench) == approx((0, 4), abs=0.1) and bench.daemon.facade.status().setpoint is None


@pytest.mark.parametrize(
    ("settings", "asked_mw", "expected_mw"),
    [
        ({"site.export_limit_mw": 6.0}, 5.0, (2, 6)),
        ({}, -8.0, (-4, 0)),
        ({"site.grid_charging": True, "site.import_limit_mw": 1.0}, -8.0, (-5, -1)),
        ({"battery.soc_min_pct": 49.0}, 5.0, (0, 4)),
        ({"site.ramp_mw_per_min": 0.5}, 5.0, (2.5, 6.5)),
    ],
)
async def test_a_setpoint_keeps_every_limit(tmp_path, settings, asked_mw, expected_mw):
    async with steady_bench(tmp_path, PROMPT | settings) as bench:
        await command(bench, "setpoint", battery_mw=asked_mw, until=after(900))
        await bench.run_for(300)
        assert flows_mw(bench) == approx(expected_mw, abs=0.2) and bench.daemon.loop.limits.beyond_s == 0


@pytest.mark.parametrize("device", [None, "battery2"])
async def test_a_capacity_test_measures_the_energy_and_the_efficiency(tmp_path, device):
    settings = TWO_BATTERIES | {"battery.soc_min_pct": 40, "battery.soc_max_pct": 60, "battery.charge_efficiency": 0.9}
    async with steady_bench(tmp_path, settings) as bench:
        await command(bench, "capacity_test", battery_mw=3.5, until=after(2 * HOUR_S), device=device)
        while bench.daemon.core.orders.setpoint:
            await bench.run_for(60)
        await bench.restart()
        status = bench.daemon.facade.status()
        test, capacity_mwh = status.capacity_test, 5 if device else 10
        assert (test.state, test.soc_span_pct) == ("done", approx(20, abs=0.2))
        assert test.discharged_mwh == approx(0.2 * capacity_mwh * 0.95, rel=0.01)
        assert test.efficiency_pct == approx(90 * 0.95, abs=0.5) and "round trip 85." in status_text(status, bench.site)
        assert status.devices[1].soc_pct == approx(50 if device else 60, abs=0.2)
        assert (await stored(bench, queries.commands, 0, inf))[-1].topic == "capacity test result"


@pytest.mark.parametrize(
    ("until_s", "faults"), [(300, []), (900, [{"kind": "refuse", "device": "battery1", "at_s": 200}])]
)
async def test_a_capacity_test_that_runs_out_of_time_or_loses_the_battery_reports_no_figures(tmp_path, until_s, faults):
    async with steady_bench(tmp_path, {"battery.soc_max_pct": 50.5}, faults) as bench:
        await command(bench, "capacity_test", battery_mw=3.0, until=after(until_s))
        await bench.run_for(340)
        status = bench.daemon.facade.status()
        assert (status.capacity_test.state, status.capacity_test.discharged_mwh) == ("broken off", None)
        assert status.setpoint is None


async def test_idle_ends_by_itself_and_explain_says_that_it_was_ordered(tmp_path):
    async with steady_bench(tmp_path, start_s=GATE_S - 400) as bench:
        await commit(bench, 6.0, hours=2)
        await command(bench, "mode", mode="idle", until=iso(GATE_S + 100), by="Ana", reason="fire drill")
        with pytest.raises(InputError, match="cannot ease"):
            await bench.daemon.facade.apply(parse("cmd/mode", {"id": "r", "mode": "idle", "until": iso(GATE_S)}), True)
        await bench.run_until(GATE_S + 80)
        assert flows_mw(bench) == approx((0, 4), abs=0.05)
        await bench.run_for(120)
        assert flows_mw(bench) == approx((2, 6), abs=0.1) and bench.daemon.facade.status().mode == "auto"
        await bench.daemon.journal.flush()
        told = explanation(bench.site, GATE_S - 200)
        assert told.count("idle by order") == 2 and "by Ana: fire drill" in told


async def test_explain_does_not_call_an_idle_battery_empty(tmp_path):
    async with steady_bench(tmp_path, start_s=GATE_S - 400) as bench:
        await command(bench, "mode", mode="idle")
        await bench.run_until(GATE_S)
        await bench.daemon.journal.flush()
        told = explanation(bench.site, GATE_S - 200)
        assert told.count("idle by order") == 2 + 24 and "battery empty" not in told


async def test_an_alarm_has_the_operators_severity_and_comes_off_its_shelf_by_itself(tmp_path):
    settings = {"pv.devices": [{"host": "a"}, {"host": "b"}], "alarms.severity": {"device_down": "critical"}}
    async with steady_bench(tmp_path, settings, [{"kind": "refuse", "device": "pv2"}]) as bench:

        def shown():
            (alarm,) = (each for each in bench.daemon.facade.status().alarms if each.key == "device_down/pv2")
            return alarm.severity, alarm.shelved_until and alarm.shelved_until.timestamp()

        await bench.run_for(140)
        await command(bench, "alarm", key="device_down/pv2", shelve_until=after(400))
        await bench.restart()
        await bench.run_for(160)
        assert shown() == ("critical", START_S + 400)
        assert (await stored(bench, queries.alarms, 0, inf))[0][-2:] == shown()
        await bench.run_for(120)
        assert shown() == ("critical", None)


async def test_a_wrong_order_is_refused_and_recorded_with_its_sender(tmp_path):
    span = {"from": after(0), "until": after(60)}
    wrong = [
        ("setpoint", {"battery_mw": 3000, "until": after(60)}, "beyond the battery's rating of 10 MW"),
        ("setpoint", {"battery_mw": 3}, "until is missing"),
        ("setpoint", {"battery_mw": 3, "until": after(8 * DAY_S)}, "more than 7 days"),
        ("setpoint", {"battery_mw": 3, "until": after(60), "device": "pv1"}, "no such battery"),
        ("capacity_test", {"battery_mw": -3, "until": after(60)}, "greater than 0"),
        ("mode", {"mode": "auto", "until": after(60)}, "for idle alone"),
        ("mode", {"mode": "idle", "until": after(-1)}, "has passed"),
        ("outage", span | {"device": "batery1"}, "did you mean battery1"),
        ("outage", span, "give device, from and until"),
        ("outage", {"withdraw": "o9"}, "no outage"),
        ("alarm", {"key": "mqtt", "shelve_until": after(-1)}, "has passed"),
        ("alarm", {"key": "device_dwon", "shelve_until": after(60)}, "did you mean device_down"),
        ("alarm", {"key": "device_down/pv7", "shelve_until": after(60)}, "did you mean pv1"),
        ("alarm", {"key": "mqtt/pv1", "shelve_until": after(60)}, "mqtt stands alone"),
    ]
    async with steady_bench(tmp_path) as bench:
        intake, before = CommandIntake(bench.site, bench.case.calendar, bench.daemon.facade), bench.daemon.core.orders
        for name, fields, error in wrong:
            assert error in (await intake.submit_fields(f"cmd/{name}", {"id": "w", "by": "Ana", **fields})).error
        assert bench.daemon.core.orders == before
        assert [each.by for each in await stored(bench, queries.commands, 0, inf)] == ["Ana"] * len(wrong)
