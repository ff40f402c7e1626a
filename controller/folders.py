"""Puts files in place so that they survive a power cut."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path


def write_whole(path: Path, text: str, is_still_wanted: Callable[[], bool] = lambda: True) -> bool:
    """The file appears whole or not at all. False if it was no longer wanted once it was ready. Raises OSError."""
    draft = path.with_name(f".{path.stem}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
        if not is_still_wanted():
            return False
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)
    return True


def sync_folder(folder: Path) -> None:
    """The file is in place by now, so a share that cannot do this is no failure."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
