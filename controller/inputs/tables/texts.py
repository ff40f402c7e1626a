"""A column of text, packed in blocks. Ten years of minutes would take a gigabyte as Python's strings."""

import marshal
import zlib
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain, compress, islice

import numpy as np

from controller.series import Bools

_BLOCK_ROWS = 2**14
_SAMPLE_ROWS = 200


class Texts:
    def __init__(self, texts: Iterable[str] = ()) -> None:
        self._packed: list[bytes] = []
        self._edges = [0]
        self._open: tuple[int, list[str]] = -1, []
        remaining = iter(texts)
        while block := list(islice(remaining, _BLOCK_ROWS)):
            self.extend(block)

    def extend(self, block: list[str]) -> None:
        if block:
            self._packed.append(zlib.compress(marshal.dumps(block, 2), 1))
            self._edges.append(len(self) + len(block))

    def blocks(self) -> Iterator[tuple[slice, list[str]]]:
        """Each block's row numbers and texts."""
        for index in range(len(self._packed)):
            yield slice(self._edges[index], self._edges[index + 1]), self._unpacked(index)

    def _unpacked(self, index: int) -> list[str]:
        block: list[str] = marshal.loads(zlib.decompress(self._packed[index]))
        return block

    def __len__(self) -> int:
        return self._edges[-1]

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(block for _, block in self.blocks())

    def __getitem__(self, row: int | np.integer) -> str:
        index = int(np.searchsorted(self._edges, row, "right")) - 1
        if self._open[0] != index:
            self._open = index, self._unpacked(index)
        return self._open[1][row - self._edges[index]]

    def first_row(self, text: str) -> int:
        return next(row for row, each in enumerate(self) if each == text)

    def among(self, *texts: str) -> Bools:
        return np.fromiter(map(frozenset(texts).__contains__, self), np.bool_, len(self))

    def kept(self, rows: Bools) -> "Texts":
        return Texts(compress(self, rows))

    @cached_property
    def sample(self) -> list[str]:
        """Some cells that are not blank, from all over the column."""
        each_block, found = max(_SAMPLE_ROWS // max(len(self._packed), 1), 1), []
        for _, block in self.blocks():
            filled = list(filter(None, block))
            found += filled[:: len(filled) // each_block + 1]
        return found
