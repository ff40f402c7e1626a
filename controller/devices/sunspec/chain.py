"""A device's chain of SunSpec models, and the values in one model."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from controller.devices.driver import DeviceError, UnsupportedError
from controller.devices.modbus.connection import Piece, RefusedError, Unit
from controller.devices.modbus.registers import WIDTH, decode, decode_text, encode
from controller.devices.sunspec.points import POINTS

MARKER = [0x5375, 0x6E53]  # "SunS"
END = 0xFFFF
_BASES = (40000, 0, 50000)
_MOST_MODELS = 200
_NO_SCALE = 0x8000

# One request covers every point in use with its scale factor, so that the two always belong together.
_SPAN = {
    model: max(max(point.offset + WIDTH[point.type], (point.scale or 0) + 1) for point in points.values())
    for model, points in POINTS.items()
}


@dataclass(frozen=True)
class Block:
    """A model's registers at one instant."""

    model: int
    address: int
    words: list[int]
    refused: frozenset[int] = frozenset()  # the offsets that could not be read

    def __getitem__(self, name: str) -> float | None:
        """The point's value with its scale factor applied, or None if either is not implemented."""
        factor = self._factor(name)
        if factor is None or POINTS[self.model][name].offset in self.refused:
            return None
        raw = decode(POINTS[self.model][name].type, self.raw(name))
        return None if raw is None else raw * factor

    def can_take(self, name: str) -> bool:
        """Whether a value can be encoded. Some devices read a control as not implemented until it is first written."""
        return self._factor(name) is not None

    def raw(self, name: str) -> list[int]:
        point = POINTS[self.model][name]
        return self.words[point.offset : point.offset + WIDTH[point.type]]

    def encoded(self, name: str, value: float) -> list[int]:
        factor = self._factor(name)
        if factor is None:
            raise DeviceError(f"model {self.model} gives no scale factor for {name}")
        return encode(POINTS[self.model][name].type, value / factor)

    def rounded(self, name: str, value: float) -> float:
        """The value as the device would hold it."""
        return (decode(POINTS[self.model][name].type, self.encoded(name, value)) or 0) * (self._factor(name) or 0)

    def differing(self, values: Mapping[str, float]) -> dict[str, float]:
        return {name: value for name, value in values.items() if self.raw(name) != self.encoded(name, value)}

    def _factor(self, name: str) -> float | None:
        point = POINTS[self.model].get(name)
        if point is None or max(point.offset + WIDTH[point.type] - 1, point.scale or 0) >= len(self.words):
            return None
        if point.scale is None:
            return 1
        exponent = (self.words[point.scale] ^ 0x8000) - 0x8000
        return 10.0**exponent if -10 <= exponent <= 10 else None


@dataclass(frozen=True)
class Chain:
    unit: Unit
    ids: list[int]
    places: dict[int, tuple[int, int]]  # the address and the length of the first model with each id
    _pieces: dict[int, list[Piece]] = field(default_factory=dict)  # for the models that cannot be read whole

    def first(self, models: Iterable[int]) -> int | None:
        return next((model for model in models if model in self.places), None)

    async def read(self, model: int) -> Block:
        """In one request if the device allows it. A point that it refuses counts as not implemented."""
        address, length = self.places[model]
        count = min(_SPAN[model], length + 2)
        if model in self._pieces:
            block = await self._read_pieces(model, count)
        else:
            try:
                block = Block(model, address, await self.unit.read(address, count))
            except RefusedError:
                await self.unit.read(address, 2)  # a device that refuses even the header has no gap, but a fault
                block = await self._read_pieces(model, count)
        if block.words[0] != model:
            raise DeviceError(f"model {model} is no longer at address {address}")
        return block

    async def _read_pieces(self, model: int, count: int) -> Block:
        address = self.places[model][0]
        pieces = self._pieces.get(model) or [_in_use(model, address, count)]
        found, asked = await self.unit.read_around(pieces, "holding")
        # Some SMA never serve the ramp time, and control does without it.
        ramps = {address + point.offset for name, point in POINTS[model].items() if name.endswith("RmpTms")}
        self._pieces[model] = [piece for piece in asked if piece[0].start not in ramps - found.keys()]
        words = [found.get(address + offset, _NO_SCALE) for offset in range(count)]
        return Block(model, address, words, frozenset(each for each in range(count) if address + each not in found))

    async def read_present(self, models: Iterable[int]) -> dict[int, Block]:
        return {model: await self.read(model) for model in models if model in self.places}

    async def write(self, block: Block, values: Mapping[str, float]) -> None:
        """In the order given. Points that follow one another go in one request, and so change together."""
        runs: list[tuple[int, list[int]]] = []
        for name, value in values.items():
            address, words = block.address + POINTS[block.model][name].offset, block.encoded(name, value)
            if runs and runs[-1][0] + len(runs[-1][1]) == address:
                runs[-1][1].extend(words)
            else:
                runs.append((address, words))
        for address, words in runs:
            await self.unit.write(address, words)

    async def identity(self) -> tuple[str | None, str | None]:
        """The manufacturer and the model's name."""
        if 1 not in self.places or self.places[1][1] < 32:
            return None, None
        words = await self.unit.read(self.places[1][0], 34)
        return decode_text(words[2:18]), decode_text(words[18:])


def _in_use(model: int, address: int, count: int) -> Piece:
    """The addresses of the header, and of the points and scale factors among the model's first `count` registers."""
    points = POINTS[model].values()
    widths = {0: 2} | {point.offset: WIDTH[point.type] for point in points}
    widths |= {point.scale: 1 for point in points if point.scale}
    return [range(address + at, address + at + width) for at, width in sorted(widths.items()) if at + width <= count]


async def scan(unit: Unit) -> Chain:
    """Walks the chain of models. Raises DeviceError."""
    chain, address = Chain(unit, [], {}), await _find_base(unit) + 2
    with suppress(RefusedError):  # some chains just stop, with no end model
        while address < END and len(chain.ids) < _MOST_MODELS:
            model, length = await unit.read(address, 2)
            if model in (0, END) or address + length + 1 > END:
                break
            chain.ids.append(model)
            chain.places.setdefault(model, (address, length))
            address += length + 2
    return chain


async def _find_base(unit: Unit) -> int:
    failure: DeviceError | None = None
    for base in _BASES:
        try:
            if await unit.read(base, 2) == MARKER:
                return base
        except RefusedError:
            continue
        except DeviceError as error:  # some devices answer a wrong address with silence or a general failure
            failure = failure or error
    raise failure or UnsupportedError(
        "no SunSpec marker at 40000, 0 or 50000: check the unit id, or use a register map"
    )
