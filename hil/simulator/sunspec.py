"""A machine as a SunSpec device: models 701, 702 and 704, with 713 and 802 for a battery, or 203 for a meter."""

from math import ceil, inf, log10

from controller.config.devices import DeviceSettings
from controller.devices.modbus.connection import Table
from controller.devices.modbus.registers import MARKER, WIDTH, decode, encode
from controller.devices.sunspec import chain
from controller.devices.sunspec.points import POINTS, Point
from hil.simulator.machines import Generator, Machine, Storage

BASE = 40000

# Each model with nothing implemented, as runs of registers: unsigned, signed, and zero (text, counters, low words).
_BLANKS = {
    1: "64z 1u 1s",
    203: "36s 16z 1s 16z 1s 32z 1s 2u",
    701: "8u 5s 20u 11s 18u 5s 18u 5s 21u 10s 32z",
    702: "43u 7s",
    704: "22u 1s 1z 1s 1z 2s 8u 1s 1z 1s 1z 2s 9u 6s 8u",
    713: "5u 2s",
    802: "42u 1s 2u 1s 1u 1s 2u 12s",
}
_FILLERS = {"u": 0xFFFF, "s": 0x8000, "z": 0}
_POINTS = {model: dict(POINTS.get(model, {})) for model in _BLANKS}
_POINTS[701] |= {"ACType": Point(2), "St": Point(3), "ConnSt": Point(5), "TotWhAbs": Point(23, "uint64", 120)}
_POINTS[704] |= {"WMaxLimPctRvrtRem": Point(20, "uint32"), "WSetRvrtRem": Point(33, "uint32")}
_LIMIT = "WMaxLimPctEna", "WMaxLimPct", "WMaxLimPctRvrt", "WMaxLimPctEnaRvrt", "WMaxLimPctRvrtTms"
_SETPOINT = "WSetEna", "WSetMod", "WSet", "WSetRvrt", "WSetPct", "WSetPctRvrt", "WSetEnaRvrt", "WSetRvrtTms"
_DC_V = 1250
_GAP = 10  # the offset in model 704 that a `read_gap` refuses
_SLEEPING, _RUNNING, _THROTTLED, _FAULT = 1, 3, 4, 6


