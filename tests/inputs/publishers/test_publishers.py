"""Each publisher's format, on small made-up files and on the real ones in ../shared."""

import json
from datetime import date

import pytest

from controller.errors import InputError
from controller.inputs import Hints, read_generation, read_market, read_weather
from controller.inputs.merging import joined
from controller.times import iso
from hil.rigs.cases import make_site
from tests.support import samples, shared
from tests.support.samples import entsoe, entsoe_period, entsoe_series, file, omie, rows


def prices(content, kind="day_ahead", **hints):
    return rows(read_market(file(content), hints=Hints(**hints))[kind])


@pytest.mark.parametrize(
    ("day", "count", "first", "last", "minutes"),
    [
        (date(2025, 3, 30), 23, "2025-03-29T23:00", "2025-03-30T21:00", 60),
        (date(2025, 9, 30), 24, "2025-09-29T22:00", "2025-09-30T21:00", 60),
        (date(2025, 10, 1), 96, "2025-09-30T22:00", "2025-10-01T21:45", 15),
        (date(2025, 10, 26), 100, "2025-10-25T22:00", "2025-10-26T22:45", 15),
    ],
)
def test_omie_periods_follow_the_day_and_the_move_to_quarter_hours(day, count, first, last, minutes):
    read = prices(omie(day, range(count)))
    assert (read[0], read[-1], len(read)) == ((first, minutes, 0), (last, minutes, count - 1), count)


def test_omie_gives_portugal_only_when_asked():
    assert prices(omie(date(2025, 1, 1), [50] * 24), column="portugal")[0][2] == 51


OMIE_DAY = omie(date(2025, 1, 1), range(24))


@pytest.mark.parametrize(
    "saved",
    [
        pytest.param(OMIE_DAY + "Mean;;;;12.5;11.5;\r\n", id="a mean below"),
        pytest.param(OMIE_DAY.replace("\r\n", "\r\nYear;Month;Day;Hour;PT;ES\r\n", 1), id="a header typed in"),
        pytest.param(OMIE_DAY.replace("2025;01;01;", "2025;1.0;1.0;"), id="saved by pandas"),
    ],
)
def test_omie_reads_the_same_after_someone_has_worked_on_it(saved):
    assert prices(saved) == prices(OMIE_DAY)


def test_omie_third_auction_starts_at_noon():
    content = omie(date(2026, 6, 1), [-0.81] * 48, "MARGINALPIBC", first=49).replace(";-0.81", ";-.81")
    assert prices(content, "intraday")[0] == ("2026-06-01T10:00", 15, -0.81)


def test_omie_report_has_decimal_commas_old_units_and_the_day_before():
    report = (
        "OMIE - Mercado de electricidad;Fecha Emisión :01/01/2009 - 12:58;;02/01/2009;Precio del mercado intradiario;\n"
        "\n;24;1;2;\n"
        "Precio marginal en el sistema portugués (Cent/kWh);1,000;1,000;1,000;\n"
        "Precio marginal en el sistema español (Cent/kWh);  5,419;  4,500;  4,583;\n"
    )
    expected = [("2009-01-01T22:00", 60, 54.19), ("2009-01-01T23:00", 60, 45), ("2009-01-02T00:00", 60, 45.83)]
    assert prices(report.encode("cp1252"), "intraday") == expected
    assert prices(report.replace("02/01/2009", "2/1/09"), "intraday") == expected  # as a spreadsheet saves it
    with pytest.raises(InputError, match="no market price"):
        prices(report.replace("Precio marginal", "Precio de ajuste"))


HOURS = "2025-09-30T20:00Z", "2025-09-30T22:00Z", "PT60M"
QUARTERS = "2025-09-30T23:00Z", "2025-10-01T00:00Z", "PT15M"


def test_entsoe_places_points_by_position_and_repeats_them_only_within_their_period():
    document = entsoe(entsoe_series(entsoe_period(*HOURS, {1: 50}), entsoe_period(*QUARTERS, {3: -5, 1: 70})))
    read = prices(document)
    assert [price for _, _, price in read] == [50] * 8 + [70, 70, -5, -5]
    assert (read[7], read[8]) == (("2025-09-30T21:45", 15, 50), ("2025-09-30T23:00", 15, 70))


