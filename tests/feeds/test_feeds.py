"""The feeds, on real sockets against local servers."""

import asyncio
import json
import subprocess
import sys
from datetime import date

import pytest
from aiohttp import web
from structlog.testing import capture_logs

from controller.config.feeds import FeedSettings
from controller.errors import InputError
from controller.feeds import client, reader_process
from controller.feeds.running import check_feeds
from controller.journal import trades
from controller.times import DAY_S, HOUR_S, from_iso, iso
from hil.loop import Bench
from hil.rigs.cases import make_case, make_site
from tests.feeds.servers import TOKEN, answering, days_held, feeds, until
from tests.support import ROOT, samples


@pytest.mark.parametrize("name", ["omie", "entsoe", "esios", "energy_charts"])
async def test_prices_are_known_from_when_they_came_and_late_ones_raise_an_alarm(name, plant, services, in_process):
    services.published_until_s = from_iso("2026-06-15T22:00Z")
    async with feeds(services.site(name, history_days=1), plant):
        assert days_held(plant) == [14, 15]
        calls = len(services.calls)
        await plant.settle(2 * HOUR_S)
        assert len(services.calls) == calls  # tomorrow's auction has not been held

        await plant.settle(2 * HOUR_S)
        assert len(services.calls) > calls and plant.troubles[name] is None
        await plant.settle(2 * HOUR_S)
        assert plant.troubles[name] == "the day-ahead prices of 2026-06-16 are overdue"

        services.published_until_s += DAY_S
        await plant.settle(600)
        assert days_held(plant) == [14, 15, 16] and plant.troubles[name] is None
        assert plant.as_of(plant.now_s - 1).market["day_ahead"].values.max() == 15.23
    calls = len(services.calls)
    async with feeds(services.site(name, history_days=1), plant):
        assert len(services.calls) == calls  # a restart fetches nothing twice


async def test_a_failed_auction_is_no_alarm_and_is_given_up(plant, services, in_process):
    services.auctions_fail = True
    async with feeds(services.site("omie", history_days=5, series=["intraday"]), plant):
        await plant.settle(polls=10)
        services.calls.clear()
        await plant.settle(4 * HOUR_S, polls=10)
    asked = {request.query["filename"][13:21] for _, request in services.calls}
    assert asked == {"20260612", "20260613", "20260614"} and plant.troubles["omie"] is None


async def test_one_failing_series_holds_up_no_other(plant, services, in_process):
    async def fault(request):
        return web.Response(status=404) if "1777" in request.path else web.json_response(services.esios(request))

    services.fault = fault
    async with feeds(services.site("esios", history_days=0, series=["wind", "day_ahead"]), plant):
        await plant.settle(900)
        assert days_held(plant) == [15] and "404" in plant.troubles["esios"]


async def test_esios_brings_imbalance_prices_and_national_forecasts(plant, services, in_process):
    async with feeds(services.site("esios", history_days=1, series=["surplus", "shortfall", "wind"]), plant):
        await plant.settle(polls=6)
    assert {kind: len(series) for kind, series in plant.known.market.items()} == {
        "surplus": 96,
        "shortfall": 96,
        "wind": 192,
    }


@pytest.mark.parametrize(
    ("name", "settings", "field"),
    [
        ("open_meteo", {}, "ghi_w_m2"),
        ("solcast", {}, "ghi_w_m2"),
        ("solcast", {"rooftop_id": "ab-12"}, "power_mw"),
        ("forecast_solar", {}, "power_mw"),
    ],
)
async def test_a_forecast_is_issued_when_it_came(name, settings, field, plant, services):
    async with feeds(services.site(name, **settings), plant):
        (run,) = plant.known.weather
    assert run.issued_s == plant.now_s and getattr(run, field).values == pytest.approx(20)
    assert len(services.calls) == 1 and plant.troubles[name] is None


