"""Reads `study.toml` against a model of its settings."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from networks.errors import DataError, clipped, few, nearest, raise_if_any
from networks.io.text import find
from networks.io.toml import read_toml
from networks.limits import LARGEST
from networks.names import folded, tidied

FILE = "study.toml"
FORMAT = 1
COMMANDS = {"market": "bilevel storage", "planning": "bilevel plan", "feeder": "bilevel feeder pareto|fuzzy"}
"""What runs each kind of study."""
_MOST_FAULTS = 20


class Section(BaseModel):
    """A group of settings, which takes no unknown name and converts no text to a number."""

    model_config = ConfigDict(extra="forbid", validate_assignment=True, strict=True, allow_inf_nan=False)


Settings = TypeVar("Settings", bound=Section)


def read_content(folder: Path, kind: str, model: type[Section], faults: list[str]) -> dict[str, Any] | None:
    """What the file says, under the model's names and without `format` and `kind`; None if it is not TOML.

    Raises if the folder is no study of this kind and format, as its tables could then not be judged either.
    """
    path = find(folder, FILE) or find(folder, f"{FILE}.txt")  # as Notepad names it
    if path is None:
        raise DataError(f"{FILE}: is missing from {folder}, so that folder is not a study.")
    try:
        content = _respelt(read_toml(path), model, "", faults)
    except DataError as error:
        faults += error.faults
        return None
    if (found := content.pop("format", None)) is None:
        faults.append(f"{FILE}: has no format, and this version reads format = {FORMAT}.")
    elif found != FORMAT or found is True:
        hint = " Numbers take no quotes." * isinstance(found, str)
        raise DataError(f"{FILE}: has format = {_shown(found)}, and this version reads format = {FORMAT}.{hint}")
    found = content.pop("kind", kind)
    if (stated := folded(found) if isinstance(found, str) else "") != kind:
        other = f" Give it to: {COMMANDS[stated]}" if stated in COMMANDS else ""
        raise DataError(f"{FILE}: has kind = {_shown(found)}, and this job needs kind = {kind!r}.{other}")
    return content


def validated(model: type[Settings], content: dict[str, Any]) -> Settings:
    settings = sound_part(model, content, faults := list[str]())
    raise_if_any(faults)
    return settings


def sound_part(model: type[Settings], content: dict[str, Any] | None, faults: list[str]) -> Settings:
    """The settings. Where faults are added, each section that has one is None, and the others can still be used."""
    if content is None:
        return model.model_construct(None, **dict.fromkeys(model.model_fields))
    details: list[Any] = []
    try:
        settings = model.model_validate(content)
    except ValidationError as error:
        details += error.errors()
    named = {detail["loc"] for detail in details}
    details += (detail for detail in _huge_numbers(content, ()) if detail["loc"] not in named)
    if not details:
        return settings
    faults += few((_fault(model, detail) for detail in details), _MOST_FAULTS)
    broken = {detail["loc"][0] for detail in details if detail["loc"]}
    sections: dict[str, Any] = {
        name: None if name in broken else TypeAdapter(field.annotation or Any).validate_python(content[name])
        for name, field in model.model_fields.items()
        if name in broken or name in content
    }
    return model.model_construct(None, **sections)


def _respelt(content: dict[str, Any], model: type[Section] | None, prefix: str, faults: list[str]) -> dict[str, Any]:
    """With the model's spelling of each name and choice. Without a model the names are the user's, as of days."""
    fields = model.model_fields if model else {}
    known = {folded(name): name for name in (*fields, *(() if prefix else ("format", "kind")))}
    respelt: dict[str, Any] = {}
    for typed, value in content.items():
        name = known.get(folded(typed), tidied(typed))
        annotation = fields[name].annotation if name in fields else None
        if name in respelt:
            faults.append(f"{FILE}: the setting {clipped(prefix + name)!r} appears twice, in different spellings.")
        elif isinstance(value, dict):
            respelt[name] = _respelt(value, _section(annotation), f"{prefix}{name}.", faults)
        elif isinstance(value, str) and get_origin(annotation) is Literal:
            respelt[name] = {folded(choice): choice for choice in get_args(annotation)}.get(folded(value), value)
        else:
            respelt[name] = tidied(value) if isinstance(value, str) and name != "case" else value
    return respelt


def _huge_numbers(value: Any, place: tuple[Any, ...]) -> Iterator[dict[str, Any]]:
    """In the form of pydantic's errors."""
    if isinstance(value, dict | list):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _huge_numbers(inner, (*place, name))
    elif isinstance(value, int | float) and abs(value) > LARGEST:
        yield {"type": "huge", "loc": place, "input": value, "msg": f"must be no larger than {LARGEST:g}"}


def _fault(model: type[Section], detail: Any) -> str:
    name = clipped(".".join(map(str, detail["loc"])))
    if detail["type"] == "extra_forbidden":
        return f"{FILE}: the setting {name!r} is unknown. {nearest(name, _names(model))}"
    if detail["type"] in ("model_type", "dict_type"):
        return f"{FILE}: {name} must be a section, written [{name}]."
    if detail["type"] == "missing":
        return f"{FILE}: the setting {name!r} is missing."
    if detail["type"] == "value_error":
        return f"{FILE}: in [{name}], {detail['ctx']['error']}."
    quoted = isinstance(detail["input"], str) and detail["type"] in ("float_type", "int_type")
    rule = detail["msg"].replace("Input should", "must") + ", without quotes" * quoted
    return f"{FILE}: {name} is {_shown(detail['input'])}, but {rule}."


def _shown(value: Any) -> str:
    try:
        return clipped(repr(value))
    except ValueError:  # Python's own limit on the digits of a whole number
        return "a number with thousands of digits"


def _section(annotation: Any) -> type[Section] | None:
    """The section that a setting is, or may be."""
    kinds = (annotation, *get_args(annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Section)), None)


def _names(model: type[Section]) -> list[str]:
    names = []
    for name, field in model.model_fields.items():
        names.append(name)
        if section := _section(field.annotation):
            names += (f"{name}.{inner}" for inner in _names(section))
    return names
