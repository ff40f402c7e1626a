"""The study of Martinez-Rico et al."""

from datetime import date

import numpy as np
import pandas as pd

from hil.rigs.cases import SITE_TOML
from hil.studies import martinez_rico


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
    martinez_rico.command(*files, date(2018, 5, 10), date(2018, 5, 12), ["20"], quick, tmp_path, workers=1)
    alone, both = (pd.read_csv(tmp_path / f"table_{number}.csv", index_col=0) for number in (5, 6))
    assert alone["imbalance_pct"][0] < 0.5
    assert alone["profit_pct"][20] < both["profit_pct"][20] < 100
    assert both["battery_net_pct"].min() > 0
    assert alone["days_cycled"][0] == 3

    assert "up to 30 iterations, with our scouts" in capsys.readouterr().out
    swarms = pd.read_csv(tmp_path / "swarms.csv", index_col=0)
    assert 0 < swarms["net_eur"]["as printed"] < swarms["net_eur"]["with scouts"]
