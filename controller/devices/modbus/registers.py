"""Numbers as 16-bit Modbus words, high word first."""

import struct
from collections.abc import Sequence
from math import isfinite
from typing import Literal, get_args

RegisterType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]

_NUMBERS = {kind: struct.Struct(f">{code}") for kind, code in zip(get_args(RegisterType), "hHiIqQfd", strict=True)}
WIDTH = {kind: number.size // 2 for kind, number in _NUMBERS.items()}
_WORDS = {kind: struct.Struct(f">{width}H") for kind, width in WIDTH.items()}

# SunSpec's "not implemented" values, which most other devices use too. A float's is NaN.
MARKER = {
    kind: 2 ** (16 * width) - 1 if kind.startswith("u") else -(2 ** (16 * width - 1))
    for kind, width in WIDTH.items()
    if "int" in kind
}


def decode(kind: RegisterType, words: Sequence[int]) -> float | None:
    """The number in these words, or None for the type's "not implemented" marker."""
    number = unpack(kind, words)
    return None if number == MARKER.get(kind) or not isfinite(number) else number


def unpack(kind: RegisterType, words: Sequence[int]) -> float:
    """The number in these words, marker or not."""
    number: float = _NUMBERS[kind].unpack(_WORDS[kind].pack(*words))[0]
    return number


def encode(kind: RegisterType, number: float) -> list[int]:
    """Rounds towards zero and stops at the type's range, so a command never grows, wraps or becomes a marker."""
    if kind in MARKER:
        marker = MARKER[kind]
        least, most = (0, marker - 1) if marker > 0 else (marker + 1, -marker - 1)
        number = min(max(int(round(number, 6)), least), most)  # round first: 0.29 * 100 is just below 29
    return list(_WORDS[kind].unpack(_NUMBERS[kind].pack(number)))


def encode_exactly(kind: RegisterType, count: float) -> list[int]:
    """For constants, which may be the type's marker."""
    if kind not in MARKER:
        return encode(kind, count)
    return [int(count) >> 16 * place & 0xFFFF for place in reversed(range(WIDTH[kind]))]


def decode_text(words: Sequence[int]) -> str | None:
    text = struct.pack(f">{len(words)}H", *words).partition(b"\0")[0].decode(errors="replace")
    return "".join(filter(str.isprintable, text)).strip() or None
