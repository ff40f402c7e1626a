"""`firmsun fetch`, against local servers."""

import asyncio
import json
import shlex
import time
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from aiohttp import web
from structlog.testing import capture_logs

from controller.cli.setup import init
from controller.config import load_site, with_settings
from controller.errors import InputError
from controller.feeds.client import open_client
from controller.feeds.history import fetcher, gathering
from controller.feeds.history.folder import HistoryFolder
from controller.feeds.history.gathering import fetch_history
from controller.feeds.market_days import each_day
from controller.feeds.price_services import free_price_feed
from controller.feeds.weather_services import open_meteo_archive, open_meteo_previous_runs
from controller.inputs import read_generation, read_market, read_weather
from controller.times import HOUR_S, from_iso, iso
from hil.rigs.cases import make_site
from tests.feeds.servers import TOKEN, answering, usual_price
from tests.support import run

SPRING = each_day(date(2026, 3, 28), date(2026, 3, 30))  # 24, 23 and 24 hours
START_S, END_S = from_iso("2026-03-27T23:00Z"), from_iso("2026-03-30T22:00Z")


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.setattr(fetcher, "RETRY_PAUSES_S", (0, 0))
    return tmp_path / "history"


async def fetch(site, out, days=SPRING):
    return await fetch_history(site, days, HistoryFolder(out), time.time)


def is_usual(path, auction=0):
    series = read_market(path)["day_ahead"]
    expected = [usual_price(time_s, auction) for time_s in range(START_S, END_S, 900)]
    return series.start_s[0] == START_S and series.values.tolist() == pytest.approx(expected)


@pytest.mark.parametrize("name", ["omie", "entsoe", "esios", "energy_charts"])
async def test_each_service_gives_the_same_prices_and_is_not_asked_twice(name, services, out):
    outcome = await fetch(services.site(name), out)
    assert list(outcome.tables) == ["prices.csv"] and not outcome.problems and is_usual(out / "prices.csv")
    services.calls.clear()
    await fetch(services.site(name), out)
    assert not services.calls and is_usual(out / "prices.csv")
    assert not any(TOKEN[:6].encode() in path.read_bytes() for path in out.rglob("*") if path.is_file())


@pytest.mark.parametrize("name", ["omie", "esios"])
async def test_a_site_in_lisbon_gets_portugals_prices(name, services, out):
    await fetch(with_settings(services.site(name), {"site.timezone": "Europe/Lisbon"}), out)
    assert read_market(out / "prices.csv")["day_ahead"].values[0] == usual_price(START_S, 0) + 1
    assert {request.query.get("geo_ids[]", "1") for _, request in services.calls} == {"1"}


async def test_omies_old_days_come_from_their_years_file(services, out):
    await fetch(services.site("omie"), out, each_day(date(2022, 12, 25), date(2023, 1, 1)))
    asked = [request.query["filename"].removeprefix("marginalpdbc_") for _, request in services.calls]
    assert asked == ["2022.zip", "20230101.1", "20230101.2"]
    prices = read_market(out / "prices.csv")["day_ahead"].values
    assert list(dict.fromkeys(prices.astype(int).tolist())) == [25, 26, 27, 28, 29, 30, 31, 1]


async def test_auctions_imbalance_prices_and_national_forecasts_have_their_files(services, out):
    site = services.site("esios", series=["day_ahead", "IDA2", "IDA3", "surplus", "shortfall", "wind"])
    outcome = await fetch(with_settings(site, {"market.calendar": "mibel-2025"}), out)
    assert {name: table.gate for name, table in outcome.tables.items()} == {
        "prices.csv": "",
        "ida2.csv": "IDA2",
        "ida3.csv": "IDA3",
        "imbalance.csv": "",
    }
    assert is_usual(out / "ida2.csv", auction=2) and len(read_market(out / "ida3.csv")["day_ahead"]) == 3 * 48
    assert set(read_market(out / "prices.csv")) == {"day_ahead", "wind"}
    assert set(read_market(out / "imbalance.csv")) == {"surplus", "shortfall"}


