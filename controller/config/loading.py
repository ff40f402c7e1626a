"""Reads a site file, with settings changed from the command line."""

import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from controller.config.site import Site
from controller.errors import InputError
from controller.schema import read_toml, validated


def load_site(path: Path | str, assignments: Iterable[str] = ()) -> Site:
    """The site file, after assignments such as `battery.capacity_mwh=5`. Raises InputError."""
    data = read_toml(Path(path))
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write KEY=VALUE, as in battery.capacity_mwh=5")
        _assign(data, key.strip(), setting_value(text.strip()))
    return validated(Site, data, Path(path))


def with_settings(site: Site, settings: Mapping[str, object]) -> Site:
    """A copy with some settings changed, as in `{"battery.capacity_mwh": 5}`. Raises InputError."""
    data = site.model_dump(exclude_unset=True)  # so that a default which follows from other settings follows them
    data["site"]["state_dir"] = site.site.state_dir  # its default lies beside the file
    for key, value in settings.items():
        _assign(data, key, value)
    return validated(Site, data, f"site {site.site.name}")


def setting_value(text: str) -> object:
    """As TOML reads it, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _assign(data: dict[str, Any], key: str, value: object) -> None:
    *sections, name = key.split(".")
    for section in sections:
        if data.get(section) is None:
            data[section] = {}
        data = data[section]
        if not isinstance(data, dict):
            raise InputError(f"cannot set {key}: {section} is not a table of settings")
    data[name] = value
