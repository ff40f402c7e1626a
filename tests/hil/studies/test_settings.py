"""Through the command line: a paper's settings replace the site file's, and `--set` replaces the paper's."""

import pandas as pd
import pytest
from typer.testing import CliRunner

from hil.cli.study import app
from hil.rigs.cases import SITE_TOML, make_case
from hil.studies import carriere_2018, carriere_2019
from hil.studies.settings import CARRIERE, settings_notes

OWN_SITE = SITE_TOML.replace("spread_eur_mwh = 0.0", "spread_eur_mwh = 3")
OWN_SITE += '[control]\nforecast = "clusters"\nprice_forecast = "persistence"\n'


@pytest.fixture
def study(tmp_path):
    case = make_case(days=1, history_days=2, prices=True)
    for name, series in {"power_mw": case.pv_mw, "price_eur_mwh": case.market["day_ahead"]}.items():
        table = pd.DataFrame({"time": pd.to_datetime(series.start_s, unit="s", utc=True), name: series.values})
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "site.toml").write_text(OWN_SITE)
    files = [tmp_path / "site.toml", "--pv", tmp_path / "power_mw.csv", "--prices", tmp_path / "price_eur_mwh.csv"]

    def run(name, *options):
        result = CliRunner().invoke(app, ["study", name, *map(str, files), "--from", "2026-05-12", *options])
        assert result.exit_code == 0, result.output
        return result.output

    return run


@pytest.mark.parametrize(("name", "module"), [("carriere-2018", carriere_2018), ("carriere-2019", carriere_2019)])
def test_the_carriere_studies_take_their_papers_forecasters_wear_and_market(name, module, study, monkeypatch):
    sites = []
    monkeypatch.setattr(module, "tables", lambda case, *_: sites.append(case.site) or [])
    study(name)
    study(name, "--set", "battery.wear_eur_mwh=7")
    paper, changed = sites
    assert (paper.control.forecast, paper.control.price_forecast) == ("analogs", "svr")
    assert (paper.battery.wear_eur_mwh, paper.market.spread_eur_mwh) == (40, 0)
    assert paper.market.min_sell_price_eur_mwh < -500
    assert (changed.control.forecast, changed.battery.wear_eur_mwh) == ("analogs", 7)


def test_a_change_from_the_paper_is_printed_as_one():
    used, change = settings_notes(make_case(CARRIERE | {"battery.wear_eur_mwh": 7}, days=1).site, CARRIERE)
    assert "control.forecast=analogs" in used
    assert "wear" not in used
    assert change == "Changed from the paper's experiment: battery.wear_eur_mwh=7, not 40"


def test_the_firming_study_names_each_columns_method(study, tmp_path):
    output = study("cardo-miota", "--capacity", "5", "--workers", "1", "--out", str(tmp_path / "out"))
    assert "hindsight clusters: strategy cardo-miota, forecast clusters-hindsight" in output
    assert "our interpolation" in output
    assert "eight auctions are assumed" in output
    curves = pd.read_csv(tmp_path / "out/figure_9.csv", index_col=0)
    assert curves["mibel-6, paper"][5] == pytest.approx(50.74 / 8)
    assert "mibel-8, our clusters at the gate" in (tmp_path / "out/report.html").read_text()
