"""Sites, cases and outside checks that many tests share."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest

from controller.config import Site, with_settings
from controller.market.calendar import load_calendar
from controller.series import Series
from controller.times import DAY_S, HOUR_S
from hil.case import Case
from hil.generated_pv import cloudy_pv_mw

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"

SITE_TOML = """
[site]
name = "test"
latitude = 40.0
longitude = -3.0
export_limit_mw = 10.0

[pv]
rated_mw = 10.0

[battery]
capacity_mwh = 10.0
power_mw = 10.0
soc_min_pct = 0.0
soc_max_pct = 100.0

[market]
calendar = "mibel-6"
"""


def make_site(settings=None):
    """A 10 MW plant with a 10 MW / 10 MWh battery, changed by settings such as {"battery.power_mw": 2}."""
    return with_settings(Site.model_validate(tomllib.loads(SITE_TOML)), settings or {})


def make_case(settings=None, days=2, history_days=0, first=date(2026, 5, 12), seed=0, cloudiness=0.4, prices=False):
    """Generated weather, and if asked, prices that dip at noon and peak in the evening."""
    site = make_site(settings)
    calendar = load_calendar(site.market.calendar)
    start_s, end_s = calendar.day_span_s(first)[0], calendar.day_span_s(first + timedelta(days - 1))[1]
    pv_mw = cloudy_pv_mw(site, start_s - history_days * DAY_S, end_s, seed, cloudiness)
    market = {}
    if prices:
        starts_s = np.arange(start_s - (history_days + 10) * DAY_S, end_s + DAY_S, HOUR_S)
        hour = starts_s % DAY_S / HOUR_S
        shape = 60 - 55 * np.exp(-(((hour - 12) / 3) ** 2)) + 60 * np.exp(-(((hour - 19.5) / 2) ** 2))
        market["day_ahead"] = Series.of(starts_s, HOUR_S, shape + np.random.default_rng(seed).normal(0, 4, len(hour)))
    return Case(site, calendar, pv_mw, start_s, end_s, market=market)


def shared(relative):
    """A file of the reference data that sits beside the checkout. Skips the test where it is absent."""
    if not (SHARED / relative).exists():
        pytest.skip(f"../shared/{relative} is absent")
    return SHARED / relative


def program(name):
    """An outside program's path. Skips the test where it is absent, except under .ci/run, which installs them all."""
    path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("FIRMSUN_REQUIRE_PEERS") else pytest.skip)(f"{name} is not installed")
    return path


def command(name, *arguments):
    """The argument list of `firmsun` or `firmsun-sim`, as installed beside this Python."""
    return [str(Path(sys.executable).with_name(name)), *map(str, arguments)]


def run(name, *arguments, **options):
    return subprocess.run(command(name, *arguments), capture_output=True, text=True, **options)


def audit(folder, *options):
    """The figures of the independent audit, which must find no fault."""
    done = subprocess.run([sys.executable, shared("tools/audit.py"), folder, *options], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
