"""Files as plant owners and analysts hold them."""

import io
import json
from datetime import UTC, datetime, timedelta
from itertools import product
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pvlib
import pytest
from typer.testing import CliRunner

from controller.cli.files import app
from controller.errors import InputError
from controller.inputs import Hints, read_generation, read_market
from controller.inputs.csv_output import generation_lines
from controller.times import from_iso
from hil.rigs.cases import make_site
from tests.support import shared
from tests.support.samples import file, rows


def test_real_files_read_as_an_independent_reader_reads_them(warnings):
    folder, wrong = shared("data/formats/owners"), {}
    for entry in json.loads((folder / "expected.json").read_text()):
        kind = "prices" if entry["kind"] == "prices" else "pv"
        done = CliRunner().invoke(app, ["read", kind, str(folder / entry["file"]), *entry["options"]])
        if done.exception:
            wrong[entry["file"]] = repr(done.exception)
            continue
        header, *lines = (line.split(",") for line in done.stdout.splitlines())
        values = np.array([line[2:] for line in lines], float)
        first = np.flatnonzero(values[:, 0])[0]
        read = {
            "first_start_utc": lines[0][0],
            "duration_s": {int(line[1]) for line in lines},
            "rows": len(lines),
            "first_nonzero": [lines[first][0], pytest.approx(values[first, 0], rel=1e-6)],
            "mean": pytest.approx(values[:, 0].mean(), rel=1e-6),
            "unit": {"power_mw": "MW", "ghi_w_m2": "W/m2"}.get(header[2], "EUR/MWh"),
            "plane": "tilted" if "in_plane" in header else None,
        }
        if "shortfall" in entry:
            read["shortfall"] = {"first": values[0, -1], "mean": pytest.approx(values[:, -1].mean())}
        expected = {"plane": None} | entry | {"duration_s": {entry["duration_s"]}}
        if differences := {name: value for name, value in read.items() if value != expected[name]}:
            wrong[entry["file"]] = differences
    assert not wrong, "\n".join(map(str, wrong.items()))


BERLIN = ZoneInfo("Europe/Berlin")
SMARD = "Deutschland/Luxemburg [€/MWh] Originalauflösungen"

# A header, a row from its local start `s`, local end `e`, UTC start `u`, zone `z` and value `v`, and the options.
PRICE_LAYOUTS = {
    "SMARD": (f"Datum von;Datum bis;{SMARD}", "{s:%d.%m.%Y %H:%M};{e:%d.%m.%Y %H:%M};{v},00", {"timezone": "UTC"}),
    "SMARD in English": (
        "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions;Belgium [€/MWh] Original resolutions",
        "{s:%b %-d, %Y %-I:%M %p};{e:%b %-d, %Y %-I:%M %p};{v}.00;1,000.00",
        {"column": "Germany", "timezone": "Europe/Lisbon"},
    ),
    "SMARD as it was": (f"Datum;Anfang;Ende;{SMARD}", "{s:%d.%m.%Y;%H:%M};{e:%H:%M};{v},00", {}),
    "a column of zones": (
        "Datum;Zeitzone;von;bis;Einheit;Preis",
        "{s:%d.%m.%Y};{z};{s:%H:%M};{e:%H:%M};EUR/MWh;{v}",
        {"timezone": "UTC"},
    ),
    "a column that says UTC": ("Datum;Zeitzone;von;Preis (€/MWh)", "{u:%d.%m.%Y};UTC;{u:%H:%M};{v}", {}),
    "a column of offsets": ("time,utc_offset,price_eur_mwh", "{s:%Y-%m-%d %H:%M},+0{o}:00,{v}", {"timezone": "UTC"}),
    "marks in the cells": ("Slot,EUR/MWh", "{s:%d/%m/%Y %H:%M} ({z}) - {e:%d/%m/%Y %H:%M},{v}", {}),
    "an end with no date": ("Zeitraum (MEZ/MESZ);Preis in €/MWh", "{s:%d.%m.%Y %H:%M} - {e:%H:%M};{v}", {}),
    "an ISO interval": ("period,price_eur_mwh", "{u:%Y-%m-%dT%H:%MZ}/{w:%Y-%m-%dT%H:%MZ},{v}", {}),
    "a title": ("Preise in EUR/MWh;\nZeitzone: UTC;\nZeit;AT;DE", "{u:%d.%m.%Y %H:%M};7;{v}", {"column": "DE"}),
    "Italian": ("Data;Ora inizio;Ora fine;Prezzo (€/MWh)", "{s:%d/%m/%Y;%H:%M};{e:%H:%M};{v}", {}),
    "split in German": ("Jahr;Monat;Tag;Stunde;Minute;Preis [€/MWh]", "{s:%Y;%-m;%-d;%-H;%-M};{v}", {}),
    "split in Italian": ("Giorno,Mese,Anno,Ora,Minuti,Prezzo €/MWh", "{s:%d,%m,%Y,%H,%M},{v}", {}),
    "a date, an hour and a minute": ("Date,Hour,Minute,price_eur_mwh", "{s:%Y-%m-%d,%-H,%-M},{v}", {}),
    "long, in local time": (
        "time,bidding zone,price_eur_mwh,status",
        "{s:%Y-%m-%d %H:%M},NL,7,final\n{s:%Y-%m-%d %H:%M},BE,{v},final",
        {"column": "be"},
    ),
    "long, in two currencies": (
        "TimeUTC;TimeDK;PriceArea;DayAheadPriceEUR;DayAheadPriceDKK",
        "{u:%Y-%m-%dT%H:%M};{s:%Y-%m-%dT%H:%M};DK1;{v},0;7\n{u:%Y-%m-%dT%H:%M};{s:%Y-%m-%dT%H:%M};DK2;7;7",
        {"column": "DK1"},
    ),
    "a column of currencies": (
        "MTU (CET/CEST),Day-ahead Price [Currency/MWh],Currency",
        "{s:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M},{v},EUR",
        {},
    ),
}


