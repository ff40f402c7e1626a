"""The table in a JSON document, however deep it lies."""

import json
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from controller.errors import InputError, NoValuesError
from controller.inputs.tables.headers import shown
from controller.inputs.tables.source import MOST_DEPTH, Source
from controller.inputs.tables.table import Table, from_records, leaves
from controller.inputs.tables.timestamps import is_counted_time, is_date

_SHARED = "issued_at", "duration_s", "unit", "currency"  # beside a list, these hold for all its rows


def parsed(source: Source) -> Any:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        read: dict[str, Any] = {}
        for key, value in pairs:
            if read.setdefault(key, value) is not value and read[key] != value:
                raise source.error(f"the key {shown(key)} comes twice in one JSON object, with different values")
        return read

    try:
        return json.loads(source.text(), object_pairs_hook=once_each)
    except RecursionError:
        raise source.error("its JSON is nested too deeply") from None
    except ValueError as error:
        raise source.error(f"it is not valid JSON: {error}") from None


class _Rows(NamedTuple):
    name: str  # the keys that lead to them, and the words beside them
    records: list[Any]
    shared: dict[str, Any]


def from_document(file: str, document: Any) -> Table:
    """The longest list of rows with times. Lists of the same form, as of several meters, make one long table."""
    if not (found := list(_timed_rows(file, document, "", {}))):
        lists = [document] if isinstance(document, list) else [each for each in document.values() if type(each) is list]
        if lists and not any(lists):
            raise NoValuesError(f"{file}: it holds no values")
        if len(lists) == 1:
            return from_records(file, lists[0])
        raise InputError(f"{file}: it holds no list of intervals: {shown(json.dumps(document)[:100])}")
    longest = max(found, key=lambda rows: len(rows.records))
    alike = [rows for rows in found if rows is longest or 2 * len(rows.records) >= len(longest.records)]
    records = [
        {**rows.shared, **({"series": rows.name} if len(alike) > 1 else {}), **record}
        for rows in alike
        for record in rows.records
    ]
    facts = islice(leaves(document), 200) if isinstance(document, dict) else ()
    return replace(from_records(file, records), titles=[[f"{key}: {value}"] for key, value in facts])


def _is_time(value: object) -> bool:
    return isinstance(value, str | int | float) and (is_date(str(value)) or is_counted_time(str(value)))


def _timed_rows(file: str, node: Any, name: str, shared: dict[str, Any], depth: int = 0) -> Iterator[_Rows]:
    """Rows are a list of objects, an object whose keys are times, or an object of lists."""
    if not node or depth > MOST_DEPTH:
        return
    if isinstance(node, list) and all(isinstance(each, dict) for each in node):
        inner = [rows for each in node[:100] for rows in _timed_rows(file, each, name, shared, depth + 1)]
        if inner and sum(len(rows.records) for rows in inner) > len(node):
            yield from inner
        elif any(_is_time(value) for each in node[:5] for _, value in leaves(each)):
            yield _Rows(name, node, shared)
    if not isinstance(node, dict):
        return
    shared = shared | {key: node[key] for key in node if key.lower() in _SHARED and type(node[key]) not in (dict, list)}
    lists = {key: each for key, each in node.items() if isinstance(each, list) and each}
    lists = {key: each for key, each in lists.items() if not isinstance(each[0], dict | list)}
    if all(map(_is_time, node)):
        cells = (each if isinstance(each, dict) else {name or "value": each} for each in node.values())
        yield _Rows(name, [{"time": time, **each} for time, each in zip(node, cells, strict=True)], shared)
    elif len(lists) > 1 and any(_is_time(each[0]) for each in lists.values()):
        if len(set(map(len, lists.values()))) > 1:
            raise InputError(f"{file}: its lists differ in length")
        yield _Rows(name, [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)], shared)
    else:
        label = node.get("type") or node.get("name") or ""
        for key, each in node.items():
            yield from _timed_rows(file, each, f"{name} {label or key}".strip(), shared, depth + 1)
