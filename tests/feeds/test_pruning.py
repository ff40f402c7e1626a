"""What the inboxes keep of the files that they have taken."""

import os
import time

import pytest

from controller.feeds.drop_folder import DropFolder
from controller.feeds.running import prune_inboxes
from controller.times import DAY_S
from hil.rigs.cases import make_site

NOW_S = time.time()


@pytest.fixture
def site(tmp_path):
    inboxes = {"market.inbox": tmp_path / "schedules", "feeds.inbox": tmp_path / "feeds"}
    return make_site(inboxes | {"journal.retention_days": 30})


def put(folder, *ages_days):
    folder.mkdir(parents=True, exist_ok=True)
    for age_days in ages_days:
        (path := folder / str(age_days)).write_text("x")
        os.utime(path, (NOW_S - age_days * DAY_S,) * 2)


def ages(folder):
    return sorted(int(path.name) for path in folder.iterdir() if path.is_file())


def test_only_what_was_filed_before_the_retention_goes(site, tmp_path):
    shelves = [tmp_path / name for name in ("schedules/done", "schedules/refused", "feeds/forecast/done")]
    for folder in [*shelves, tmp_path / "schedules"]:
        put(folder, 0, 29, 31, 500)
    prune_inboxes(site, NOW_S)
    assert [ages(shelf) for shelf in shelves] == [[0, 29]] * 3
    assert ages(tmp_path / "schedules") == [0, 29, 31, 500]  # not taken yet


def test_a_clock_that_is_years_ahead_empties_nothing(site, tmp_path):
    put(done := tmp_path / "schedules/done", *range(30))
    prune_inboxes(site, NOW_S + 3650 * DAY_S)
    assert ages(done) == list(range(30))

    put(done, -3650)  # filed under the wrong date
    prune_inboxes(site, NOW_S + 3650 * DAY_S)
    assert ages(done) == [-3650, *range(23)]


async def test_a_file_with_an_old_date_is_kept_from_when_it_was_taken(site, tmp_path):
    async def take(file):
        return None

    put(tmp_path / "schedules", 500)
    put(tmp_path / "schedules/done", 0)
    inbox = DropFolder(tmp_path / "schedules", take)
    await inbox.take_settled_files()
    await inbox.take_settled_files()
    prune_inboxes(site, NOW_S)
    assert ages(tmp_path / "schedules/done") == [0, 500]
