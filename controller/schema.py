"""What every section of a TOML file shares: strictness, relative paths and readable errors."""

import codecs
import tomllib
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic_core import ErrorDetails

from controller.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, serialize_by_alias=True
    )

    @field_validator("*", mode="wrap")
    @classmethod
    def _no_flag_for_number(cls, given: object, validate: Any) -> object:
        value = validate(given)
        if isinstance(given, bool) and not isinstance(value, bool):
            raise ValueError("should be a number, not true or false")
        return value


def beside_file(path: Path, info: ValidationInfo) -> Path:
    """A relative path starts at the folder of the file that names it."""
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}; use a name such as Europe/Madrid or UTC") from None
    return name


RelativePath = Annotated[Path, AfterValidator(beside_file)]
ZoneName = Annotated[str, AfterValidator(_known_zone)]
Percent = Annotated[float, Field(ge=0, le=100)]


def _moment(given: object) -> datetime:
    """Pydantic alone would also take a number, and guess whether it counts seconds or milliseconds."""
    try:
        moment = given if isinstance(given, datetime) else datetime.fromisoformat(given)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise ValueError("should be a time such as 2026-06-01T10:00:00Z") from None
    if moment.tzinfo is None:
        raise ValueError("has no offset: end it with Z for UTC")
    if not 1971 <= moment.year < 9999:
        raise ValueError("should lie between the years 1971 and 9998")
    return moment.astimezone(UTC)


Moment = Annotated[AwareDatetime, BeforeValidator(_moment)]
MOST_REMARK = 500
Remark = Annotated[str, Field(min_length=1, max_length=MOST_REMARK, strict=True)]


def suggestion(word: str, known: Mapping[str, object] | list[str]) -> str:
    nearest = get_close_matches(word.lower(), list(known), n=1, cutoff=0.5)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(known)}"


def read_toml(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    try:
        utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def validated(model: type[Model], data: Mapping[str, Any], source: Path | str) -> Model:
    """The data as a model, or one InputError that names each wrong key. It quotes no value: one may be a secret."""
    folder = source.absolute().parent if isinstance(source, Path) else Path()
    try:
        return model.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        faults = error.errors()
    unknown = [fault for fault in faults if fault["type"] == "extra_forbidden"]  # these explain the missing ones
    raise InputError(f"{source}: " + "; ".join(_describe(model, fault) for fault in (unknown or faults)[:5]))


def _describe(model: type[BaseModel], fault: ErrorDetails) -> str:
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
    if fault["type"] == "extra_forbidden":
        *parents, name = (part for part in fault["loc"] if isinstance(part, str))
        return f"unknown key {key}: {suggestion(name, _keys(model, parents))}"
    if fault["type"] == "missing":
        return f"{key} is missing"
    cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
    return f"{key}: {cause}" if key else cause


def _keys(model: type[BaseModel], parents: list[str]) -> list[str]:
    for name in parents:
        if name in model.model_fields:
            model = next(_models_in(model.model_fields[name].annotation), model)
    return [field.alias or name for name, field in model.model_fields.items()]


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _models_in(inner)


def name_or_path(what: str, given: str, built_in: list[str], info: ValidationInfo) -> str:
    """A built-in name as it is, or else the path of a TOML file."""
    if given in built_in:
        return given
    path = beside_file(Path(given), info)
    if path.suffix.lower() != ".toml" and not path.is_file():
        raise ValueError(f"unknown {what} {given!r}: {suggestion(given, built_in)}")
    return str(path)
