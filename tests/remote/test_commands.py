import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.market.calendar import load_calendar
from controller.market.orders import Orders
from controller.remote.command_intake import CommandIntake
from controller.remote.commands import COMMANDS, MOST_BYTES, ExportLimit, Schedule
from controller.times import from_iso, iso
from hil.rigs.cases import make_site
from tests.support.memory_daemon import NOW_S, MemoryDaemon
from tests.support.orders import limited_to

SITE = make_site()


async def submit(daemon, topic, payload, site=SITE):
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    intake = CommandIntake(site, load_calendar(site.market.calendar), daemon)
    return json.loads((await intake.submit(topic, payload)).encoded())


def schedule(*periods):
    return {"id": "a1", "periods": [{"start": start, "mw": mw} for start, mw in periods]}


async def test_a_schedule_keeps_the_running_period_and_loses_those_that_are_over(daemon):
    message = schedule(("2026-06-01T08:00:00Z", 1), ("2026-06-01T09:00:00.000Z", 2), ("2026-06-01T12:00+02:00", 4.5))
    assert await submit(daemon, "cmd/schedule", message) == {"id": "a1", "ok": True}
    assert daemon.applied[0].positions_mw == {from_iso("2026-06-01T09:00Z"): 2, from_iso("2026-06-01T10:00Z"): 4.5}


async def test_the_calendar_and_grid_charging_decide_what_a_schedule_may_hold(daemon):
    message = schedule(("2026-06-01T10:15:00Z", -3))
    site = make_site({"market.calendar": "mibel-2025", "site.grid_charging": True})
    assert (await submit(daemon, "cmd/schedule", message, site))["ok"]


async def test_a_schedule_may_confirm_the_purchase_of_own_use_without_grid_charging(daemon):
    site = make_site({"site.own_use_mw": 0.2})
    assert (await submit(daemon, "cmd/schedule", schedule(("2026-06-01T22:00:00Z", -0.2)), site))["ok"]
    refused = await submit(daemon, "cmd/schedule", schedule(("2026-06-01T22:00:00Z", -0.3)) | {"id": "a2"}, site)
    assert not refused["ok"]


async def test_each_order_leaves_the_other_standing(daemon):
    await submit(daemon, "cmd/export_limit", {"id": "1", "mw": 3, "until": "2026-06-01T10:00:00Z"})
    await submit(daemon, "cmd/mode", {"id": "2", "mode": "idle"})
    await submit(daemon, "cmd/export_limit", {"id": "3", "mw": None})
    limit, idle, lift = daemon.applied
    assert idle.applied_to(limit.applied_to(Orders())) == limited_to(3.0, NOW_S + 300, idle=True)
    assert lift.applied_to(limited_to(3.0, NOW_S + 300, idle=True)) == Orders(idle=True)


