"""Builds a report: one HTML file that needs nothing else. All text is escaped."""

import base64
import zlib
from collections.abc import Iterable, Mapping, Sequence
from math import isfinite
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from numpy.typing import ArrayLike

from controller import display

_FOLDER = Path(__file__).parent
_HOLE = -(2**31)


class Figure(NamedTuple):
    label: str
    value: float | str | None
    unit: str = ""
    hint: str = ""


class Page:
    """Each call adds a block below the last. None and NaN show as a dash or a hole."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title, self._subtitle = title, subtitle
        self._blocks: list[dict[str, Any]] = []

    def heading(self, text: str) -> None:
        self._blocks.append({"kind": "heading", "text": text})

    def text(self, text: str) -> None:
        self._blocks.append({"kind": "text", "text": text})

    def warning(self, title: str, text: str) -> None:
        self._blocks.append({"kind": "warning", "title": title, "text": text})

    def findings(self, texts: Sequence[str]) -> None:
        if texts:
            self._blocks.append({"kind": "findings", "texts": texts})

    def hindsight_warning(self) -> None:
        self.warning(
            "Hindsight.", "A forecast here saw the future. This is a yardstick: no plant can reach these figures."
        )

    def figures(self, figures: Iterable[Figure]) -> None:
        tiles = [figure._replace(value=shown(figure.value)) for figure in figures]
        self._blocks.append({"kind": "figures", "figures": tiles})

    def table(
        self,
        title: str,
        header: Sequence[str],
        rows: Iterable[Iterable[object]],
        folded: bool = False,
        digits: int | None = None,
    ) -> None:
        """A column's numbers all get the same decimals, `digits` if given. A folded table opens with a click."""
        columns = list(zip(*rows, strict=True))
        sizes = [[abs(float(cell)) for cell in column if _is_number(cell)] for column in columns]
        decimals = [digits or (0 if all(map(float.is_integer, each)) else _digits(max(each))) for each in sizes]
        cells = [[shown(cell, places) for cell in column] for column, places in zip(columns, decimals, strict=True)]
        numeric = [not any(isinstance(cell, str) for cell in column) for column in columns] or [False] * len(header)
        block = {"title": title, "header": header, "rows": zip(*cells, strict=True), "folded": folded}
        self._blocks.append({"kind": "table", "numeric": numeric, **block})

    def value_map(
        self, title: str, columns: Sequence[str], rows: Sequence[str], values: ArrayLike, estimated: ArrayLike
    ) -> None:
        """A table that is shaded by its values, and frames the highest that is no estimate."""
        table = np.asarray(values, np.float64)
        shares, is_best = _shares(table), table == np.nanmax(table[~np.asarray(estimated)])
        parts = zip(rows, table, shares, np.asarray(estimated), is_best, strict=True)
        cells = [(name, zip([shown(value, 0) for value in row], *rest, strict=True)) for name, row, *rest in parts]
        self._blocks.append({"kind": "map", "title": title, "header": columns, "rows": cells})

    def tornado(self, title: str, cases: Sequence[str], changes: Mapping[str, Sequence[float]]) -> None:
        """For each name, a bar to the left or the right for each of two cases."""
        parts = zip(changes.items(), _shares(np.array(list(changes.values()))), strict=True)
        rows = [(name, [f"{each:+z,.0f}" for each in row], shares) for (name, row), shares in parts]
        self._blocks.append({"kind": "tornado", "title": title, "header": cases, "rows": rows})

    def lines(
        self,
        title: str,
        x: ArrayLike,
        series: Mapping[str, ArrayLike],
        x_label: str,
        unit: str,
        level: float | None = None,
    ) -> None:
        """Curves over rising numbers. `level` draws a dashed line, such as a target."""
        self.chart("lines", title, x=_listed(x), series=_named(series), x_label=x_label, unit=unit, level=level)

    def bars(self, title: str, labels: Sequence[str], series: Mapping[str, ArrayLike], unit: str) -> None:
        """Several series are stacked: gains upwards, losses downwards."""
        self.chart("bars", title, labels=list(labels), series=_named(series), unit=unit)

    def heat_map(self, title: str, days: Sequence[str], values_pct: ArrayLike) -> None:
        """A row of values from 0 to 100 for each day, spread evenly from midnight to midnight."""
        self.chart("heatMap", title, labels=list(days), values=packed(np.ravel(values_pct), 0))

    def chart(self, drawer: str, title: str, **data: object) -> None:
        """`drawer` names a function in `report.js`."""
        self._blocks.append({"kind": "chart", "title": title, "data": {"drawer": drawer, **data}})

    def write(self, path: Path) -> None:
        path.write_text(self.html(), encoding="utf-8")

    def html(self) -> str:
        templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(_FOLDER), autoescape=True, trim_blocks=True, lstrip_blocks=True
        )
        templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
        assets = {"script": display.script(_FOLDER / "report.js"), "style": display.style(_FOLDER / "report.css")}
        return templates.get_template("page.html").render(
            title=self._title, subtitle=self._subtitle, blocks=self._blocks, **assets
        )


def shown(value: Any, digits: int | None = None) -> str:
    """A value as people read it."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not _is_number(value):
        return "\N{EN DASH}" if value is None or isinstance(value, Real) else str(value)
    places = 0 if isinstance(value, Integral) else _digits(abs(value)) if digits is None else digits
    return f"{value:z,.{places}f}"


def packed(values: ArrayLike, digits: int) -> dict[str, Any]:
    """Many numbers in little room, for `unpacked` in `report.js`: rounded, differenced, byte by byte, deflated."""
    scaled = np.asarray(values, np.float64) * 10.0**digits
    origin = float(scaled[0].round()) if len(scaled) and np.isfinite(scaled[0]) else 0.0
    whole = np.where(np.abs(scaled - origin) < -_HOLE - 1, (scaled - origin).round(), _HOLE).astype("<i4")
    planes = np.diff(whole, prepend=np.int32(0)).view(np.uint8).reshape(-1, 4).T
    deflated = base64.b64encode(zlib.compress(planes.tobytes(), 1)).decode()
    return {"deflated": deflated, "origin": origin, "digits": digits}


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool) and isfinite(value)


def _shares(values: ArrayLike) -> Any:
    """Of the largest in size."""
    known = np.nan_to_num(values)
    return (known / np.abs(known).max(initial=1e-9)).round(3)


def _digits(size: float) -> int:
    return 0 if size >= 1000 else 1 if size >= 100 else 2


def _listed(values: ArrayLike) -> list[float | None]:
    return [value if abs(value) < np.inf else None for value in np.asarray(values, np.float64).round(4).tolist()]


def _named(series: Mapping[str, ArrayLike]) -> list[tuple[str, list[float | None]]]:
    return [(name, _listed(values)) for name, values in series.items()]
