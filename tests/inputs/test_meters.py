"""Counters, tariff registers, and columns that are not the quantity."""

import pytest
from typer.testing import CliRunner

from controller.cli.files import app
from controller.errors import InputError
from controller.inputs import Hints, read_generation, read_market, read_power_columns
from controller.times import from_iso, iso
from tests.support.samples import file, rows

START_S = from_iso("2026-06-15T00:00Z")
DAY_KWH = [0] * 6 + [10, 30, 50, 70, 80, 90, 90, 80, 70, 50, 30, 10] + [0] * 6
SO_FAR_KWH = [sum(DAY_KWH[:hour]) for hour in range(24)]


def table(header, lines):
    """A row for each hour, but where the line is None."""
    timed = (f"{iso(START_S + 3600 * hour)},{line}\n" for hour, line in enumerate(lines) if line is not None)
    return file(f"time,{header}\n" + "".join(timed))


def kw_by_hour(content, **hints):
    read = read_generation(content, hints=Hints(**hints)).pv_mw
    assert set(read.end_s - read.start_s) == {3600}
    return {
        (start_s - START_S) // 3600: round(1000 * mw, 6) for start_s, mw in zip(read.start_s, read.values, strict=True)
    }


def by_day(values, night):
    return [value if 5 <= hour % 24 <= 19 else night for hour, value in enumerate(values)]


LIFETIME = [46_000 + 660 * day + kwh for day in range(2) for kwh in SO_FAR_KWH]
COUNTERS = {
    "lifetime": LIFETIME,
    "lifetime, empty at night": by_day(LIFETIME, ""),
    "lifetime, 0 at night": by_day(LIFETIME, 0),
    "lifetime, no rows at night": by_day(LIFETIME, None),
    "from the start of the file": [kwh - 46_000 for kwh in LIFETIME],
    "daily": SO_FAR_KWH * 2,
    "daily, no rows at night": by_day(SO_FAR_KWH * 2, None),
}


@pytest.mark.parametrize("label", [None, "end"])
@pytest.mark.parametrize("counter", COUNTERS)
def test_a_counter_gives_its_differences_between_the_readings(counter, label):
    read = kw_by_hour(table("Energy (kWh)", COUNTERS[counter]), label=label)
    assert {hour: kw for hour, kw in read.items() if kw} == {hour: kw for hour, kw in enumerate(DAY_KWH * 2) if kw}


def test_each_plant_of_a_portfolio_may_be_a_counter():
    plants = read_power_columns(table("a_kwh,b_kwh", [f"{a},{b}" for a, b in zip(LIFETIME, DAY_KWH * 2, strict=True)]))
    assert [plant.values.sum() for plant in plants.values()] == pytest.approx([1.32, 1.32])


@pytest.mark.parametrize(
    "values", [DAY_KWH * 2, DAY_KWH[:12], ([0] * 8 + [50] * 8 + [0] * 8) * 9, [50] * 48, [*range(48)]]
)
def test_the_energy_of_each_interval_is_no_counter(values):
    assert list(kw_by_hour(table("Energy (kWh)", values)).values()) == values


def test_a_high_counter_is_never_taken_for_energy_for_being_short_or_slipping_once():
    slipped = [*LIFETIME[:20], LIFETIME[20] - 1, *LIFETIME[21:]]
    assert max(kw_by_hour(table("kWh", slipped)).values()) == 90
    with pytest.raises(InputError, match="--counter"):
        kw_by_hour(table("kWh", [46_000, 46_050, 46_120]))


def test_a_short_rise_is_asked_about_unless_the_header_tells(tmp_path, warnings):
    values = [900, 910, 930, 960, 1000]
    (tmp_path / "pv.csv").write_bytes(table("kWh", values).data)

    def read(*options):
        done = CliRunner().invoke(app, ["read", "pv", str(tmp_path / "pv.csv"), *options])
        return str(done.exception or done.stdout.splitlines()[1].split(",")[2])

    assert "--counter or --no-counter" in read()
    assert (read("--counter"), read("--no-counter")) == ("0.01", "0.9")
    assert kw_by_hour(table("Zählerstand (kWh)", values)) == {0: 10, 1: 20, 2: 30, 3: 40}


@pytest.mark.parametrize(
    ("header", "lines", "hints"),
    [
        ("Export day (kWh),Export night (kWh)", ["0,5", "7,0", "9,1"], {}),
        ("Einspeisung HT [kWh],Einspeisung NT [kWh],Bezug HT [kWh],Bezug NT [kWh]", [",5,1,", "7,,1,", "9,1,1,"], {}),
        ("Out 1 (low tariff),Out 2 (normal tariff),Gas", ["0,5,1", "7,0,2", "9,1,3"], {"column": "Out", "unit": "kWh"}),
        ("Export T1 kWh,Export T2 kWh", ["70000,90000", "70000,90005", "70007,90005", "70016,90006"], {}),
        ("east_kw,west_kw,roof_kw", ["0,5,1", "7,0,1", "9,1,1"], {"column": "east + 3"}),
    ],
)
def test_registers_are_added_up(header, lines, hints):
    assert kw_by_hour(table(header, lines), **hints) == {0: 5, 1: 7, 2: 10}


def test_registers_in_rows_are_added_up_and_can_be_named_alone():
    registers = [("Night", 5), ("Night", 6), ("Day", 7), ("Day", 2)]
    content = "time,Register,Volume,Unit\n" + "".join(
        f"{iso(START_S + 3600 * hour)},{flow} {tariff},{kwh if flow == 'Injection' else 1},kWh\n"
        for hour, (tariff, kwh) in enumerate(registers)
        for flow in ("Offtake", "Injection")
    )
    for column in (None, "Injection"):
        assert kw_by_hour(file(content), column=column) == {0: 5, 1: 6, 2: 7, 3: 2}
    assert kw_by_hour(file(content), column="Injection Day") == {2: 7, 3: 2}


@pytest.mark.parametrize("header", ["Meter,Consumption", "Energy meter,Value", "Zählpunkt,Wert"])
def test_a_meters_number_is_never_taken_for_the_quantity(header):
    content = table(header, ["4711,5", "4711,7"])
    for hints in ({}, {"unit": "kW"}):
        with pytest.raises(InputError, match="--column"):
            kw_by_hour(content, **hints)
    assert kw_by_hour(content, unit="kW", column="3") == {0: 5, 1: 7}


def test_a_number_is_no_price_either():
    with pytest.raises(InputError, match="--column"):
        read_market(table("price area,value", ["4,50", "4,60"]), hints=Hints(unit="EUR/MWh"))


def test_open_meteos_variables_end_their_hour_in_any_table_and_other_columns_do_not():
    content = table("temperature_2m,shortwave_radiation", ["20,0", "22,300"])
    assert rows(read_generation(content, hints=Hints(unit="W/m2")).ghi_w_m2)[1] == ("2026-06-15T00:00", 60, 300)
    assert kw_by_hour(table("power_kw,shortwave_radiation", ["5,0", "7,300"])) == {0: 5, 1: 7}
