"""Backtests on measured data, each checked by the independent audit: `python -m benchmarks.yardsticks [GROUP...]`.

The data and the audit are in ../shared. Every run has the default settings but for those in its row.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.reference_data import SHARED, audit
from controller.methods import STRATEGIES
from hil.rigs.programs import command

SITES = "bondville", "boulder", "desert_rock"
TODAY = "market.calendar=mibel-2025", "battery.capacity_mwh=20", "battery.wear_eur_mwh=7.22"
DAY_AHEAD = [SHARED / f"data/prices/es_day_ahead_{part}.csv.gz" for part in ("hourly_2019_2025", "15min_2025_2026")]
IMBALANCE = SHARED / "data/imbalance/es_imbalance_prices.csv.gz"
PRICES = "--prices", DAY_AHEAD[0], "--prices", DAY_AHEAD[1], "--imbalance-prices", IMBALANCE


class Row(NamedTuple):
    site: str
    settings: tuple[str, ...] = ()
    weather: bool = False
    days: tuple[str, str] | None = None
    priced: bool = False  # Boulder's weather then meets the real prices of 2025
    hil: bool = False
    baseline: tuple[str, ...] = ()  # the arguments with which baseline.py runs beside it

    @property
    def data(self) -> str:
        return "boulder_as_2025" if self.priced else "lyngby_2017" if self.site == "lyngby" else f"{self.site}_2018"


def firming() -> Iterator[Row]:
    for site in SITES:
        yield Row(site)
        yield Row(site, weather=True)
        yield Row(site, ("control.strategy=cardo-miota",), weather=True)
        yield Row(site, ("market.calendar=mibel-2025", "battery.capacity_mwh=5"), weather=True)
    yield Row("lyngby")


def market() -> Iterator[Row]:
    for calendar in ("mibel-2025", "mibel-2026"):
        yield Row("boulder", (f"market.calendar={calendar}",), True, ("2025-03-01", "2025-11-30"), priced=True)


def modbus() -> Iterator[Row]:
    cloudy = Row("bondville", days=("2018-06-19", "2018-06-21"))
    yield from (cloudy, cloudy._replace(hil=True))
    yield Row("bondville", ("control.solver=ecos",), days=("2018-06-19", "2018-06-19"), hil=True)


def strategies() -> Iterator[Row]:
    for name in STRATEGIES:
        month = Row("boulder", (f"control.strategy={name}", *TODAY), True, ("2025-10-01", "2025-10-31"), priced=True)
        yield from (month, month._replace(days=("2025-10-14", "2025-10-14"), hil=True))


def hindsight() -> Iterator[Row]:
    for site, calendar, mwh in product(SITES, ("mibel-6", "mibel-8"), (5, 10, 20)):
        settings = "control.forecast=clusters-hindsight", f"market.calendar={calendar}", f"battery.capacity_mwh={mwh}"
        yield Row(site, settings, baseline=("forecast=clusters-hindsight", f"calendar={calendar}", f"capacity={mwh}"))


def measure(row: Row) -> str:
    site, pv = SHARED / f"cases/{row.site}.toml", SHARED / f"data/pv/{row.data}.csv.gz"
    data = ["--pv", pv, *(PRICES if row.priced else ())]
    weather = ["--forecast", pv.with_name(f"{row.data}_forecast.csv.gz")] if row.weather else []
    options = [word for setting in row.settings for word in ("--set", setting)]
    options += ["--from", row.days[0], "--to", row.days[1]] if row.days else []
    options += ["--hil"] if row.hil else []
    words = [row.data, "with weather" if row.weather else "from history", *options]
    with TemporaryDirectory() as folder:
        began_s = time.perf_counter()
        backtest = command("firmsun-sim", "backtest", site, *data, *weather, *options, "--out", folder)
        subprocess.run(backtest, check=True, capture_output=True)
        took_s, summary = time.perf_counter() - began_s, json.loads(Path(folder, "summary.json").read_bytes())
        figures = audit(folder, *data, *(["--live"] if row.hil else []))
        if row.baseline:
            plain = [sys.executable, SHARED / "tools/baseline.py", site, pv, folder, *row.baseline]
            words.append(f"(baseline: {subprocess.check_output(plain, text=True).strip()})")
    fallbacks = summary["planner_fallbacks"] + summary["tracker_fallbacks"]
    numbers = f"{figures['unfirmed_pct']:10.2f} {figures['saturation_pct']:12.2f} {fallbacks:9} {took_s:7.0f}"
    return f"{numbers}  {' '.join(words)}"


def main() -> None:
    groups = {group.__name__: group for group in (firming, market, modbus, strategies, hindsight)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(groups)}; by default all")
    names = parser.parse_args().groups or list(groups)
    if unknown := set(names) - set(groups):
        parser.error(f"unknown group {unknown.pop()}")
    if not SHARED.exists():
        sys.exit("../shared is absent")
    print("unfirmed % saturation % fallbacks seconds")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for line in pool.map(measure, [row for name in names for row in groups[name]()]):
            print(line, flush=True)


if __name__ == "__main__":
    main()
