"""Answers a request with forecasts, a plan and bids. Whatever fails, it falls back on something simpler."""

from functools import cached_property
from pkgutil import resolve_name
from typing import Any

import numpy as np

from controller.config import Site
from controller.forecast import PriceForecaster, PvForecast, PvForecaster
from controller.forecast.generation import generation_forecaster, with_outages
from controller.market.calendar import Calendar
from controller.market.reserves.offers import ReserveOffer
from controller.market.reserves.rules import ReserveGate
from controller.methods import PRICE_FORECASTERS, STRATEGIES
from controller.series import Ints
from controller.strategy import Curves, Plan, Strategy, warranty
from controller.strategy.bidding import make_grouped_bids
from controller.strategy.outlook import Outlook
from controller.strategy.papers.cardo_miota import CardoMiota
from controller.strategy.problem import Problem, Request, slot_edges_s
from controller.times import HOUR_S

_BEYOND_RESERVES_S = 8 * HOUR_S  # enough to tell what the last block's energy is worth


def build(entry: str, site: Site) -> Any:
    """A method from its entry in `controller.methods`."""
    return resolve_name(entry)(site)


class Planner:
    def __init__(
        self,
        site: Site,
        calendar: Calendar,
        auto_solver: str = "ecos",
        pv: PvForecaster | None = None,
        prices: PriceForecaster | None = None,
        strategy: Strategy | None = None,
    ) -> None:
        """The last three replace what the site file names: the test bench passes hindsight in this way."""
        self._site, self._calendar, self._given_prices = site, calendar, prices
        self._solver = auto_solver if site.control.solver == "auto" else site.control.solver
        self._pv = generation_forecaster(site, site.control.forecast, pv)
        self.strategy: Strategy = strategy or build(STRATEGIES[site.control.strategy], site)

    @cached_property
    def prices(self) -> PriceForecaster:
        return self._given_prices or build(PRICE_FORECASTERS[self._site.control.price_forecast], self._site)

    def plan(self, request: Request) -> Outlook:
        problem, gate = self.problem(request), request.gate
        if request.reserve_gate:
            return self._offer_reserves(problem, request.reserve_gate)
        plan = self._first_plan(problem).at_meter(problem.connection)
        starts_s, wanted_mw = problem.edges_s[problem.traded], plan.position_mw[problem.traded]
        curves = plan.curves[problem.traded] if plan.curves else None
        wanted = starts_s, wanted_mw, curves, plan.timings
        bids = make_grouped_bids(self._site, self._calendar, request, gate, *wanted) if gate else []
        prices = vars(problem).get("prices")  # only if the strategy asked for them
        return Outlook(
            made_s=request.knowledge.now_s,
            gate=gate,
            edges_s=problem.edges_s,
            plan=plan,
            bids=bids,
            pv=problem.pv,
            prices=prices,
            failures=tuple(problem.failures),
            replan_s=self.strategy.replan_s,
            stands_until_s=self._stands_until_s(problem, plan),
        )

    def problem(self, request: Request) -> Problem:
        calendar, knowledge, failures = self._calendar, request.knowledge, list[str]()
        start_s = calendar.period_start_s(request.from_s)
        if request.reserve_gate:
            end_s = request.reserve_gate.edges_s[-1] + _BEYOND_RESERVES_S
        else:
            end_s = request.gate.end_s if request.gate else calendar.locked_until_s(request.from_s)
            end_s = self.strategy.horizon_s(calendar, request.from_s, max(end_s, start_s + calendar.period_s))
        edges_s = np.arange(start_s, end_s + 1, calendar.period_s)
        pv = self._forecast_pv(request, slot_edges_s(request.from_s, end_s), failures)
        return Problem(
            self._site,
            calendar,
            request,
            edges_s,
            pv,
            lambda: self.prices.predict(knowledge, edges_s),
            self._solver,
            failures,
        )

    def _offer_reserves(self, problem: Problem, gate: ReserveGate) -> Outlook:
        """The fallback is to offer nothing, as does a strategy that has no `offer_reserves`."""
        offers, unplanned = list[ReserveOffer](), Plan(problem.held_mw, np.full(len(problem), problem.energy_mwh))
        try:
            offers = offer(problem, gate) if (offer := getattr(self.strategy, "offer_reserves", None)) else []
        except Exception as error:
            problem.failures.append(f"no reserves are offered: {error!r}")
        made_s, failures = problem.request.knowledge.now_s, tuple(problem.failures)
        return Outlook(
            made_s, None, problem.edges_s, unplanned, [], problem.pv, None, failures, None, reserve_offers=offers
        )

    def _stands_until_s(self, problem: Problem, plan: Plan) -> int:
        stands_until_s = getattr(self.strategy, "stands_until_s", None)
        return stands_until_s(problem) if stands_until_s and not plan.curves and not problem.failures else 0

    def _forecast_pv(self, request: Request, edges_s: Ints, failures: list[str]) -> PvForecast:
        knowledge, outages = request.knowledge, request.conditions.outages(self._site)
        try:
            forecast = with_outages(self._site, self._pv, outages).predict(knowledge, edges_s)
            if not np.isfinite(forecast.mean_mw).all():
                raise ValueError("its forecast is not finite")
        except Exception as error:  # a gate must not be missed, whatever the cause
            failures.append(f"forecast {self._site.control.forecast} failed: {error!r}")
            plain = generation_forecaster(self._site, "persistence")
            forecast = with_outages(self._site, plain, outages).predict(knowledge, edges_s)
        return forecast

    def _first_plan(self, problem: Problem) -> Plan:
        for name, strategy in ((self._site.control.strategy, self.strategy), ("cardo-miota", CardoMiota(self._site))):
            try:
                return _checked(_within_warranty(strategy, problem), problem)
            except Exception as error:  # as above
                problem.failures.append(f"strategy {name} failed: {error!r}")
        return _sell_forecast(problem)


def _within_warranty(strategy: Strategy, problem: Problem) -> Plan:
    """A strategy that does not ration the cycles itself goes without the battery while they are spent."""
    if getattr(strategy, "rations_cycles", False) or not warranty.is_spent(problem):
        return strategy.plan(problem)
    return warranty.resting(strategy.plan(warranty.without_battery(problem)), problem)


def _checked(plan: Plan, problem: Problem) -> Plan:
    for name, values in vars(plan).items():
        if name == "timings":
            continue
        if values is not None and len(values) != len(problem):
            raise ValueError(f"{name} does not cover the periods")
        tables = vars(values).values() if isinstance(values, Curves) else [values]
        if values is not None and name != "position_mw" and any(np.isnan(table).any() for table in tables):
            raise ValueError(f"{name} is not a number")
    return plan


def _sell_forecast(problem: Problem) -> Plan:
    position_mw = np.concatenate([problem.due_mw[: problem.locked], problem.pv_mw[problem.locked :]])
    return Plan(position_mw, problem.follow(position_mw))
