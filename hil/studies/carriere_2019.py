"""Carriere et al. (2019), tables I and II: the storage that least imbalance takes, and what most revenue gains."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from hil.options.case import with_case
from hil.options.sweeps import SchedulerOption, TablesOption, WorkersOption

if TYPE_CHECKING:
    import pandas as pd

    from hil.case import Case
    from hil.studies.carriere import Score
    from hil.studies.tables import Table

CALENDARS = {"without": "france-2018-day-ahead", "with": "france-2018"}  # by intraday trading
SUFFIXES = {"deterministic": "", "stochastic": "-stochastic"}
ENDLESS = 2000.0  # MWh for each MW; it stands for the paper's infinite battery
_MIDDLE = {"battery.soc_min_pct": 0, "battery.soc_ref_pct": 50, "battery.soc_max_pct": 100}

# By intraday trading and control: the paper's single plant, then its aggregation. None where it gives no figure.
PAPER_SIZE = {
    ("without", "deterministic"): (45.0, 28.0),
    ("with", "deterministic"): (None, None),
    ("with", "stochastic"): (14.0, 9.35),
}
PAPER_GAIN_PCT = {
    ("without", "deterministic"): (-1.1, -1.0),
    ("without", "stochastic"): (-0.48, -1.0),
    ("with", "deterministic"): (-1.4, -1.2),
    ("with", "stochastic"): (-0.77, -0.4),
}


@with_case
def command(
    case: "Case",
    out: TablesOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Carriere 2019: the battery that a plant or a portfolio needs, with intraday trading and without.

    It makes 8 runs in half-hours. Run it once for one plant, and once for a portfolio with --plant.

    \b
    Example:
      firmsun-sim study carriere-2019 site.toml --pv plants.csv --plant '*' --scale 15 --prices prices.csv
    """
    from hil.studies.carriere import require_prices
    from hil.studies.tables import show

    require_prices(case)
    show(lambda: tables(case, workers, scheduler), out)


def tables(case: "Case", workers: int | None, scheduler: str | None) -> "list[Table]":
    from hil.studies.carriere import print_heading, score_of, variant
    from hil.studies.tables import Table
    from hil.sweep import results

    cases = [variant(case, "carriere-s0", CALENDARS["without"], 0.0)]
    for intraday, control in PAPER_SIZE:
        strategy = f"carriere-imbalance{SUFFIXES[control]}"
        cases += [variant(case.with_settings(_MIDDLE), strategy, CALENDARS[intraday], ENDLESS)]
    for intraday, control in PAPER_GAIN_PCT:
        cases += [variant(case, f"carriere-revenue{SUFFIXES[control]}", CALENDARS[intraday], 1.0)]
    base, *scores = results(score_of, cases, workers, scheduler)

    print_heading(case, [base, *scores])
    imbalance_pct = 100 * base.imbalance_mwh / max(base.pv_mwh, 1e-9)
    print(
        f"S0, with no battery or intraday trading: {base.revenue_eur:.0f} EUR, imbalance {imbalance_pct:.1f} % of PV\n"
    )
    sizes = table_one(scores[: len(PAPER_SIZE)], case.site.generation_mw)
    gains = table_two(base, scores[len(PAPER_SIZE) :])
    return [
        Table("table_1", "Table I: the MWh for each MW that least imbalance uses of an endless battery", sizes),
        Table("table_2", "Table II: the gain in revenue over S0 in %, with 1 MWh for each MW", gains),
    ]


def table_one(scores: "list[Score]", rated_mw: float) -> "pd.DataFrame":
    from hil.studies.carriere import gain_pct

    return _papers(PAPER_SIZE).assign(
        ours=[score.used_mwh / rated_mw for score in scores],
        change_pct=[gain_pct(score.used_mwh, scores[0].used_mwh) for score in scores],
        imbalance_pct=[100 * score.imbalance_mwh / max(score.pv_mwh, 1e-9) for score in scores],
    )


def table_two(base: "Score", scores: "list[Score]") -> "pd.DataFrame":
    from hil.studies.carriere import gain_pct

    return _papers(PAPER_GAIN_PCT).assign(ours=[gain_pct(score.revenue_eur, base.revenue_eur) for score in scores])


def _papers(figures: Mapping[tuple[str, str], tuple[float | None, float | None]]) -> "pd.DataFrame":
    import pandas as pd

    index = pd.MultiIndex.from_tuples(list(figures), names=["intraday", "control"])
    return pd.DataFrame(list(figures.values()), index, ["paper_plant", "paper_portfolio"], float)
