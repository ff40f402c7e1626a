"""Carriere et al. (2018): table II, the risk levels, and figures 2 and 3: sensitivity, and the sizes that pay."""

import pandas as pd

from hil.case import Case
from hil.studies.carriere import OUR_FORECASTERS, Score, gain_pct, notes, scores, variant
from hil.studies.settings import CARRIERE_2018
from hil.studies.tables import Block, Figure, Table, side_by_side

SIZES = (0.1, 0.25, 0.5, 1.0, 2.0)  # MWh for each MW
SPREADS = (1, 2, 3, 5)
ROUND_TRIPS = (0.7, 0.8, 0.9, 1.0)
RISKS_PCT = (0, 25, 50, 75)
SENSITIVITY_SIZE = 0.5
COSTS_EUR_KWH = (25, 50, 100, 200, 400)

Run = tuple[float, str]  # MWh for each MW, and the strategy
BASE: Run = 0.0, "s0"

FIGURES = ("error_reduction_pct", "penalty_reduction_pct", "price_gain_pct", "life_loss_pct_a_year", "cycles")
PAPER = {  # it gives no cycles
    (0.1, "s1"): (3.27, 3.67, 0.16, 1.78),
    (0.1, "s2"): (3.93, 3.56, 0.11, 1.08),
    (0.1, "s3"): (3.81, 3.94, 0.16, 2.39),
    (0.1, "s4"): (3.61, 2.21, 0.025, 1.32),
    (0.25, "s1"): (6.26, 8.56, 0.40, 0.96),
    (0.25, "s2"): (6.80, 6.30, 0.21, 0.69),
    (0.25, "s3"): (7.00, 7.14, 0.27, 1.51),
    (0.25, "s4"): (5.73, 4.74, 0.12, 0.84),
    (0.5, "s1"): (9.64, 13.2, 0.60, 0.64),
    (0.5, "s2"): (5.92, 8.61, 0.46, 0.23),
    (0.5, "s3"): (0.62, 3.22, 0.15, 0.87),
    (0.5, "s4"): (7.05, 5.82, 0.30, 0.54),
}


def tables(case: Case, workers: int | None, scheduler: str | None) -> list[Block]:
    def runs(case: Case, keys: list[Run]) -> dict[Run, Case]:
        return {(size, strategy): variant(case, strategy, size) for size, strategy in keys}

    # S0 and S1 look less far ahead than the others, so they share no forecasts with them.
    near = [BASE, *(key for key in PAPER if key[1] == "s1")]
    far = [key for key in PAPER if key not in near]
    sized = runs(case, [*near, *((size, "s1") for size in SIZES)])
    lossy = {
        (SENSITIVITY_SIZE, f"s1 at {each}"): _at_round_trip(sized[SENSITIVITY_SIZE, "s1"], each) for each in ROUND_TRIPS
    }
    s3 = variant(case, "s3", SENSITIVITY_SIZE)
    risky = {
        (SENSITIVITY_SIZE, f"s3 at {each}"): s3.with_settings({"control.carriere.risk_pct": each}) for each in RISKS_PCT
    }
    our_case = case.with_settings(OUR_FORECASTERS)
    groups = [sized | lossy, runs(case, far) | risky, runs(our_case, near), runs(our_case, far)]
    done = scores(groups, workers, scheduler)
    method, ours = done[0] | done[1], done[2] | done[3]

    base, size = method[BASE], f"with {SENSITIVITY_SIZE:g} MWh for each MW"
    gains = table_two({"method": method, "ours": ours})
    risks = risk_table(base, [method[key] for key in risky])
    by_round_trip = sensitivity(base, [method[key] for key in lossy])
    worth = break_even_eur_kwh(base, {size: method[size, "s1"] for size in SIZES}, case.site.generation_mw)
    smallest = smallest_that_pays(worth)
    drawn = by_round_trip.iloc[:, :-1]  # the widest spread can leave S0 so little that its gain dwarfs the rest
    return [
        *notes(case, CARRIERE_2018, done),
        f"With no battery, each strategy is S0: {base.revenue_eur:.0f} EUR, and ours {ours[BASE].revenue_eur:.0f} EUR.",
        Figure("figure_2", "Figure 2: S1's gain in the mean price", drawn, "Round trip", "%"),
        Figure("figure_3", "Figure 3: the smallest size that pays, if any", smallest, "Cost, EUR/kWh", "MWh/MW"),
        Table("table_2", "Table II: gains over S0", gains, side_by_side(gains, "figure")),
        Table("risk_levels", f"S3's gains over S0 by the risk of its bid, {size}", risks),
        Table("sensitivity", f"S1's gain in the mean energy price in %, {size}", by_round_trip),
        Table("break_even", "What S1 gains in the battery's life, undiscounted, in EUR for each kWh", worth),
        Table("smallest_size", "The smallest of those sizes that pays, in MWh for each MW; a dash if none", smallest),
    ]


