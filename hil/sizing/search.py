"""Finds the best size with few backtests: the hindsight optimum screens every size, and the backtests correct it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import structlog
from scipy.interpolate import RBFInterpolator

from controller.series import Floats
from controller.times import DAY_S
from hil.case import Case
from hil.sizing.finance import YEAR_DAYS
from hil.sizing.grid import Size
from hil.sizing.study import Study
from hil.sizing.tables import FAMILY, SIZE, appraised, sizes_in
from hil.sweep import results
from hil.yardsticks.screening import screened

log = structlog.get_logger()

# A grid of its own, in multiples of the export limit. It starts with the slices, and may widen over the rest.
_HOURS, _FIRST_HOURS = (0.125, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16), slice(2, 8)
_SHARES, _FIRST_SHARES = (0.0625, 0.125, 0.25, 0.5, 0.75, 1, 1.5, 2), slice(2, 6)
_ENOUGH_BACKTESTS = 4
_DOUBT, _CLEAR_LEAD = 0.05, 0.01  # as shares of the capital cost
_FIGURES = ["gain_eur_year", "expected_lifetime_years"]


def search(study: Study, strategies: Sequence[str]) -> pd.DataFrame:
    """A row for each size, as estimated. The study gets the backtests."""
    case, given, limit_mw = study.case, study.grid, study.case.site.site.export_limit_mw
    own_mwh = [] if given.capacities_mwh else [limit_mw * hours for hours in _HOURS]
    own_mw = [] if given.powers_mw else [limit_mw * share for share in _SHARES]
    grid = replace(
        given,
        capacities_mwh=given.capacities_mwh or own_mwh[_FIRST_HOURS],
        powers_mw=given.powers_mw or own_mw[_FIRST_SHARES],
        strategies=strategies,
    )
    optima: dict[Size, tuple[float, float]] = {}
    while True:
        sizes = [size for size in grid.sizes(case) if size.capacity_mwh and size.power_mw]
        optima |= _optima(study, [each for size in sizes for each in (size.bare, size) if each not in optima])
        if not study.outcomes:
            study.add([*dict.fromkeys(size.bare for size in given.sizes(case)), *_corners(sizes)])
        screen = _estimates(study, sizes, optima)
        if "npv_eur" not in screen:
            return screen
        best = _leaders(screen)
        wider = replace(
            grid,
            capacities_mwh=_widened(grid.capacities_mwh, own_mwh, best["capacity_mwh"], best["npv_eur"]),
            powers_mw=_widened(grid.powers_mw, own_mw, best["power_mw"], best["npv_eur"]),
        )
        if len(wider.sizes(case)) > len(grid.sizes(case)):
            log.info("a size beyond the grid may be better, so it widens")
            grid = wider
        elif due := sizes_in(best[~best["backtested"]]):
            log.info(
                "backtesting the best estimate", sizes=[f"{s.capacity_mwh:g} MWh / {s.power_mw:g} MW" for s in due]
            )
            study.add(due)
        else:
            return screen


def optimum_of(case: Case) -> tuple[float, float]:
    """Revenue a year and the battery's life, in hindsight. A week at a time is far quicker than the whole."""
    edges_s = [*range(case.start_s, case.end_s, 7 * DAY_S), case.end_s]
    weeks = pd.DataFrame(screened(replace(case, start_s=start_s, end_s=end_s)) for start_s, end_s in pairwise(edges_s))
    years = np.diff(edges_s) / DAY_S / YEAR_DAYS
    return weeks["revenue_eur"].sum() / years.sum(), years.sum() / (years / weeks["expected_lifetime_years"]).sum()


def _optima(study: Study, sizes: Iterable[Size]) -> dict[Size, tuple[float, float]]:
    if sizes := list(dict.fromkeys(sizes)):
        log.info("screening in hindsight", sizes=sum(size.capacity_mwh > 0 for size in sizes))
    cases = list(map(study.case_of, sizes))
    return dict(zip(sizes, results(optimum_of, cases, study.workers, study.scheduler), strict=True))


def _corners(sizes: Sequence[Size]) -> list[Size]:
    """The shortest battery and the longest: how near a plant comes to hindsight depends most on the duration."""
    hours = [size.capacity_mwh / size.power_mw for size in sizes]
    return [size for size, each in zip(sizes, hours, strict=True) if each in (min(hours), max(hours))]


def _estimates(study: Study, sizes: Sequence[Size], optima: dict[Size, tuple[float, float]]) -> pd.DataFrame:
    """The optimum's figures, scaled by what the backtests nearby reached of theirs. A size that failed is left out."""
    known = study.tables()[1].reindex(columns=[*SIZE, *_FIGURES]).dropna()
    backtests = dict(zip(sizes_in(known), known[_FIGURES].to_numpy(), strict=True))
    failed = {variant.size for variant in study.outcomes} - set(backtests)

    def optimum(size: Size) -> Floats:
        return np.array([max(optima[size][0] - optima[size.bare][0], 1.0), optima[size][1]])

    rows = []
    for size in sizes:
        peers = [each for each in backtests if each.bare == size.bare]
        if peers and size not in failed:
            shares = [backtests[each] / optimum(each) for each in peers]
            share = RBFInterpolator(list(map(_place, peers)), shares, kernel="linear")([_place(size)])[0]
            gain_eur, life_years = backtests.get(size, share * optimum(size))
            life_years = min(life_years, study.case_of(size).site.battery.ageing.calendar_life_years)
            rows.append([*size, size in backtests, gain_eur, life_years])
    return appraised(study.case, study.grid, pd.DataFrame(rows, columns=[*SIZE, "backtested", *_FIGURES]))


def _leaders(screen: pd.DataFrame) -> pd.DataFrame:
    """The best of each family. At first an estimate has the benefit of the doubt, and later it must lead clearly."""
    enough = screen.groupby(FAMILY)["backtested"].transform("sum") >= _ENOUGH_BACKTESTS
    handicap_eur = np.where(enough, _CLEAR_LEAD, -_DOUBT) * ~screen["backtested"] * screen["capex_eur"]
    ranked = screen.assign(score=screen["npv_eur"] - handicap_eur).sort_values("score", ascending=False, kind="stable")
    return ranked.drop_duplicates(FAMILY)


def _place(size: Size) -> Floats:
    return np.log([size.capacity_mwh, size.power_mw])


def _widened(
    tried: Sequence[float], ladder: Sequence[float], best: Iterable[float], npvs_eur: Iterable[float]
) -> list[float]:
    """With the rungs on both sides of each best value.

    Where nothing pays, a smaller battery only loses less. The lowest rung, which earns most for its size, settles it.
    """
    wider = set(tried)
    for value, npv_eur in zip(best, npvs_eur, strict=True):
        if value in ladder:
            rung = ladder.index(value)
            wider.update(ladder[max(rung - 1, 0) : rung + 2] if npv_eur > 0 or value == max(tried) else ladder[:1])
    return sorted(wider)
