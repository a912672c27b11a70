"""Lists the public names, signatures and command-line options. A test pins the listing, and the API page shows it.

Run it after a deliberate change, and read the difference: python scripts/checks/public_surface.py

The listing has what a caller can depend on: names, the order and kind of parameters, and defaults. It has no
annotation but our own types' names, and no private module, so it is the same under any version of a dependency.
"""

import ast
import dataclasses
import enum
import importlib
import inspect
import textwrap
import typing
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import typer.main
from pydantic import BaseModel

from bilevel_cli.app import app

LISTING = Path(__file__).parents[2] / "tests" / "public_surface.txt"
MODULES: dict[str, list[str] | None] = {
    "bilevel": None,
    "bilevel.formats": None,
    "bilevel.pao": None,
    "bilevel.pao.common": None,
    "bilevel.pao.pyomo": None,
    "formulations.market": None,
    "formulations.planning": None,
    "formulations.feeder": None,
    "networks": ["DataError"],
    "networks.matpower": ["read_network"],
    "networks.radial": ["Feeder"],
}
"""Each one's public names. None stands for its `__all__`."""
INTERNAL = {
    "Feeder": {"tables"},
    "FeederStudy": {"checked", "digest", "tables"},
    "Grid": {"available_mw", "checked", "cost_segments", "demand_mw", "frames", "on", "origin"},
    "MarketStudy": {"checked", "has_rivals"},
    "Operation": {"total_usd", "yearly"},
    "PlanningStudy": {"checked", "prices_usd", "repriced", "sites", "without_budget"},
    "StorageOutcome": {"firm_is_safer"},
    "SubModel": {"construct"},
}
"""Members and parameters that have no underscore only because our own packages share them."""
_MADE_BY_US = {
    *("Certificate", "Comparison", "Evaluation", "Example", "Explanation", "Player", "Result", "Results"),
    *("Stationarity", "Status", "TerminationCondition", "WorstCase"),
}
"""Exported for annotations and `isinstance`. Their constructors are private."""
_UNANNOTATED = {
    "reformulate": "bilevel.reformulations.solution_map:Origin",
    "Solver": "bilevel.pao.solver:BilevelSolver",
}
"""What these hand out, beyond what their annotations say."""
_PACKAGES = ("bilevel", "formulations", "networks")
_PROTOCOL = ("__call__", "__enter__", "__getitem__", "__iter__", "__len__", "__bool__")


class Member(NamedTuple):
    name: str
    detail: str = ""
    types: tuple[type, ...] = ()
    """Ours, that it holds or returns."""


class Entry(NamedTuple):
    name: str
    value: Any
    exported: bool
    """If not, it is the type of something that an exported name hands out."""
    signature: str
    members: list[Member]


def surface() -> dict[str, list[Entry]]:
    """By module: what it exports, and then the types that those hand out and no earlier module has listed."""
    exports = {}
    for name, names in MODULES.items():
        module = importlib.import_module(name)
        exports[name] = {each: getattr(module, each) for each in sorted(names or module.__all__)}
    known = {id(value) for exported in exports.values() for value in exported.values()}
    found = {}
    for name, exported in exports.items():
        entries = [_entry(each, value, exported=True) for each, value in exported.items()]
        for entry in entries:  # which grows
            for kind in _handed_out(entry):
                if id(kind) not in known:
                    known.add(id(kind))
                    entries.append(_entry(kind.__name__, kind, exported=False))
        found[name] = sorted(entries, key=lambda entry: (not entry.exported, entry.name))
    return found


def _entry(name: str, value: Any, exported: bool) -> Entry:
    if inspect.ismodule(value):
        return Entry(name, value, exported, "", [])
    if inspect.isfunction(value):
        return Entry(name, value, exported, _signature(value), [])
    if not inspect.isclass(value):
        return Entry(name, value, exported, "", _members(type(value)))
    constructors = [each for each in (value.__init__, value.__new__) if inspect.isfunction(each) and _is_ours(each)]
    signature = _signature(constructors[0], name) if constructors and exported and name not in _MADE_BY_US else ""
    return Entry(name, value, exported, signature, _members(value))


def _handed_out(entry: Entry) -> Iterator[type]:
    if inspect.isfunction(entry.value):
        yield from _ours(entry.value.__annotations__.get("return"), entry.value)
    if entry.name in _UNANNOTATED:
        module, name = _UNANNOTATED[entry.name].split(":")
        yield getattr(importlib.import_module(module), name)
    for member in entry.members:
        yield from member.types