@pytest.mark.parametrize(
    ("name", "message", "cause"),
    [
        ("schedule", schedule(("2026-06-01T10:00:00Z", 10.1)), "outside the plant's range of 0 to 10 MW"),
        ("schedule", schedule(("2026-06-01T10:00:00Z", 1), ("2026-06-01T11:00:00Z", -0.1)), "outside the plant's"),
        ("schedule", schedule(("2026-06-01T10:15:00Z", 1)), "not the start of a 60-minute period"),
        ("schedule", schedule(("2026-06-01T10:00:00.5Z", 1)), "not the start of"),
        ("schedule", schedule(("2026-06-01T10:00:00", 1)), "periods[1].start: has no offset"),
        ("schedule", schedule((1780308000, 1)), "should be a time such as"),
        ("schedule", schedule(("0001-01-01T00:00:00+14:00", 1)), "between the years"),
        ("schedule", schedule(("2026-06-01T10:00:00Z", 1), ("2026-06-01T12:00:00+02:00", 2)), "listed twice"),
        ("schedule", schedule(("2026-06-01T08:00:00Z", 1)), "every period is over"),
        ("schedule", schedule(("2027-06-01T10:00:00Z", 1)), "more than 14 days ahead"),
        ("schedule", schedule(("2026-06-01T10:00:00Z", float("nan"))), "finite"),
        ("schedule", schedule(("2026-06-01T10:00:00Z", "4")), "valid number"),
        ("schedule", schedule(("2026-06-01T10:00:00Z", True)), "number"),
        ("schedule", schedule(), "at least 1"),
        ("schedule", schedule(*[("2026-06-01T10:00:00Z", 1)] * 2001), "at most 2000"),
        ("schedule", {"id": "a1", "note": "x" * MOST_BYTES}, "too large"),
        ("export_limit", {"id": "a1"}, "mw is missing"),
        ("export_limit", {"id": "a1", "mw": -1}, "greater than or equal to 0"),
        ("export_limit", {"id": "a1", "mw": 3000}, "above the plant's rating of 20 MW"),
        ("export_limit", {"id": "a1", "mw": 3, "untill": "2026-06-01T12:00:00Z"}, "did you mean until?"),
        ("export_limit", {"id": "a1", "mw": 3, "until": "2026-06-01T09:00:00Z"}, "until has passed"),
        ("export_limit", b'{"id": "a1", "mw": 3, "mw": null}', "same key twice"),
        ("export_limit", b'{"id": "a1", "mw": 1e999}', "finite"),
        ("export_limit", b'{"id": "a1", "mw": ' + b"9" * 400 + b"}", "number"),
        ("export_limit", b'{"id": "a1", "mw": ' + b"[" * 100_000, "not valid JSON"),
        ("mode", {"id": "a1", "mode": "off"}, "'auto' or 'idle'"),
        ("mode", b'{"id": "a1", "mode": "idle", "\\ud800": 1}', "cmd/mode"),
        ("reboot", {"id": "a1"}, "cmd/reboot is no command"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_a_bad_command_is_refused_whole_with_its_id_and_the_cause(daemon, name, message, cause):
    ack = await submit(daemon, f"cmd/{name}", message)
    assert (ack["id"], ack["ok"]) == ("a1", False)
    assert cause in ack["error"]
    assert not daemon.applied
    assert daemon.refusals == [(f"cmd/{name}", "a1", ack["error"])]


@pytest.mark.parametrize("command_id", [None, "", 7, "x" * 129, "a\nb", "\ud800"], ids=ascii)
async def test_a_command_needs_a_usable_id(daemon, command_id):
    ack = await submit(daemon, "cmd/mode", {"id": command_id, "mode": "idle"})
    assert (ack["id"], ack["ok"], daemon.applied) == (None, False, [])


async def test_a_repeat_is_acknowledged_even_after_its_periods_and_not_applied(daemon):
    message = schedule(("2026-06-01T10:00:00Z", 4))
    first = await submit(daemon, "cmd/schedule", message)
    daemon.time_s += 86400
    assert await submit(daemon, "cmd/schedule", message) == first == {"id": "a1", "ok": True}
    assert len(daemon.applied) == 1


async def test_a_refused_id_is_free_for_the_corrected_command(daemon):
    assert not (await submit(daemon, "cmd/export_limit", {"id": "a1", "mw": -3}))["ok"]
    assert (await submit(daemon, "cmd/export_limit", {"id": "a1", "mw": 3}))["ok"]
    assert [command.mw for command in daemon.applied] == [3]


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(codec=None), max_size=8)
values = st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=4)
hours = st.integers(-3, 400).map(lambda hour: iso(NOW_S + 300 + 3600 * hour))
times = st.one_of(hours, st.datetimes().map(lambda moment: f"{moment.isoformat()}-11:00"), scalars)
powers = st.one_of(st.floats(-1, 21), scalars)
periods = st.fixed_dictionaries({"start": hours, "mw": st.floats(-1, 11)}) | st.fixed_dictionaries(
    {"start": times, "mw": powers}
)
near_misses = st.one_of(
    st.tuples(st.just("cmd/schedule"), st.fixed_dictionaries({"periods": st.lists(periods, max_size=2)})),
    st.tuples(st.just("cmd/export_limit"), st.fixed_dictionaries({"mw": powers}, optional={"until": times})),
    st.tuples(st.sampled_from(list(COMMANDS)), st.dictionaries(st.sampled_from(["id", "mode", "periods"]), values)),
).map(lambda pair: (pair[0], json.dumps({"id": "a1"} | pair[1]).encode()))


@settings(max_examples=400)
@given(st.one_of(near_misses, st.tuples(st.sampled_from(list(COMMANDS)), st.binary())))
async def test_any_bytes_give_a_command_within_the_ratings_or_a_clean_refusal(message):
    daemon = MemoryDaemon()
    ack = await submit(daemon, *message)
    assert len(daemon.applied) == ack["ok"]
    assert ack["ok"] or (ack["error"].isprintable() and 0 < len(ack["error"]) <= 500)
    for command in daemon.applied:
        assert type(command).model_validate_json(command.model_dump_json()) == command
        if isinstance(command, Schedule):
            assert all(start_s % 3600 == 0 and -1e-6 <= mw <= 10.001 for start_s, mw in command.positions_mw.items())
        if isinstance(command, ExportLimit):
            assert command.mw is None or 0 <= command.mw <= 20
