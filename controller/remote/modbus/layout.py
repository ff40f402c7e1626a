"""The registers of meteocontrol's Remote Power Control: float32 with the low word first, in W and percent.

The addresses and ranges follow grrodre/dv-interfaces (a client) and DG65/NRGModbusSlave (an emulator).
"""

from collections.abc import Sequence
from math import inf, isnan, nan
from typing import NamedTuple

from controller.config import Site
from controller.devices.modbus.registers import MARKER, encode, encode_exactly, unpack
from controller.errors import InputError
from controller.status.model import ReserveStatus, Status

UNIT = 10

_INTEGERS = 100  # the registers below this are repeated from here on, as int32
_AGREED_W = 4000
_LIMIT_PCT, _LIMIT_W, _VALID_MIN, _WATCHDOG = 5000, 5002, 5006, 5008
_WRITABLE = range(_LIMIT_PCT, _WATCHDOG + 2)
AFRR_W = 5100  # our own, as are the registers that follow it
_READABLE = range(2 * _INTEGERS), range(_AGREED_W, _AGREED_W + 2), _WRITABLE, range(AFRR_W, AFRR_W + 12)

_W_PER_MW = 1e6
_MOST_PCT = 125  # some boxes release the plant with this
_MOST_W = 1e10
_MOST_MIN = 255
_TINY = 1e-6  # swapped words and integers read as such floats, which would pass for an order to stop


class AddressError(InputError):
    """The registers do not exist, or cannot be written like this."""


class Write(NamedTuple):
    """None is what it leaves as it is."""

    limit_mw: float | None  # inf releases the plant
    valid_s: int | None  # 0 goes back to the site file's


def values(status: Status, site: Site, source: str, valid_s: int) -> dict[int, float]:
    """By address. What is not known is NaN."""
    base_mw, capacity_mwh = site.site.export_limit_mw, site.battery.capacity_mwh
    own_mw = min([base_mw, *(each.mw for each in status.export_limits if each.source == source)])
    others_mw = min([base_mw, *(each.mw for each in status.export_limits if each.source != source)])
    pv_mw, battery_mw = _number(status.pv_mw), _number(status.battery_mw)
    soc_pct = _number(status.soc_pct) if capacity_mwh else nan
    return {
        0: (pv_mw + battery_mw) * _W_PER_MW,
        2: _number(status.grid_mw) * _W_PER_MW,
        4: 100 * min(own_mw, others_mw) / base_mw,
        6: 100 * others_mw / base_mw,
        8: 100 * own_mw / base_mw,
        10: others_mw * _W_PER_MW,
        12: own_mw * _W_PER_MW,
        24: _number(status.pv_available_mw) * _W_PER_MW,
        32: soc_pct,
        34: soc_pct / 100 * capacity_mwh * _W_PER_MW,
        36: capacity_mwh * _W_PER_MW,
        38: battery_mw * _W_PER_MW,
        40: pv_mw * _W_PER_MW,
        44: own_mw * _W_PER_MW,
        _AGREED_W: base_mw * _W_PER_MW,
        _LIMIT_PCT: 100 * own_mw / base_mw,
        _LIMIT_W: own_mw * _W_PER_MW,
        _VALID_MIN: valid_s / 60,
        _WATCHDOG: 0.0,
        **_reserve_values(status.reserves),
    }


def _reserve_values(now: ReserveStatus | None) -> dict[int, float]:
    if now is None:
        return {}
    held_mw, activated_mw = (
        (now.fcr_mw, now.afrr_up_mw, now.afrr_down_mw),
        (now.activated_fcr_mw, now.activated_afrr_mw),
    )
    return {
        AFRR_W + 2 * place: mw * _W_PER_MW for place, mw in enumerate((now.afrr_setpoint_mw, *held_mw, *activated_mw))
    }


def afrr_mw(words: Sequence[int]) -> float:
    """What a write to `AFRR_W` asks for. Raises InputError."""
    if len(words) != 2:
        raise AddressError(f"register {AFRR_W}: write its two words at once, and no others")
    _check(AFRR_W, watts := unpack("float32", [words[1], words[0]]), -_MOST_W, _MOST_W, "W")
    return round(watts / _W_PER_MW, 6) + 0.0


def read(shown: dict[int, float], address: int, count: int) -> list[int]:
    """Boxes read whole blocks, so a gap inside one reads as missing. Raises AddressError."""
    if not any(address in block and address + count - 1 in block for block in _READABLE):
        raise AddressError(f"there are no registers {address} to {address + count - 1}")
    words = [word for first in range(address - address % 2, address + count, 2) for word in _words(shown, first)]
    return words[address % 2 :][:count]


def written(site: Site, address: int, words: Sequence[int]) -> Write:
    """What a write asks for. Raises InputError."""
    end = address + len(words)
    if address not in _WRITABLE or end - 1 not in _WRITABLE:
        raise AddressError(f"register {address}: only {_WRITABLE[0]} to {_WRITABLE[-1]} can be written")
    if address < _WATCHDOG and (address % 2 or (end % 2 and end < _WATCHDOG)):
        raise AddressError(f"register {address}: half a float is no value: write both words at once, with function 16")
    given = {
        address + place: unpack("float32", [words[place + 1], words[place]]) for place in range(0, len(words) - 1, 2)
    }
    minutes = given.get(_VALID_MIN, nan)
    if isnan(minutes) and address != _VALID_MIN:
        return Write(_limit_mw(site, given), None)
    if minutes != 0:
        _check(_VALID_MIN, minutes, 1, _MOST_MIN, "minutes")
    return Write(_limit_mw(site, given), round(60 * minutes))


def _limit_mw(site: Site, given: dict[int, float]) -> float | None:
    """Of both forms in one write the lower counts, but a box fills the one that it does not use with NaN or 0 W."""
    percent, watts = given.get(_LIMIT_PCT), given.get(_LIMIT_W)
    if percent is not None and watts is not None:
        if isnan(percent):
            percent = None
        elif isnan(watts) or watts == 0:
            watts = None
    base_mw, limits_mw = site.site.export_limit_mw, []
    if percent is not None:
        _check(_LIMIT_PCT, percent, 0, _MOST_PCT, "%")
        limits_mw.append(percent / 100 * base_mw)
    if watts is not None:
        most_mw = max(_MOST_PCT / 100 * base_mw, site.generation_mw + site.battery.power_mw)
        _check(_LIMIT_W, watts, 0, most_mw * _W_PER_MW, "W")
        limits_mw.append(watts / _W_PER_MW)
    if not limits_mw:
        return None
    limit_mw = round(min(limits_mw), 6) + 0.0
    return limit_mw if limit_mw < round(base_mw, 6) else inf


def _check(address: int, number: float, least: float, most: float, unit: str) -> None:
    if 0 < abs(number) < _TINY:
        raise InputError(f"register {address}: {number:g} {unit} is no setpoint: write a float32, low word first")
    if not least <= number <= most:
        raise InputError(f"register {address}: {number:g} {unit} is outside {least:.0f} to {most:.0f}")


def _words(shown: dict[int, float], address: int) -> list[int]:
    if not _INTEGERS <= address < 2 * _INTEGERS:
        return encode("float32", shown.get(address, nan))[::-1]
    number = shown.get(address - _INTEGERS, nan)
    return (encode_exactly("int32", MARKER["int32"]) if isnan(number) else encode("int32", round(number)))[::-1]


def _number(value: float | None) -> float:
    return nan if value is None else value
