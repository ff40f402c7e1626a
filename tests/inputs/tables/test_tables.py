"""Tables as people save them read the same as clean ones, or are refused with the cause."""

import gzip
import io
import zipfile
from contextlib import suppress
from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import InputError
from controller.inputs import Hints, read_generation, read_market, read_schedule, read_weather
from controller.times import from_iso
from tests.support.samples import ENTSOE_NO_DATA, file, omie, rows

CLEAN = "time,power_mw\n2026-06-15T10:00:00Z,1.5\n2026-06-15T10:15:00Z,2.25\n2026-06-15T10:30:00Z,0\n"
EXPECTED = [("2026-06-15T10:00", 15, 1.5), ("2026-06-15T10:15", 15, 2.25), ("2026-06-15T10:30", 15, 0)]
SPANISH = CLEAN.replace("time,power_mw", "Fecha,Producción (MW)")


def pv(content, **hints):
    return rows(read_generation(file(content), hints=Hints(**hints)).pv_mw)


def table(header, line, values=("1.5", "2.25", "0"), minutes=(0, 15, 30)):
    return "\n".join([header, *(line.format(m=m, e=m + 15, v=v) for m, v in zip(minutes, values, strict=True))])


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(line)
    book.save(saved)
    return saved.getvalue()


def zipped(content):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", content)
    return saved.getvalue()


SHEET = [["Fecha", "Hora", "Potencia (kW)"]] + [
    [date(2026, 6, 15), time(12, minute), value] for minute, value in ((0, 1500), (15, 2250), (30, 0))
]
FORMS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "xlsx": workbook(notes=[["Nothing here"]], data=[["Planta", "Norte"], [], *SHEET]),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": SPANISH.encode("utf-16"),
    "utf-16 with no mark": SPANISH.encode("utf-16-be"),
    "windows-1252": SPANISH.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "a stray tab": table("time,power_mw,note", "2026-06-15T10:{m:02}Z,{v},") + "a\t2026-06-15",
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": table("time,power_mw", '2026-06-15T10:{m:02}Z,"{v}"', ("1,5", "2,25", "0")),
    "thousands": table("time;power_kw", "2026-06-15T10:{m:02}Z;{v}", ("1.500,0", "2.250", "0")),
    "spaced thousands": table("time;power_w", "2026-06-15T10:{m:02}Z;{v}", ("1 500 000", "2\xa0250\xa0000", "0")),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "padding": CLEAN.replace(",", " , "),
    "camel case": table("DateTime,ActivePowerkW", "2026-06-15T10:{m:02}Z,{v}", (1500, 2250, 0)),
    "a parted unit": table("time,Power (k W)", "2026-06-15T10:{m:02}Z,{v}", (1500, 2250, 0)),
    "spanish unit": table("Fecha y hora;Potencia en kilovatios", "2026-06-15T10:{m:02}Z;{v}", (1500, 2250, 0)),
    "a rating in the name": table("time,10 MW plant (kW)", "2026-06-15T10:{m:02}Z,{v}", (1500, 2250, 0)),
    "a row of units": table("TIMESTAMP,Pac\nTS,kW", "2026-06-15T10:{m:02}Z,{v}", (1500, 2250, 0)),
    "units in the cells": table("time;Pac;SOC", "2026-06-15T10:{m:02}Z;{v};55 %", ("1500,0 kW", "2250kW", "0 kW")),
    "the header's unit in a cell": table("time,power_mw,temp", "2026-06-15T10:{m:02}Z,{v},21", (1.5, "2.25 MW", 0)),
    "a note with a unit": table("time,power_mw,size", "2026-06-15T10:{m:02}Z,{v},10 MW"),
    "a column of units": table("time,value,unit", "2026-06-15T10:{m:02}Z,{v},MW"),
    "energy": table("time;Energía (kWh)", "2026-06-15T10:{m:02}Z;{v}", ("375", "562,5", "0")),
    "title": "Production report\nPlant,North\nExported,2026-07-01\n\n" + CLEAN,
    "dates in the title": table("Desde;15/06/2026;\nHasta;16/06/2026;\nFecha;Hora;MW", "15/06/2026;12:{m:02};{v}"),
    "a footer": CLEAN + "Made by Logger, page 1, of 1\n",
    "empty rows": CLEAN.replace("\n", "\n\n,\n"),
    "comments": "# logger 7\n" + CLEAN.replace("1.5\n", "1.5\n# restarted, twice, today\n"),
    "a total": CLEAN + "Total,3.75\n",
    "two files joined": CLEAN + CLEAN,
    "newest first": table("time,power_mw", "2026-06-15T10:{m:02}Z,{v}", (0, 2.25, 1.5), (30, 15, 0)),
    "an index first": table(",time,power_mw", "{m},2026-06-15T10:{m:02}Z,{v}"),
    "date and time apart": table("Fecha;Hora;MW", "15/06/2026;12:{m:02};{v}"),
    "a range of clock times": table("Date,Period,MW", "2026-06-15,12:{m:02}-12:{e},{v}"),
    "an arrow": table("Date,Quarter,MW", "2026-06-15,12:{m:02} -> 12:{e},{v}"),
    "an arrow between dates": table("Slot,MW", "2026-06-15 12:{m:02}→2026-06-15 12:{e},{v}"),
    "a column for each time": "Day (MW)"
    + "".join(f";{hour}:{minute:02}" for hour in range(12, 18) for minute in range(0, 60, 15))
    + "\n15/06/2026;1,5;2,25;0",
    "xml": table("<data>", "<row><time>2026-06-15T10:{m:02}Z</time><power_mw>{v}</power_mw></row>") + "</data>",
    "xml attributes": table('<a><b unit="MW">', '<v time="2026-06-15T10:{m:02}Z">{v}</v>') + "</b></a>",
    "from and to": table("Date,From,To,MW", "2026-06-15,12:{m:02},12:{e},{v}"),
    "start and end": table("start,end,MW", "2026-06-15 12:{m:02},2026-06-15 12:{e},{v}"),
    "ends only": table("period_end,MW", "2026-06-15T10:{e}Z,{v}"),
    "epoch seconds": table("timestamp,MW", "{m},{v}", minutes=(1781517600, 1781518500, 1781519400)),
    "epoch milliseconds": table("time_ms,MW", "{m}000,{v}", minutes=(1781517600, 1781518500, 1781519400)),
    "spreadsheet days": table("Date,MW", "{m},{v}", minutes=(46188.5, 46188.510416667, 46188.520833333)),
    "compact": table("time,MW", "2026061512{m:02},{v}"),
    "day first": table("time,MW", "15/6/26 12:{m:02},{v}"),
    "month first": table("time,MW", "6/15/2026 12:{m:02}:00 PM,{v}"),
    "a month's name": table("time,MW", "15-jun-2026 12:{m:02},{v}"),
    "an offset": table("time,MW", "2026-06-15 07:{m:02}:00.000-0300,{v}"),
    "the zone in the header": table("Time (UTC),MW", "2026-06-15 10:{m:02},{v}"),
    "the zone in the title": table("Time zone: Europe/Lisbon\ntime,MW", "2026-06-15 11:{m:02},{v}"),
    "local beside utc": table("local,utc,MW", "2026-06-15 12:{m:02},2026-06-15 10:{m:02},{v}"),
    "json": [{"time": time + "Z", "power_mw": value} for time, _, value in EXPECTED],
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_table(form):
    assert pv(FORMS[form]) == EXPECTED


