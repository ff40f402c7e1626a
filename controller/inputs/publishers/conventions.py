"""What the plain tables of some publishers leave unsaid: their clock, and the meaning of their headers.

Each is known by its header or its title, so a copy that was cut or saved again by a spreadsheet reads the same.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from controller.inputs.table_columns import columns_of
from controller.inputs.tables.columns import Column
from controller.inputs.tables.headers import says, unit_in, words
from controller.inputs.tables.table import Table
from controller.inputs.times.context import Context, Stated
from controller.inputs.times.local_time import fixed_zone_name
from controller.times import HOUR_S

_CET = "Europe/Berlin"


class _Convention(NamedTuple):
    sign: str  # words that give the publisher away, in a title or in the header row
    stated: Callable[[Table], Stated]
    meanings: Mapping[str, str] = {}  # what each header means. Other columns are then read only if named


def _pvgis(table: Table) -> Stated:
    late_h = float(table.fact(".*irradiance time offset.*") or 0)
    return Stated("UTC", label="middle", late_s=60 * round(60 * late_h), typical_year=True)


def _nsrdb(table: Table) -> Stated:
    zone = fixed_zone_name(float(hours) * HOUR_S) if (hours := table.fact("time zone")) else None
    return Stated(zone, standard_time=True, label="middle", typical_year=True)


def _solar_anywhere(table: Table) -> Stated:
    title = [*next(iter(table.titles), []), "", "", "", ""]
    zone = fixed_zone_name(float(title[3]) * HOUR_S) if re.fullmatch(r"[+-]?\d\d?(\.\d+)?", title[3]) else None
    return Stated(zone, standard_time=True, day_first=False, typical_year=says(" ".join(title), "typical|tmy|tgy"))


_CONVENTIONS = {
    "PVGIS": _Convention(
        r"h sun|g h gb n|gb i gd i|time p g i|^pvgis time$",
        _pvgis,
        {
            "p": "pv power (W)",
            "g i": "irradiance in the plane (W/m2)",
            "gb i": "beam part in the plane (W/m2)",
            "gd i": "diffuse part in the plane (W/m2)",
            "gr i": "reflected part in the plane (W/m2)",
            "g h": "ghi (W/m2)",
            "t2m": "air temperature",
            "ws10m": "wind speed (m/s)",
        },
    ),
    "PVsyst": _Convention(
        r"^pvsyst v ?\d+|^date .*(?:e grid|e ?out ?inv|glob ?hor|glob ?inc)",
        lambda _: Stated(standard_time=True, label="start", typical_year=True),
        {
            "e grid(?: [km]?wh?)?": "pv delivered",
            "e ?out ?inv.*": "pv at the inverters",
            "glob ?hor.*": "ghi (W/m2)",
            "glob ?inc.*": "irradiance in the plane (W/m2)",
            "t ?amb.*": "air temperature",
            "wind ?vel.*": "wind speed (m/s)",
        },
    ),
    "PVWatts": _Convention(
        "ac system output",
        lambda _: Stated(standard_time=True, label="start", typical_year=True),
        {"ac system output.*": "pv power", "wind speed.*": "wind speed"},
    ),
    "Renewables.ninja": _Convention(
        "renewables ninja solar|^time local time electricity",
        lambda _: Stated("UTC", label="start", typical_year=True),
        {"electricity": "pv power (kW)"},
    ),
    "NSRDB": _Convention(
        "^nsrdb|year month day hour minute .*(?:clearsky ghi|solar zenith angle|fill flag)",
        _nsrdb,
        {"ghi": "ghi (W/m2)", "temperature": "air temperature", "wind speed": "wind speed (m/s)"},
    ),
    "SolarAnywhere": _Convention("observation ?time (?:lst|gmt)", _solar_anywhere),
    "SMA": _Convention(
        r"version csv\d tool|grid ?ms tot ?w",
        lambda _: Stated(label="end"),
        {"grid ?ms tot ?w(?: avg)?(?: k?w)?": "pv power"},
    ),
    "SMARD": _Convention(
        "originalauflosungen|berechnete auflosungen|(?:original|calculated) resolutions|"
        "(?:deutschland luxemburg|germany luxembourg) eur mwh",
        lambda _: Stated(_CET),
    ),
    "Nord Pool": _Convention("^elspot prices|hours sys se1", lambda _: Stated(_CET, day_first=True)),
    "Nord Pool's portal": _Convention(
        "delivery start cet", lambda _: Stated(day_first=True), {".*price eur": "price (EUR/MWh)"}
    ),
    "Energinet": _Convention(
        "price ?area", lambda _: Stated(), {"(?:spot|day ?ahead|imbalance) ?price ?eur": "price (EUR/MWh)"}
    ),
    "GME": _Convention("^data mercato ora", lambda _: Stated("Europe/Rome", label="end"), {".*": "price (EUR/MWh)"}),
    "TenneT": _Convention(
        "take from system",
        lambda _: Stated("Europe/Amsterdam", day_first=False),
        {"feed into system": "surplus price (EUR/MWh)", "take from system": "shortfall price (EUR/MWh)"},
    ),
    "Elia": _Convention(
        "nrv si .*pos neg",
        lambda _: Stated("Europe/Brussels", day_first=True),
        {"pos": "surplus price (EUR/MWh)", "neg": "shortfall price (EUR/MWh)"},
    ),
    "ENTSO-E": _Convention("^mtu|^imbalance settlement period", lambda _: Stated(day_first=True)),
}


def read_table(table: Table, context: Context) -> list[Column]:
    lines = [" ".join(row) for row in (table.headers, *table.titles)]
    if any(re.fullmatch(r"\d{8}:\d{4}", texts[0]) for texts in table.texts[:2]):
        lines.append("PVGIS time")
    for convention in _CONVENTIONS.values():
        if any(says(line, convention.sign) for line in lines):
            columns = columns_of(table, replace(context, stated=convention.stated(table)))
            return _with_parts_added(_explained(columns, convention.meanings))
    return columns_of(table, context)


def _explained(columns: list[Column], meanings: Mapping[str, str]) -> list[Column]:
    def meaning_of(column: Column) -> str:
        own = words(column.header.removeprefix(column.area))
        return next((text for pattern, text in meanings.items() if re.fullmatch(pattern, own)), "")

    if not any(map(meaning_of, columns)):
        return columns
    return [
        replace(
            column,
            meaning=meaning,
            given_unit=unit_in(column.header) or unit_in(meaning) or column.unit,
            is_identifier=False,
        )
        if (meaning := meaning_of(column))
        else replace(column, optional=True)
        for column in columns
    ]


def _with_parts_added(columns: list[Column]) -> list[Column]:
    """PVGIS can give the irradiance on the modules as its three parts."""
    if len(parts := [each for each in columns if says(each.meaning, "part in the plane")]) != 3:
        return columns
    beam, diffuse, reflected = parts
    whole = replace(beam, header="G(i)", meaning="irradiance in the plane", number=None)
    return [*columns, replace(whole, read=lambda: beam.read() + diffuse.read() + reflected.read())]
