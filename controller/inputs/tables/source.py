"""A file's bytes, unpacked and within limits, and the text that they hold."""

import gzip
import io
import re
import zipfile
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import IO

from charset_normalizer import from_bytes

from controller.errors import InputError

# Ten years of 1-minute data are 5.3 million rows: about 150 MiB with one column of values.
MOST_BYTES = 2**31
MOST_ROWS = 30_000_000
MOST_CELLS = 200_000_000
MOST_DEPTH = 32  # of XML elements
MOST_EXPANSION = 200  # tables of measurements pack by 5 to 30 times, and a bomb by 1,000 or more
_FREE_BYTES = 2**24  # up to this size, any expansion is harmless
_OMIE_DAY = r"marginalpdbc_\d{8}\.\d$"  # OMIE packs a year of these, with a version after the dot
_HEAD_CHARACTERS = 2**18

ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, NotImplementedError, ValueError)

_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_NARROW = ["utf_8", "cp1252", "latin_1"]
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"BZh9": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
    b"7z\xbc\xaf": "packed with 7-Zip",
}


@dataclass(frozen=True, eq=False)
class Source:
    """A file's bytes, and its name for messages."""

    name: str
    data: bytes
    most_bytes: int | None = None  # once unpacked, if that is less than any file may have

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name}: {cause}" if line is None else f"{self.name}: line {line}: {cause}")

    @property
    def is_zip(self) -> bool:
        return self.data.startswith(b"PK\x03\x04")

    @cached_property
    def encoding(self) -> str:
        """A table has too few words to tell narrow encodings apart, so of those the first that fits is taken."""
        found = from_bytes(self.data, cp_isolation=_NARROW + _WIDE, threshold=10, preemptive_behaviour=False)
        fitting = [name for each in found for name in each.could_be_from_charset] or _NARROW
        name = fitting[0] if fitting[0] in _WIDE else next(each for each in _NARROW if each in fitting)
        return "utf_8_sig" if name == "utf_8" else name

    def open(self) -> IO[str]:
        return io.TextIOWrapper(io.BytesIO(self.data), self.encoding, errors="replace")

    @cached_property
    def head(self) -> str:
        """Enough of the text to tell its format."""
        return self.open().read(_HEAD_CHARACTERS)

    def text(self) -> str:
        return self.open().read().strip("\ufeff\x1a \t\n")


File = Path | str | Source


def load(file: File) -> Source:
    """The content, out of its gzip or zip file. A workbook stays packed."""
    source = file if isinstance(file, Source) else _read(Path(file))
    for _ in range(2):  # a browser may pack a download that was packed already
        if source.data.startswith(b"\x1f\x8b"):
            source = _gunzip(source)
    if source.is_zip:
        source = _unzip(source)
    for magic, what in _UNREAD.items():
        if source.data.startswith(magic):
            raise source.error(f"it is {what}; save it as CSV or xlsx")
    if not source.is_zip:
        if not source.head.strip():
            raise source.error("the file is empty")
        if source.head.count("\0", 0, 1000) > 2:
            raise source.error("it is not text; save it as CSV or xlsx")
    return source


def _read(path: Path) -> Source:
    kept = io.BytesIO()
    try:
        with path.open("rb") as file:
            while (size := max(path.stat().st_size, kept.tell())) <= MOST_BYTES and kept.write(file.read(2**20)):
                pass  # a pipe has no size until it is read
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if size > MOST_BYTES:
        raise InputError(f"{path}: it is larger than the limit of {MOST_BYTES >> 20} MiB")
    return Source(str(path), kept.getvalue())


def _too_packed(source: Source) -> InputError:
    if source.most_bytes:
        return source.error(f"it unpacks to more than the limit of {source.most_bytes} bytes")
    return source.error(f"it unpacks to over the limit of {MOST_EXPANSION} times its size, or {MOST_BYTES >> 20} MiB")


def _most_unpacked(source: Source, packed_bytes: int) -> int:
    return source.most_bytes or min(max(MOST_EXPANSION * packed_bytes, _FREE_BYTES), MOST_BYTES)


def _gunzip(source: Source) -> Source:
    packed, kept = io.BytesIO(source.data), io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=packed) as file:
            while kept.write(file.read(2**20)):
                if kept.tell() > _most_unpacked(source, packed.tell()):
                    raise _too_packed(source)
    except (OSError, EOFError, zlib.error) as error:
        raise source.error(f"the gzip file is damaged or cut short: {error}") from None
    return replace(source, data=kept.getvalue())


def _unzip(source: Source) -> Source:
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            members = [each for each in archive.infolist() if not each.is_dir() and "__MACOSX" not in each.filename]
            if sum(each.file_size for each in members) > _most_unpacked(source, len(source.data)):
                raise _too_packed(source)
            if "[Content_Types].xml" in archive.namelist():
                return source
            if len(members) > 1 and all(re.search(_OMIE_DAY, each.filename) for each in members):
                latest = {name.rpartition(".")[0]: name for name in sorted(each.filename for each in members)}
                return replace(source, data=b"\n".join(map(archive.read, latest.values())))
            if len(members) != 1:
                raise source.error(f"it is a zip of {len(members)} files, not an xlsx workbook; unpack it first")
            with archive.open(members[0]) as file:
                inner = replace(source, data=file.read(members[0].file_size))
    except ZIP_FAULTS as error:
        raise source.error(f"the zip or xlsx file is damaged or cut short: {error}") from None
    if inner.is_zip:
        raise source.error("it is a zip within a zip; unpack it first")
    return inner