DOUBTS = {
    "no unit": (CLEAN.replace("_mw", ""), "has no unit.*--unit", {"unit": "MW"}),
    "no header": (CLEAN.partition("\n")[2], "has no unit.*--unit", {"unit": "mw"}),
    "a garbled unit": (CLEAN.replace("_mw", " (W/m??)"), "has no unit.*--unit", {"unit": "MW"}),
    "two columns": (
        table("time,a_mw,b_mw", "2026-06-15T10:{m:02}Z,7,{v}"),
        "--column: 'a_mw', 'b_mw'",
        {"column": "b"},
    ),
    "thousands or decimals": (
        table("time;kW", "2026-06-15T10:{m:02}Z;{v}", ("1.500", "2.250", "0")),
        "line 2.*'1.500'.*--decimal",
        {"decimal": "comma"},
    ),
    "two sheets": (workbook(may=SHEET[:3], june=SHEET), "--sheet: 'may', 'june'", {"sheet": "June"}),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_doubt_names_the_option_that_settles_it(doubt):
    content, message, hints = DOUBTS[doubt]
    with pytest.raises(InputError, match=message):
        pv(content)
    assert pv(content, **hints) == EXPECTED


def test_the_order_of_day_and_month_is_never_guessed():
    content = table("time,MW", "01/02/2026 12:{m:02},{v}")
    with pytest.raises(InputError, match=r"line 2.*--day-first or --month-first"):
        pv(content)
    assert pv(content, day_first=True)[0][0] == "2026-02-01T11:00"
    assert pv(content, day_first=False)[0][0] == "2026-01-02T11:00"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,power_mw\n", "no rows"),
        (CLEAN.replace("2.25", "about 2"), "line 3, column 'power_mw': 'about 2'"),
        (CLEAN.replace("2.25", "2250 kW"), "line 3.*'2250 kW'"),
        (table("time,pv", "2026-06-15T10:{m:02}Z,{v}", ("850 W", "1.2 kW", "0 W")), "line 3.*'1.2 kW'"),
        (table("time,pv_kw,size", "2026-06-15T10:{m:02}Z,,10 MW"), "'pv_kw' holds no values"),
        (CLEAN.replace("2.25", "inf"), "line 3.*'inf'"),
        (CLEAN.replace("2.25", "2,25"), "line 3 has 3 cells"),
        ('time,note,MW\n2026-06-15T10:00Z,"a\nb",1,5\n2026-06-15T11:00Z,c,2\n', "more cells than the header"),
        (CLEAN.replace("2026-06-15T10:15:00Z", "soon"), "line 3.*'soon' is not a date"),
        (CLEAN.replace("06-15T10:15", "06-31T10:15"), "line 3.*not a valid date"),
        (CLEAN.replace("10:15:00Z", "10:15:00"), "line 3.*no offset"),
        (CLEAN + "2026-06-15T10:15:00Z,9\n", "two values for 2026-06-15T10:15:00Z, on lines 3 and 5"),
        (
            table("made,valid,MW,x", "2026-06-15T10:{m:02}Z,2026-06-18T10:00Z,{v},").replace("made", "a"),
            "different times",
        ),
        (table("time,MW", "{m},{v}", minutes=(2026061510, 2026061511, 2026061512)), "epoch seconds or a date"),
        ("time,MW\n2026-03-29 01:30,1\n2026-03-29 02:00,1\n", "line 3.*does not exist.*--timezone"),
        ("time,MW\n2026-06-15T10:00Z,1\n", "duration_s"),
        ("time,duration,MW\n2026-06-15T10:00Z,15,1\n", "'15' is no duration"),
        ("time,MW,\n2026-06-15T10:00Z,1,5\n2026-06-15T11:00Z,1,5\n", "line 2 has 3 cells"),
        (table("time,roof_solar_kw,field_kw", "2026-06-15T10:{m:02}Z,1,{v}"), "several columns"),
        # Named, as gzip's bytes hold the time, and parallel workers must agree on each test's name.
        pytest.param(gzip.compress(CLEAN.encode())[:-9], "cut short", id="half a gzip"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "Excel"),
        ("<!DOCTYPE html><html>Log in</html>", "web page"),
    ],
)
def test_a_fault_is_named_with_its_place(content, message):
    with pytest.raises(InputError, match=f"^sample: .*{message}"):
        pv(content)


