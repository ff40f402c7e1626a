"""What a file states comes before an option, and advice leads to no wrong table."""

import pytest
from typer.testing import CliRunner

from controller.cli.files import app
from controller.errors import InputError, NoValuesError
from controller.inputs import Hints, read_generation, read_market, read_schedule
from controller.inputs.prices import read_auction
from hil.rigs.cases import make_site
from tests.support.samples import entsoe, entsoe_period, entsoe_series, file, rows


def table(header, line="1"):
    return f"{header}\n2026-06-15 12:00,{line}\n2026-06-15 13:00,{line}\n"


def first_row(content, site=None, **hints):
    return rows(read_generation(file(content), site, Hints(**hints)).pv_mw)[0]


@pytest.mark.parametrize(
    ("header", "hints", "start", "warns"),
    [
        ("Time (CET/CEST)", {"timezone": "UTC"}, "10:00", True),
        ("Time (CET/CEST)", {"timezone": "UTC+1"}, "10:00", True),
        ("Time (CET)", {"timezone": "UTC+1"}, "11:00", False),
        ("Time", {"timezone": "UTC+1"}, "11:00", False),
        ("End (UTC)", {"label": "start"}, "11:00", True),
        ("Start (UTC)", {"label": "end"}, "12:00", True),
    ],
)
def test_a_stated_zone_or_label_comes_first(header, hints, start, warns, warnings):
    assert first_row(table(f"{header},MW"), **hints)[0] == f"2026-06-15T{start}"
    assert ("does not apply" in warnings()) == warns


def test_a_zone_that_is_not_known_is_asked_for():
    with pytest.raises(InputError, match="'EDT' is no known time zone"):
        first_row(table("time,tz,MW", "EDT,1"))
    assert first_row(table("time,tz,MW", "EDT,1"), timezone="America/New_York")[0] == "2026-06-15T16:00"


def test_one_marked_row_states_the_zone_of_the_others():
    assert first_row(table("time,MW").replace("13:00", "13:00 (CEST)"), timezone="UTC")[0] == "2026-06-15T10:00"


def test_a_stated_unit_is_overruled_only_for_a_named_column_or_where_it_cannot_be_right():
    for site in (None, make_site()):
        with pytest.raises(InputError, match="states another unit than --unit kW"):
            first_row(table("time,power_mw", 5), site, unit="kW")
    assert first_row(table("time,power_mw", 5), unit="kW", column="power")[2] == 0.005
    assert first_row(table("time,power_mw", 5000), make_site(), unit="kW")[2] == 5


def test_no_unit_is_asked_of_a_column_that_is_not_pv():
    content = file(table("time,Solar Zenith Angle,Temperature,GHI", "30,20,800"))
    with pytest.raises(InputError, match=r"'GHI' has no unit.*: W/m2"):
        read_generation(content)
    assert read_generation(content, hints=Hints(unit="W/m2")).ghi_w_m2.values[0] == 800
    for header, unit in (("GHI", "kW"), ("Temperature", "kW"), ("Wind speed (m/s)", "kW")):
        with pytest.raises(InputError):
            first_row(table(f"time,{header}"), unit=unit)


@pytest.mark.parametrize("options", [{}, {"unit": "EUR/MWh"}, {"unit": "cent/kWh", "column": "2"}])
@pytest.mark.parametrize(
    "content",
    [
        table("time,Price (US cents/kWh)"),
        table("time,Price (p/kWh)"),
        table("time,Pris (öre/kWh)"),
        table("time,SpotPriceDKK"),
        table("time,Price (SGD cents/kWh)"),
        table("time,Price (Kenyan cents per kWh)"),
        table("time,price_lkr_cents_kwh"),
        table("time,Price in TWD (c/kWh)"),
        table("time,Price (₺/MWh)"),
        table("time,Cena [gr/kWh]"),
        table("time,Price,Unit", "1,HK cents/kWh"),
        table("Prices in ISK/kWh\ntime,Reykjavik"),
        table("time,Price [EUR/MWh],Currency", "1,PLN"),
        table("time,Price,Unit", "1,CHF/MWh"),
        table("Prices in UAH/MWh\ntime,Kyiv"),
        table("Elspot Prices in NOK/MWh\ntime,Oslo"),
    ],
)
def test_another_currency_is_refused_whatever_the_options(content, options):
    with pytest.raises(InputError, match="euros only"):
        read_market(file(content), hints=Hints(**options))


