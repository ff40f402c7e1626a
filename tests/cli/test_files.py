"""`firmsun read`, `firmsun import`, and the loading of a case."""

import time
from datetime import date

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from controller.cli import files
from controller.config import load_site
from controller.errors import InputError
from controller.journal.archive import load_archive
from controller.journal.database import journal_path, reading
from controller.times import DAY_S, HOUR_S, floor_to, from_iso, iso
from hil.cli.case_options import with_case
from hil.loading import load_case
from hil.rigs.cases import SITE_TOML, make_site
from tests.support import run, samples

MIDNIGHT_S = from_iso("2026-06-14T22:00Z")


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes an hourly table into the current folder, which has a site.toml."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    (tmp_path / "site.toml").write_text(SITE_TOML)

    def write(name, header, line, hours=24, start_s=MIDNIGHT_S):
        lines = (f"{iso(start_s + hour * HOUR_S)},{line}\n" for hour in range(hours))
        (tmp_path / name).write_text(f"time,{header}\n" + "".join(lines))
        return name

    return write


def firmsun(*arguments):
    return CliRunner().invoke(files.app, arguments, catch_exceptions=False).stdout


@pytest.mark.parametrize(
    ("kind", "header", "line", "columns", "values"),
    [
        ("pv", "Potencia (W),=cmd()", "12,=1+1", "power_mw", "0.000012"),
        ("pv", "GHI (W/m2)", "500", "ghi_w_m2", "500.0"),
        ("prices", "Precio (c€/kWh)", "5.419", "price_eur_mwh", "54.19"),
        ("prices", "imbalance_price_eur_mwh", "-3", "price_eur_mwh", "-3.0"),
        ("prices", "long (EUR/MWh),short (EUR/MWh)", "1,2", "surplus_price_eur_mwh,shortfall_price_eur_mwh", "1.0,2.0"),
        ("forecast", "issued_at,pv_kw", "2026-06-14T06:00Z,250", "power_mw,issued_at", "0.25,2026-06-14T06:00:00Z"),
        ("schedule", "Programa (MWh)", "-1.5", "power_mw", "-1.5"),
    ],
)
def test_read_prints_plain_csv_that_reads_back_the_same(kind, header, line, columns, values, write, tmp_path, warnings):
    printed = firmsun("read", kind, write("in.csv", header, line, hours=2))
    assert printed.splitlines()[:2] == [f"time,duration_s,{columns}", f"2026-06-14T22:00:00Z,3600,{values}"]
    (tmp_path / "out.csv").write_text(printed)
    assert firmsun("read", kind, "out.csv") == printed


def test_read_refuses_with_one_line_and_status_2(write):
    done = run("firmsun", "read", "pv", write("pv.csv", "power", 1))
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert done.stderr.startswith("error: pv.csv: column 'power' has no unit; give it with --unit")


def test_import_gives_the_planner_its_history_once_and_nothing_of_the_future(write, warnings):
    now_s = floor_to(time.time(), HOUR_S)
    write("pv.csv", "power", 2500, hours=72, start_s=now_s - 2 * DAY_S)
    write("prices.csv", "price_eur_mwh", 50, start_s=now_s - DAY_S)
    for _ in range(2):
        printed = firmsun("import", "site.toml", "--pv", "pv.csv", "--unit", "kW", "--prices", "prices.csv")
    assert printed.startswith("pv: 4") and "future" in warnings()
    with reading(journal_path(load_site("site.toml"))) as db:
        known = load_archive(db, now_s + 2 * DAY_S).as_of(now_s + 2 * DAY_S)
    measured_mw = known.history.pv_mw[np.isfinite(known.history.pv_mw)]
    assert set(measured_mw) == {2.5} and len(measured_mw) in (48 * 12, 49 * 12)  # the hour may have turned
    assert len(known.market["day_ahead"]) == 24


def test_a_case_spans_its_files_and_the_later_file_counts(write):
    pv = [write("a.csv", "power_mw", 1, hours=48), write("b.csv", "power_mw", 2, 48, MIDNIGHT_S + DAY_S)]
    intraday = write("i.csv", "intraday1_price_eur_mwh,day_ahead_price_eur_mwh", "7,8", hours=48)
    case = load_case("site.toml", pv, prices=write("p.csv", "price_eur_mwh", 9), intraday_prices=intraday)
    assert (case.start_s, case.end_s) == (MIDNIGHT_S, MIDNIGHT_S + 3 * DAY_S)
    assert case.pv_mw.values.tolist() == [1] * 24 + [2] * 48
    assert case.market["day_ahead"].values.tolist() == [9] * 24 + [8] * 24 and set(case.market["intraday"].values) == {
        7
    }


@pytest.mark.parametrize(
    ("first", "last", "message"),
    [
        (14, None, "--from 2026-06-14 is outside the data .* 2026-06-15 to 2026-06-19"),
        (None, 20, "--to 2026-06-20 is outside"),
        (19, 15, "is after --to"),
        (16, 18, "no data from 2026-06-16 to 2026-06-18"),
    ],
)
def test_days_outside_the_data_are_refused(first, last, message, write):
    pv = [write("a.csv", "power_mw", 1), write("b.csv", "power_mw", 1, start_s=MIDNIGHT_S + 4 * DAY_S)]
    with pytest.raises(InputError, match=message):
        load_case("site.toml", pv, first_day=first and date(2026, 6, first), last_day=last and date(2026, 6, last))


def test_a_command_gets_its_case_and_its_own_options(write, tmp_path):
    app, seen = typer.Typer(), []

    @app.command()
    @with_case
    def study(case, seed: int = 0):
        seen.append((case, seed))

    write("pv.csv", "east_kw,west_kw,office_w", "100,200,1", hours=48)
    write("other.csv", "power_kw", 400, hours=48)
    write("forecast.csv", "pv", 500)
    (tmp_path / "omie.1").write_text(samples.omie(date(2026, 6, 16), [50] * 96))
    arguments = (
        "site.toml --pv pv.csv --plant *_kw --plant other.csv --scale 10 --from 2026-06-16 --set battery.power_mw=3 "
        "--forecast forecast.csv --forecast-unit kW --issued-at 11:00 --prices omie.1 --price-column portugal --seed 4"
    )
    assert CliRunner().invoke(app, arguments.split(), catch_exceptions=False).exit_code == 0
    ((case, seed),) = seen
    assert (seed, case.site.battery.power_mw, case.start_s, case.notes["plants"]) == (4, 3, MIDNIGHT_S + DAY_S, 3)
    assert case.pv_mw.values == pytest.approx(7) and case.weather[0].power_mw.values == pytest.approx(5)
    assert set(case.market["day_ahead"].values) == {51}


@pytest.mark.parametrize(("longitude", "warns"), [(0, False), (-120, True)])
def test_a_portfolio_from_another_longitude_shows_against_the_sun(tmp_path, warnings, longitude, warns):
    rows = (
        f"{iso(day * DAY_S + hour * HOUR_S)},{mw},{mw}"
        for day in range(20000, 20015)
        for hour in range(24)
        for mw in [2 * (9 <= hour < 15)]
    )
    (tmp_path / "plants.csv").write_text("\n".join(["time,a_mw,b_mw", *rows]))
    load_case(make_site({"site.longitude": longitude}), tmp_path / "plants.csv", plants=["*"])
    assert ("480 minutes before solar noon" in warnings()) == warns
    assert bool(warnings()) == warns
