"""Seeded histories of crashes, full disks, lost messages, wrong clocks and restores, judged by an observer.

python -m benchmarks.exactly_once [HISTORIES] [FIRST SEED]
"""

import asyncio
import logging
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import structlog

from hil.rigs.histories import Histories
from hil.rigs.observer import ViolationError


async def violations(histories: Histories, seeds: range) -> int:
    count = 0
    for seed in seeds:
        try:
            await histories.play(seed)
        except ViolationError as error:
            count += 1
            print(error, *error.__notes__, flush=True)
    return count


def main(count: int = 10_000, first: int = 0) -> None:
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))
    with TemporaryDirectory() as folder:
        histories = Histories(Path(folder))
        found = asyncio.run(violations(histories, range(first, first + count)))
    print(*(f"{times:9,} {event}" for event, times in sorted(histories.counts.items())), sep="\n")
    print(f"{found} of {count:,} histories broke a promise, in {time.process_time():.0f} s of CPU")
    sys.exit(bool(found))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
