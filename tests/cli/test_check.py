"""`check` holds the site file against its market."""

import pytest

from controller.cli.market_check import check_market
from controller.errors import InputError
from controller.market.calendar import load_calendar
from hil.rigs.cases import SITE_TOML, make_site
from tests.support import run


def warnings(settings):
    site = make_site(settings)
    found = check_market(site, load_calendar(site.market.calendar), "site.toml")
    return "\n".join(found)


def test_limit_prices_that_the_market_would_refuse(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(f"{SITE_TOML}min_sell_price_eur_mwh = -20000.123\nmax_buy_price_eur_mwh = 50000\n")
    done = run("firmsun", "check", path)
    assert (done.returncode, done.stderr.count("from -600 to 4000 EUR/MWh, in ticks of 0.01")) == (2, 2)
    assert "min_sell_price_eur_mwh is -20000.123" in done.stderr


@pytest.mark.parametrize(("price", "taken"), [(-600, True), (-600.01, False), (-0.07, True), (-0.075, False)])
def test_the_edges_of_the_limits_and_ticks(price, taken):
    settings = {"market.calendar": "belgium", "market.min_sell_price_eur_mwh": price}
    if taken:
        warnings(settings)
    else:
        with pytest.raises(InputError, match="the day-ahead auction takes"):
            warnings(settings)


@pytest.mark.parametrize(
    ("calendar", "feeds", "warned"),
    [
        ("germany", {"omie": {}}, True),
        ("mibel-2025", {"omie": {}}, False),
        ("germany", {"entsoe": {"zone": "FR", "token_file": "token"}}, True),
        ("germany", {"entsoe": {"zone": "10Y1001A1001A82H", "token_file": "token"}}, False),
        ("belgium", {"energy_charts": {"zone": "NL"}}, True),
        ("day-ahead", {"omie": {}}, False),
    ],
)
def test_a_feed_for_another_market(calendar, feeds, warned):
    assert ("gives the prices of" in warnings({"market.calendar": calendar, "feeds": feeds})) == warned


def test_several_steps_need_results_at_a_plant_but_not_in_a_backtest():
    steps, plant = {"market.bid_steps": 4, "market.commitment": "bids"}, {"pv.devices": [{"host": "127.0.0.1"}]}
    assert "only a backtest can run this site" in warnings(steps)
    assert "bid_steps" not in warnings(steps | plant | {"market.commitment": "schedule"})
    with pytest.raises(InputError, match="cannot know which steps cleared"):
        warnings(steps | plant)


def test_a_calendar_in_lisbon_time_has_no_limits_and_the_wrong_day(tmp_path):
    (tmp_path / "mine.toml").write_text('timezone = "Europe/Lisbon"\nperiod_min = 15\n')
    found = warnings({"market.calendar": str(tmp_path / "mine.toml"), "market.max_buy_price_eur_mwh": 50000.123})
    assert "the market day does not start at midnight in Europe/Lisbon" in found
