"""A column of text, and the numbers in it."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from controller.inputs.tables.headers import shown
from controller.inputs.tables.texts import Texts
from controller.series import Floats

Lines = NDArray[np.integer]

_MISSING = {"", "-", "--", "---", "\u2013", "\u2014", "nan", "na", "n/a", "#n/a", "n/e", "n/d", "#n/d", "null", "none"}
_MISSING |= {"n.a.", "n.d.", "n.e."}
_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_SAME_DIGITS = str.maketrans("23456789", "11111111")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True, eq=False)
class Cells:
    """Trimmed cells, and where each stands in its file."""

    file: str
    header: str
    texts: Texts
    lines: Lines

    def error(self, row: int | np.integer, cause: str) -> InputError:
        place = f"line {self.lines[row]}, column {shown(self.header)}"
        return InputError(f"{self.file}: {place}: {shown(self.texts[row])} {cause}")


def _tidy(text: str) -> str:
    """Undoes a spreadsheet's money formats: the euro sign, and (1.5) or 1.5- for a negative number."""
    text = text.translate(_TIDY).replace("€", "").strip()
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1].strip()
    return "-" + text[:-1] if text.endswith("-") else text


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(_tidy(text)) for pattern in _NUMBER.values())


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def whole_number(text: str) -> str:
    """Without the `.0` that pandas and spreadsheets add."""
    return text if text.isdigit() else re.sub(r"[.,]0+$", "", text)


def numbers(cells: Cells, mark: str | None = None, usual_mark: str | None = None) -> Floats:
    """NaN where a value is missing. Without `mark`, the cells must show the decimal mark, or fit the usual one."""
    if mark != "," and (values := _plain(cells.texts)) is not None:
        sizes = np.abs(values)
        if "." in (mark, usual_mark) or ((sizes > 0) & (sizes < 1)).any():
            return values
    mark = mark or _decimal_mark(cells, usual_mark)
    form, plain = _NUMBER[mark], str.maketrans({".": "", ",": "", " ": "", "'": ""} | {mark: "."})

    @lru_cache(maxsize=2**17)
    def value(text: str) -> float:
        if is_missing(text):
            return np.nan
        if not form.fullmatch(tidy := _tidy(text)) or abs(number := float(tidy.translate(plain))) > 1e18:
            marked = f" with a decimal {'point' if mark == '.' else 'comma'}" if is_number(text) else ""
            cause = f"is not a usable number{marked}; leave a missing value empty"
            raise cells.error(cells.texts.first_row(text), cause)
        return number

    return np.fromiter(map(value, cells.texts), np.float64, len(cells.texts))


def _plain(texts: Texts) -> Floats | None:
    """The quick way, for numbers as a program writes them."""
    values = np.empty(len(texts))
    for rows, block in texts.blocks():
        try:
            values[rows] = [float(text or "nan") for text in block]
        except ValueError:
            return None
        if "_" in "".join(block) or (np.abs(values[rows]) > 1e18).any():
            return None
    return values


def _decimal_mark(cells: Cells, usual: str | None) -> str:
    """1.5 and 1.234,5 show the mark. 1.234 could be either, and is settled only by the rest of its column."""
    proven, digits = None, 0  # the most digits that stand together before the decimals
    doubtful: dict[str, str] = {}  # a cell for each mark
    shapes: dict[str, str] = {}
    for _, block in cells.texts.blocks():
        for text in dict.fromkeys(block):
            shapes.setdefault(text.translate(_SAME_DIGITS), text)
    for shape, text in reversed(shapes.items()):
        tidy = _tidy(shape)
        fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(tidy)]
        if len(fits) == 2 and (found := re.search("[.,]", tidy)):
            doubtful[found[0]] = text
        elif fits:
            proven = proven or (fits[0] if len(fits) == 1 else None)
            digits = max([digits, *map(len, re.findall(r"\d+", tidy.partition(fits[0])[0]))])
    mark = proven or (usual if usual == "." or digits < 3 else None)
    grouping = [text for each, text in doubtful.items() if each != mark]
    if grouping and not (proven and digits == 3):  # thousands are grouped only beside values in the hundreds
        cause = "may have decimals or thousands; settle it with --decimal point or --decimal comma"
        raise cells.error(cells.texts.first_row(grouping[0]), cause)
    return mark or "."
