"""The study of Martinez-Rico et al."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from hil.cli import study
from hil.rigs.cases import SITE_TOML
from hil.studies.martinez_rico import histogram
from hil.studies.martinez_rico_plant import ratios


def test_forecast_errors_cost_the_hybrid_plant_less_with_intraday_bids(tmp_path, capsys):
    times = pd.date_range("2016-05-08", "2016-05-14", freq="1h", tz="UTC")
    sun = np.maximum(np.sin((times.hour - 5.5) / 13 * np.pi), 0)
    weather = {"time": times, "ghi_w_m2": 700 * sun, "temp_air_c": 15 + 5 * sun, "wind_speed_m_s": 5 + sun}
    pd.DataFrame(weather).to_csv(tmp_path / "weather.csv", index=False)
    price = {"time": times + pd.DateOffset(years=2), "price_eur_mwh": 40 + 60 * (times.hour // 3 == 6)}
    pd.DataFrame(price).to_csv(tmp_path / "prices.csv", index=False)
    (tmp_path / "site.toml").write_text(SITE_TOML)
    files = (tmp_path / name for name in ("site.toml", "weather.csv", "prices.csv"))
    quick = ["control.martinez_rico.particles=20", "control.martinez_rico.iterations=30"]
    study.martinez_rico(*files, date(2018, 5, 10), date(2018, 5, 12), ["20"], quick, tmp_path, workers=1)
    alone, both = (pd.read_csv(tmp_path / f"table_{number}.csv", index_col=0) for number in (5, 6))
    signed = pd.read_csv(tmp_path / "figure_4a.csv", index_col=0)
    assert signed.loc[0].abs().max() < 0.25
    assert signed["DM, shortfall"][20] < 0 < signed["DM, surplus"][20]
    assert pd.read_csv(tmp_path / "figure_5.csv", index_col=0).sum().tolist() == [3, 3]
    assert pd.read_csv(tmp_path / "table_8.csv", index_col=0).notna().all(axis=None)
    assert alone["profit_pct"][20] < both["profit_pct"][20] < 100
    assert (both["profit_eur"] > both["no_battery_eur"]).all()
    assert alone["days_cycled"][0] == 3

    assert "up to 30 iterations, with our scouts" in capsys.readouterr().out
    swarms = pd.read_csv(tmp_path / "swarms.csv", index_col=0)
    assert 0 < swarms["battery_net_eur"]["as printed"] < swarms["battery_net_eur"]["with scouts"]


def test_a_day_has_the_profitability_of_table_8():
    money = {"scheduled_eur": 18_000, "settled_eur": 2_183.89, "battery_eur": 408.44}
    day = ratios(pd.DataFrame([money | {"scheduled_mwh": 400, "surplus_mwh": 50, "shortfall_mwh": -2}])).iloc[0]
    assert day.tolist() == pytest.approx([20_183.89, 408.44, 2.07, 12.5, -0.5, 12.13], abs=0.005)


def test_the_histogram_counts_every_day_that_has_a_value():
    counts = histogram({"DM": pd.Series([0.1, -0.2, 0.3, 50, np.inf, -9, np.nan])})["DM"]
    assert counts[counts > 0].to_dict() == {-2: 1, 0: 2, 0.5: 1, 10: 2}
