"""Prints docs/settings.md from the site file's models, so that the two cannot drift apart."""

import json
import re
from collections.abc import Iterator
from typing import Any, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from controller.config import Site
from controller.config.devices import DeviceSettings

_HEAD = """\
<!-- Written by `make docs` from controller/config/. -->
# Settings

A site file is TOML. `firmsun init` writes a commented one, and `firmsun check` validates it. An unknown key is an
error. Paths are relative to the file. Editors can use [its JSON Schema](schemas/site.json), and the daemon can
[reload](operating.md#changing-settings) it. A backtest changes any setting with `--set battery.capacity_mwh=5`.
"""
_DEVICES = ", ".join(f"`[[{role}.devices]]`" for role in ("pv", "battery", "wind", "meter", "terminal"))
_BOUNDS = {"exclusiveMinimum": "above", "minimum": "from", "maximum": "up to", "exclusiveMaximum": "below"}


def page() -> str:
    return "\n".join([_HEAD, *_sections(Site, ""), _table(_DEVICES, DeviceSettings)])


def _sections(model: type[BaseModel], prefix: str) -> Iterator[str]:
    for name, field in model.model_fields.items():
        if (section := _section_in(field)) and section is not DeviceSettings:
            title = f"[{prefix}{name}]"
            yield _table(f"`[{title}]`" if get_origin(field.annotation) is tuple else f"`{title}`", section)
            yield from _sections(section, f"{prefix}{name}.")


def _section_in(field: FieldInfo) -> type[BaseModel] | None:
    kinds = field.annotation, *get_args(field.annotation)
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None)


def _table(title: str, model: type[BaseModel]) -> str:
    schemas = model.model_json_schema()["properties"]
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    rows = [
        f"| `{name}` | {_default(field)} | {_values(schemas[name])} | {field.description} |"
        for name, field in fields.items()
        if not _section_in(field)
    ]
    table = ["| Key | Default | Values | Meaning |", "|---|---|---|---|", *rows, ""] if rows else []
    return "\n".join([f"## {title}", "", model.__doc__ or "", "", *table]).rstrip() + "\n"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return "" if field.default is None or field.default_factory else f"`{json.dumps(field.default)}`"


def _values(schema: dict[str, Any]) -> str:
    schema = schema.get("anyOf", [schema])[0]
    if choices := schema.get("enum") or schema.get("items", {}).get("enum"):
        return ", ".join(f"`{choice}`" for choice in choices)
    bounds = " ".join(f"{word} {schema[key]:.10g}" for key, word in _BOUNDS.items() if key in schema)
    return re.sub(r"from (\S+) up to", r"\1 to", bounds)


if __name__ == "__main__":
    print(page(), end="")
