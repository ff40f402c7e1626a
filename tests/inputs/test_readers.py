"""What each reader picks from a table, and what it makes of it."""

import pytest

from controller.errors import InputError
from controller.inputs import Hints, read_generation, read_market, read_power_columns, read_schedule, read_weather
from controller.inputs.merging import all_markets
from controller.times import from_iso, iso
from hil.rigs.cases import make_site
from tests.support.samples import file, open_meteo, rows

NOON_S = from_iso("2026-06-15T12:00Z")


def table(header, *lines, step_s=3600, start_s=NOON_S):
    return file(f"time,{header}\n" + "".join(f"{iso(start_s + at * step_s)},{line}\n" for at, line in enumerate(lines)))


def first_values(market):
    return {kind: series.values[0] for kind, series in market.items()}


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("power_w", 5e6),
        ("Potencia (kW)", 5000),
        ("power_pu", 0.5),
        ("PV output (%)", 50),
        ("energy_mwh", 1.25),
        ("Energía [Wh]", 1.25e6),
        ("ghi_w_m2", 500),
        ("Irradiación (Wh/m²)", 125),
        ("Irradiancia (W/mÂ²)", 500),
        ("consumo_kw,producción_kw", "1,5000"),
        ("power_kw,energy_kwh,ghi_w_m2,humidity (%)", "5000,1,1,1"),
        ("pv_forecast_kw,measured_kw", "1,5000"),
        ("grid_kw,solar_kw", "1,5000"),
        ("dni_w_m2,ghi_w_m2,dhi_w_m2", "1,500,1"),
        ("duration_s,pv_available_mw,pv_mw,battery_mw,grid_mw,soc_pct", "900,5,1,1,1,1"),
    ],
)
def test_pv_in_each_unit_is_half_of_a_10_mw_plant(header, value):
    assert read_generation(table(header, value, value, step_s=900), make_site()).pv_mw.values == pytest.approx(5)


@pytest.mark.parametrize(("header", "temperature"), [("temp_air_c", 20), ("Temperature (°F)", 68), ("T2m [K]", 293.15)])
def test_temperature_derates_irradiance(header, temperature):
    content = table(f"ghi_w_m2,module_temp_c,{header}", *[f"800,60,{temperature}"] * 2)
    # At 800 W/m2 and 20 C the cells are at their NOCT of 47 C, which is 22 C above standard conditions.
    assert read_generation(content, make_site()).pv_mw.values == pytest.approx(8 * (1 - 0.0043 * 22))


def test_irradiance_in_the_plane_is_not_tilted_again():
    site = make_site({"pv.tilt_deg": 60})
    assert read_generation(table("POA (W/m2)", 500, 500), site).pv_mw.values == pytest.approx(5)
    assert read_generation(table("GHI (W/m2)", 500, 500), site).pv_mw.values.max() < 4.5


def test_without_a_site_irradiance_stays_and_per_unit_is_refused():
    assert read_generation(table("ghi_w_m2", 500, 600)).ghi_w_m2.values.tolist() == [500, 600]
    with pytest.raises(InputError, match="--site"):
        read_generation(table("power_pu", 0.5, 0.6))


def test_wind_comes_from_its_power_or_its_speed():
    site = make_site({"wind.rated_mw": 4, "wind.hub_height_m": 10})
    assert read_generation(table("wind_power_kw,power_mw", "3000,1", "3000,1"), site).wind_mw.values[0] == 3
    read = read_generation(table("power_mw,Viento (km/h)", "1,36", "1,36"), site)
    assert (read.pv_mw.values[0], read.wind_mw.values[0]) == (1, pytest.approx(0.75 * 4))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table("power_mw", 5000, 6000), "reaches 5000 MW.*--unit"),
        (table("power_mw", -5, -6), "negative"),
    ],
)
def test_values_that_cannot_be_pv_are_refused(content, message):
    with pytest.raises(InputError, match=message):
        read_generation(content, make_site())


def test_a_spike_is_left_out(warnings):
    assert read_generation(table("power_mw", 5, 6, 65535, 5), make_site()).pv_mw.values.tolist() == [5, 6, 5]
    assert "impossible" in warnings()


def test_a_wrong_time_zone_shows_against_the_sun(warnings):
    day = [0] * 9 + [3, 6, 8, 8, 6, 3] + [0] * 9
    read_generation(table("power_mw", *day * 14, start_s=NOON_S - 12 * 3600), make_site({"site.longitude": 0}))
    assert not warnings()
    read_generation(table("power_mw", *day * 14, start_s=NOON_S - 14 * 3600), make_site({"site.longitude": 0}))
    assert "120 minutes before solar noon" in warnings()


def test_every_power_column_is_read_whatever_its_name():
    plants = read_power_columns(table("price_hall_kw,load_bay_mw,temp_c", "500,2,20", "500,2,20"))
    assert first_values(plants) == {"price_hall_kw": 0.5, "load_bay_mw": 2}