@pytest.mark.parametrize("step_s", [300, 900, 3600])
@pytest.mark.parametrize("order", ["oldest first", "newest first", "sorted by the clock"])
@pytest.mark.parametrize("form", ["start", "range", "end", "end by the old clock"])
@pytest.mark.parametrize("change", ["2026-03-29T01:00Z", "2026-10-25T01:00Z"])
def test_local_time_runs_through_both_clock_changes(change, form, order, step_s):
    def local(time_s, back_s=0):
        offset = datetime.fromtimestamp(time_s - back_s, ZoneInfo("Europe/Madrid")).utcoffset()
        return f"{datetime.fromtimestamp(time_s, UTC) + offset:%d/%m/%Y %H:%M}"

    starts_s = range(from_iso(change) - 4 * 3600, from_iso(change) + 4 * 3600, step_s)
    label = {
        "start": local,
        "range": lambda time_s: f"{local(time_s)} - {local(time_s + step_s)}",
        "end": lambda time_s: local(time_s + step_s),
        "end by the old clock": lambda time_s: local(time_s + step_s, 1),
    }[form]
    lines = [(label(start_s), number) for number, start_s in enumerate(starts_s)]
    if order == "sorted by the clock":
        lines.sort(key=lambda line: line[0][:16])
    content = "time;MW\n" + "".join(f"{text};{value}\n" for text, value in lines[:: -1 if "newest" in order else 1])
    read = read_generation(file(content), hints=Hints(label="end" if "end" in form else None)).pv_mw
    assert (read.start_s.tolist(), read.values.tolist()) == (list(starts_s), list(range(len(starts_s))))
    assert set(read.end_s - read.start_s) == {step_s}


def test_a_repeated_hour_that_comes_once_is_reported(warnings):
    read = pv("time,MW\n" + "".join(f"2026-10-25 0{hour}:00,{hour}\n" for hour in range(6)))
    assert [start[11:] for start, _, _ in read] == ["22:00", "23:00", "00:00", "02:00", "03:00", "04:00"]
    assert "--timezone UTC" in warnings()


