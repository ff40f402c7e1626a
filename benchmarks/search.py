"""`size --search` against a full sweep, as whole commands: `python -m benchmarks.search SITE OPTION...`.

The options go to `firmsun-sim size`: give the data and a capital cost. The 24 sizes are for an export limit of 10 MW.
"""

import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

SIZE = ["capacity_mwh", "power_mw"]
GRID = "--capacity", "5,10,15,20,30,40", "--power", "2.5,5,7.5,10"
ONE = "--capacity", "20", "--power", "10"


def cpu_s(arguments: list[str], folder: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [Path(sys.executable).with_name("firmsun-sim"), "size", *arguments, "--strategy", "revenue"]
    subprocess.run([*command, "--workers", "1", "--out", folder], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def batteries(path: Path) -> pd.DataFrame:
    return pd.read_csv(path).query("capacity_mwh > 0").set_index(SIZE)


def compare(arguments: list[str], folder: Path) -> None:
    one_s = cpu_s([*arguments, *ONE], folder / "one")
    search_s = cpu_s([*arguments, *GRID, "--search"], folder / "search")
    sweep_s = cpu_s([*arguments, *GRID], folder / "sweep")
    screen, sweep = batteries(folder / "search/screen.csv"), batteries(folder / "sweep/sizes.csv")
    print(f"CPU: one size {one_s:.1f} s, the search {search_s:.1f} s, the sweep {sweep_s:.1f} s")
    print(f"the search costs {search_s / one_s:.1f} times one size, and backtested {screen['backtested'].sum()}")
    errors_pct = 100 * (screen["gain_eur_year"] / sweep["gain_eur_year"] - 1)
    print(f"errors of the estimated gain, in %:\n{errors_pct.round(1).unstack(SIZE[0])}")
    found, best = screen["npv_eur"].idxmax(), sweep["npv_eur"].idxmax()
    lost_pct = 100 * (sweep["npv_eur"][best] - sweep["npv_eur"][found]) / sweep["capex_eur"][best]
    print("the search chose {:g} MWh / {:g} MW, and the sweep {:g} MWh / {:g} MW".format(*found, *best))
    print(f"their NPVs differ by {lost_pct:.2f} % of the capital cost")


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        compare(sys.argv[1:], Path(temporary)) if len(sys.argv) > 1 else sys.exit(__doc__)
