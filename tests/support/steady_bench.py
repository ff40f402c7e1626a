"""A daemon on the bench under a steady sun, with a plain planner, so that what it must do can be worked out by hand."""

from functools import partial
from itertools import count

from controller.journal import queries
from controller.market.calendar import load_calendar
from controller.remote.commands import parse
from controller.series import Series
from controller.times import DAY_S, HOUR_S, from_iso, iso
from hil.case import Case
from hil.loop import Bench
from hil.rigs.cases import make_site
from hil.rigs.daemon_process import write_site
from hil.simulator import Fault, Scenario
from tests.support.planners import Flat, InlineWorker

START_S = from_iso("2026-05-12T09:00:00Z")
GATE_S = START_S + HOUR_S  # the day-ahead gate, at noon in Madrid
TOMORROW_S = from_iso("2026-05-12T22:00:00Z")
PV_MW, BID_MW = 4.0, 2.5
BAND_MW = 0.55  # how far under a binding limit the untuned loop stays
METER = {"meter.devices": [{"host": "meter"}]}

_SETTINGS = {
    "market.calendar": "day-ahead",
    "market.commitment": "bids",
    "control.follow_s": 20,
    "control.revert_s": 60,
}
_ids = count()


def steady_bench(
    folder,
    settings=None,
    faults=(),
    start_s=START_S,
    hours=6,
    history_days=0,
    worker=InlineWorker,
    pv_mw=PV_MW,
    **options,
):
    """It starts with no position. `faults` are given as the fields of `Fault`."""
    site = make_site(_SETTINGS | (settings or {}))
    calendar, first_s, end_s = (
        load_calendar(site.market.calendar),
        start_s - history_days * DAY_S,
        start_s + hours * HOUR_S,
    )
    starts_s = range(first_s, end_s + DAY_S, 300)
    case = Case(site, calendar, Series.of(starts_s, 300, [pv_mw] * len(starts_s)), start_s, end_s)
    scenario = Scenario(fault=tuple(Fault(**fault) for fault in faults)) if faults else None
    planner = partial(Flat, site, calendar, folder, BID_MW)
    return Bench(case, folder, scenario, worker=worker(planner), open_bids=False, **options)


async def command(bench, name, **fields):
    """As if it came over MQTT, followed by the cycle that it sets off."""
    await bench.daemon.facade.apply(parse(f"cmd/{name}", {"id": f"c{next(_ids)}", **fields}))
    await bench.turn()


async def commit(bench, mw, start_s=START_S, hours=1):
    await command(bench, "schedule", periods=[{"start": iso(start_s + n * HOUR_S), "mw": mw} for n in range(hours)])


def site_file(bench, changes):
    """The bench's own site, as a file."""
    given = bench.site.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    flat = {f"{name}.{key}": value for name, keys in given.items() if keys for key, value in keys.items()}
    return write_site(bench.folder / "site.toml", flat | changes)


async def stored(bench, query, *arguments):
    await bench.daemon.journal.flush()
    return await bench.daemon.journal.read(query, *arguments)


async def stored_steps(bench):
    return await stored(bench, lambda db: list(queries.steps(db, 0, 2**40)))


def alarms(bench):
    return set(bench.daemon.alarms.active)


async def boot_with_clock_off(bench, offset_s):
    await bench.stop()
    now_s = bench.clock.now_s
    bench.clock.now_s = lambda: now_s() + offset_s
    await bench.start()
    return lambda: setattr(bench.clock, "now_s", now_s)
