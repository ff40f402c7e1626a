"""Prices that cannot be right, and the prices of each auction."""

from datetime import date

import pytest
from structlog.testing import capture_logs

from controller.config import with_settings
from controller.errors import InputError
from controller.feeds.running import check_feeds
from controller.series import Series
from controller.times import DAY_S, HOUR_S, from_iso
from hil.rigs.cases import make_site
from tests.feeds.servers import SEQUENCE, answering, days_held, feeds, until, usual_price
from tests.support import samples

TODAY_S = from_iso("2026-06-14T22:00Z")


def warnings(logs):
    return [entry["event"] for entry in logs if entry["log_level"] == "warning"]


@pytest.mark.parametrize(
    ("name", "price", "finding"),
    [
        ("omie", 0, "are all zero"),
        ("entsoe", 0, "are all zero"),
        ("energy_charts", 0, "are all zero"),
        ("esios", 99_999, "reach 99999 EUR/MWh"),
    ],
)
async def test_a_placeholder_is_not_used_and_its_correction_is(name, price, finding, plant, services, in_process):
    services.price = lambda *_: price
    with capture_logs() as logs:
        async with feeds(services.site(name, history_days=0), plant):
            await plant.settle(600)
            assert not days_held(plant) and f"prices of 2026-06-15 {finding}" in plant.troubles[name]
            services.price = usual_price
            await plant.settle(600)
            assert days_held(plant) == [15] and plant.troubles[name] is None
    assert len([text for text in warnings(logs) if finding in text]) == 1


async def test_omie_corrects_in_a_further_version_of_its_file(plant, services, in_process):
    services.omie_versions = {1, 3}
    services.price = lambda *asked: usual_price(*asked) if services.version == 3 else 0
    async with feeds(services.site("omie", history_days=0), plant):
        assert days_held(plant) == [15] and plant.troubles["omie"] is None


async def test_zeros_that_were_stored_before_are_replaced(plant, services, in_process):
    plant.add_market("day_ahead", Series.of(range(TODAY_S, TODAY_S + DAY_S, HOUR_S), HOUR_S, [0] * 24), TODAY_S)
    async with feeds(services.site("entsoe", history_days=0), plant):
        assert days_held(plant) == [15]


@pytest.mark.parametrize(
    ("price", "finding"),
    [(lambda *_: 14, "are 14 EUR/MWh all day"), (lambda time_s, _: 14 + time_s % DAY_S // HOUR_S / 100, "repeat")],
)
async def test_odd_prices_are_used_until_their_correction_comes(price, finding, plant, services, in_process):
    services.price = price
    with capture_logs() as logs:
        async with feeds(services.site("esios", history_days=1), plant):
            assert len(plant.known.market["day_ahead"]) == 192 and plant.troubles["esios"] is None
            services.price = usual_price
            await plant.settle(600)
    assert days_held(plant) == [14, 15] and f"2026-06-15 {finding}" in warnings(logs)[0]


async def test_a_sunny_day_with_hours_of_zero_is_believed(plant, services, in_process):
    services.price = lambda time_s, _: 0 if time_s < TODAY_S + 20 * HOUR_S else 3.5
    with capture_logs() as logs:
        async with feeds(services.site("esios", history_days=0), plant):
            await plant.settle(HOUR_S)
    assert len(services.calls) == 1 and days_held(plant) == [0, 3] and not warnings(logs)


async def test_days_that_the_plant_has_put_away_are_not_fetched_again(plant, services, in_process):
    async with feeds(services.site("esios", history_days=2), plant):
        await plant.settle(polls=6)
        plant.archive.forget_before(TODAY_S)
        await plant.settle(600)
    assert len(services.calls) == 3


async def test_germanys_second_auction_alone_is_not_the_day_ahead_price(plant, services, in_process):
    period = samples.entsoe_period("2026-06-14T22:00Z", "2026-06-15T22:00Z", "PT15M", {1: 70, 50: 80})
    services.fault = answering(200, samples.entsoe(samples.entsoe_series(period, sequence=2)))
    with capture_logs() as logs:
        async with feeds(services.site("entsoe", zone="DE-LU", history_days=0), plant):
            await plant.settle(600)
            assert not days_held(plant) and not warnings(logs)
            assert plant.troubles["entsoe"] == "the day-ahead prices of 2026-06-15 are overdue"
            services.fault = None
            await plant.settle(600)
    assert days_held(plant) == [15] and {request.query[SEQUENCE] for _, request in services.calls} == {"1"}


@pytest.mark.parametrize(("zone", "count"), [("BE", 0), ("ES", 1)])
async def test_a_restricted_licence_is_told_once(zone, count, plant, services, in_process):
    with capture_logs() as logs:
        async with feeds(services.site("energy_charts", zone=zone, history_days=1), plant):
            assert days_held(plant) == [14, 15]
    assert warnings(logs) == ["these prices are not under an open licence"] * count


def with_auctions(site):
    return with_settings(site, {"market.calendar": "mibel-2025"})


@pytest.mark.parametrize("name", ["entsoe", "esios"])
async def test_each_auction_is_fetched_once_after_its_gate(name, plant, services, in_process):
    async with feeds(with_auctions(services.site(name, history_days=0, series=["IDA1", "IDA2", "IDA3"])), plant):
        assert [days_held(plant, f"auction/IDA{number}") for number in (1, 2, 3)] == [[115], [215], []]
        await plant.settle(20 * 60)  # 10:20 in Madrid
        assert days_held(plant, "auction/IDA3") == [315] and len(plant.known.market["auction/IDA3"]) == 48
        await plant.settle(5 * HOUR_S)
        assert days_held(plant, "auction/IDA1") == [115, 116]
    assert len(services.calls) == 4 and "intraday" not in plant.known.market


async def test_omie_gives_the_auctions_after_their_day(plant, services, in_process):
    async with feeds(with_auctions(services.site("omie", history_days=1, series=["IDA2", "IDA3"])), plant):
        assert days_held(plant, "auction/IDA2") == [214] and days_held(plant, "auction/IDA3") == [314]


async def test_check_refuses_an_auction_that_the_calendar_lacks(services):
    with pytest.raises(InputError, match=r"feeds\.omie\.series: the site's calendar has no gate 'IDA1'"):
        check_feeds(with_settings(services.site("omie", series=["IDA1"]), {"market.calendar": "day-ahead"}))


async def test_the_inbox_takes_an_auctions_prices_and_tells_of_zeros(plant, tmp_path, in_process):
    folder, day = tmp_path / "auction_prices/IDA2", date(2026, 6, 15)
    async with feeds(with_auctions(make_site({"feeds.inbox": tmp_path})), plant):
        await until(folder.exists)
        for prices, problem in (
            ([0] * 96, "the IDA2 prices of 2026-06-15 are all zero; send a correction"),
            (range(96), None),
        ):
            (folder / "prices.1").write_text(samples.omie(day, prices, "MARGINALPIBC"))
            await until(lambda: not (folder / "prices.1").exists())
            await plant.settle(10, polls=50)
            assert plant.troubles["suspect_prices"] == problem
    assert list(plant.known.market) == ["auction/IDA2"] and days_held(plant, "auction/IDA2") == list(range(96))
