"""The folder that `fetch` fills: its tables, and each reply as it came, so that a second run asks only for the rest."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from controller.errors import InputError
from controller.feeds.services import Request, Service


class HistoryFolder:
    """Every method raises InputError where the disk fails."""

    def __init__(self, path: Path) -> None:
        self._path, self._replies = path, path / ".replies"
        self._written = self._replies / "written.txt"  # the checksum of each table that was ever written here

    def prepare(self, names: Iterable[str]) -> None:
        """Refuses a folder in which one of these files is somebody else's, such as measurements in `pv.csv`."""
        with self._disk():
            own = self._written.read_text("ascii", "replace").split() if self._written.exists() else []
            present = [name for name in names if (self._path / name).exists()]
            if others := [name for name in present if _checksum((self._path / name).read_bytes()) not in own]:
                raise InputError(
                    f"{self._path}: fetch would overwrite {', '.join(others)}, which it did not write; "
                    "choose another folder"
                )
            self._replies.mkdir(parents=True, exist_ok=True)

    def write(self, name: str, lines: Iterable[str]) -> None:
        data = "".join(lines).encode()
        with self._disk():
            with self._written.open("a") as file:
                file.write(f"{_checksum(data)}\n")
            self._put(self._path / name, data)

    def kept_reply(self, service: Service, request: Request) -> bytes | None:
        path = self._reply_path(service, request)
        with self._disk():
            return path.read_bytes() if path.exists() else None

    def keep_reply(self, service: Service, request: Request, reply: bytes) -> None:
        with self._disk():
            self._put(self._reply_path(service, request), reply)

    def _reply_path(self, service: Service, request: Request) -> Path:
        """Another place, zone or address is another request."""
        asked = repr((service.base_url, request.path, sorted(request.query.items())))
        return self._replies / f"{service.name}-{_checksum(asked.encode())}"

    def _put(self, path: Path, data: bytes) -> None:
        draft = self._replies / "draft"
        draft.write_bytes(data)
        draft.replace(path)

    @contextmanager
    def _disk(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"{error.filename or self._path}: {error.strerror}") from None


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]
