"""Carriere et al. (2019), section 4: the storage that least imbalance takes, and what most revenue gains."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from controller.config import Site
from controller.plant.battery import Battery
from controller.strategy.papers.carriere import feasible
from hil.case import Case
from hil.studies.carriere import OUR_FORECASTERS, Score, gain_pct, notes, scores, variant
from hil.studies.settings import CARRIERE
from hil.studies.tables import Block, Figure, Table

CALENDARS = {"without": "france-2018-day-ahead", "with": "france-2018"}  # by intraday trading
SUFFIXES = {"deterministic": "", "stochastic": "-stochastic"}
ENDLESS = 2000.0  # MWh for each MW; it stands for the paper's infinite battery
SIZES = (0, 0.1, 0.25, 0.5, 1, 2, 3, 5, 7.5, 10, 15, 20)  # for figure 1
_MIDDLE = {"battery.soc_min_pct": 0, "battery.soc_ref_pct": 50, "battery.soc_max_pct": 100}

Run = tuple[str, str, str]  # the aim, intraday trading and control. The aim "bare" is revenue with no battery
BASE: Run = "s0", "without", "deterministic"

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


def tables(case: Case, workers: int | None, scheduler: str | None) -> list[Block]:
    runs = [BASE, *(("imbalance", *key) for key in PAPER_SIZE)]
    runs += [(aim, *key) for aim in ("revenue", "bare") for key in PAPER_GAIN_PCT]
    groups = [{run: case_of(each, run) for run in runs} for each in (case, case.with_settings(OUR_FORECASTERS))]
    sources = dict(zip(("method", "ours"), scores(groups, workers, scheduler), strict=True))

    bases = {source: done[BASE] for source, done in sources.items()}
    sizes, curves = table_one(sources, case.site.generation_mw), figure_one(sources["method"], case.site)
    return [
        *notes(case, CARRIERE, list(sources.values())),
        f"Calendars: {CALENDARS['without']} without intraday trading, and {CALENDARS['with']} with it",
        *(
            f"S0, with no battery, {source}: {base.revenue_eur:.0f} EUR, imbalance {_imbalance_pct(base):.1f} % of PV"
            for source, base in bases.items()
        ),
        Figure("figure_1", "Figure 1: the imbalance that a battery leaves, of the PV", curves, "MWh for each MW", "%"),
        Table("table_1", "Table I: the MWh for each MW that least imbalance uses of an endless battery", sizes),
        Table("table_2", "Table II: the gain in revenue over S0 in %, with 1 MWh for each MW", table_two(sources)),
    ]


def case_of(case: Case, run: Run) -> Case:
    aim, intraday, control = run
    case = case.with_settings({"market.calendar": CALENDARS[intraday], **(_MIDDLE if aim == "imbalance" else {})})
    strategy = ("revenue" if aim == "bare" else aim) + SUFFIXES[control]
    return _bidding_at_closure(variant(case, strategy, {"imbalance": ENDLESS, "revenue": 1.0}.get(aim, 0.0)))


def _bidding_at_closure(case: Case) -> Case:
    """The paper takes no time to bid: as each half-hour begins, it sets the battery and trades the next one.

    Our planner starts ahead of a gate, so the gate moves back by that much. Else the runs with intraday trading would
    also set their battery twice as often.
    """
    calendar, lead_min = case.calendar, case.site.market.bid_lead_s // 60
    if calendar.continuous is None:
        return case
    closes_before_min = max(calendar.continuous.closes_before_min - lead_min, 1)
    later = calendar.continuous.model_copy(update={"closes_before_min": closes_before_min})
    return replace(case, calendar=calendar.model_copy(update={"continuous": later}))


def table_one(sources: dict[str, dict[Run, Score]], rated_mw: float) -> pd.DataFrame:
    table = _papers(PAPER_SIZE)
    for source, done in sources.items():
        scores, prefix = [done["imbalance", *key] for key in PAPER_SIZE], "" if source == "ours" else f"{source}_"
        table[source] = [score.used_mwh / rated_mw for score in scores]
        table[f"{prefix}change_pct"] = [gain_pct(score.used_mwh, scores[0].used_mwh) for score in scores]
        table[f"{prefix}imbalance_pct"] = [_imbalance_pct(score) for score in scores]
    return table


def table_two(sources: dict[str, dict[Run, Score]]) -> pd.DataFrame:
    table = _papers(PAPER_GAIN_PCT)
    for source, done in sources.items():
        base_eur, prefix = done[BASE].revenue_eur, "" if source == "ours" else f"{source}_"
        for column, aim in ((source, "revenue"), (f"{prefix}no_battery", "bare")):
            table[column] = [gain_pct(done[aim, *key].revenue_eur, base_eur) for key in PAPER_GAIN_PCT]
        table[f"{prefix}cycles"] = [done["revenue", *key].cycles for key in PAPER_GAIN_PCT]
    return table


def figure_one(done: dict[Run, Score], site: Site) -> pd.DataFrame:
    curves = {
        f"{control}, {intraday} intraday trading": [
            imbalance_left_pct(done["imbalance", intraday, control], size * site.generation_mw, site) for size in SIZES
        ]
        for intraday, control in PAPER_SIZE
    }
    return pd.DataFrame(curves, pd.Index(SIZES, name="mwh_per_mw"))


def imbalance_left_pct(endless: Score, capacity_mwh: float, site: Site) -> float:
    """If a battery that starts half full had followed the endless one as far as it could. No bid depends on it."""
    efficiencies = site.battery.charge_efficiency, site.battery.discharge_efficiency
    battery = Battery(capacity_mwh, site.generation_mw, *efficiencies, 0, capacity_mwh, capacity_mwh / 2)
    hours, wanted_mw, left_mwh = endless.by_period[["hours", "battery_mw", "imbalance_mwh"]].to_numpy().T
    given_mw, _ = feasible(battery, battery.reference_mwh, wanted_mw, hours)
    return float(100 * abs(left_mwh + (given_mw - wanted_mw) * hours).sum() / max(endless.pv_mwh, 1e-9))


def _imbalance_pct(score: Score) -> float:
    return 100 * score.imbalance_mwh / max(score.pv_mwh, 1e-9)


def _papers(figures: Mapping[tuple[str, str], tuple[float | None, float | None]]) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(list(figures), names=["intraday", "control"])
    return pd.DataFrame(list(figures.values()), index, ["paper_plant", "paper_portfolio"], float)
