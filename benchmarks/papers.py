"""Why a study's figures differ from its paper's: each run changes one thing. `python -m benchmarks.papers NAME`."""

import sys
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from benchmarks.reference_data import SHARED
from controller import console
from controller.config import Site, load_site
from controller.inputs import read_market
from controller.series import Series
from controller.times import DAY_S
from hil.loading import load_case
from hil.studies import carriere_2018
from hil.studies import nunez_reyes_april as nunez
from hil.studies.carriere import scores, variant
from hil.studies.martinez_rico_plant import Hybrid, load_hybrid, simulate
from hil.studies.nunez_reyes import SKIES, gains
from hil.studies.settings import CARRIERE_2018, Settings, paper_first
from hil.sweep import summary_of

PV, PRICES = SHARED / "data/pv", SHARED / "data/prices"
SPAIN_TO_2018, SPAIN_FROM_2019 = (
    PRICES / f"es_day_ahead_{name}.csv.gz" for name in ("forecasts_2014_2018", "hourly_2019_2025")
)


def site_of(station: str, settings: Settings) -> Site:
    return load_site(SHARED / f"cases/{station}.toml", paper_first(settings, ()))


def scheduling() -> None:
    """The price filter on a worse wind forecast, and the two cloudy days on true prices or under other skies."""
    first = PRICES / "es_intraday_session1_hourly_2015_2025.csv.gz"
    april = nunez.load_april(
        SHARED / "cases/boulder.toml", PV / "boulder_2018.csv.gz", SPAIN_TO_2018, {"session-1": [first]}
    )
    site = site_of("boulder", {"market.calendar": nunez.SESSIONS})
    market = read_market(SPAIN_TO_2018, site, market="day_ahead")
    late_2018 = pd.read_csv(SPAIN_TO_2018).tail(270 * 24)
    error_mw = (late_2018["wind_forecast_mw"] - late_2018["wind_actual_mw"]).fillna(0).to_numpy()
    wind = market.pop("wind")
    winds = {
        "with the wind forecast's errors of 2018": {
            "wind": replace(wind, values=wind.values + np.resize(error_mw, len(wind)))
        },
        "with no wind forecast": {},
    }
    for name, each in winds.items():
        error = nunez.forecast_eur_mwh(site, market | each, nunez.METHOD, ["day-ahead"]) - april.actual_eur_mwh[:, :1]
        print(f"RMSE {name}: {np.sqrt(np.mean(error**2)):.2f} EUR/MWh")

    foreseen = replace(april, forecast_eur_mwh=dict.fromkeys(april.forecast_eur_mwh, april.actual_eur_mwh))
    for day in (19, 25):
        skies = [(f"{share:.0%} of the sun", april, share) for share in (0.25, 1.0)]
        for name, month, share in [("true prices", foreseen, SKIES["cloudy"]), *skies]:
            gain = gains(month, {day: april.sky_mw(share)}, [nunez.Storage(200)])["free"][0]
            print(f"{day} April with 200 MWh and {name}: gain {gain:.1f} %")


def strategies() -> None:
    """Table II with 0.5 MWh for each MW, on a narrower daily gap in prices. Imbalance keeps its distance from them."""
    case = load_case(
        site_of("boulder", CARRIERE_2018),
        PV / "boulder_as_2025.csv.gz",
        forecast=PV / "boulder_as_2025_forecast.csv.gz",
        prices=SPAIN_FROM_2019,
        imbalance_prices=SHARED / "data/imbalance/es_imbalance_prices.csv.gz",
        first_day=date(2025, 5, 1),
        last_day=date(2025, 7, 31),
    )
    now, earlier = case.market["day_ahead"], read_market(SPAIN_TO_2018, case.site, market="day_ahead")["day_ahead"]
    weeks_s = 417 * 7 * DAY_S  # eight years, to the weekday
    then = Series(earlier.start_s + weeks_s, earlier.end_s + weeks_s, earlier.values)
    market = {"day_ahead": then}
    for kind in ("surplus", "shortfall"):
        series = case.market[kind]
        edges_s = np.arange(series.start_s[0], case.end_s + 1, 900)
        moved = series.mean_over(edges_s) - now.mean_over(edges_s) + then.mean_over(edges_s)
        market[kind] = Series.of(edges_s[:-1], 900, moved)
    case = replace(case, market=market)
    runs = {name: variant(case, name, 0.5 * (name != "s0")) for name in ("s0", "s1", "s2", "s3", "s4")}
    (done,) = scores([runs], 1, None)
    base = done.pop("s0")
    rows = {name: carriere_2018.figures(score, base) for name, score in done.items()}
    print("On the day-ahead prices of the same weeks of 2017")
    print(pd.DataFrame(rows, carriere_2018.FIGURES).T.round(2).to_string())


def hybrid() -> None:
    """A day-ahead year with no cost of wear."""
    weather = SHARED / "data/weather/dtu_lyngby_2016_2min.csv.gz"
    year = load_hybrid(SHARED / "cases/lyngby.toml", (), weather, SPAIN_TO_2018, date(2018, 1, 1), date(2018, 12, 31))
    free = year.case.with_settings({"control.martinez_rico.battery_price_eur_kwh": 0})
    totals = pd.Series(simulate((Hybrid(free, year.truth), "DM", 0.0)).totals)
    print(totals[["battery_pct", "cycles", "lifetime_years", "median_depth_pct"]].round(2).to_string())


def beside_revenue() -> None:
    """The papers' best earners as a plant would run them: the default wear and spread, and each auction's own price."""
    europe = SHARED / "data/europe"
    wear_eur_mwh = site_of("boulder", {}).battery.wear_eur_mwh  # the same cells, and that site file states no wear
    case = load_case(
        site_of("belgium", {"battery.wear_eur_mwh": wear_eur_mwh}),
        europe / "be_pv_10mw.csv.gz",
        forecast=europe / "be_pv_10mw_forecast.csv.gz",
        prices=europe / "be_day_ahead.csv.gz",
        auction_prices={f"IDA{number}": [europe / f"be_ida{number}.csv.gz"] for number in (1, 2, 3)},
        imbalance_prices=europe / "be_imbalance.csv.gz",
        first_day=date(2025, 5, 1),
        last_day=date(2025, 6, 30),
    )
    rows = {}
    for name in ("revenue", "carriere-revenue-stochastic", "martinez-rico", "nunez-reyes"):
        own, plain = (
            summary_of(case.with_settings({"control.strategy": name, **size}))
            for size in ({}, {"battery.capacity_mwh": 0})
        )
        figures = ("net_eur", "equivalent_cycles", "imbalance_mwh", "planner_fallbacks")
        rows[name] = {"no_battery_eur": plain["net_eur"], **{figure: own[figure] for figure in figures}}
    print(pd.DataFrame(rows).T.round(1).to_string())


RUNS = {
    "nunez-reyes": scheduling,
    "carriere-2018": strategies,
    "martinez-rico": hybrid,
    "revenue": beside_revenue,
}

if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in RUNS:
        sys.exit(f"name one of {', '.join(RUNS)}")
    console.configure_logs()
    RUNS[sys.argv[1]]()
