from datetime import date

import pytest

from controller.errors import InputError
from controller.market.calendar import calendar_names, load_calendar
from controller.times import DAY_S, from_iso, iso

SPRING, AUTUMN = date(2026, 3, 29), date(2026, 10, 25)


def gates_closing_on(name, day):
    calendar = load_calendar(name)
    return [(g.name, iso(g.closes_s), iso(g.first_s), iso(g.end_s)) for g in calendar.gates(*calendar.day_span_s(day))]


def test_mibel_6_on_a_winter_day():
    assert gates_closing_on("mibel-6", date(2026, 1, 15)) == [
        ("intraday-04", "2026-01-15T00:45:00Z", "2026-01-15T03:00:00Z", "2026-01-15T23:00:00Z"),
        ("intraday-07", "2026-01-15T03:45:00Z", "2026-01-15T06:00:00Z", "2026-01-15T23:00:00Z"),
        ("intraday-11", "2026-01-15T07:45:00Z", "2026-01-15T10:00:00Z", "2026-01-15T23:00:00Z"),
        ("day-ahead", "2026-01-15T11:00:00Z", "2026-01-15T23:00:00Z", "2026-01-16T23:00:00Z"),
        ("intraday-15", "2026-01-15T11:45:00Z", "2026-01-15T14:00:00Z", "2026-01-15T23:00:00Z"),
        ("intraday-21", "2026-01-15T17:45:00Z", "2026-01-15T20:00:00Z", "2026-01-16T23:00:00Z"),
        ("intraday-00", "2026-01-15T20:45:00Z", "2026-01-15T23:00:00Z", "2026-01-16T23:00:00Z"),
    ]


@pytest.mark.parametrize(
    ("name", "day", "closes", "first"),
    [
        ("mibel-6", SPRING, "2026-03-29T00:45:00Z", "2026-03-29T02:00:00Z"),  # 01:45 CET for 04:00 CEST
        ("mibel-6", AUTUMN, "2026-10-24T23:45:00Z", "2026-10-25T03:00:00Z"),  # 01:45 CEST for 04:00 CET
        ("mibel-8", SPRING, "2026-03-29T00:50:00Z", "2026-03-29T01:00:00Z"),
        ("mibel-8", AUTUMN, "2026-10-24T23:50:00Z", "2026-10-25T02:00:00Z"),
    ],
)
def test_closures_are_wall_clock_times_when_the_clocks_change(name, day, closes, first):
    assert gates_closing_on(name, day)[0][1:3] == (closes, first)


@pytest.mark.parametrize(("day", "first", "last"), [(date(2026, 6, 1), 49, 96), (SPRING, 45, 92), (AUTUMN, 53, 100)])
def test_ida3_trades_the_periods_that_omie_lists(day, first, last):
    calendar = load_calendar("mibel-2025")
    start_s, end_s = calendar.day_span_s(day)
    (gate,) = (gate for gate in calendar.gates(start_s, end_s) if gate.name == "IDA3")
    assert ((gate.first_s - start_s) // 900 + 1, (gate.end_s - start_s) // 900) == (first, last)


@pytest.mark.parametrize(
    ("name", "now", "first_open"),
    [
        ("mibel-2025", "2026-06-01T08:59:59Z", "2026-06-01T10:00:00Z"),
        ("mibel-2025", "2026-06-01T09:00:00Z", "2026-06-01T11:00:00Z"),
        ("mibel-2026", "2026-06-01T09:00:00Z", "2026-06-01T10:15:00Z"),
        ("germany", "2026-06-01T09:10:00Z", "2026-06-01T09:45:00Z"),
        ("france-2018", "2026-06-01T09:10:00Z", "2026-06-01T10:00:00Z"),
        ("day-ahead", "2026-06-01T10:00:00Z", "2026-06-02T22:00:00Z"),
    ],
)
def test_what_is_still_open(name, now, first_open):
    assert iso(load_calendar(name).locked_until_s(from_iso(now))) == first_open


@pytest.mark.parametrize("name", calendar_names())
@pytest.mark.parametrize("day", [SPRING, AUTUMN])
def test_every_period_is_traded_day_ahead_once_and_never_after_it_starts(name, day):
    calendar = load_calendar(name)
    start_s, end_s = calendar.day_span_s(day)
    gates = calendar.gates(start_s - 2 * DAY_S, end_s)
    for period_s in range(start_s, end_s, calendar.period_s):
        trading = [gate for gate in gates if gate.first_s <= period_s < gate.end_s]
        assert [gate.kind for gate in trading].count("day-ahead") == 1
        assert max(gate.closes_s for gate in trading) < period_s


def test_a_users_calendar_by_path(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(
        'timezone = "UTC"\nperiod_min = 30\n[[auctions]]\nname = "late"\ncloses = 23:00:00\ndays_before = 1\n'
    )
    assert gates_closing_on(str(path), date(2026, 1, 15))[1] == (
        "late",
        "2026-01-15T23:00:00Z",
        "2026-01-16T00:00:00Z",
        "2026-01-17T00:00:00Z",
    )


def test_an_auction_that_closes_after_delivery_starts_is_refused(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('timezone = "UTC"\nperiod_min = 30\n[[auctions]]\nname = "late"\ncloses = 23:00:00\n')
    with pytest.raises(InputError, match=r"mine\.toml: gate late closes after its delivery starts"):
        load_calendar(str(path))


@pytest.mark.parametrize(("closing_day", "product_s"), [(date(2025, 9, 29), 3600), (date(2025, 9, 30), 900)])
def test_the_day_ahead_auction_trades_hours_up_to_its_last_hourly_delivery_day(closing_day, product_s):
    calendar = load_calendar("belgium")
    products_s = {gate.name: calendar.product_s(gate) for gate in calendar.gates(*calendar.day_span_s(closing_day))}
    assert products_s == {"day-ahead": product_s, "IDA1": 900, "IDA2": 900, "IDA3": 900, "continuous": 900}


@pytest.mark.parametrize(
    ("price", "sale", "purchase"),
    [(12.341, 12.35, 12.34), (-0.07, -0.07, -0.07), (-700, -600, -600), (1e5, 4000, 4000)],
)
def test_a_limit_price_moves_to_one_that_the_gate_takes(price, sale, purchase):
    limits = load_calendar("mibel-2025").limits("day-ahead")
    assert (limits.limit_price(price, sells=True), limits.limit_price(price, sells=False)) == (sale, purchase)
