"""Backtests that differ only in battery and strategy make each forecast once: forecasting is most of their work."""

from collections.abc import Iterator, Sequence
from typing import Generic, Protocol, TypeVar

from controller.knowledge import Knowledge
from controller.methods import PRICE_FORECASTERS, PV_FORECASTERS
from controller.runs.run import Run
from controller.series import Ints
from controller.strategy.planner import Planner, build
from hil.backtest import backtest
from hil.case import Case
from hil.yardsticks.hindsight import hindsight_prices, hindsight_pv

Forecast = TypeVar("Forecast", covariant=True)


class _Forecaster(Protocol[Forecast]):
    def predict(self, knowledge: Knowledge, edges_s: Ints) -> Forecast: ...


class _Remembered(Generic[Forecast]):
    """Repeats what was forecast at the same moment for the same periods."""

    def __init__(self, forecaster: _Forecaster[Forecast]) -> None:
        self._forecaster = forecaster
        self._made: dict[tuple[float, bytes], Forecast] = {}

    def predict(self, knowledge: Knowledge, edges_s: Ints) -> Forecast:
        question = knowledge.now_s, edges_s.tobytes()
        if question not in self._made:
            self._made[question] = self._forecaster.predict(knowledge, edges_s)
        return self._made[question]


def backtests(cases: Sequence[Case]) -> Iterator[Run]:
    """All on the forecasters and the data of the first."""
    first, site = cases[0], cases[0].site
    pv = _Remembered(hindsight_pv(first) or build(PV_FORECASTERS[site.control.forecast], site))
    prices = _Remembered(hindsight_prices(first) or build(PRICE_FORECASTERS[site.control.price_forecast], site))
    for case in cases:
        yield backtest(case, Planner(case.site, case.calendar, "daqp", pv, prices))
