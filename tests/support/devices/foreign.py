"""SunSpec devices that share no code with the product: pysunspec2's model definitions behind pymodbus's server."""

import json
import struct
from contextlib import asynccontextmanager
from importlib.resources import files

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from hil.rigs.cases import make_site
from tests.support.devices.rig import Clock, Rig

LIMIT_123 = {"WMaxLimPct_SF": -1, "WMaxLimPct": 100, "WMaxLim_Ena": 0, "WMaxLimPct_RvrtTms": 60}
WATTS_704 = {"WSet_SF": 1, "WSetEna": 0, "WSetMod": 0, "WSet": 9e6, "WSetRvrt": 9e6, "WSetEnaRvrt": 0, "WSetRvrtTms": 0}
PERCENT_704 = {"WSetPct_SF": -1, "WSetEna": 0, "WSetMod": 0, "WSetPct": 90, "WSetPctRvrt": 90, "WSetRvrtTms": 0}
RATES_124 = {"WChaMax_SF": 3, "ChaState_SF": -1, "InOutWRte_SF": -2, "WChaMax": 10e6, "ChaState": 50, "StorCtl_Mod": 0}
RATES_124 |= {"OutWRte": 100, "InWRte": 100, "InOutWRte_RvrtTms": 0, "ChaGriSet": 0}
SOC_713 = {"Pct_SF": -1, "SoC": 50}

_FORMATS = {"int16": ">h", "sunssf": ">h", "int32": ">i", "float32": ">f"}


def definition(model):
    """Each point's definition by name, with its offset."""
    group = json.loads(files("sunspec2").joinpath(f"models/json/model_{model}.json").read_text())["group"]
    points, offset = {}, 0
    for point in group["points"] + [point for inner in group.get("groups", []) for point in inner["points"]]:
        points.setdefault(point["name"], point | {"offset": offset})
        offset += point["size"]
    return points, offset


def not_implemented(point):
    if point["type"] == "float32":
        return [0x7FC0, 0]
    if point["type"].startswith(("int", "sunssf", "pad")):
        return [0x8000] + [0] * (point["size"] - 1)
    return [0 if point["type"].startswith(("acc", "string")) else 0xFFFF] * point["size"]


class Image:
    """Registers from `base` on. It notes each write, and refuses those to the addresses in `read_only`.

    It refuses a read that touches `unreadable`, and a function in `lacks`. Addresses in `reads_as` show that word.
    """

    def __init__(self, base, words):
        self.base, self.words, self.writes, self.read_only = base, list(words), [], set()
        self.unreadable, self.lacks, self.reads_as, self.refusals = set(), set(), {}, 0

    async def hook(self, function, start, address, count, registers, values):
        if refusal := self._refusal(function, set(range(address, address + (len(values) if values else count)))):
            self.refusals += 1
            return refusal
        if values is not None:
            self.words[address - self.base : address - self.base + len(values)] = values
            self.writes.append((address, list(values)))
            self.written(address, len(values))
        registers[self.base - start : self.base - start + len(self.words)] = self.words
        if function in (3, 4):
            for place, word in self.reads_as.items():
                registers[place - start] = word
        return None

    def _refusal(self, function, addresses):
        if function in self.lacks:
            return ExcCodes.ILLEGAL_FUNCTION
        return ExcCodes.ILLEGAL_ADDRESS if addresses & (self.unreadable if function < 5 else self.read_only) else None

    def written(self, address, count):
        pass


def sparse(blocks):
    """From {address: words}. A read of any other register is refused."""
    held = {address + place: word for address, words in blocks.items() for place, word in enumerate(words)}
    addresses = range(min(held), max(held) + 1)
    image = Image(addresses.start, [held.get(each, 0) for each in addresses])
    image.unreadable = set(addresses) - held.keys()
    return image


class Foreign(Image):
    """From {model: {point: value}}, scale factors first. A point that is not given is not implemented."""

    def __init__(self, models, base=40000):
        super().__init__(base, [0x5375, 0x6E53])
        self.points, self.history = {}, []
        for model, values in {1: {}, **models}.items():
            points, length = definition(model)
            start = len(self.words)
            self.words += [0xFFFF] * length
            for name, point in points.items():
                self.points[model, name] = point | {"offset": start + point["offset"]}
                self._store(model, name, not_implemented(point))
            for name, value in {"ID": model, "L": length - 2, **values}.items():
                self[model, name] = value
        self.words += [0xFFFF, 0]

    def address(self, model, name):
        return self.base + self.points[model, name]["offset"]

    def __getitem__(self, key):
        point = self.points[key]
        words = self.words[point["offset"] : point["offset"] + point["size"]]
        if words == not_implemented(point):
            return None
        data = struct.pack(f">{len(words)}H", *words)
        raw = struct.unpack(_FORMATS[point["type"]], data)[0] if point["type"] in _FORMATS else int.from_bytes(data)
        return raw * self._factor(*key)

    def __setitem__(self, key, value):
        point, raw = self.points[key], value / self._factor(*key)
        if point["type"] in _FORMATS:
            data = struct.pack(_FORMATS[point["type"]], raw if point["type"] == "float32" else round(raw))
        else:
            data = round(raw).to_bytes(2 * point["size"])
        self._store(*key, struct.unpack(f">{point['size']}H", data))

    def written(self, address, count):
        """Keeps the state of every control after each write, as a crash at that moment would leave it."""
        self.history.append({name: self[model, name] for model, name in self.points if model in (123, 124, 704)})

    def _factor(self, model, name):
        scale = self.points[model, name].get("sf")
        return 10.0 ** self[model, scale] if scale else 1

    def _store(self, model, name, words):
        offset = self.points[model, name]["offset"]
        self.words[offset : offset + len(words)] = words


def inverter(model=103, base=40000, limit=None, more=None):
    power = {"W": 6e6} if model in (111, 112, 113) else {"W_SF": 3, "W": 6e6}
    return Foreign(
        {model: power, 121: {"WMax_SF": 4, "WMax": 10e6}, **(limit or {123: LIMIT_123}), **(more or {})}, base
    )


def battery(models=None, base=40000):
    models = models or {713: SOC_713, 704: WATTS_704}
    return Foreign({701: {"W_SF": 3, "W": 0}, 702: {"W_SF": 3, "WMaxRtg": 10e6}, **models}, base)


@asynccontextmanager
async def served(units):
    """Serves {unit id: Image} on one free port, which it yields."""
    simulated = [
        SimDevice(unit, [SimData(image.base, values=list(image.words), datatype=DataType.REGISTERS)], action=image.hook)
        for unit, image in units.items()
    ]
    server = ModbusTcpServer(simulated, address=("127.0.0.1", 0))
    await server.serve_forever(background=True)
    try:
        yield server.transport.sockets[0].getsockname()[1]
    finally:
        await server.shutdown()


@asynccontextmanager
async def foreign_rig(roles, physics=lambda: None, settings=None, entries=None, **options):
    """A rig on {role: device}, as units of one endpoint. `entries` adds to a role's entry in the site file."""
    units = dict(enumerate(dict.fromkeys(roles.values()), 126))
    async with served(units) as port:
        unit_of = {device: unit for unit, device in units.items()}
        listed = {
            f"{role}.devices": [
                {"host": "127.0.0.1", "port": port, "unit": unit_of[device], **(entries or {}).get(role, {})}
            ]
            for role, device in roles.items()
        }
        physics()
        rig = Rig(make_site(listed | (settings or {})), Clock(), physics, **options)
        try:
            yield rig
        finally:
            await rig.plant.close()