@pytest.mark.parametrize("fault", [None, answering(503)], ids=["working", "failing"])
async def test_no_restart_overdraws_a_quota(fault, plant, services, in_process):
    services.fault = fault
    for _ in range(72):
        async with feeds(services.site("solcast", interval_min=5), plant):
            plant.now_s += 1800
    times_s = [time_s for time_s, _ in services.calls]
    assert len(times_s) > 10 and min(b - a for a, b in zip(times_s, times_s[10:], strict=False)) >= DAY_S


@pytest.mark.parametrize(
    ("name", "fault", "until_then"),
    [
        ("entsoe", answering(429), "2026-06-15T08:11:00Z"),
        ("open_meteo", answering(429, Retry_After="7200"), "2026-06-15T10:00:00Z"),
        ("solcast", answering(429, '{"response_status":{"error_code":"TooManyRequests"}}'), "2026-06-16T00:00:00Z"),
        ("solcast", answering(429), "2026-06-15T08:10:00Z"),
        (
            "forecast_solar",
            answering(429, '{"ratelimit":{"retry-at":"2026-06-15T10:40:00+02:00"}}'),
            "2026-06-15T08:40Z",
        ),
    ],
)
async def test_a_429_is_obeyed_across_a_restart(name, fault, until_then, plant, services, in_process):
    services.fault = fault
    async with feeds(services.site(name), plant):
        services.fault = None
    plant.now_s = from_iso(until_then) - 1
    async with feeds(services.site(name), plant):
        assert len(services.calls) == 1
        await plant.settle(1)
        assert len(services.calls) > 1 and plant.troubles[name] is None


async def hanging(request):
    await asyncio.sleep(60)


async def dropping(request):
    request.transport.close()
    return web.Response()


FAULTS = {
    "a bad token": (answering(401, "URL"), "token_file"),
    "a plan that lacks it": (answering(403, '{"reason": "needs another plan"}'), "(403): 'needs another plan'"),
    "a bad request": (answering(400, f'{{"error": true, "reason": "no such key {TOKEN}"}}'), "400: 'no such key ***'"),
    "a server error": (answering(504, "URL"), "504"),
    "a redirect": (answering(302, Location="/elsewhere"), "302"),
    "a web page": (answering(200, "<html>URL</html>"), "web page"),
    "an echo": (answering(200, f"{TOKEN} URL"), "no rows"),
    "an endless reply": (answering(200, "x" * 5_000_000), "larger"),
    "no answer": (hanging, "no answer"),
    "a dropped connection": (dropping, "cannot be reached"),
}


@pytest.mark.parametrize("name", ["entsoe", "forecast_solar"])
@pytest.mark.parametrize("fault", FAULTS)
async def test_a_dead_feed_raises_an_alarm_without_its_token(fault, name, plant, services, in_process, monkeypatch):
    services.fault, cause = FAULTS[fault]
    with capture_logs() as logs:
        monkeypatch.setattr(client, "TIMEOUT_S", 0.05 if services.fault is hanging else 60)
        async with feeds(services.site(name), plant):
            await plant.settle(60)
            problem, services.fault = plant.troubles[name], None
            monkeypatch.setattr(client, "TIMEOUT_S", 60)
            await plant.settle(900)
    assert cause in problem and plant.troubles[name] is None
    assert logs and "s3cr3t" not in f"{problem}{logs}"
    assert not any(request.path == "/elsewhere" for _, request in services.calls)


async def test_the_daemon_bids_in_time_while_one_feed_hangs_and_another_fails(plant, services, tmp_path):
    async def fault(request):
        return await hanging(request) if "forecast" in request.path else web.Response(status=403)

    services.fault, case = fault, make_case({"control.follow_s": 60, "control.revert_s": 180}, days=1)
    async with Bench(case, tmp_path, open_bids=False) as bench:
        both = {"omie": services.site("omie").feeds.omie, "open_meteo": services.site("open_meteo").feeds.open_meteo}
        bench.site = bench.site.model_copy(update={"feeds": FeedSettings(**both)})
        await bench.restart()
        await until(lambda: "feed/omie" in bench.daemon.alarms.active and len(services.calls) > 1)
        (gate,) = case.calendar.gates(case.start_s, case.start_s + 2 * HOUR_S)
        await bench.run_until(gate.closes_s)
        await bench.daemon.journal.flush()
        bids = await bench.daemon.journal.read(trades.sent_bids, case.start_s, case.end_s)
        assert any(bid.closes_s == gate.closes_s and bid.submitted_s < gate.closes_s for bid in bids)
        assert "planner" not in bench.daemon.alarms.active