def lines(row, starts_s, step_s):
    for value, start_s in enumerate(starts_s):
        u, w = (datetime.fromtimestamp(each, UTC) for each in (start_s, start_s + step_s))
        s, e = u.astimezone(BERLIN), w.astimezone(BERLIN)
        yield row.format(s=s, e=e, u=u, w=w, z=s.tzname(), o=s.utcoffset() // timedelta(hours=1), v=value)


@pytest.mark.parametrize("layout", PRICE_LAYOUTS)
def test_each_layout_reads_through_both_clock_changes(layout):
    header, row, options = PRICE_LAYOUTS[layout]
    for change, step_s, order in product(("2026-03-29T01:00Z", "2026-10-25T01:00Z"), (900, 3600), (1, -1)):
        starts_s = range(from_iso(change) - 5 * 3600, from_iso(change) + 4 * 3600, step_s)
        content = "\n".join([header, *list(lines(row, starts_s, step_s))[::order]])
        read = read_market(file(content), hints=Hints(**options))["day_ahead"]
        assert (read.start_s.tolist(), read.values.tolist()) == (list(starts_s), list(range(len(starts_s))))
        assert set(read.end_s - read.start_s) == {step_s}


def three_hours(header, row, first_hour=10):
    """1, 2 and 3 MW, as `w` or `kw`, from the hour `h`."""
    rows = (row.format(h=first_hour + at, w=10**6 * (at + 1), kw=1000 * (at + 1)) for at in range(3))
    return "\n".join([header, *rows])


def records(make):
    return [make(10 + at, 1000 * (at + 1)) for at in range(3)]


PVSYST = "PVSYST v7.4\nProject;North;01/02/24 12h09\n\ndate;GlobInc;EArray;EOutInv;E_Grid\n;W/m²;kW;kW;kW\n"
PVWATTS = '"Month","Day","Hour","DC Array Output (W)","AC System Output (W)"'
SMA = "sep=;\nVersion CSV1|Tool SE|Linebreaks CR/LF\n\n;SN: 21;SN: 21\n;Gesamtertrag;Leistung\n;Counter;Analog\n"
PV_LAYOUTS = {  # each from 10:00 UTC on 15 June
    "PVsyst": (three_hours(PVSYST, "15/06/90 {h}:00;900;7;7;{kw}", 11), {"timezone": "Europe/Berlin"}),
    "PVWatts": (
        three_hours(PVWATTS, "6,15,{h},7,{w}", 3) + "\nTotals,,,21,6",
        {"timezone": "America/Denver", "label": "end"},
    ),
    "PVGIS": (three_hours("time,P,G(i),H_sun", "20200615:{h}30,{w},7,7"), {"timezone": "Europe/Rome"}),
    "PVGIS, cut to one column": (three_hours("time,P", "20200615:{h}30,{w}"), {}),
    "PVGIS in JSON": (
        {"outputs": {"hourly": records(lambda h, kw: {"time": f"20200615:{h}30", "P": 1000 * kw, "H_sun": 7})}},
        {},
    ),
    "Renewables.ninja": (three_hours("time,local_time,electricity", "2019-06-15 {h}:00,2019-06-15 {h}:00,{kw}"), {}),
    "notes for each column": (
        three_hours(
            "# Units: local in Europe/Athens, sun in W/m2, out in kW\nlocal,sun,out", "2019-06-15 {h}:00,7,{kw}", 13
        ),
        {},
    ),
    "SMA": (three_hours(SMA + "dd.MM.yyyy HH:mm:ss;kWh;kW", "15.06.2026 {h}:00:00;9;{kw},000", 13), {}),
    "a title's label": (
        three_hours("Times in UTC at the end of the interval\ntime,kW", "2026-06-15 {h}:00,{kw}", 11),
        {},
    ),
    "German": (
        three_hours(
            "Zeitstempel;Verbrauch [kWh];Erzeugung [kWh];Einspeisung [kWh]", "15. Juni 2026 {h}:00 Uhr;7;{kw};7", 12
        ),
        {},
    ),
    "Italian": (
        three_hours("Data e ora;Energia prodotta (kWh);Energia immessa (kWh)", "15 giu 2026 {h}:00;{kw};7", 12),
        {},
    ),
    "several meters in JSON": (
        {
            "details": {
                "unit": "kW",
                "meters": [
                    {
                        "type": name,
                        "values": records(
                            lambda h, kw, n=n: {"date": f"2026-06-15 {h + 1}:00 BST+0100", "value": n * kw}
                        ),
                    }
                    for n, name in enumerate(["Consumption", "Production", "FeedIn"])
                ],
            }
        },
        {},
    ),
    "times as keys": ({"unit": "kW", "data": dict(records(lambda h, kw: (f"2026-06-15T{h}:00Z", kw)))}, {}),
    "objects in the rows": (records(lambda h, kw: {"at": f"2026-06-15T{h}:00Z", "pv": {"power_kw": kw}}), {}),
    "long, by plant": (
        three_hours("time,plant id,power_kw", "2026-06-15T{h}:00Z,41,7\n2026-06-15T{h}:00Z,42,{kw}"),
        {"column": "42"},
    ),
}


@pytest.mark.parametrize("layout", PV_LAYOUTS)
def test_each_layout_gives_the_plants_output(layout):
    content, options = PV_LAYOUTS[layout]
    read = rows(read_generation(file(content), hints=Hints(**options)).pv_mw)
    assert [(time[5:], minutes, mw) for time, minutes, mw in read] == [
        (f"06-15T{9 + mw}:00", 60, mw) for mw in (1, 2, 3)
    ]


def test_standard_time_needs_the_plants_zone_and_ignores_its_summer():
    content = file(PV_LAYOUTS["PVsyst"][0])
    with pytest.raises(InputError, match=r"standard time.*--timezone"):
        read_generation(content)
    read = read_generation(content, make_site({"site.timezone": "Europe/Athens"}))
    assert (rows(read.pv_mw)[0][0], read.typical_year) == ("1990-06-15T09:00", True)


def test_the_months_of_a_typical_year_become_one_year():
    content = (
        "Irradiance Time Offset (h): 0.1667\nmonth,year\n1,2018\n2,2007\ntime(UTC),T2m,G(h),Gb(n),Gd(h)\n"
        "20180131:2200,5,1,7,7\n20180131:2300,5,2,7,7\n20070201:0000,5,3,7,7\n\nT2m: air temperature\nPVGIS (c), 2024"
    )
    expected = [("1990-01-31T21:40", 60, 1), ("1990-01-31T22:40", 60, 2), ("1990-01-31T23:40", 60, 3)]
    assert rows(read_generation(file(content)).ghi_w_m2) == expected


def test_pvlib_reads_tmy3_epw_and_cams():
    tmy3 = read_generation(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV").ghi_w_m2
    assert (rows(tmy3)[0][:2], len(tmy3), tmy3.end_s[-1] - tmy3.start_s[0]) == (
        ("1990-01-01T05:00", 60),
        8760,
        8760 * 3600,
    )
    epw = "LOCATION,a,b,c,d,1,40,-3,1.0,600\nDESIGN CONDITIONS,0\n" + "COMMENTS\n" * 6
    epw += "".join(
        f"2005,6,15,{hour},0,?,20" + ",0" * 6 + f",{ghi}" + ",0" * 21 + "\n" for hour, ghi in ((12, 800), (13, 9999))
    )
    assert rows(read_generation(file(epw)).ghi_w_m2) == [("1990-06-15T10:00", 60, 800)]
    cams = (
        "# Latitude (positive North, ISO 19115): 50\n# Longitude (positive East, ISO 19115): 4\n# Altitude (m): 3\n"
        "# Time reference: Universal time (UT)\n"
        "# Summarization (integration) period: 0 year 0 month 0 day 0 h 15 min 0 s\n"
        "# Observation period;Clear sky GHI;GHI\n2020-06-01T12:00:00.0/2020-06-01T12:15:00.0;250;200\n"
    )
    assert rows(read_generation(file(cams)).ghi_w_m2) == [("2020-06-01T12:00", 15, 800)]
    with pytest.raises(InputError, match="true solar time"):
        read_generation(file(cams.replace("Universal time (UT)", "True solar time (TST)")))


def test_instants_are_centred_on_the_times_that_pvlib_reads():
    nsrdb = "Source,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\nNSRDB,40,-105,-7,1600,-7\n"
    nsrdb = three_hours(nsrdb + "Year,Month,Day,Hour,Minute,Solar Zenith Angle,GHI", "2023,7,1,{h},30,7,{h}")
    frame, _ = pvlib.iotools.read_nsrdb_psm4(io.StringIO(nsrdb))
    read = read_generation(file(nsrdb), hints=Hints(unit="W/m2")).ghi_w_m2
    assert ((read.start_s + read.end_s) // 2).tolist() == frame.index.as_unit("s").asi8.tolist()
    assert read.values.tolist() == frame["ghi"].tolist()


def test_irradiance_in_the_plane_is_not_tilted_when_it_is_read_back():
    content = file(three_hours("time,Gb(i),Gd(i),Gr(i),H_sun", "20200615:{h}10,400,90,10,7"))
    printed = file("".join(generation_lines(read_generation(content))))
    for each in (content, printed):
        assert read_generation(each, make_site({"pv.tilt_deg": 60})).pv_mw.values == pytest.approx(5)


def test_both_sides_of_an_imbalance_price_are_found_among_others():
    for header in (
        "Long,Short,DA_price",
        "+ Imbalance Price,- Imbalance Price,x",
        "reBAP überdeckt,reBAP unterdeckt,x",
    ):
        content = file(three_hours(f"time,{header}", "2026-06-15T{h}:00Z,1,2,3"))
        read = read_market(content, hints=Hints(unit="EUR/MWh"), market="imbalance")
        assert {kind: series.values[0] for kind, series in read.items()} == {"surplus": 1, "shortfall": 2}


def test_an_end_that_its_publisher_got_wrong_gives_way_to_the_next_row(warnings):
    content = "von;bis;€/MWh\n" + "".join(
        f"29.03.2026 {start};{end};1\n"
        for start, end in [
            ("00:00", "29.03.2026 01:00"),
            ("01:00", "28.03.2026 02:00"),
            ("03:00", "29.03.2026 04:00"),
            ("04:00", "29.03.2026 06:00"),
            ("05:00", "29.03.2026 06:00"),
        ]
    )
    assert [minutes for _, minutes, _ in rows(read_market(file(content))["day_ahead"])] == [60] * 5
    assert "an hour late" in warnings()


def test_whole_days_keep_their_length_around_a_clock_change():
    content = "von;bis;MWh\n28.03.2026;29.03.2026;24\n29.03.2026;30.03.2026;23\n30.03.2026;31.03.2026;24"
    assert read_generation(file(content)).pv_mw.values.tolist() == [1, 1, 1]