def _at_round_trip(case: Case, round_trip: float) -> Case:
    one_way = round_trip**0.5
    return case.with_settings({"battery.charge_efficiency": one_way, "battery.discharge_efficiency": one_way})


def figures(score: Score, base: Score) -> tuple[float, ...]:
    """The `FIGURES` of a run."""
    return (
        -gain_pct(score.imbalance_mwh, base.imbalance_mwh),
        -gain_pct(score.penalty_eur, base.penalty_eur),
        gain_pct(score.revenue_eur, base.revenue_eur),  # the PV energy is the same, so this is the price's gain
        100 * score.cycling_damage / score.years,
        score.cycles,
    )


def table_two(sources: dict[str, dict[Run, Score]]) -> pd.DataFrame:
    rows: dict[tuple[float, str, str], tuple[float, ...]] = {}
    for key, paper in PAPER.items():
        rows[*key, "paper"] = (*paper, float("nan"))
        rows |= {(*key, source): figures(scores[key], scores[BASE]) for source, scores in sources.items()}
    index = pd.MultiIndex.from_tuples(rows, names=["mwh_per_mw", "strategy", "source"])
    return pd.DataFrame(list(rows.values()), index, list(FIGURES))


def risk_table(base: Score, scores: list[Score]) -> pd.DataFrame:
    return pd.DataFrame([figures(score, base) for score in scores], pd.Index(RISKS_PCT, name="risk_pct"), list(FIGURES))


def sensitivity(base: Score, scores: list[Score]) -> pd.DataFrame:
    """A wider spread leaves the quantiles of equations 3 and 19 as they are, so the same runs are settled again."""
    gains_pct = {
        f"spread x{spread}": [gain_pct(score.revenue_at(spread), base.revenue_at(spread)) for score in scores]
        for spread in SPREADS
    }
    return pd.DataFrame(gains_pct, pd.Index(ROUND_TRIPS, name="round_trip"))


def break_even_eur_kwh(base: Score, scores: dict[float, Score], rated_mw: float) -> pd.DataFrame:
    """The run's gain is taken to go on at the same rate for the battery's expected life."""

    def worth_eur_kwh(size: float, spread: float) -> float:
        score = scores[size]
        yearly_eur = (score.revenue_at(spread) - base.revenue_at(spread)) / score.years
        return yearly_eur * score.lifetime_years / (1000 * size * rated_mw)

    worth = {f"spread x{spread}": [worth_eur_kwh(size, spread) for size in scores] for spread in SPREADS}
    return pd.DataFrame(worth, pd.Index(scores, name="mwh_per_mw"))


def smallest_that_pays(worth_eur_kwh: pd.DataFrame) -> pd.DataFrame:
    sizes = {
        name: [column.index[column >= cost_eur_kwh].min() for cost_eur_kwh in COSTS_EUR_KWH]
        for name, column in worth_eur_kwh.items()
    }
    return pd.DataFrame(sizes, pd.Index(COSTS_EUR_KWH, name="cost_eur_kwh"))
