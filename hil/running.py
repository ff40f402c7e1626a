"""Runs a case on either bench, alone or beside the same plant with no battery."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from controller.errors import InputError
from controller.forecast import PriceForecast, PriceForecaster
from controller.knowledge import Knowledge
from controller.runs.accounts import MONEY_COLUMNS
from controller.runs.periods import periods_table
from controller.runs.run import Run
from controller.series import Ints
from controller.strategy.planner import Planner
from hil.backtest import Simulation, backtest, planner_for
from hil.case import Case

if TYPE_CHECKING:
    from hil.simulator import Scenario

_Made = deque[tuple[float, Ints, PriceForecast]]  # when, for which edges, and the forecast


def scenario_for(path: Path | None, hil: bool) -> "Scenario | None":
    """Raises InputError, also for a fast backtest that is given more than faults of results."""
    if path is None:
        return None
    from hil.simulator import Scenario, load_scenario

    scenario = load_scenario(path)
    if not hil and scenario != Scenario(result=scenario.result):
        raise InputError(f"--faults {path}: devices' faults happen on the Modbus link, so add --hil")
    return scenario


def run_case(case: Case, hil: bool, faults: "Scenario | None", progress: Callable[[float], None] | None = None) -> Run:
    """Over Modbus if `hil`, else fast. Raises InputError."""
    if hil:
        from hil.loop import hil_backtest

        return hil_backtest(case, faults, progress)
    return backtest(case, progress=progress, faults=faults.result if faults else ())


def run_with_baseline(
    case: Case, hil: bool = False, faults: "Scenario | None" = None, progress: Callable[[float], None] = lambda _: None
) -> Run:
    """As `run_case`. With prices, the plant also runs with no battery, which gives `battery_gain_eur`."""
    site, result_faults = case.site, faults.result if faults else ()
    if not len(case.market.get("day_ahead", ())) or not site.battery.capacity_mwh:
        return run_case(case, hil, faults, progress)
    bare = case.with_settings({"battery.capacity_mwh": 0})
    if not site.generation_mw and not site.site.own_use_mw:
        run, bare_eur = run_case(case, hil, faults, progress), 0.0
    elif hil:
        run, bare_eur = run_case(case, hil, faults, progress), _net_eur(backtest(bare, faults=result_faults))
    else:
        planner, bare_planner = _sharing_forecasts(case, bare)
        first, second = Simulation(case, planner, result_faults), Simulation(bare, bare_planner, result_faults)
        for done, _ in zip(first.days(), second.days(), strict=True):
            progress(done)
        run, bare_eur = first.run(), _net_eur(second.run())
    return replace(run, notes={**run.notes, "no_battery_net_eur": bare_eur})


def _net_eur(run: Run) -> float:
    return float(periods_table(run)[list(MONEY_COLUMNS)].sum().sum())


def _sharing_forecasts(case: Case, bare: Case) -> tuple[Planner, Planner]:
    """The second borrows the first one's price forecasts. Not those of PV: a plant that curtails more learns less."""
    lender, borrower = planner_for(case), planner_for(bare)
    if lender.strategy.needs_prices:
        made = _Made()
        lender.prices, borrower.prices = _Lent(lender.prices, made), _Borrowed(borrower.prices, made)
    return lender, borrower


class _Lent:
    def __init__(self, forecaster: PriceForecaster, made: _Made) -> None:
        self._forecaster, self._made = forecaster, made

    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PriceForecast:
        forecast = self._forecaster.predict(knowledge, edges_s)
        self._made.append((knowledge.now_s, edges_s, forecast))
        return forecast


class _Borrowed(_Lent):
    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PriceForecast:
        """The latest forecast that had been made by now, or one of its own if that does not cover the edges."""
        while len(self._made) > 1 and self._made[1][0] <= knowledge.now_s:
            self._made.popleft()
        if self._made:
            made_s, made_edges_s, forecast = self._made[0]
            if made_s <= knowledge.now_s and made_edges_s[0] <= edges_s[0] and edges_s[-1] <= made_edges_s[-1]:
                return PriceForecast(**_part(vars(forecast), slice(*made_edges_s.searchsorted(edges_s[[0, -1]]))))
        return self._forecaster.predict(knowledge, edges_s)


def _part(values: Any, periods: slice) -> Any:
    if isinstance(values, dict):
        return {name: _part(each, periods) for name, each in values.items()}
    return values[periods]
