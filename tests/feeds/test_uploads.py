"""A file that its sender is still writing is left alone, wherever the upload stalls."""

import os

import pytest

from controller.feeds import uploads
from controller.feeds.drop_folder import DropFolder, ReadOnlyFolder

TABLE = "time,power_mw\n2026-06-01T10:00:00Z,4.8\n2026-06-01T11:00:00Z,2"


class Inbox:
    def __init__(self, folder, kind=DropFolder):
        self._taken, self._folder = [], kind(folder, self._take)

    async def _take(self, file):
        self._taken.append(file.path.read_text())

    async def taken(self):
        for _ in range(3):
            await self._folder.take_settled_files()
        return self._taken


@pytest.mark.parametrize("kind", [DropFolder, ReadOnlyFolder])
@pytest.mark.parametrize("stalls_after", [",4", ",4.", ",4.8\n"])
async def test_a_file_waits_until_its_sender_closes_it_and_holds_up_no_other(tmp_path, kind, stalls_after):
    inbox, (first, last, rest) = Inbox(tmp_path, kind), TABLE.partition(stalls_after)
    await inbox.taken()
    with (tmp_path / "a.csv").open("w") as upload:
        print(first + last, end="", file=upload, flush=True)
        (tmp_path / "a.csv").read_text()  # as a virus scanner would
        (tmp_path / "b.csv").write_text("other")
        assert await inbox.taken() == ["other"]
        upload.write(rest)
    assert await inbox.taken() == ["other", TABLE]


async def test_a_whole_file_does_not_wait_for_a_reader_or_for_the_upload_that_it_replaced(tmp_path):
    inbox, path = Inbox(tmp_path), tmp_path / "a.csv"
    await inbox.taken()
    with path.open("w") as stalled:
        print("time,po", end="", file=stalled, flush=True)
        (tmp_path / "a.part").write_text(TABLE)
        (tmp_path / "a.part").rename(path)
        os.truncate(path, len(TABLE))  # a change by name, which no close follows
        with path.open():
            assert await inbox.taken() == [TABLE]


async def test_a_file_that_is_never_closed_is_taken_in_the_end(tmp_path, monkeypatch):
    inbox = Inbox(tmp_path)
    await inbox.taken()
    with (tmp_path / "a.csv").open("w") as upload:
        print(TABLE, end="", file=upload, flush=True)
        assert not await inbox.taken()
        monkeypatch.setattr(uploads, "_LONGEST_STALL_S", 0)
        assert await inbox.taken() == [TABLE]
