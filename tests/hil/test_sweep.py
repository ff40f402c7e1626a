import json
import socket
import subprocess
from contextlib import closing

import psutil
import pytest

from controller.errors import InputError
from hil import sweep as sweeps
from hil.rigs.cases import make_case
from hil.rigs.programs import command
from hil.rigs.waiting import block_until
from hil.sweep import Failure, results, summaries, sweep
from tests.support import ROOT
from tests.support.sweep_jobs import inverse, linger


@pytest.fixture
def cluster(tmp_path):
    """A real Dask scheduler and two workers on loopback. The workers' folder holds none of the sweep's files."""
    card, quiet = tmp_path / "scheduler.json", {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    common = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", card
    worker = command("dask", "worker", *common, "--no-nanny", "--nthreads", 2, "--local-directory", tmp_path)
    started = [subprocess.Popen(command("dask", "scheduler", *common, "--port", 0), **quiet)]
    try:
        block_until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        started += [subprocess.Popen(worker, cwd=tmp_path, **quiet) for _ in range(2)]
        yield json.loads(card.read_text())["address"], started[0]
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_one_process_a_pool_and_a_cluster_give_the_same_results(cluster, tmp_path):
    scheduler, process = cluster
    calendar = tmp_path / "own.toml"
    calendar.write_text((ROOT / "controller/market/calendars/mibel-8.toml").read_text())
    case = make_case({"market.calendar": str(calendar)}, days=1, history_days=2, prices=True)
    cases = [case.with_settings({"battery.capacity_mwh": capacity_mwh}) for capacity_mwh in (1, 2, 3, 4, 5, 6)]
    calendar.unlink()
    alone = summaries(cases, workers=1)
    assert alone[0]["unfirmed_pct"] > alone[-1]["unfirmed_pct"]
    assert summaries(cases, workers=2) == alone
    assert summaries(cases, scheduler=scheduler) == alone
    assert dict(sweep(float, ["x", "1"], scheduler=scheduler)) == {
        0: Failure("ValueError: could not convert string to float: 'x'"),
        1: 1.0,
    }

    outcomes = sweep(float, ["1"] * 20, scheduler=scheduler)
    assert next(outcomes)[1] == 1
    process.kill()
    process.wait()
    assert [outcome for _, outcome in outcomes] == [Failure(f"the scheduler at {scheduler} went away")] * 19


def test_a_job_that_fails_or_dies_spares_the_rest():
    outcomes = dict(sweep(inverse, [1, "die", 0, 2, "bad", 4], workers=2))
    assert [outcomes[row] for row in (0, 3, 5)] == [1, 0.5, 0.25]
    assert "terminated abruptly" in outcomes[1].reason
    assert outcomes[2] == Failure("ZeroDivisionError: division by zero")
    assert outcomes[4] == Failure("bad input", bad_input=True)


def test_results_raise_bad_input_as_such():
    with pytest.raises(InputError, match="bad input"):
        results(inverse, [1, "bad"], workers=1)


def test_workers_end_with_the_sweep(tmp_path):
    card = tmp_path / "pid"
    with closing(sweep(linger, [None, card], workers=2)) as outcomes:
        assert next(outcomes) == (0, None)
        block_until(lambda: card.exists() and card.read_text())
    assert not psutil.pid_exists(int(card.read_text()))


def test_an_absent_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(sweeps, "_CONNECT_S", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(InputError, match=f"--scheduler {address}: no Dask scheduler"):
            results(inverse, [1], scheduler=address)
