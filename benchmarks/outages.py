"""The imbalance that an announced outage of one day adds to a backtest: `python -m benchmarks.outages`.

Each outage falls on the second of four days, once in each month of the first half year. The data are in ../shared.
"""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np

from benchmarks.reference_data import SHARED
from controller.config import load_site
from controller.times import DAY_S, HOUR_S, iso
from hil.backtest import backtest
from hil.case import Case
from hil.loading import load_case

OUTAGES = ("battery", 0), ("battery", 50), ("pv", 0), ("pv", 50)


def cases(name: str) -> Iterator[Case]:
    site, pv = load_site(SHARED / f"cases/{name}.toml"), SHARED / f"data/pv/{name}_2018.csv.gz"
    for month in range(1, 7):
        first = date(2018 if site.generation_mw else 2026, month, 20)
        last = first + timedelta(3)
        if site.generation_mw:
            yield load_case(
                site, [pv], forecast=[pv.with_name(f"{name}_2018_forecast.csv.gz")], first_day=first, last_day=last
            )
        else:
            yield load_case(site, prices=[SHARED / "data/europe/de_day_ahead.csv.gz"], first_day=first, last_day=last)


def imbalance_mwh(case: Case) -> float:
    steps = backtest(case).steps
    error_mwh = (steps["grid_mw"] - steps["committed_mw"]) * steps["duration_s"] / HOUR_S
    return float(error_mwh.groupby(steps["time_s"] // case.calendar.period_s).sum().abs().sum())


def with_outage(case: Case, device: str, available_pct: float) -> Case:
    span = {"from": iso(case.start_s + DAY_S), "until": iso(case.start_s + 2 * DAY_S)}
    return case.with_settings({"outages": [span | {"device": device, "available_pct": available_pct}]})


def main() -> None:
    for name in "germany-battery", "boulder":
        plain_mwh = {case: imbalance_mwh(case) for case in cases(name)}
        for device, available_pct in OUTAGES[: 4 if name == "boulder" else 2]:
            added = [imbalance_mwh(with_outage(case, device, available_pct)) - mwh for case, mwh in plain_mwh.items()]
            print(f"{name}, {device} at {available_pct} %: {np.mean(added):+.1f} MWh, and at worst {max(added):+.1f}")


if __name__ == "__main__":
    main()
