"""Runs a user's `.py` file for its model, and reports any failure as one line with the file and line number."""

import codecs
import inspect
import logging
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

import pyomo.environ as pyo

import bilevel as bl

_MODULE = "__bilevel_model__"
"""Not "__main__", so that the file's own main block stays asleep."""

_PLAIN_NAMES = ("formulations", "networks")
"""Packages of ours whose names a user may well have given to a module beside the file."""


def read_python(path: Path) -> Any:
    """The file's `model`, or else what its `build()` returns. It runs as under `python FILE`, but for its name."""
    text, file = _text(path), path.resolve()
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = str(file)
    with _as_a_script(file), _blaming(path, file):
        exec(compile(text, file, "exec", dont_inherit=True), vars(module))
        names = vars(module)
        model, build = names.get("model"), names.get("build")
        built = not isinstance(model, pyo.Model) and callable(build) and not _arguments(build)
        if built:
            model = names["build"]()
    if isinstance(model, pyo.Model) and model.is_constructed():
        return bl.pao.translate(model) if any(True for _ in model.component_objects(bl.pao.SubModel)) else model
    raise bl.BilevelError(_why_no_model(path, names, model, built))


def _text(path: Path) -> str:
    raw = path.read_bytes()
    try:
        if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in raw:
            raise bl.BilevelError(f"{path} is UTF-16 or not text, and Python reads neither. Save it as UTF-8.")
        return decode_source(raw)
    except (SyntaxError, UnicodeDecodeError) as error:
        lines = raw.splitlines()
        foreign = (n for n, line in enumerate(lines, 1) if line.decode(errors="ignore").encode() != line)
        raise bl.BilevelError(
            f"{path}, line {next(foreign, 1)}: this is not text in UTF-8, or in an encoding that the file declares. "
            "Save it as UTF-8."
        ) from error


def _arguments(function: Any) -> list[str]:
    """Those that a call must give."""
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]


def _why_no_model(path: Path, names: dict[str, Any], model: Any, built: bool) -> str:
    build = names.get("build")
    code = getattr(build, "__code__", None)
    at_build = f"{path}, line {code.co_firstlineno}" if code and code.co_filename == names["__file__"] else str(path)
    subject = f"{at_build}: what build() returns" if built else f"{path}: `model`"
    if isinstance(model, pyo.Model):
        return f"{subject} is abstract. Give the result of its create_instance(data) instead."
    if not built and callable(build):
        return f"{at_build}: build() is called without arguments, so give a default to {', '.join(_arguments(build))}."
    if built or "model" in names:
        found = "None" if model is None else f"of type {type(model).__name__}"
        return f"{subject} is {found}, but must be a Pyomo ConcreteModel."
    others = [name for name, value in names.items() if isinstance(value, pyo.Model)]
    way_out = (
        f"Add the line `model = {others[0]}`."
        if others
        else 'Define one, outside any `if __name__ == "__main__":` block, which is not run.'
    )
    return f"{path} defines neither `model` nor a function `build()`. {way_out}"


@contextmanager
def _as_a_script(file: Path) -> Iterator[None]:
    """Let the file import its neighbours and see no arguments of ours, and undo a change of folder."""
    shadowed = {name for name in _PLAIN_NAMES if _is_beside(file, name)}
    ours = {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in shadowed}
    arguments, search_path, folder = sys.argv, list(sys.path), Path.cwd()
    sys.argv = [str(file)]
    sys.path.insert(0, str(file.parent))
    try:
        yield
    finally:
        sys.argv, sys.path[:] = arguments, search_path
        sys.modules.update(ours)
        os.chdir(folder)


def _is_beside(file: Path, module: str) -> bool:
    return (file.parent / f"{module}.py").is_file() or (file.parent / module / "__init__.py").is_file()


@contextmanager
def _blaming(path: Path, file: Path) -> Iterator[None]:
    logged: list[str] = []

    def hold_back(record: logging.LogRecord) -> bool:
        """Pyomo logs a failed rule twice before it raises. Only the first line adds anything: the index."""
        if record.levelno >= logging.ERROR:
            logged.append(record.getMessage().partition("\n")[0].rstrip(":"))
        return record.levelno < logging.ERROR

    logger = logging.getLogger("pyomo.core")
    logger.addFilter(hold_back)
    try:
        yield
    except (Exception, SystemExit) as error:
        message = f"{_place(error, path, file)}: {_cause(error)}"
        message += "".join(f" ({line}.)" for line in logged[:1] if line.startswith("Rule failed"))
        raise bl.BilevelError(" ".join(part.strip() for part in message.splitlines())) from error
    finally:
        logger.removeFilter(hold_back)


def _place(error: BaseException, path: Path, file: Path) -> str:
    """The last line of the file that ran, and the line of a neighbour that it led to."""
    frames = [(Path(frame.filename), frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        frames.append((Path(error.filename), error.lineno))
    own = [line for source, line in frames if source == file]
    place = f"{path}, line {own[-1]}" if own else str(path)
    for source, line in reversed(frames):
        if source == file:
            break
        # An environment, or a clone of this toolkit, may lie in the file's folder too.
        inner = source.relative_to(file.parent) if source.is_relative_to(file.parent) else None
        if inner and not {"site-packages", "lib", "bilevel", "bilevel_cli"} & set(inner.parts):
            return f"{path.parent / inner}, line {line} (reached from {place})"
    return place


def _cause(error: BaseException) -> str:
    if isinstance(error, SystemExit):
        return (
            f"the file ends the program, with exit({'' if error.code is None else repr(error.code)}). "
            'Put what only a script should do under `if __name__ == "__main__":`.'
        )
    if isinstance(error, bl.BilevelError):
        return str(error)
    text = error.msg if isinstance(error, SyntaxError) else str(error)
    return f"{type(error).__name__}: {text}" if text else type(error).__name__