@pytest.mark.parametrize(("first", "count", "minutes"), [(1, 25, 60), (1, 100, 15)])
def test_numbered_periods_count_from_local_midnight(first, count, minutes):
    read = pv("Fecha;Periodo;MW\n" + "".join(f"25/10/2026;{first + at};{at}\n" for at in range(count)))
    assert (read[0], read[-1][1:], len(read)) == (("2026-10-24T22:00", minutes, 0), (minutes, count - 1), count)


def test_periods_take_their_day_from_a_title_only_if_it_is_the_day_of_delivery():
    periods = "Interval,MW\n" + "".join(f"{hour},{hour}\n" for hour in range(1, 25))
    assert pv("Results for delivery day: 6/15/2026\n\n" + periods)[0] == ("2026-06-14T22:00", 60, 1)
    with pytest.raises(InputError, match="no rows with a date"):
        pv("Exported: 6/15/2026\n\n" + periods)


def test_times_up_to_24_00_end_their_rows():
    assert pv("Fecha;Hora;MW\n15/06/2026;23:00;1\n15/06/2026;24:00;2\n")[1] == ("2026-06-15T21:00", 60, 2)


def test_hours_that_may_count_from_0_or_1_need_the_label():
    content = "Date,Hour,MW\n2026-06-15,11,1\n2026-06-15,12,2\n"
    with pytest.raises(InputError, match="--label start"):
        pv(content)
    assert pv(content, label="start")[0] == ("2026-06-15T09:00", 60, 1)
    assert pv(content, label="end")[0] == ("2026-06-15T08:00", 60, 1)


@pytest.mark.parametrize(
    ("starts_min", "lengths_min"),
    [
        ([0, 60, 120, 180, 195, 210, 225], [60, 60, 60, 15, 15, 15, 15]),  # the market moves to quarter-hours
        ([0, 15, 30, 45, 105, 120, 135, 150], [15] * 8),  # a gap of an hour is no hourly price
        ([0, 15, 30, 45, 75, 105, 135, 150, 165, 180], [15] * 10),  # nor are three gaps in a row
        ([0, 1440, 1500, 1560, 1620], [60] * 5),
    ],
)
def test_the_resolution_comes_from_the_data(starts_min, lengths_min):
    content = "time,price_eur_mwh\n" + "".join(f"{1781517600 + 60 * start},50\n" for start in starts_min)
    assert [minutes for _, minutes, _ in rows(read_market(file(content))["day_ahead"])] == lengths_min


def test_prices_may_have_their_unit_in_the_cells_if_it_is_euros():
    content = "Fecha;Hora;Precio\n" + "".join(f"15/06/2026;{hour};-4,5 ct/kWh\n" for hour in range(1, 25))
    assert rows(read_market(file(content))["day_ahead"])[0] == ("2026-06-14T22:00", 60, -45)
    for unit in ("$/MWh", "DKK/MWh", "?/MWh"):
        with pytest.raises(InputError):
            read_market(file(content.replace("ct/kWh", unit)))


def test_missing_values_are_left_out_and_reported(warnings):
    for marker in ("", "NaN", "-", "#N/A", "-9999"):
        assert pv(CLEAN.replace("2.25", marker)) == [EXPECTED[0], EXPECTED[2]]
    assert warnings().count("2026-06-15T10:15:00Z") == 5


SEEDS = [
    *(file(form).data for form in FORMS.values()),
    omie(date(2026, 6, 15), [1, 2]).encode(),
    ENTSOE_NO_DATA.encode(),
]


@settings(max_examples=400, derandomize=True, deadline=None)
@given(st.sampled_from(SEEDS), st.integers(0, 999), st.integers(0, 30), st.text(',;\t\n"-:.0129TZ{}[]<é', max_size=4))
def test_a_damaged_file_is_refused_or_gives_a_sound_series(seed, place, cut, inserted):
    place %= len(seed)
    damaged = file(seed[:place] + inserted.encode() + seed[place + cut :])
    readers = [
        lambda: read_generation(damaged),
        lambda: read_market(damaged).values(),
        lambda: [run.power_mw for run in read_weather(damaged)],
        lambda: [read_schedule(damaged)],
    ]
    for reader in readers:
        with suppress(InputError):
            for series in reader():
                assert np.isfinite(series.values).all()
                assert (series.start_s < series.end_s).all() and (series.end_s[:-1] <= series.start_s[1:]).all()
