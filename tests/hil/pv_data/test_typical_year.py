"""A typical year meets any years of prices."""

import json
from datetime import date

import numpy as np
import pytest

from controller.errors import InputError
from controller.runs.folder import write_run
from controller.series import Series
from controller.times import DAY_S, from_iso, iso
from hil.backtest import backtest
from hil.loading import load_case
from hil.pv_data.typical_year import nearest_shift_days, on_years
from hil.rigs.cases import make_site


def hours(first, days):
    """Each value spells its own start: 23022812 is noon on 28 February 2023."""
    starts_s = from_iso(first) + 3600 * np.arange(24 * days)
    return Series.of(starts_s, 3600, [int("".join(filter(str.isdigit, iso(each)[2:13]))) for each in starts_s])


def at(series, time):
    return series.between(from_iso(time), from_iso(time) + 1).values.item()


def test_every_hour_keeps_its_date_and_its_sun_through_leap_days_and_clock_changes():
    start_s, end_s = from_iso("2023-12-31T23:00Z"), from_iso("2025-12-31T23:00Z")
    laid = on_years(hours("1989-12-31T23:00Z", 365), start_s, end_s)
    assert laid.start_s.tolist() == list(range(start_s, end_s, 3600))
    times = "2024-02-28", "2024-02-29", "2024-03-01", "2024-07-01", "2025-03-01", "2025-12-31"
    expected = [90022812, 90022812, 90030112, 90070112, 90030112, 90123112]
    assert [at(laid, f"{day}T12:00Z") for day in times] == expected


@pytest.mark.parametrize(("first", "days"), [("2023-03-25", 5), ("2023-04-10", -9), ("2023-03-01", 0)])
def test_an_excerpt_moves_by_at_most_two_weeks_to_meet_the_prices(first, days):
    start_s, end_s = from_iso("2025-03-30T00:00Z"), from_iso("2025-04-04T00:00Z")
    assert nearest_shift_days(hours(f"{first}T00:00Z", 3), start_s, end_s) == days


def test_real_years_keep_their_dates_and_take_turns_on_the_others():
    laid = on_years(hours("2019-01-01T00:00Z", 731), from_iso("2020-01-01T00:00Z"), from_iso("2023-01-01T00:00Z"))
    assert len(laid) == 24 * (366 + 365 + 365)
    assert (at(laid, "2020-02-29T12:00Z"), at(laid, "2020-06-01T12:00Z")) == (20022912, 20060112)
    assert {at(laid, f"{year}-03-01T12:00Z") for year in (2021, 2022)} == {19030112, 20030112}


@pytest.fixture
def files(tmp_path):
    """Three days of June in PVGIS's form and as measured, and prices for two summers."""
    times = [iso(each) for each in hours("2019-06-10T00:00Z", 3).start_s]
    watts = [5e6 * (8 <= int(time[11:13]) < 16) for time in times]
    pvgis = [f"201906{time[8:10]}:{time[11:13]}10,{value},1,1" for time, value in zip(times, watts, strict=True)]
    (tmp_path / "pvgis.csv").write_text("\n".join(["time,P,G(i),H_sun", *pvgis]))
    (tmp_path / "meter.csv").write_text("\n".join(["time,W", *map("{},{}".format, times, watts)]))
    prices = [f"{iso(each)},{DAY_S},50" for each in range(from_iso("2024-06-01T00:00Z"), 1751328000, DAY_S)]
    (tmp_path / "prices.csv").write_text("\n".join(["time,duration_s,price_eur_mwh", *prices]))
    return tmp_path


def first_day(case):
    return case.calendar.day_of(case.start_s)


def test_a_modelled_file_moves_to_the_prices_and_a_measured_one_only_if_asked(files):
    site, prices = make_site(), files / "prices.csv"
    assert first_day(load_case(site, files / "pvgis.csv")) == date(2019, 6, 10)
    assert first_day(load_case(site, files / "pvgis.csv", prices=prices)) == date(2024, 6, 10)
    assert first_day(load_case(site, files / "pvgis.csv", prices=prices, first_day=date(2025, 6, 11))).year == 2025
    assert first_day(load_case(site, files / "meter.csv", prices=prices)) == date(2019, 6, 10)
    assert first_day(load_case(site, files / "meter.csv", prices=prices, typical_year=True)) == date(2024, 6, 10)
    with pytest.raises(InputError, match="leave out --forecast"):
        load_case(site, files / "pvgis.csv", prices=prices, forecast=files / "meter.csv")


def test_the_result_says_what_a_typical_year_hides(files):
    summary = write_run(backtest(load_case(make_site(), files / "pvgis.csv", prices=files / "prices.csv")), files)
    assert (summary["unpriced_periods"], summary["pv_available_mwh"]) == (0, pytest.approx(3 * 8 * 5))
    for text in (json.dumps(summary), (files / "report.html").read_text()):
        assert all(words in text for words in ("Hourly data hides clouds", "flatters firming", "no weather forecast"))
