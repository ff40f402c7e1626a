"""Readers for clean tables."""

import csv
import gzip
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.inputs.hints import NO_HINTS
from controller.knowledge import WeatherRun
from controller.series import EMPTY, Series


class Generation(NamedTuple):
    pv_mw: Series
    wind_mw: Series = EMPTY


def _table(path):
    with (gzip.open if str(path).endswith(".gz") else open)(Path(path), "rt") as file:
        header, *rows = csv.reader(file)
    table = {}
    for name, cells in zip(header, zip(*rows, strict=True), strict=True):
        if name in ("time", "issued_at"):
            table[name] = np.array([cell[:19] for cell in cells], "M8[s]").astype(np.int64)
        else:
            table[name] = np.array([float(cell or "nan") for cell in cells])
    return table


def _series(table, name, rows=slice(None)):
    return Series.of(table["time"][rows], table["time"][1] - table["time"][0], table[name][rows])


def read_power_columns(file, site=None, hints=NO_HINTS):
    table = _table(file)
    scale = {"mw": 1, "kw": 1e-3, "pu": site.pv.rated_mw if site else 1}
    return {n: _series({**table, n: table[n] * scale[n[-2:]]}, n) for n in table if n[-2:] in scale}


def read_generation(file, site=None, hints=NO_HINTS):
    columns = read_power_columns(file, site)
    return Generation(columns[hints.column or next(iter(columns))])


def read_market(file, site=None, hints=NO_HINTS, market="day_ahead"):
    table = _table(file)
    names = {"price_eur_mwh": market, "intraday1_price_eur_mwh": "intraday", "day_ahead_price_eur_mwh": "day_ahead"}
    names |= {f"{kind}_price_eur_mwh": kind for kind in ("surplus", "shortfall")}
    names |= {f"{kind}_forecast_mw": kind for kind in ("wind", "demand", "solar")}
    return {kind: _series(table, name) for name, kind in names.items() if name in table}


def read_weather(file, site=None, hints=NO_HINTS):
    table = _table(file)
    issued_s = table["issued_at"]
    return [WeatherRun(int(each), _series(table, "ghi_w_m2", issued_s == each)) for each in np.unique(issued_s)]