@pytest.mark.parametrize(
    ("header", "line", "market", "expected"),
    [
        ("Precio (€/MWh)", "€50.00", None, {"day_ahead": 50}),
        ("Precio (€/kWh)", "(0.05)", None, {"day_ahead": -50}),
        ("Price [ct/kWh]", "5", "intraday", {"intraday": 50}),
        ("price_pt_eur_mwh,price_eur_mwh", "1,2", None, {"day_ahead": 2}),
        ("Portugal (EUR/MWh),España (EUR/MWh)", "1,2", None, {"day_ahead": 2}),
        ("intraday1_price_eur_mwh,day_ahead_price_eur_mwh", "1,2", "day_ahead", {"day_ahead": 2}),
        ("intraday1_price_eur_mwh,day_ahead_price_eur_mwh", "1,2", "intraday", {"intraday": 1, "day_ahead": 2}),
        ("shortfall_price_eur_mwh,surplus_price_eur_mwh", "1,2", None, {"surplus": 2, "shortfall": 1}),
        ("Desvíos a bajar (€/MWh),Desvíos a subir (€/MWh)", "1,2", None, {"surplus": 2, "shortfall": 1}),
        ("price_eur_mwh", "7", "imbalance", {"surplus": 7, "shortfall": 7}),
        ("price_eur_mwh,wind_actual_mw,wind_forecast_mw,solar_actual_mw", "1,2,3,4", None, {"day_ahead": 1, "wind": 3}),
    ],
)
def test_prices_are_told_apart_by_their_headers(header, line, market, expected):
    assert first_values(read_market(table(header, line, line), market=market)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("price", "no unit.*--price-unit"),
        ("Precio (?/MWh)", "no unit"),
        ("price (USD/MWh)", "does not fit"),
        ("power_mw", "no market price"),
        ("surplus_price_eur_mwh", "--imbalance-prices"),
    ],
)
def test_what_is_no_day_ahead_price_in_euros_is_refused(header, message):
    with pytest.raises(InputError, match=message):
        read_market(table(header, 1, 2), hints=Hints(prefix="price-"), market="day_ahead")


def test_one_imbalance_price_of_a_pair_is_not_enough():
    surplus, shortfall = table("surplus_price_eur_mwh", 1, 1), table("shortfall_price_eur_mwh", 2, 2)
    both = all_markets([], [], [surplus, shortfall], make_site(), Hints())
    assert first_values(both) == {"surplus": 1, "shortfall": 2}
    with pytest.raises(InputError, match="only a surplus price"):
        all_markets([], [], [surplus], make_site(), Hints())


def test_overlapping_runs_stay_apart():
    content = file(
        "issued_at,time,power_mw\n"
        "2026-06-15T06:00Z,2026-06-15T12:00Z,3\n2026-06-15T06:00Z,2026-06-15T12:30Z,4\n"
        "2026-06-14T06:00Z,2026-06-15T12:00Z,1\n2026-06-14T06:00Z,2026-06-15T13:00Z,2\n"
    )
    old, new = read_weather(content)
    assert (iso(old.issued_s), rows(old.power_mw)[0]) == ("2026-06-14T06:00:00Z", ("2026-06-15T12:00", 60, 1))
    assert (iso(new.issued_s), rows(new.power_mw)[0]) == ("2026-06-15T06:00:00Z", ("2026-06-15T12:00", 30, 3))


def test_a_forecast_with_no_time_of_issue_is_never_known_ahead(warnings):
    runs = read_weather(table("ghi_w_m2", *range(48)))
    assert [(run.issued_s, len(run.ghi_w_m2)) for run in runs] == [(NOON_S + 3600 * hour, 1) for hour in range(48)]
    assert "--issued-at" in warnings()


@pytest.mark.parametrize(
    ("header", "line", "issued"),
    [
        ("issue_date,issue_time", "2026-06-14,08:00", "2026-06-14T06:00:00Z"),
        ("run", "2026-06-14", "2026-06-14T22:00:00Z"),
    ],
)
def test_a_forecast_is_neither_the_measurement_beside_it_nor_known_before_its_day_ends(header, line, issued):
    (run,) = read_weather(table(f"{header},power_mw,forecast_mw", *[f"{line},1,2"] * 2))
    assert (iso(run.issued_s), run.power_mw.values[0]) == (issued, 2)


def test_a_clock_time_issues_each_local_day_on_its_eve():
    runs = read_weather(table("ghi_w_m2", *range(24)), hints=Hints(issued_at="11:00"))
    issues = [(iso(run.issued_s), len(run.ghi_w_m2)) for run in runs]
    assert issues == [("2026-06-14T09:00:00Z", 10), ("2026-06-15T09:00:00Z", 14)]


def test_an_earlier_run_of_open_meteo_takes_no_fresher_temperature():
    times = ["2026-06-15T12:00", "2026-06-15T13:00"]
    run, _ = read_weather(file(open_meteo(times, shortwave_radiation_previous_day2=[1, 2], temperature_2m=[3, 4])))
    assert (iso(run.issued_s), len(run.temp_air_c)) == ("2026-06-13T20:00:00Z", 0)


QUARTERLY = make_site({"market.calendar": "mibel-2025"})


def test_a_schedule_is_laid_on_the_market_periods():
    assert read_schedule(table("Programa (MWh)", 4, -2), QUARTERLY).values.tolist() == [4] * 4 + [-2] * 4
    assert rows(read_schedule(table("mw", 1, 2, 3, 6, step_s=900), make_site())) == [("2026-06-15T12:00", 60, 3)]
    assert rows(read_schedule(table("trade_mw,position_mw", "1,2"), QUARTERLY)) == [("2026-06-15T12:00", 15, 2)]


def test_rows_of_a_schedule_that_stand_apart_commit_nothing_between_them():
    command = {"id": "a1", "periods": [{"start": iso(NOON_S), "mw": 4}, {"start": iso(NOON_S + 3600), "mw": 0}]}
    assert rows(read_schedule(file(command), QUARTERLY)) == [("2026-06-15T12:00", 15, 4), ("2026-06-15T13:00", 15, 0)]
    assert [minutes for _, minutes, _ in rows(read_schedule(table("mw", 4, 0, step_s=7200), QUARTERLY))] == [15, 15]


@pytest.mark.parametrize(
    ("content", "message"),
    [(table("mw", 1, 2, step_s=900), "only part of the 60-minute"), (table("mw", 1, start_s=NOON_S + 420), "not fit")],
)
def test_a_schedule_off_the_market_periods_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read_schedule(content, make_site())
