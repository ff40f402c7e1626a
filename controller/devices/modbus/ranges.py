"""Reading many registers in few requests, around those that a device refuses."""

from collections.abc import Sequence

from controller.devices.modbus.connection import RefusedError, Table, Unit

Piece = Sequence[range]  # the addresses of the values in one request, in order; what lies between them is read too


async def read_around(unit: Unit, pieces: Sequence[Piece], table: Table) -> tuple[dict[int, int], list[Piece]]:
    """The words by address, less those of refused values, and the pieces to ask for next time.

    A piece that is refused is cut at its widest gap, until each part is served or is a single value.
    """
    words: dict[int, int] = {}
    asked: list[Piece] = []
    waiting = list(pieces)
    while waiting:
        piece = waiting.pop(0)
        addresses = range(piece[0].start, max(value.stop for value in piece))
        try:
            words |= zip(addresses, await unit.read(addresses.start, len(addresses), table), strict=True)
        except RefusedError:
            if len(piece) > 1:
                cut = max(range(1, len(piece)), key=lambda place: piece[place].start - piece[place - 1].stop)
                waiting[:0] = piece[:cut], piece[cut:]
                continue
        asked.append(piece)
    return words, asked