def _members(kind: type) -> list[Member]:
    if issubclass(kind, enum.Enum):
        return [Member(each.name, f" = {each.value!r}") for each in kind]
    found: dict[str, Member] = {}
    for base in (each for each in reversed(kind.__mro__) if _is_ours(each)):
        found |= {name: Member(name) for name in _set_in_constructor(base)}
        for name, annotation in inspect.get_annotations(base).items():
            types = _ours(annotation, base)
            if types and issubclass(types[0], BaseModel):
                found |= {each.name: each for each in _settings(name, types[0])}
            else:
                found[name] = Member(name, _named(": ", types), types)
        for name, value in vars(base).items():
            if isinstance(value, property | cached_property):
                getter: Any = value.fget if isinstance(value, property) else value.func
                types = _ours(getter.__annotations__.get("return"), base)
                found[name] = Member(name, _named(": ", types), types)
            elif inspect.isfunction(method := getattr(value, "__func__", value)) and _is_ours(method):
                types = _ours(method.__annotations__.get("return"), base)
                found[name] = Member(name, _signature(method), types)
    public = (name for name in found if not name.startswith("_") or name in _PROTOCOL)
    return [found[name] for name in sorted(public) if name not in INTERNAL.get(kind.__name__, ())]


def _set_in_constructor(kind: type) -> Iterator[str]:
    if "__init__" in vars(kind) and not dataclasses.is_dataclass(kind):
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(vars(kind)["__init__"])))):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                yield node.attr


def _settings(path: str, section: type[BaseModel]) -> Iterator[Member]:
    """The names and defaults of `study.toml`, which are part of its format."""
    yield Member(path)
    for name, field in section.model_fields.items():
        if inner := _ours(field.annotation, section):
            yield from _settings(f"{path}.{name}", inner[0])
        else:
            default = "" if field.is_required() else f" = {field.get_default(call_default_factory=True)!r}"
            yield Member(f"{path}.{name}", default)


def _signature(function: Any, owner: str = "") -> str:
    """Without `**unknown`, which only refuses a misspelt option."""
    shown = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if name not in ("self", "cls", "unknown", *INTERNAL.get(owner, ()))
    ]
    return str(inspect.Signature(shown)) + _named(" -> ", _ours(function.__annotations__.get("return"), function))


def _named(mark: str, types: tuple[type, ...]) -> str:
    return mark + ", ".join(kind.__name__ for kind in types) if types else ""


def _ours(annotation: Any, owner: Any) -> tuple[type, ...]:
    """Our own types within an annotation."""
    if isinstance(annotation, str):
        with suppress(NameError):  # imported only for the type checker, as Matplotlib's are
            return _ours(eval(annotation, vars(importlib.import_module(owner.__module__))), owner)
    if typing.get_origin(annotation) not in (None, typing.Literal):
        return tuple(kind for each in typing.get_args(annotation) for kind in _ours(each, owner))
    return (annotation,) if inspect.isclass(annotation) and _is_ours(annotation) else ()


def _is_ours(value: Any) -> bool:
    return value.__module__.partition(".")[0] in _PACKAGES


def _command_lines(name: str, command: Any) -> Iterator[str]:
    yield f"\n[{name}]"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = sorted((each for each in command.params if each not in arguments), key=lambda each: each.opts)
    hints = typing.get_type_hints(inspect.unwrap(command.callback)) if command.callback else {}
    for each in arguments + options:
        words = [each.name.upper()] if each in arguments else [*each.opts, *each.secondary_opts]
        if not getattr(each, "is_flag", False):
            words += [f"<{_takes(hints[each.name])}>"] + ["..."] * each.multiple
            words += [f"= {each.default}"] * isinstance(each.default, str | int | float)
        yield " ".join(words + ["(required)"] * each.required)
    for inner, subcommand in sorted(getattr(command, "commands", {}).items()):
        yield from _command_lines(f"{name} {inner}", subcommand)


def _takes(hint: Any) -> str:
    """From our annotation, as Typer's own description of a type changes with its version."""
    if typing.get_origin(hint) is typing.Literal:
        return "|".join(typing.get_args(hint))
    if inner := [each for each in typing.get_args(hint) if each is not type(None)]:
        return _takes(inner[0])
    return "|".join(each.value for each in hint) if issubclass(hint, enum.Enum) else hint.__name__.lower()


def listing() -> str:
    lines = ["# The public surface. Written by: python scripts/checks/public_surface.py"]
    first: dict[int, str] = {}
    for module, entries in surface().items():
        lines.append(f"\n[import {module}]")
        for entry in entries:
            if (home := first.setdefault(id(entry.value), module)) != module:
                lines.append(f"{entry.name} is {home}.{entry.name}")
                continue
            lines.append(entry.name + entry.signature + " (received, not imported)" * (not entry.exported))
            lines += (f"    .{member.name}{member.detail}" for member in entry.members)
    return "\n".join([*lines, *_command_lines("bilevel", typer.main.get_command(app))]) + "\n"


if __name__ == "__main__":
    LISTING.write_text(listing(), encoding="utf-8")
    print(f"Wrote {LISTING}.")