async def test_a_stale_forecast_is_a_failure(plant, services, in_process):
    old = samples.solcast(["2026-06-01T10:30:00Z", "2026-06-01T11:00:00Z"], "ghi", [1, 2])
    services.fault = answering(200, json.dumps(old))
    async with feeds(services.site("solcast"), plant):
        await plant.settle(60)
    assert "days ahead" in plant.troubles["solcast"] and not plant.known.weather


async def test_a_spoilt_state_file_or_a_clock_set_back_stops_no_feed(plant, services, in_process, tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/feeds.json").write_text('{"vers')
    async with feeds(services.site("open_meteo"), plant):
        await plant.settle(-365 * DAY_S)
        await plant.settle(HOUR_S)
    assert len(services.calls) == 2


async def test_check_reads_the_token_and_calls_nothing(services, tmp_path):
    assert check_feeds(make_site()) == []
    assert check_feeds(services.site("esios"))[0].startswith("esios: http://127.0.0.1:")
    (tmp_path / "token").unlink()
    with pytest.raises(InputError, match=r"feeds\.esios\.token_file"):
        check_feeds(services.site("esios"))
    assert not services.calls


def test_a_base_url_may_hold_no_secret():
    with pytest.raises(InputError, match="no user, password") as raised:
        make_site({"feeds.omie.base_url": "http://me:hunter2@localhost"})
    assert "hunter2" not in str(raised.value)


async def test_the_inbox_takes_files_refuses_others_and_notices_silence(plant, tmp_path):
    folder = tmp_path / "prices"
    async with feeds(make_site({"feeds.inbox": tmp_path}), plant):
        await until(folder.exists)
        (folder / "note.txt").write_text("Prices follow\nsoon")
        await until(lambda: plant.troubles.get("inbox/prices"))
        assert "found no rows" in (folder / "refused/note.txt.reason.txt").read_text()

        (folder / "today.1").write_text(samples.omie(date(2026, 6, 15), [15] * 96))
        await until(lambda: not plant.troubles["inbox/prices"])
        assert days_held(plant) == [15] and (folder / "done/today.1").exists() and not plant.troubles["silence"]

        plant.now_s += 9 * HOUR_S
        await until(lambda: plant.troubles["silence"] == "the day-ahead prices end at 2026-06-15T22:00:00Z")


async def test_a_dry_run_leaves_the_inbox_as_it_is(plant, tmp_path, in_process):
    (tmp_path / "forecast").mkdir()
    (tmp_path / "forecast/pv.csv").write_text(f"time,kW\n{iso(plant.now_s)},1\n{iso(plant.now_s + 900)},2\n")
    async with feeds(make_site({"feeds.inbox": tmp_path}), plant, dry_run=True):
        await until(lambda: plant.known.weather)
        await plant.settle(polls=50)
    assert len(plant.known.weather) == 1
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["forecast", "pv.csv"]


async def test_a_schedule_is_read_in_another_process():
    site = make_site()
    work, data = "controller.inputs:read_schedule", "Fecha;Hora;MW\n15/06/2026;12:00;4,5\n".encode("utf-16")
    read = await reader_process.in_child(work, "a.csv", data, site)
    assert (read.start_s.tolist(), read.values.tolist()) == ([from_iso("2026-06-15T10:00Z")], [4.5])
    with pytest.raises(InputError, match=r"b\.csv: the file is empty"):
        await reader_process.in_child(work, "b.csv", b"", site)


def test_the_feeds_and_the_inbox_import_no_heavy_library():
    code = "import sys, controller.feeds.downloads, controller.remote.interface\n"
    code += "print({'controller.inputs', 'pandas', 'scipy', 'openpyxl'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True).stdout == "set()\n"
