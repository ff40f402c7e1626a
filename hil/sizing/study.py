"""A sizing's backtests so far, and the means to run more."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from hil.case import Case
from hil.sizing.grid import Grid, Size, Variant
from hil.sizing.runs import Bench, Outcome, run_all
from hil.sizing.tables import runs_table, sizes_table
from hil.sweep import Failure


@dataclass(eq=False)
class Study:
    case: Case
    grid: Grid
    folder: Path
    bench: Bench = field(default_factory=Bench)
    workers: int | None = None
    scheduler: str | None = None
    outcomes: dict[Variant, Outcome | Failure] = field(default_factory=dict)

    @property
    def priced(self) -> bool:
        """Whether the battery has a capital cost, so that sizes are appraised."""
        return all(self.case.with_settings(each).site.finance.has_costs for each in self.grid.variations.values())

    def case_of(self, size: Size) -> Case:
        return self.grid.case_of(self.case, size)

    def run(self, sizes: Iterable[Size]) -> dict[Variant, Outcome | Failure]:
        cases = self.grid.cases(self.case, sizes)
        return run_all(cases, self.bench, self.folder / "runs", self.workers, self.scheduler)

    def add(self, sizes: Iterable[Size]) -> None:
        """Raises InputError if no run at all can be made of the input."""
        self.outcomes |= self.run(sizes)
        failures = [each for each in self.outcomes.values() if isinstance(each, Failure) and each.bad_input]
        if failures and len(failures) == len(self.outcomes):
            raise failures[0].error()

    def years_of(self, size: Size) -> list[Outcome]:
        return [each for variant, each in self.outcomes.items() if variant.size == size and isinstance(each, Outcome)]

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A row for each run, and a row for each size."""
        runs = runs_table(self.case, self.grid, self.outcomes, self.priced)
        return runs, sizes_table(self.case, self.grid, runs)