def test_entsoe_curve_a01_leaves_an_omitted_point_missing():
    read = prices(entsoe(entsoe_series(entsoe_period(*QUARTERS, {1: 70, 3: -5}), curve="A01")))
    assert read == [("2025-09-30T23:00", 15, 70), ("2025-09-30T23:30", 15, -5)]


def test_entsoe_keeps_other_auctions_apart():
    document = entsoe(
        entsoe_series(entsoe_period(*HOURS, {1: 1}), contract="A07"),
        entsoe_series(entsoe_period(*HOURS, {1: 2}), sequence=2),
        entsoe_series(entsoe_period(*HOURS, {1: 3}), sequence=1),
    )
    assert prices(document)[0][2] == 3
    assert prices(document, column="sequence 2")[0][2] == 2
    assert read_market(file(document), market="intraday")["intraday"].values[0] == 1


def test_entsoe_csv_has_an_empty_hour_in_spring_and_a_double_one_in_autumn():
    content = """"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|ES"
"31.03.2024 01:00 - 31.03.2024 02:00","1","EUR"
"31.03.2024 02:00 - 31.03.2024 03:00","",""
"31.03.2024 03:00 - 31.03.2024 04:00","2","EUR"
"27.10.2024 02:00 - 27.10.2024 03:00","3","EUR"
"27.10.2024 02:00 - 27.10.2024 03:00","4","EUR"
"27.10.2024 03:00 - 27.10.2024 04:00","-",""
"""
    starts = "2024-03-31T00:00", "2024-03-31T01:00", "2024-10-27T00:00", "2024-10-27T01:00"
    assert prices(content) == [(start, 60, price) for price, start in enumerate(starts, 1)]


def test_entsoe_newer_csv_marks_the_repeated_hour_and_lists_a_second_auction():
    content = """"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"
"26/10/2025 02:45:00 (CEST) - 26/10/2025 02:00:00 (CET)","BZN|DE-LU","Sequence 1","1",""
"26/10/2025 02:45:00 (CEST) - 26/10/2025 02:00:00 (CET)","BZN|DE-LU","Sequence 2","9",""
"26/10/2025 02:45:00 (CET) - 26/10/2025 03:00:00","BZN|DE-LU","Sequence 1","2",""
"""
    assert prices(content) == [("2025-10-26T00:45", 15, 1), ("2025-10-26T01:45", 15, 2)]


def test_esios_takes_spain_and_knows_its_indicators():
    times = ["2021-10-31T02:00:00.000+02:00", "2021-10-31T02:00:00.000+01:00"]
    expected = [("2021-10-31T00:00", 60, 10), ("2021-10-31T01:00", 60, 20)]
    for indicator, kind in ((600, "day_ahead"), (612, "intraday"), (687, "shortfall"), (1777, "wind")):
        assert prices(samples.esios(indicator, times, [10, 20]), kind) == expected
    with pytest.raises(InputError, match="leak the future"):
        prices(samples.esios(541, times, [10, 20]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("MARGINALPIBC;\r\n*\r\n", "empty"),
        (omie(date(2026, 6, 1), [1] * 24).replace("*", ""), "cut short"),
        (omie(date(2026, 6, 1), [1] * 97), "line 98: 2026-06-01 has no period 97"),
        (samples.ENTSOE_NO_DATA, "No matching data"),
        (entsoe(entsoe_series(entsoe_period(*HOURS, {1: 1}), currency="PLN")), "PLN/MWH"),
        (entsoe(entsoe_series(entsoe_period(*HOURS, {3: 1}))), "position 3"),
        (entsoe(entsoe_series(entsoe_period(*HOURS, {1: 1})))[:-40], "not well-formed"),
        (samples.esios(600, [], []), "no values"),
        ({"error": True, "reason": "Latitude must be in range"}, "Latitude"),
    ],
)
def test_a_publishers_fault_is_named(content, message):
    with pytest.raises(InputError, match=message):
        prices(content)


def weather(content, site=None):
    (run,) = read_weather(file(content), site, Hints(issued_at="2026-06-01T00:00Z"))
    return run


