"""What reserves earn a German battery, and how well it delivers them: `python -m benchmarks.reserves [delivery]`.

The data and the audit are in ../shared.
"""

import sys
from datetime import date
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

from benchmarks.reference_data import SHARED, audit
from controller.config import load_site
from controller.market.reserves.offers import ACTIVATED_AFRR, ACTIVATED_FCR, at_times
from controller.market.reserves.rules import PRODUCTS
from controller.runs.folder import write_run
from controller.series import EMPTY
from hil.backtest import backtest
from hil.loading import load_case

Days = tuple[date, date]

DATA = SHARED / "data/reserves"
DAY_AHEAD = DATA / "de_day_ahead.csv.gz"
PRICES: dict[str, Any] = {product: DATA / f"de_{product}.csv.gz" for product in PRODUCTS}
SPANS = [(date(2025, 4, 1), date(2025, 6, 30)), (date(2025, 1, 1), date(2025, 12, 31))]
SPANS += [(date(2024, 1, 1), date(2024, 12, 31))]
SEPTEMBER, MAY_DAY = (date(2024, 9, 3), date(2024, 9, 14)), (date(2025, 5, 1), date(2025, 5, 1))
FREQUENCY = {"frequency": DATA / "frequency_1s_2024_09.csv.gz"}
KINDS, OFF_MW = (ACTIVATED_FCR, ACTIVATED_AFRR), 0.1
ACTIVATIONS = [
    (SEPTEMBER, PRODUCTS, FREQUENCY),
    (SEPTEMBER, ("fcr",), FREQUENCY),
    (MAY_DAY, PRODUCTS, {"activation": DATA / "de_afrr_setpoint_1s_2025_05_01.csv.gz"}),
]


def run(days: Days, products: tuple[str, ...], **signals: Any) -> dict[str, Any]:
    """A run with no signal must pass the audit."""
    site = load_site(SHARED / "cases/germany-battery.toml", [f"reserves.products={list(products)}"] if products else [])
    prices = {product: PRICES[product] for product in products}
    case = load_case(site, prices=DAY_AHEAD, reserve_prices=prices, first_day=days[0], last_day=days[1], **signals)
    with TemporaryDirectory() as folder:
        start_s = process_time()
        summary = write_run(result := backtest(case), folder) | {"cpu_s": process_time() - start_s}
        if not signals:
            audit(folder, "--prices", DAY_AHEAD, *(f"--reserve-prices={p}={file}" for p, file in prices.items()))
    per_year_eur = summary["net_eur"] / site.battery.power_mw * 365 / summary["days"]
    steps = result.steps
    activated_mw = sum(at_times(result.market.get(kind, EMPTY), steps["time_s"].to_numpy()) for kind in KINDS)
    is_off = (steps["grid_mw"] - steps["committed_mw"] - activated_mw).abs() > OFF_MW
    summary["off_schedule_pct"] = 100 * steps["duration_s"][is_off].sum() / steps["duration_s"].sum()
    return summary | {"eur_mw_year": per_year_eur, "soc_pct": result.steps["soc_pct"]}


if __name__ == "__main__":
    if not SHARED.exists():
        sys.exit("../shared is absent")
    for days in () if "delivery" in sys.argv else SPANS:
        alone, both = run(days, ()), run(days, PRODUCTS)
        print(
            f"{days[0]} to {days[1]}: {both['eur_mw_year']:.0f} EUR for each MW and year in {both['cpu_s']:.1f} s of "
            f"CPU; day-ahead alone {alone['eur_mw_year']:.0f} in {alone['cpu_s']:.1f} s"
        )
    for days, products, signals in ACTIVATIONS:
        each = run(days, products, **signals)
        print(
            f"{days[0]} to {days[1]}, {'+'.join(products)}: not delivered {each['reserve_undelivered_pct']:.2f} %, "
            f"off the schedule {each['off_schedule_pct']:.1f} %, "
            f"not held in full {each['reserve_unheld_pct']:.1f} %, {each['imbalance_mwh']:.1f} MWh of imbalance, "
            f"SOC from {each['soc_pct'].min():.1f} to {each['soc_pct'].max():.1f} %"
        )
