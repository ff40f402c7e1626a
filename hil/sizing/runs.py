"""Runs a sweep's cases, and keeps each result on disk under a fingerprint of all that went into it."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, is_dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import structlog
from pydantic import BaseModel

import controller
import hil
from controller.folders import write_whole
from controller.runs.folder import make_folder
from controller.runs.headline import applicable
from controller.runs.report.daily_charts import soc_map
from controller.runs.summary import summarise
from controller.series import Floats
from hil.case import Case
from hil.running import run_case
from hil.sizing.earnings import Months, earnings
from hil.sweep import Failure, sweep

if TYPE_CHECKING:
    from hil.simulator import Scenario

log = structlog.get_logger()

Variant = TypeVar("Variant")

_VERSION = 2


@dataclass(frozen=True, eq=False)
class Outcome:
    figures: dict[str, Any]  # the summary's single values
    days: list[str]
    soc_pct: Floats  # a row for each day
    months: Months


@dataclass(frozen=True)
class Bench:
    """How each case is run."""

    hil: bool = False
    faults: "Scenario | None" = None


def outcome_of(bench: Bench, case: Case) -> Outcome:
    run = run_case(case, bench.hil, bench.faults)
    days, soc_pct = soc_map(run)
    figures = {name: value for name, value in applicable(summarise(run)).items() if not isinstance(value, dict | list)}
    earned, months = earnings(case, run)
    return Outcome(figures | earned, days, soc_pct.round(), months)


def run_all(
    cases: Mapping[Variant, Case], bench: Bench, folder: Path, workers: int | None = None, scheduler: str | None = None
) -> dict[Variant, Outcome | Failure]:
    """Runs those cases that `folder` does not hold yet. A failure is not kept, so it is tried again next time."""
    make_folder(folder)
    paths = {variant: folder / f"{fingerprint(bench, case)}.json" for variant, case in cases.items()}
    alike = {path: cases[variant] for variant, path in paths.items()}  # as are those that differ in the finance alone
    done: dict[Path, Outcome | Failure] = {path: kept for path in alike if (kept := _read(path))}
    missing = [path for path in alike if path not in done]
    if done and missing:
        log.info("runs with unchanged inputs are reused", reused=len(done), to_run=len(missing))
    jobs = [alike[path] for path in missing]
    with closing(sweep(partial(outcome_of, bench), jobs, workers, scheduler)) as outcomes:
        for row, outcome in outcomes:
            done[missing[row]] = outcome
            if isinstance(outcome, Outcome):
                _write(missing[row], outcome)
    return {variant: done[path] for variant, path in paths.items()}


def fingerprint(bench: Bench, case: Case) -> str:
    """Changes with the data, the settings, the calendar's rules and the program itself."""
    digest = hashlib.sha256(_program_digest())
    for part in _parts([bench, replace(case, files=())]):
        digest.update(len(part).to_bytes(8) + part)
    return digest.hexdigest()[:24]


def _parts(value: object) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, BaseModel):
        yield value.model_dump_json(exclude={"site": {"state_dir"}, "finance": True}).encode()
    elif is_dataclass(value):
        yield from _parts(vars(value))
    elif isinstance(value, Mapping):
        yield from _parts([(key, value[key]) for key in sorted(value)])
    elif isinstance(value, list | tuple):
        yield from (part for item in value for part in _parts(item))
    else:
        yield repr(value).encode()


@cache
def _program_digest() -> bytes:
    sources = (path for package in (controller, hil) for path in sorted(Path(package.__path__[0]).rglob("*.py")))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


def _read(path: Path) -> Outcome | None:
    try:
        kept = json.loads(path.read_bytes())
        if kept["version"] == _VERSION:
            return Outcome(dict(kept["figures"]), kept["days"], np.array(kept["soc_pct"], np.float64), kept["months"])
    except (OSError, ValueError, KeyError, TypeError):
        pass  # absent or damaged: it is run again
    return None


def _write(path: Path, outcome: Outcome) -> None:
    soc_pct = [[None if np.isnan(value) else int(value) for value in day] for day in outcome.soc_pct.tolist()]
    kept = vars(outcome) | {"version": _VERSION, "soc_pct": soc_pct}
    write_whole(path, json.dumps(kept, separators=(",", ":")))