async def test_irradiance_is_labelled_by_its_start_and_no_forecast_is_known_early(services, out):
    await fetch(services.site("open_meteo"), out)
    ghi_w_m2 = read_generation(out / "pv.csv").ghi_w_m2
    assert ghi_w_m2.start_s.tolist() == list(range(START_S, END_S, HOUR_S))
    assert (ghi_w_m2.values == ghi_w_m2.end_s // HOUR_S % 24).all()

    runs = read_weather(out / "forecast.csv")
    assert sum(len(run.ghi_w_m2) for run in runs) == 3 * 71
    for each in runs:
        latest_start_s = each.ghi_w_m2.end_s - each.ghi_w_m2.values // 100 * 24 * HOUR_S  # of the run that said it
        assert (latest_start_s + 8 * HOUR_S <= each.issued_s).all() and (each.issued_s < each.ghi_w_m2.start_s).all()
    by_the_gate = [each.ghi_w_m2 for each in runs if each.issued_s < from_iso("2026-03-29T10:00Z")]
    assert set(range(END_S - 24 * HOUR_S, END_S, HOUR_S)) <= set(np.concatenate([each.start_s for each in by_the_gate]))


async def test_wind_is_fetched_for_a_site_that_has_it(services, out):
    wind = {"rated_mw": 5, "measured_height_m": 100}
    await fetch(with_settings(services.site("open_meteo"), {"wind": wind}), out)
    header, row = (out / "pv.csv").read_text().splitlines()[:2]
    assert header.endswith(",wind_speed_m_s") and row.endswith(",5.0")  # the server's 18 km/h
    assert len(read_weather(out / "forecast.csv")[0].wind_speed_m_s)


async def test_no_weather_is_fetched_for_a_battery_alone(services, out):
    site = with_settings(services.site("omie"), {"pv.rated_mw": 0, "feeds.open_meteo": {"base_url": services.url}})
    assert list((await fetch(site, out)).tables) == ["prices.csv"]


async def test_years_before_the_previous_runs_have_no_forecast(services, out):
    with capture_logs() as logs:
        outcome = await fetch(services.site("open_meteo"), out, each_day(date(2019, 5, 1), date(2019, 5, 2)))
    assert list(outcome.tables) == ["pv.csv"] and not outcome.problems
    assert "some days lack their weather forecasts" in [entry["event"] for entry in logs]


@pytest.mark.parametrize("status", [503, 200], ids=["an outage", "a web page"])
async def test_a_second_run_asks_only_for_what_failed(status, services, out):
    async def fault(request):
        if "20260328" in request.query["filename"]:
            return services.reply(request)
        return web.Response(status=status, text="<html>Maintenance</html>")

    services.fault = fault
    outcome = await fetch(services.site("omie"), out)
    assert len(outcome.problems) == 1 and len(read_market(out / "prices.csv")["day_ahead"]) == 96
    services.fault, services.calls = None, []
    assert not (await fetch(services.site("omie"), out)).problems and is_usual(out / "prices.csv")
    assert {request.query["filename"][13:21] for _, request in services.calls} == {"20260329", "20260330"}


async def test_a_day_of_zeros_is_left_out_until_it_is_corrected(services, out):
    services.price = lambda time_s, auction: usual_price(time_s, auction) if time_s >= START_S + 24 * HOUR_S else 0
    with capture_logs() as logs:
        await fetch(services.site("entsoe"), out)
    assert "the day-ahead prices of 2026-03-28 are all zero, so they are left out" in [each["event"] for each in logs]
    assert iso(read_market(out / "prices.csv")["day_ahead"].start_s[0]) == "2026-03-28T23:00:00Z"
    services.price = usual_price
    await fetch(services.site("entsoe"), out)
    assert is_usual(out / "prices.csv")


async def test_it_waits_for_the_quota_that_the_daemon_has_used_and_keeps_its_counts(services, out, tmp_path):
    (tmp_path / "state").mkdir()
    free_s = time.time() + 0.3
    used = {"energy_charts": {"calls_s": [free_s - 60] * 2}, "solcast": {"calls_s": [1.0]}}
    (tmp_path / "state/feeds.json").write_text(json.dumps({"version": 1, "services": used}))
    await fetch(services.site("energy_charts"), out)
    stored = json.loads((tmp_path / "state/feeds.json").read_text())["services"]
    assert stored["energy_charts"]["calls_s"][-1] >= free_s and stored["solcast"]["calls_s"] == [1.0]


async def test_a_long_ban_ends_the_run_and_holds_for_the_next(services, out):
    services.fault = answering(429, Retry_After="7200")
    for _ in range(2):
        outcome = await fetch(services.site("omie"), out)
        assert "the quota allows no call until" in outcome.problems[0] and len(services.calls) == 1


async def test_no_quota_is_waited_out_for_a_service_that_is_down(services, out):
    services.fault = answering(503)
    outcome = await fetch(services.site("energy_charts"), out)
    assert outcome.problems == ["energy_charts: the service answered 503"] and len(services.calls) == 2


async def test_a_users_own_file_is_never_overwritten(services, out):
    await fetch(services.site("open_meteo"), out)
    (out / "pv.csv").write_text("measured")
    with pytest.raises(InputError, match=r"would overwrite pv\.csv"):
        await fetch(services.site("open_meteo"), out)
    assert (out / "pv.csv").read_text() == "measured"


async def test_the_terms_that_a_reply_states_are_kept_with_the_files(services, out):
    with capture_logs() as logs:
        await fetch(services.site("energy_charts", zone="PT"), out)
    assert "private and internal use only" in (out / "SOURCES.txt").read_text() and "open licence" in logs[-1]["event"]


@pytest.mark.parametrize(
    ("settings", "feed"),
    [
        ({"market.calendar": "mibel-2025"}, {"feeds.omie": {}}),
        ({"market.calendar": "mibel-2025", "site.timezone": "Europe/Lisbon"}, {"feeds.omie": {}}),
        ({"market.calendar": "germany"}, {"feeds.energy_charts": {"zone": "DE-LU"}}),
    ],
)
def test_a_site_without_feeds_gets_free_prices_of_its_zone(settings, feed):
    assert free_price_feed(make_site(settings)) == feed


async def test_a_fresh_site_file_gets_a_backtests_files_with_no_token(services, out, tmp_path, monkeypatch):
    hosts = []

    def locally(service, *arguments):
        hosts.append(service.base_url.removeprefix("https://"))
        return open_client(replace(service, base_url=services.url.rstrip("/")), *arguments)

    monkeypatch.setattr(gathering, "open_client", locally)
    init(tmp_path / "site.toml")
    outcome = await fetch(load_site(tmp_path / "site.toml"), out)
    assert list(outcome.tables) == ["pv.csv", "forecast.csv", "prices.csv"] and not outcome.problems
    assert hosts == ["archive-api.open-meteo.com", "previous-runs-api.open-meteo.com", "www.omie.es"]


def test_each_of_open_meteos_addresses_can_be_set():
    def addresses(**settings):
        site = make_site({"feeds.open_meteo": settings})
        return [
            each(site.feeds.open_meteo, site, []).base_url for each in (open_meteo_archive, open_meteo_previous_runs)
        ]

    assert addresses() == ["https://archive-api.open-meteo.com", "https://previous-runs-api.open-meteo.com"]
    assert addresses(token_file="key")[0] == "https://customer-archive-api.open-meteo.com"
    assert addresses(base_url="http://a", archive_base_url="http://b") == ["http://b", "http://a"]
    assert addresses(base_url="http://a", previous_runs_base_url="http://c") == ["http://a", "http://c"]


async def test_the_command_ends_with_a_backtest_that_runs(services, tmp_path):
    async def typed(line):
        return await asyncio.to_thread(run, *shlex.split(line), cwd=tmp_path)

    (tmp_path / "site.toml").write_text(
        "site = {name = 'a', latitude = 40, longitude = -3, export_limit_mw = 10}\npv.rated_mw = 10\n"
        "battery = {capacity_mwh = 10, power_mw = 10}\nmarket.calendar = 'mibel-2025'\n"
        f"feeds.omie = {{base_url = '{services.url}', series = ['day_ahead', 'IDA1']}}\n"
        f"feeds.open_meteo.base_url = '{services.url}'\n"
    )
    fetched = await typed("firmsun fetch site.toml --from 2026-03-28 --to 2026-03-29 --out 'my history'")
    assert fetched.returncode == 0 and "100%" in fetched.stderr
    line = fetched.stdout.splitlines()[-1]
    assert "'IDA1=my history/ida1.csv'" in line
    backtest = await typed(line)
    assert backtest.returncode == 0, backtest.stderr
    assert json.loads((tmp_path / "runs/first/summary.json").read_text())["day_ahead_eur"] > 0
