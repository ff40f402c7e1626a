"""The daemon's daily pruning of its inboxes."""

import os
import threading

import pytest

from controller.config import with_settings
from controller.times import DAY_S, HOUR_S
from tests.support.steady_bench import START_S, steady_bench


@pytest.mark.parametrize(("dry_run", "kept"), [(False, ["new"]), (True, ["new", "old"])])
async def test_old_files_go_an_hour_after_the_start_but_not_in_a_dry_run(tmp_path, dry_run, kept):
    (done := tmp_path / "inbox/done").mkdir(parents=True)
    for name, age_days in (("new", 0), ("old", 900)):
        (done / name).touch()
        os.utime(done / name, (START_S - age_days * DAY_S,) * 2)
    slow = {"control.follow_s": 300, "control.step_s": 900, "control.revert_s": 900}
    async with steady_bench(tmp_path / "state", slow, dry_run=dry_run) as bench:
        bench.site = with_settings(bench.site, {"market.inbox": done.parent})
        await bench.restart()
        await bench.run_for(HOUR_S - 300)
        assert len(list(done.iterdir())) == 2
        await bench.run_for(300)
        for thread in threading.enumerate():
            if thread.name == "pruning":
                thread.join()
    assert sorted(path.name for path in done.iterdir()) == kept
