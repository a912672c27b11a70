"""Reads `study.toml` against a model of its settings."""

import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from networks.errors import DataError, nearest
from networks.text import find, read_text

FILE = "study.toml"
FORMAT = 1
COMMANDS = {"market": "bilevel storage", "planning": "bilevel plan", "feeder": "bilevel feeder pareto|fuzzy"}
"""What runs each kind of study."""


class Section(BaseModel):
    """A group of settings, which takes no unknown name and converts no text to a number."""

    model_config = ConfigDict(extra="forbid", validate_assignment=True, strict=True, allow_inf_nan=False)


Settings = TypeVar("Settings", bound=Section)


def read_settings(folder: Path, kind: str, model: type[Settings]) -> Settings:
    """The settings of a study of the given kind, other than `format` and `kind` themselves."""
    path = find(folder, FILE)
    if path is None:
        raise DataError(f"{FILE}: is missing from {folder}, so that folder is not a study.")
    try:
        content = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise DataError(f"{FILE}: is not valid TOML: {error}.") from error
    if (found := content.pop("format", None)) != FORMAT:
        stated = "has no format" if found is None else f"has format = {found!r}"
        raise DataError(f"{FILE}: {stated}, and this version reads format = {FORMAT}.")
    if (found := content.pop("kind", kind)) != kind:
        other = f" Give it to: {COMMANDS[found]}" if isinstance(found, str) and found in COMMANDS else ""
        raise DataError(f"{FILE}: has kind = {found!r}, and this job needs kind = {kind!r}.{other}")
    return validated(model, content)


def validated(model: type[Settings], content: dict[str, Any]) -> Settings:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        raise DataError(*(_fault(model, detail) for detail in error.errors())) from error


def _fault(model: type[Section], detail: Any) -> str:
    name = ".".join(map(str, detail["loc"]))
    if detail["type"] == "extra_forbidden":
        return f"{FILE}: the setting {name!r} is unknown. {nearest(name, _names(model))}"
    if detail["type"] in ("model_type", "dict_type"):
        return f"{FILE}: {name} must be a section, written [{name}]."
    if detail["type"] == "missing":
        return f"{FILE}: the setting {name!r} is missing."
    if detail["type"] == "value_error":
        return f"{FILE}: in [{name}], {detail['ctx']['error']}."
    return f"{FILE}: {name} is {detail['input']!r}, but {detail['msg'].replace('Input should', 'must')}."


def _names(model: type[Section]) -> list[str]:
    names = []
    for name, field in model.model_fields.items():
        names.append(name)
        if isinstance(field.annotation, type) and issubclass(field.annotation, Section):
            names += (f"{name}.{inner}" for inner in _names(field.annotation))
    return names
