"""Passwords, tokens and keys. The site file holds only their paths, so settings can be logged and published."""

import os
from pathlib import Path

from pydantic import SecretStr

from controller.errors import InputError

_MOST_BYTES = 16_384


def locate_secret(path: Path, setting: str) -> Path:
    """The file if it can be read, else the systemd credential of the same name. Raises InputError.

    The message leaves out a name that matches no file, which may be the secret itself, typed in the wrong place.
    """
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    for candidate in [path, Path(credentials, path.name)] if credentials else [path]:
        if os.access(candidate, os.R_OK) and candidate.is_file():
            return candidate
    if os.access(path, os.F_OK):
        raise InputError(f"{setting}: {path} is not a file that this user may read")
    folder = f" in {path.parent}" if os.access(path.parent, os.F_OK) else ""
    raise InputError(f"{setting}: there is no such file{folder}, and no systemd credential of that name")


def read_secret(path: Path, setting: str) -> SecretStr:
    """The one line in a file or systemd credential. `setting` is the key that named it. Raises InputError."""
    path = locate_secret(path, setting)
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
        text = raw.decode("utf-8-sig").strip()
    except OSError as error:
        raise InputError(f"{setting}: {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{setting}: {path} is not UTF-8 text") from None
    if not text or not text.isprintable() or len(raw) > _MOST_BYTES:
        raise InputError(f"{setting}: {path} must hold the secret alone, on one line")
    return SecretStr(text)
