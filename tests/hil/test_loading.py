"""Cases from files: a plant with no PV, and data beyond the plant's rating."""

from datetime import date

import numpy as np
import pytest
from structlog.testing import capture_logs

from controller.errors import InputError
from controller.runs.summary import summarise
from controller.times import HOUR_S, iso
from hil.backtest import backtest
from hil.loading import load_case
from hil.rigs.cases import make_site
from hil.yardsticks.optimum import hindsight_optimum

MAY_10_S = 1778371200  # midnight in UTC
MAY_12 = {"first_day": date(2026, 5, 12), "last_day": date(2026, 5, 12)}
ALONE = {"pv.rated_mw": 0, "site.grid_charging": True, "control.strategy": "revenue", "market.calendar": "day-ahead"}
WIDE_GRID = {"site.export_limit_mw": 20, "battery.capacity_mwh": 0}


@pytest.fixture
def hourly(tmp_path):
    """Writes four days of a column that is `usual` but in the given hours of UTC."""

    def write(header, usual, by_hour):
        rows = [f"{iso(MAY_10_S + hour * HOUR_S)},{by_hour.get(hour % 24, usual)}" for hour in range(96)]
        (path := tmp_path / f"{header}.csv").write_text("\n".join([f"time,{header}", *rows]))
        return path

    return write


def warnings(logs):
    return [each["event"] for each in logs if each["log_level"] == "warning"]


@pytest.mark.parametrize("forecast", ["auto", "clusters", "hindsight"])
def test_a_battery_alone_trades_on_prices_alone(hourly, forecast):
    lossless = {"battery.charge_efficiency": 1, "battery.discharge_efficiency": 1, "battery.wear_eur_mwh": 1}
    knowing = {"battery.soc_ref_pct": 0, "control.price_forecast": "hindsight", "control.forecast": forecast}
    prices = hourly("price_eur_mwh", 50, {3: 10, 18: 110})
    with capture_logs() as logs:
        summary = summarise(backtest(load_case(make_site(ALONE | lossless | knowing), prices=prices, **MAY_12)))

    assert not warnings(logs)
    assert (summary["days"], summary["pv_available_mwh"], summary["outages"]) == (1, 0, 0)
    assert summary["planner_fallbacks"] == 0
    assert summary["revenue_eur"] == pytest.approx(10 * (110 - 10), abs=5)


def test_without_pv_the_case_spans_the_prices(hourly):
    case = load_case(make_site(ALONE), prices=hourly("price_eur_mwh", 50, {}))
    assert (case.start_s, case.end_s) == (MAY_10_S, MAY_10_S + 96 * HOUR_S)


def test_data_that_do_not_fit_the_plant_are_refused(hourly):
    prices, pv = hourly("price_eur_mwh", 50, {}), hourly("power_mw", 0, {12: 5})
    with pytest.raises(InputError, match="give --pv FILE"):
        load_case(make_site(), prices=prices)
    with pytest.raises(InputError, match="give --prices FILE"):
        load_case(make_site(ALONE))
    for options in ({}, {"plants": ["power_mw"]}):
        with pytest.raises(InputError, match=r"power_mw.csv: the site has no \[pv\]"):
            load_case(make_site(ALONE), pv, prices=prices, **options)
    with pytest.raises(InputError, match=r"--scale.*no \[pv\]"):
        load_case(make_site(ALONE), prices=prices, scale=2)
    with pytest.raises(InputError, match=r"outside the data of .*price_eur_mwh.csv"):
        load_case(make_site(ALONE), prices=prices, first_day=date(2026, 6, 1))


@pytest.mark.parametrize("forecast", ["auto", "persistence"])
def test_wind_needs_no_pv_and_is_clipped_at_its_own_rating(hourly, forecast):
    site = make_site({"pv.rated_mw": 0, "wind.rated_mw": 4, "control.forecast": forecast})
    summary = summarise(backtest(load_case(site, hourly("wind_power_mw", 2, {12: 5}), **MAY_12)))
    assert summary["pv_available_mwh"] == pytest.approx(23 * 2 + 4)
    assert (summary["planner_fallbacks"], summary["outages"]) == (0, 0)


@pytest.mark.parametrize(("peak_mw", "scale"), [(12, 1), (6, 2)])
def test_pv_is_clipped_at_the_inverters_with_one_warning(hourly, peak_mw, scale):
    pv, prices = hourly("power_mw", 0, {12: peak_mw}), hourly("price_eur_mwh", 50, {})
    with capture_logs() as logs:
        case = load_case(make_site(WIDE_GRID), pv, prices=prices, scale=scale, **MAY_12)
        run = backtest(case.with_settings({"battery.power_mw": 0}))

    assert warnings(logs) == ["the power is clipped at pv.rated_mw"]
    assert run.steps["grid_mw"].max() == pytest.approx(10)
    assert hindsight_optimum(case)["revenue_eur"] == pytest.approx(10 * 50)
    assert np.nanmax(case.archive().as_of(case.start_s).history.pv_mw) == pytest.approx(10)


def test_another_rating_clips_the_data_as_they_were_given(hourly):
    case = load_case(make_site(), hourly("power_mw", 0, {12: 12})).with_settings({"battery.power_mw": 1})
    assert [case.with_settings({"pv.rated_mw": mw}).pv_mw.values.max() for mw in (8, 11, 15)] == [8, 11, 12]