@pytest.mark.parametrize(
    "header",
    [
        "Price (c€/kWh)",
        "Precio (céntimos/kWh)",
        "Preis netto in ct/kWh",
        "Arbeitspreis ct/kWh",
        "Prix (centimes/kWh)",
        "Hinta (snt/kWh)",
        "Day-ahead Germany (Eurocent/kWh)",
        "PRICE CENTS PER KWH",
        "DE-LU [ct/kWh]",
        "awattar_ct_kwh",
        "Spot FI c/kWh",
    ],
)
def test_the_euros_cents_are_known_in_each_spelling(header):
    assert read_market(file(table(f"time,{header}", 5)))["day_ahead"].values[0] == 50


def test_a_title_that_speaks_of_something_else_gives_no_unit_and_no_zone():
    for title in ("With a fee of 2 cent/kWh", "Size in kW,8", "Peak power units: kW"):
        for read in (read_generation, read_market):
            with pytest.raises(InputError, match="has no unit"):
                read(file(table(f"{title}\ntime,value")))
    assert first_row(table("Export time: 08:00 UTC\ntime,mad_kwh", 1000)) == ("2026-06-15T10:00", 60, 1)


def test_only_a_typical_year_may_have_no_year():
    with pytest.raises(InputError, match="no year"):
        read_schedule(file("Month,Day,Hour,MW\n6,15,0,1\n6,15,1,1"), make_site())


def test_a_zone_that_a_file_lacks_is_refused():
    content = file(table("time,PriceArea,SpotPriceEUR", "DK2,5"))
    assert read_market(content, hints=Hints(column="DK2"))["day_ahead"].values[0] == 5
    with pytest.raises(InputError, match="matches no column"):
        read_market(content, hints=Hints(column="DK1"))


def test_each_gate_takes_its_own_column():
    content = file(table("time,ida1_price_eur_mwh,ida2_price_eur_mwh", "1,2"))
    assert read_auction(content, "IDA2").values[0] == 2
    assert read_auction(file(table("time,price_eur_mwh", 4)), "IDA3").values[0] == 4
    with pytest.raises(NoValuesError, match="no prices of IDA3"):
        read_auction(content, "IDA3")


def test_a_second_auction_alone_is_no_day_ahead_price():
    period = entsoe_period("2026-06-15T10:00Z", "2026-06-15T11:00Z", "PT60M", {1: 5})
    content = file(entsoe(entsoe_series(period, sequence=2)))
    with pytest.raises(NoValuesError, match="only a second auction"):
        read_market(content)
    assert read_market(content, hints=Hints(column="sequence 2"))["day_ahead"].values[0] == 5


@pytest.mark.parametrize("prices", [[], [None, None]])
def test_a_reply_of_nothing_says_so(prices):
    reply = {"unix_seconds": [1781517600, 1781521200][: len(prices)], "price": prices, "unit": "EUR / MWh"}
    with pytest.raises(NoValuesError):
        read_market(file(reply))


def test_energy_charts_prices_with_no_unit_are_in_euros():
    reply = {"unix_seconds": [1781517600, 1781521200], "price": [93.91, 86.83], "unit": "No Unit"}
    assert read_market(file(reply))["day_ahead"].values.tolist() == [93.91, 86.83]


def test_advice_is_for_its_own_file_and_leaves_the_others_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.toml").write_text(SITE)
    (tmp_path / "pv.csv").write_text("time,MW\n2026-03-29 01:00,1\n2026-03-29 02:00,1\n")
    (tmp_path / "prices.csv").write_text(table("time,price_eur_mwh"))
    command = ["import", "site.toml", "--pv", "pv.csv", "--prices", "prices.csv"]
    assert str(CliRunner().invoke(app, command).exception).endswith("--file-option pv.csv:timezone=ZONE")
    printed = CliRunner().invoke(app, [*command, "--file-option", "./pv.csv:timezone=UTC"]).stdout
    assert "from 2026-03-29T01:00:00Z" in printed and "from 2026-06-15T10:00:00Z" in printed
    for wrong, cause in (("pw.csv:timezone=UTC", "no file"), ("pv.csv:label=late", "write FILE:NAME=VALUE")):
        assert cause in str(CliRunner().invoke(app, [*command, "--file-option", wrong]).exception)


SITE = """
site = {name = "a", latitude = 40, longitude = -3, export_limit_mw = 10}
pv = {rated_mw = 10}
market = {calendar = "mibel-6"}
battery = {capacity_mwh = 10, power_mw = 10}
"""
