"""What people are shown of a plant with no PV."""

import re

import pandas as pd
import pytest

from controller.times import iso
from hil.rigs.cases import SITE_TOML, make_case
from hil.rigs.programs import free_port
from tests.support import run

ABSURD = re.compile(r"\bPV\b|[Cc]urtail|[Uu]nfirmed|\bnan\b|\binf\b|imbalance_pct")
ADDRESS = f'host = "127.0.0.1"\nport = {free_port()}\n'


@pytest.fixture
def alone(tmp_path):
    toml = SITE_TOML.replace("[pv]\nrated_mw = 10.0", "grid_charging = true").replace("mibel-6", "day-ahead")
    (tmp_path / "site.toml").write_text(f'{toml}[control]\nstrategy = "revenue"\n')
    prices = make_case(days=3, prices=True).market["day_ahead"]
    pd.DataFrame({"time": map(iso, prices.start_s), "price_eur_mwh": prices.values}).to_csv(
        tmp_path / "prices.csv", index=False
    )
    days = "--from", "2026-05-12", "--to", "2026-05-14"
    return tmp_path / "site.toml", "--prices", tmp_path / "prices.csv", *days, "--out", tmp_path / "out"


@pytest.mark.parametrize(
    "command",
    [
        "backtest",
        "backtest --set control.strategy=firming",
        "compare --strategy revenue,firming --workers 1",
        "size --capacity 5,10 --capex-eur-kwh 100 --workers 1",
    ],
)
def test_nothing_is_said_of_pv(command, alone, tmp_path):
    done = run("firmsun-sim", *command.split(), *alone)
    assert done.returncode == 0, done.stderr
    page = re.sub(r"(?s)<(script|style).*?</\1>", "", (tmp_path / "out/report.html").read_text())
    assert not ABSURD.findall(done.stdout + done.stderr + page)


def test_there_is_no_unfirmed_share_to_aim_at(alone):
    done = run("firmsun-sim", "size", "--target-unfirmed", "5", *alone)
    assert (done.returncode, "no [pv]" in done.stderr) == (2, True)


def test_check_asks_for_no_pv_devices(alone):
    done = run("firmsun", "check", alone[0])
    assert "is valid: test, a battery of 10 MW / 10 MWh." in done.stdout
    assert not re.search("pv.devices|grid_charging|firming", done.stderr)


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("grid_charging = true", "", "set site.grid_charging"),
        ('"revenue"', '"firming"', 'set control.strategy = "revenue"'),
        ("[control]", f"[pv]\nrated_mw = 0\n[[pv.devices]]\n{ADDRESS}[control]", "neither read nor limited"),
    ],
    ids=["no grid charging", "firming", "devices with no rating"],
)
def test_check_warns_of_settings_that_make_no_sense_for_it(old, new, warning, alone):
    alone[0].write_text(alone[0].read_text().replace(old, new))
    done = run("firmsun", "check", alone[0])
    assert (done.returncode, warning in done.stderr) == (0, True)


@pytest.mark.parametrize(
    ("more", "options", "refusal"),
    [("", [], "add [[battery.devices]]"), (f"[[battery.devices]]\n{ADDRESS}", ["--pv-mw", "3"], "has no [pv]")],
    ids=["no devices", "a PV power"],
)
def test_the_simulated_plant_has_no_pv_either(more, options, refusal, alone):
    alone[0].write_text(alone[0].read_text() + more)
    done = run("firmsun-sim", "plant", alone[0], *options)
    assert (done.returncode, refusal in done.stderr) == (2, True)
