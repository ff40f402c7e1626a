"""Runs many variants of a case: on all local cores, or on a Dask cluster that shares no disk with us."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from typing import Any, TypeVar

from controller.console import configure_logs, progress_bar
from controller.runs.summary import summarise
from hil.backtest import backtest
from hil.case import Case

Job = TypeVar("Job")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Failure:
    reason: str


def summary_of(case: Case) -> dict[str, Any]:
    return summarise(backtest(case))


def summaries(cases: Sequence[Case], workers: int | None = None, scheduler: str | None = None) -> list[dict[str, Any]]:
    """Each case's summary, in order, with a progress bar. Raises if a run fails."""
    return results(summary_of, cases, workers, scheduler)


def results(
    work: Callable[[Job], Result], jobs: Sequence[Job], workers: int | None = None, scheduler: str | None = None
) -> list[Result]:
    """Like `summaries`, for any function at a module's top level."""
    done: dict[int, Result] = {}
    with progress_bar(f"{len(jobs)} runs") as progress:
        for row, result in sweep(work, jobs, workers, scheduler):
            if isinstance(result, Failure):
                raise RuntimeError(result.reason)
            done[row] = result
            progress(len(done) / len(jobs))
    return [done[row] for row in range(len(jobs))]


def sweep(
    work: Callable[[Job], Result], jobs: Sequence[Job], workers: int | None = None, scheduler: str | None = None
) -> Iterator[tuple[int, Result | Failure]]:
    if workers == 1:
        yield from enumerate(map(work, jobs))
        return
    with ProcessPoolExecutor(workers or os.cpu_count(), multiprocessing.get_context("spawn"), configure_logs) as pool:
        rows = {pool.submit(work, job): row for row, job in enumerate(jobs)}
        for future in as_completed(rows):
            yield rows[future], future.result()
