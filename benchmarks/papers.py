"""Why a study's figures differ from its paper's: each run changes one thing. `python -m benchmarks.papers NAME`."""

import sys
from dataclasses import replace
from datetime import date
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.reference_data import SHARED
from controller import console
from controller.config import Site, load_site
from controller.inputs import read_market
from controller.series import Series
from controller.strategy.papers import martinez_rico_swarm
from controller.times import DAY_S
from hil.case import Case
from hil.loading import load_case
from hil.studies import cardo_miota, carriere_2018, carriere_2019
from hil.studies import nunez_reyes_tables as nunez
from hil.studies.carriere import gain_pct, scores, variant
from hil.studies.martinez_rico_plant import Hybrid, load_hybrid, simulate
from hil.studies.martinez_rico_tables import single_days
from hil.studies.settings import CARRIERE, Settings, paper_first
from hil.sweep import summary_of

PV, PRICES = SHARED / "data/pv", SHARED / "data/prices"
SPAIN_TO_2018, SPAIN_FROM_2019 = (
    PRICES / f"es_day_ahead_{name}.csv.gz" for name in ("forecasts_2014_2018", "hourly_2019_2025")
)


def site_of(station: str, settings: Settings) -> Site:
    return load_site(SHARED / f"cases/{station}.toml", paper_first(settings, ()))


def firming() -> None:
    """The paper's method with 10 MWh and six auctions, under other skies."""
    settings = {**cardo_miota.SETTINGS, **cardo_miota.METHODS["hindsight clusters"]}
    bondville, desert_rock = (
        load_case(site_of(station, settings), PV / f"{station}_2018.csv.gz") for station in ("bondville", "desert_rock")
    )
    edges_s = np.arange(bondville.start_s, bondville.end_s + 1, 900)
    smooth_mw = Series.of(edges_s[:-1], 900, bondville.pv_mw.mean_over(edges_s, 0.5))
    cases = {"Desert Rock": desert_rock, "Bondville in quarter-hour means": replace(bondville, pv_mw=smooth_mw)}
    for name, case in cases.items():
        print(f"{name}: saturation {summary_of(case)['saturation_pct']:.2f} %")


def scheduling() -> None:
    """The price filter on a worse wind forecast, and the two cloudy days on true prices or under a clear sky."""
    first = PRICES / "es_intraday_session1_hourly_2015_2025.csv.gz"
    april = nunez.load_april(
        SHARED / "cases/desert_rock.toml", PV / "desert_rock_2018.csv.gz", SPAIN_TO_2018, {"session-1": [first]}
    )
    site = site_of("desert_rock", {"market.calendar": nunez.SESSIONS})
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
        for name, month, sky in [("true prices", foreseen, "cloudy"), ("a clear sky", april, "clear")]:
            gain = nunez.gains(month, {day: april.sky_mw(sky)}, [nunez.Storage(200)])["free"][0]
            print(f"{day} April with 200 MWh and {name}: gain {gain:.1f} %")


def strategies() -> None:
    """Table II with 0.5 MWh for each MW, on a narrower daily gap in prices. Imbalance keeps its distance from them."""
    case = load_case(
        site_of("boulder", carriere_2018.SETTINGS),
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


def sizing() -> None:
    """One plant: the revenue with no cost of wear, and the battery that a run twice as long uses."""

    def plant(last_day: date) -> Case:
        site = site_of("boulder", {"site.latitude": 32.88, "site.longitude": -117.23, **CARRIERE})
        days = {"first_day": date(2018, 9, 1), "last_day": last_day}
        pv = PV / "ucsd_9plants_2018_15min.csv.gz"
        return load_case(site, pv, prices=SPAIN_TO_2018, plants=["hopkins_parking"], scale=33, **days)

    longer = plant(date(2018, 12, 30))
    free = plant(date(2018, 10, 31)).with_settings({"battery.wear_eur_mwh": 0})
    runs = {
        "longer": carriere_2019.case_of(longer, ("imbalance", "without", "deterministic")),
        "base": carriere_2019.case_of(free, carriere_2019.BASE),
        "free": carriere_2019.case_of(free, ("revenue", "without", "deterministic")),
        "intraday alone": carriere_2019.case_of(free, ("s0", "with", "deterministic")),
    }
    (done,) = scores([runs], 1, None)
    print(f"Four months, deterministic, without intraday trading: {done['longer'].used_mwh / 10:.1f} MWh for each MW")
    for name, title in {
        "free": "free wear, without intraday trading",
        "intraday alone": "intraday trading and no battery",
    }.items():
        print(f"Gain with {title}: {gain_pct(done[name].revenue_eur, done['base'].revenue_eur):.2f} %")


def hybrid() -> None:
    """The scouts without equations 14 and 15, and a day-ahead year with other costs of wear."""
    weather = SHARED / "data/weather/dtu_lyngby_2016_2min.csv.gz"
    year = load_hybrid(SHARED / "cases/lyngby.toml", (), weather, SPAIN_TO_2018, date(2018, 1, 1), date(2018, 12, 31))
    with patch.object(martinez_rico_swarm, "_PULL", (0.0, 0.0)):
        net_eur = sum(simulate((day, "DM", 0.0))["battery_net_eur"] for day in single_days(year))
    print(f"With scouts, and particles that never move: {net_eur:.0f} EUR")
    changes = {
        "10,000 full cycles at any depth": {"battery.ageing.woehler_curve": [[10, 100_000], [100, 10_000]]},
        "no cost of wear": {"control.martinez_rico.battery_price_eur_kwh": 0},
    }
    rows = [simulate((Hybrid(year.case.with_settings(each), year.truth), "DM", 0.0)) for each in changes.values()]
    figures = ["battery_pct", "lifetime_years", "days_cycled", "median_depth_pct"]
    print(pd.DataFrame(rows, list(changes))[figures].round(2).to_string())


RUNS = {
    "cardo-miota": firming,
    "nunez-reyes": scheduling,
    "carriere-2018": strategies,
    "carriere-2019": sizing,
    "martinez-rico": hybrid,
}

if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in RUNS:
        sys.exit(f"name one of {', '.join(RUNS)}")
    console.configure_logs()
    RUNS[sys.argv[1]]()
