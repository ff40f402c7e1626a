"""What a column's header says, in English, Spanish, German or Italian: its words and its unit."""

import re
import unicodedata
from contextlib import suppress
from functools import lru_cache
from typing import Literal, NamedTuple

Quantity = Literal["power", "energy", "share", "irradiance", "irradiation", "price", "foreign price", "speed"]


class Unit(NamedTuple):
    """`factor` turns a value into MW, MWh, per unit, W/m2, Wh/m2, EUR/MWh or m/s."""

    quantity: Quantity
    factor: float


_PER = "(?:per |por |pro )?"
_AREA = rf" ?{_PER}(?:m ?2|sqm|metro cuadrado|square met(?:re|er))"
_EURO = "(?:eur|euros?)"
CENT = rf"(?:c|cts?|cents?|centimos?|centimes?|snt|centesimi|{_EURO} ?(?:cents?|ct))(?: de)?(?: ?{_EURO})?"
_WATT = "(?:w(?:ac|dc)?|watts?|vatios?)"
_HOUR = "(?:he?| h| hours?| horas?|stunden?|or[ae])"
_KILO, _MEGA, _GIGA = "(?:k|kilo) ?", "(?:m|mega) ?(?!w m ?2)", "(?:g|giga)"

# Where one pattern is the start of another, the longer comes first.
_UNITS = {
    f"{CENT} ?{_PER}{_KILO}{_WATT}{_HOUR}": Unit("price", 10.0),
    f"{_EURO} ?{_PER}{_MEGA}{_WATT}{_HOUR}": Unit("price", 1.0),
    f"{_EURO} ?{_PER}{_KILO}{_WATT}{_HOUR}": Unit("price", 1e3),
    f"kwh{_AREA}": Unit("irradiation", 1e3),
    f"wh{_AREA}": Unit("irradiation", 1.0),
    f"mj{_AREA}": Unit("irradiation", 1e6 / 3600),
    f"kj{_AREA}": Unit("irradiation", 1e3 / 3600),
    f"j{_AREA}": Unit("irradiation", 1 / 3600),
    f"{_KILO}{_WATT}{_AREA}": Unit("irradiance", 1e3),
    f"{_WATT}{_AREA}": Unit("irradiance", 1.0),
    f"kw {_PER}kwp|mw {_PER}mwp|w {_PER}wp|p ?u|per unit|por unidad|tanto por uno": Unit("share", 1.0),
    f"w {_PER}kwp|kw {_PER}mwp": Unit("share", 1e-3),
    "pct|percent|porcentaje": Unit("share", 0.01),
    f"{_GIGA}{_WATT}{_HOUR}": Unit("energy", 1e3),
    f"{_MEGA}{_WATT}{_HOUR}": Unit("energy", 1.0),
    f"{_KILO}{_WATT}{_HOUR}": Unit("energy", 1e-3),
    f"{_WATT}{_HOUR}": Unit("energy", 1e-6),
    f"{_GIGA}{_WATT}": Unit("power", 1e3),
    f"{_MEGA}{_WATT}": Unit("power", 1.0),
    f"{_KILO}{_WATT}": Unit("power", 1e-3),
    _WATT: Unit("power", 1e-6),
    "m s|mps|ms": Unit("speed", 1.0),
    "km ?h|kph": Unit("speed", 1 / 3.6),
    "mp ?h": Unit("speed", 0.44704),
    "kn|kt|knots|nudos": Unit("speed", 1852 / 3600),
}
_ANY_UNIT = re.compile(r"\b(?:" + "|".join(f"({pattern})" for pattern in _UNITS) + r")\b")
_SIGNS = str.maketrans({"€": "eur ", "%": " pct ", "¢": " cent ", "º": " ", "°": " "})


@lru_cache(maxsize=4096)
def words(header: str) -> str:
    """In lower case, with no accents or signs: `PotenciaFV [kW]` gives `potencia fv kw`."""
    with suppress(UnicodeError):  # UTF-8 that some program took for Windows-1252
        header = header.encode("cp1252").decode()
    signed = re.sub(r"(?<=[^\W\d_]{2})(?=€)", " ", header).translate(_SIGNS)
    signed = "".join(" money " if unicodedata.category(char) == "Sc" else char for char in signed)
    plain = "".join(char for char in unicodedata.normalize("NFKD", signed) if not unicodedata.combining(char))
    plain = re.sub(r"(?<=[a-z0-9])(?=kWh?\b)", " ", plain)
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain).lower()))


def says(header: str, pattern: str) -> bool:
    """Whether the header has whole words that match the pattern."""
    return re.search(rf"\b(?:{pattern})\b", words(header)) is not None


def unit_in(header: str) -> Unit | None:
    """The unit in brackets, or else the last one named: the 10 MW of `10 MW plant (kW)` is not its unit."""
    for text in [*re.findall(r"[(\[]([^()\[\]]*)[)\]]", header)[::-1], header]:
        if found := list(_ANY_UNIT.finditer(words(text))):
            unit = _unit_of(found[-1])
            # The W of a garbled W/m2, or the MWh of ?/MWh, is only part of some other unit.
            partial = re.search(r"wh?\s*/|/\s*[km]?wh?\b|wh?[ _.]m(?![a-z]{2})", text, re.IGNORECASE)
            return None if partial and unit.quantity in ("power", "energy") else unit
    return None


def unit_named(text: str) -> Unit | None:
    """The unit, if the text is one and nothing more."""
    found = _ANY_UNIT.fullmatch(words(text))
    return _unit_of(found) if found else None


def _unit_of(found: re.Match[str]) -> Unit:
    return list(_UNITS.values())[(found.lastindex or 1) - 1]


def shown(text: str) -> str:
    """A user's text as a message quotes it: short, and with no control characters."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
