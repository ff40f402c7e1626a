"""Runs many variants of a case: on all local cores, or on a Dask cluster that shares no disk with us."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from importlib.metadata import version
from itertools import islice
from multiprocessing.connection import Connection
from typing import Any, TypeVar

import structlog

from controller import console
from controller.errors import InputError
from hil.case import Case

log = structlog.get_logger()

Job = TypeVar("Job")
Result = TypeVar("Result")

_CONNECT_S = 10
_ONE_AT_A_TIME = threading.Lock()  # the solvers keep their workspaces, which a Dask worker's threads would share


@dataclass(frozen=True)
class Failure:
    reason: str
    bad_input: bool = False

    def error(self) -> Exception:
        return (InputError if self.bad_input else RuntimeError)(self.reason)


def summary_of(case: Case) -> dict[str, Any]:
    from controller.runs.summary import summarise  # here, so that a worker imports only what its jobs need
    from hil.backtest import backtest

    return summarise(backtest(case))


def summaries(cases: Sequence[Case], workers: int | None = None, scheduler: str | None = None) -> list[dict[str, Any]]:
    """Each case's summary, in order, with a progress bar. Raises if a run fails."""
    return results(summary_of, cases, workers, scheduler)


def results(
    work: Callable[[Job], Result], jobs: Sequence[Job], workers: int | None = None, scheduler: str | None = None
) -> list[Result]:
    """Like `summaries`, for any function at a module's top level."""
    done: dict[int, Result] = {}
    with closing(sweep(work, jobs, workers, scheduler)) as outcomes:
        for row, outcome in outcomes:
            if isinstance(outcome, Failure):
                raise outcome.error()
            done[row] = outcome
    return [done[row] for row in range(len(jobs))]


def sweep(
    work: Callable[[Job], Result], jobs: Sequence[Job], workers: int | None = None, scheduler: str | None = None
) -> Generator[tuple[int, Result | Failure]]:
    """Yields each job's row and outcome as it ends. A job that fails, or that kills its process, spares the rest."""
    if not jobs:
        return
    if scheduler:
        outcomes = _on_cluster(work, jobs, scheduler)
    elif (workers or _cores()) == 1 or len(jobs) == 1:
        outcomes = ((row, _attempt(work, job)) for row, job in enumerate(jobs))
    else:
        outcomes = _in_processes(work, jobs, workers or _cores())
    with closing(outcomes), console.progress_bar(f"Runs: {len(jobs)}") as progress:
        for count, outcome in enumerate(outcomes, 1):
            yield outcome
            progress(count / len(jobs))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _attempt(work: Callable[[Job], Result], job: Job) -> Result | Failure:
    try:
        return work(job)
    except InputError as error:
        return Failure(str(error), bad_input=True)
    except Exception as error:
        log.exception("a run failed")
        return _failure(error)


def _failure(error: BaseException) -> Failure:
    return Failure(f"{type(error).__name__}: {error}")


def _in_processes(
    work: Callable[[Job], Result], jobs: Sequence[Job], workers: int
) -> Generator[tuple[int, Result | Failure]]:
    # A pool for each process, because a process that dies breaks its whole pool.
    context, waiting = multiprocessing.get_context("spawn"), enumerate(jobs)
    running: dict[Future[Result | Failure], tuple[int, ProcessPoolExecutor]] = {}
    lifeline, our_end = context.Pipe(duplex=False)

    def start_next(pool: ProcessPoolExecutor | None) -> None:
        for row, job in islice(waiting, 1):
            pool = pool or pools.enter_context(ProcessPoolExecutor(1, context, _start_worker, (lifeline,)))
            running[pool.submit(_attempt, work, job)] = row, pool

    with ExitStack() as pools, lifeline, our_end:
        for _ in range(workers):
            start_next(None)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                (row, pool), error = running.pop(future), future.exception()
                start_next(None if error else pool)
                yield row, _failure(error) if error else future.result()


def _start_worker(lifeline: Connection) -> None:
    """The worker ends as soon as the sweep does, however that ends: the lifeline closes."""

    def watch() -> None:
        lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    console.configure_logs()
    threading.Thread(target=watch, daemon=True).start()


def _on_cluster(
    work: Callable[[Job], Result], jobs: Sequence[Job], address: str
) -> Generator[tuple[int, Result | Failure]]:
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: install firmsun with the extra "sim"') from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there: {error}") from None

    with client, dask.config.set({"distributed.admin.large-graph-warning-threshold": "2GB"}):
        unfinished = set(range(len(jobs)))
        with suppress(OSError):
            for row, outcome in _fed_to(client, work, jobs):
                unfinished.remove(row)
                yield row, outcome
        yield from ((row, Failure(f"the scheduler at {address} went away")) for row in sorted(unfinished))


def _fed_to(client: Any, work: Callable[[Job], Result], jobs: Sequence[Job]) -> Iterator[tuple[int, Result | Failure]]:
    """A few jobs at a time, each with its data inside its task, so that it can be run again if a worker dies."""
    from distributed import as_completed

    rows: dict[str, int] = {}
    waiting, running = enumerate(jobs), as_completed(loop=client.loop)

    def top_up() -> None:
        for row, job in islice(waiting, max(sum(client.nthreads().values()) + 1 - len(rows), 0)):
            future = client.submit(_on_worker, version("firmsun"), pickle.dumps((work, job)), pure=False)
            rows[future.key] = row
            running.add(future)

    if not client.nthreads():
        log.warning("the cluster has no workers; waiting for one")
    top_up()
    for future in running:
        try:
            outcome = future.result()
        except Exception as error:
            outcome = _failure(error)
        if client.status != "running":
            return
        yield rows.pop(future.key), outcome
        top_up()


def _on_worker(release: str, parcel: bytes) -> object:
    if version("firmsun") != release:
        return Failure(f"a worker has firmsun {version('firmsun')}, and this is {release}", bad_input=True)
    with _ONE_AT_A_TIME:
        return _attempt(*pickle.loads(parcel))