class SunSpecFace:
    def __init__(self, machine: Machine, name: str, role: str, settings: DeviceSettings) -> None:
        self.machine, self._settings = machine, settings
        self._words, self._starts = list(chain.MARKER), {}
        models = {"meter": (1, 203), "battery": (1, 701, 702, 704, 713, 802)}.get(role, (1, 701, 702, 704))
        for model in models:
            body = [_FILLERS[run[-1]] for run in _BLANKS[model].split() for _ in range(int(run[:-1]))]
            self._starts[model] = len(self._words)
            self._words += [model, len(body), *body]
        self._words += [chain.END, 0]
        for offset, text in ((2, "firmsun"), (18, f"simulated {role}"), (50, name)):
            data = text.encode()[:32].ljust(32, b"\0")
            self._words[2 + offset : 18 + offset] = [int.from_bytes(data[at : at + 2]) for at in range(0, 32, 2)]
        self._exponent = _exponent(1.5e6 * machine.rated_mw, 32767)
        self._controls = {"meter": (), "battery": _SETPOINT}.get(role, _LIMIT)
        self._writable = {
            self._span(704, name)[0] + word for name in self._controls for word in range(WIDTH[_POINTS[704][name].type])
        }
        self._timing = self._zeros_sent = False
        self._shown: tuple[float, object] | None = None
        if self._controls:
            self._set_up()
        self.refresh()

    def serves(self, unit: int, table: Table, address: int, count: int, writing: bool) -> bool:
        first = address - BASE
        if writing:
            return self._writable.issuperset(range(first, first + count))
        if "read_gap" in self.machine.faults and first <= self._starts[704] + _GAP < first + count:
            return False
        return table == "holding" and 0 <= first <= len(self._words) - count

    def read(self, unit: int, table: Table, address: int, count: int) -> list[int]:
        words, first, faults = list(self._words), address - BASE, self.machine.faults
        if "write_only" in faults:
            words[self._span(704, "WMaxLimPct")[0]] = 0
        if "hidden_switch" in faults:
            words[self._span(704, "WMaxLimPctEna")[0]] = 0
        self._zeros_sent &= "zero_frame" in faults
        if "zero_frame" in faults and not self._zeros_sent and first <= self._span(701, "W")[0] < first + count:
            self._zeros_sent, body, end = True, self._starts[701] + 2, self._starts[702]
            words[body:end] = [0] * (end - body)
            words[self._span(701, "InvSt")[0]] = _FAULT
        return words[first : first + count]

    def write(self, unit: int, address: int, words: list[int]) -> None:
        self._show_timer()
        self._words[address - BASE : address - BASE + len(words)] = words
        timer = self._controls[-1]
        revert_s = (self._get(704, timer) or 0) if self._get(704, self._controls[0]) else 0
        self.machine.command(self._target_mw(""), revert_s, self._target_mw("Rvrt"))
        self._timing = bool(revert_s)

    def refresh(self) -> None:
        machine = self.machine
        if self._controls:
            self._show_timer()
        if self._shown == (machine.now_s, machine.faults):
            return
        self._shown = machine.now_s, machine.faults
        missing, model = "sentinel" in machine.faults, 701 if self._controls else 203
        exponent = self._exponent + (int(machine.now_s) % 2 if "moving_scale" in machine.faults else 0)
        self._put(model, "W", None if missing else machine.shown_mw * 1e6 * self._settings.power_sign, exponent)
        self._put(model, "Hz", machine.frequency_hz, -2)
        if isinstance(machine, Generator | Storage):
            self._put(701, "InvSt", None if missing else _state(machine))
            self._put(701, "TotWhInj", machine.out_mwh * 1e6, 0)
            self._put(701, "TotWhAbs", machine.in_mwh * 1e6, 0)
        else:
            counters = ("TotWhExp", "TotWhImp")[:: self._settings.counter_sign]
            for name, energy_mwh in zip(counters, (machine.out_mwh, machine.in_mwh), strict=True):
                self._put(203, name, 0 if missing else (1 + round(energy_mwh * 1e6)) % 2**32, 0)
        if isinstance(machine, Storage):
            self._put(713, "SoC", None if missing else machine.shown_soc_pct, -2)
            self._put(713, "Sta", 2 if "trip" in machine.faults else 0)
            self._show_limits(machine)

    def _show_limits(self, battery: Storage) -> None:
        """The BMS shows its live limits in amperes. The inverter passes them on in watts, but for the fault `taper`."""
        exponent = _exponent(battery.rated_mw * 1e6 / _DC_V, 65534)
        for watts, amps, limit_mw in (
            ("WChaRteMax", "AChaMax", battery.charge_limit_mw),
            ("WDisChaRteMax", "ADisChaMax", battery.discharge_limit_mw),
        ):
            self._put(702, watts, (battery.rated_mw if "taper" in battery.faults else limit_mw) * 1e6)
            self._put(802, amps, limit_mw * 1e6 / _DC_V, exponent)

    def _set_up(self) -> None:
        machine = self.machine
        ratings = ["WMaxRtg", "WMax"]
        if isinstance(machine, Storage):
            ratings += ["WChaRteMaxRtg", "WDisChaRteMaxRtg"]
            capacity_wh = machine.cells.capacity_mwh * 1e6
            self._put(713, "WHRtg", capacity_wh, _exponent(capacity_wh, 65534))
            self._put(802, "V", _DC_V, 0)
        for name in ratings:
            self._put(702, name, machine.rated_mw * 1e6, _exponent(machine.rated_mw * 1e6, 65534))
        for name, value in (("ACType", 2), ("St", 1), ("ConnSt", 1)):
            self._put(701, name, value)
        for name in self._controls:
            exponent = _exponent(machine.rated_mw * 1e6, 2**31 - 1, 0) if name in ("WSet", "WSetRvrt") else -2
            self._put(704, name, 100 if name in ("WMaxLimPct", "WMaxLimPctRvrt") else int(name == "WSetMod"), exponent)

    def _target_mw(self, suffix: str) -> float:
        """What the controls ask for now, or with "Rvrt" once the timer has run out."""
        percent_mw = (self._get(702, "WMax") or 0) / 1e8
        if self._controls is _LIMIT:
            limit_pct = self._get(704, f"WMaxLimPct{suffix}")
            return limit_pct * percent_mw if self._get(704, f"WMaxLimPctEna{suffix}") and limit_pct is not None else inf
        name, size_mw = ("WSet", 1e-6) if self._get(704, "WSetMod") else ("WSetPct", percent_mw)
        asked_mw = (self._get(704, name + suffix) or 0) * size_mw * self._settings.setpoint_sign
        return asked_mw if self._get(704, f"WSetEna{suffix}") else 0.0

    def _show_timer(self) -> None:
        left_s = self.machine.revert_at_s - self.machine.now_s
        self._put(704, self._controls[-1].replace("Tms", "Rem"), 0 if left_s == inf else ceil(left_s))
        if self._timing and left_s == inf:
            self._timing = False
            for name in self._controls:
                if f"{name}Rvrt" in self._controls:
                    self._put(704, name, self._get(704, f"{name}Rvrt"))

    def _span(self, model: int, name: str) -> tuple[int, int]:
        point = _POINTS[model][name]
        return self._starts[model] + point.offset, self._starts[model] + point.offset + WIDTH[point.type]

    def _factor(self, model: int, name: str) -> float:
        scale = _POINTS[model][name].scale
        return 1 if scale is None else 10.0 ** ((self._words[self._starts[model] + scale] ^ 0x8000) - 0x8000)

    def _get(self, model: int, name: str) -> float | None:
        raw = decode(_POINTS[model][name].type, self._words[slice(*self._span(model, name))])
        return None if raw is None else raw * self._factor(model, name)

    def _put(self, model: int, name: str, value: float | None, exponent: int | None = None) -> None:
        point = _POINTS[model][name]
        if exponent is not None and point.scale is not None:
            self._words[self._starts[model] + point.scale] = exponent & 0xFFFF
        if value is None:  # every point that goes missing is one word wide
            words = [MARKER[point.type] & 0xFFFF]
        else:
            words = encode(point.type, round(value / self._factor(model, name)))
        self._words[slice(*self._span(model, name))] = words


def _state(machine: Generator | Storage) -> int:
    if "trip" in machine.faults:
        return _FAULT
    if isinstance(machine, Storage):
        return _RUNNING
    if machine.available_mw <= 0:
        return _SLEEPING
    return _THROTTLED if machine.shows_throttled else _RUNNING


def _exponent(largest: float, most_counts: int, least: int = -10) -> int:
    """The finest scale factor that can still show `largest`."""
    return max(ceil(log10(largest / most_counts)), least)