def test_open_meteo_radiation_ends_at_its_time_and_temperature_is_an_instant():
    times = ["2026-06-01T12:00", "2026-06-01T13:00"]
    run = weather(samples.open_meteo(times, 7200, shortwave_radiation=[700, 800], temperature_2m=[20, 24]))
    assert rows(run.ghi_w_m2) == [("2026-06-01T09:00", 60, 700), ("2026-06-01T10:00", 60, 800)]
    assert rows(run.temp_air_c)[1] == ("2026-06-01T10:00", 60, 22)
    as_csv = "latitude,utc_offset_seconds\n40,7200\n\ntime,shortwave_radiation (W/m²)\n{},700\n{},800\n".format(*times)
    assert rows(weather(as_csv).ghi_w_m2) == rows(run.ghi_w_m2)


def test_wind_speed_is_brought_to_the_height_that_the_site_names():
    times = ["2026-06-01T12:00", "2026-06-01T13:00"]
    content = samples.open_meteo(times, shortwave_radiation=[1, 1], wind_speed_100m=[36, 36])
    speeds_m_s = weather(content, make_site({"wind.rated_mw": 5})).wind_speed_m_s.values
    assert speeds_m_s == pytest.approx(10 * 0.1**0.16)  # from 100 m to 10 m, with the exponent of 0.1 m roughness


def test_solcast_labels_the_end_and_gives_kilowatts():
    run = weather(samples.solcast(["2026-06-01T10:30:00Z", "2026-06-01T11:00:00Z"], "pv_estimate", [1500, 2000]))
    assert rows(run.power_mw) == [("2026-06-01T10:00", 30, 1.5), ("2026-06-01T10:30", 30, 2)]


def test_forecast_solar_has_uneven_intervals_and_its_own_time_of_issue():
    energy_wh = {"2026-06-01 06:40:00": 0, "2026-06-01 07:00:00": 100_000, "2026-06-01 08:00:00": 900_000}
    run = weather(samples.forecast_solar(energy_wh, "2026-05-31T09:00:00+00:00"))
    assert rows(run.power_mw) == [("2026-06-01T04:40", 20, 0.3), ("2026-06-01T05:00", 60, 0.9)]
    assert iso(run.issued_s) == "2026-05-31T09:00:00Z"


def test_real_price_files_read_as_stated(warnings):
    folder, causes = (
        shared("data/formats"),
        {"PMD_20221030.txt": "no market price", "marginalpibc_2026081802.1": "empty"},
    )
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        if cause := causes.get((folder / name).name):
            with pytest.raises(InputError, match=cause):
                read_market(folder / name)
            continue
        (series,) = read_market(folder / name).values()
        if "note" in expected:
            assert len(series) == 17519 and "2015-10-25T01:00:00Z is missing" in warnings()
            continue
        assert set(series.end_s - series.start_s) == {60 * expected.pop("resolution_minutes")}, name
        assert expected == {
            "rows": len(series),
            "first_start": iso(series.start_s[0]),
            "last_start": iso(series.start_s[-1]),
            "first": pytest.approx(series.values[0]),
            "last": pytest.approx(series.values[-1]),
            "mean": pytest.approx(series.values.mean(), abs=6e-5),
        }, name


@pytest.mark.parametrize(
    ("name", "field", "row"),
    [
        ("forecast_solar/forecast.json", "power_mw", ("2024-04-26T05:00", 60, 0.000376)),
        ("forecast_solar/forecast_personal.json", "power_mw", ("2024-04-27T04:30", 30, 0.00007)),
        ("solcast/solcast.json", "power_mw", ("2023-11-15T08:30", 30, 0.000197)),
        ("open_meteo/sevilla.ecmwf_ifs025.2026-03-28.2026-03-30.json", "ghi_w_m2", ("2026-03-28T12:00", 60, 858)),
    ],
)
def test_real_forecasts_have_their_intervals_in_place(name, field, row):
    assert row in rows(joined(getattr(run, field) for run in read_weather(shared(f"data/formats/{name}"))))


def test_real_weather_centres_on_solar_noon(warnings):
    lisbon = make_site({"site.latitude": 38.7, "site.longitude": -9.2})
    pv_mw = read_generation(shared("data/formats/open_meteo/open-meteo-38.70N9.20W64m.csv"), lisbon).pv_mw
    middle_h = (pv_mw.start_s + 1800) % 86400 / 3600
    assert middle_h @ pv_mw.values / pv_mw.values.sum() == pytest.approx(12 + 9.2 / 15, abs=0.15)
    assert not warnings()
