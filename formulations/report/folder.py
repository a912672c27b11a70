"""Writes a result folder: `result.json`, CSV tables, and the page with its figures.

`result.json` lists the files of its run, with their checksums. No other file, and none that has been
changed since, is ever replaced or removed. `staging` sees to it that a run that fails leaves earlier results whole.
"""

import errno
import json
import math
import os
import platform
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

import bilevel as bl
from formulations.report import staging

FORMAT = 1
_RESULT, _CHECKSUMS = "result.json", "sha256"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True, eq=False)
class Record:
    figures: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    """The tables by file name, without the suffix. A name such as `plans/plan-1` puts a table in a subfolder."""
    attachments: dict[str, bytes] = field(default_factory=dict)
    """The other files, by their whole names."""

    @property
    def files(self) -> list[str]:
        return [*(f"{name}.csv" for name in self.tables), *self.attachments]

    @cached_property
    def _contents(self) -> dict[str, bytes]:
        return {**{f"{name}.csv": _as_csv(table) for name, table in self.tables.items()}, **self.attachments}


def proof(result: bl.Result, notes: Iterable[str] = ()) -> dict[str, Any]:
    """The figures of a record that say what a solve has proved."""
    certificate = result.certificate
    return {
        "status": str(result.status),
        "method": result.method,
        "certificate": {"passed": certificate.passed, **asdict(certificate)},
        "notes": [*result.notes, *notes],
    }


def versions() -> dict[str, str]:
    packages = {package: version(package) for package in ("pyomo", "highspy", "pyscipopt", "casadi")}
    return {"bilevel": bl.__version__, "python": platform.python_version(), **packages}


def as_json(record: Record, run: dict[str, Any]) -> str:
    """The text of `result.json`. `run` says what was run, and with which settings."""
    content = {"format": FORMAT, **run, "versions": versions(), "files": record.files, **record.figures}
    content = json.loads(json.dumps(_finite(content), allow_nan=False))
    checksums = {name: staging.digest(each) for name, each in record._contents.items()}
    return json.dumps({**content, _CHECKSUMS: {**checksums, _RESULT: _own_checksum(content)}}, indent=1)


def check_writable(folder: Path, files: Iterable[str]) -> None:
    """Refuse now a folder that `write` would refuse after the work."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not existing.is_dir():
            kind = "a file" if existing.exists() else "a link to nothing"
            raise bl.BilevelError(f"{existing} is {kind}, not a folder for results. Name another folder.")
        with suppress(FileNotFoundError):  # too long a name raises another error, unlike above
            folder.stat()
        staging.try_writing(existing)
        with staging.held(folder):
            _replaceable(folder, files)
    except OSError as error:
        raise unwritable(folder, error) from error


def write(folder: Path, record: Record, text: str) -> list[str]:
    """Replace the folder's results by the record's files and the `text` of its `result.json`.

    Returns the names of the earlier run's files that were removed and not replaced.
    """
    contents = {**record._contents, _RESULT: f"{text}\n".encode()}
    check_writable(folder, record.files)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with staging.held(folder):
            earlier = _replaceable(folder, record.files)
            staging.exchange(folder, earlier, contents, _RESULT)
    except OSError as error:
        raise unwritable(folder, error) from error
    return sorted(earlier - contents.keys())


def holds_results(folder: Path) -> bool:
    return bool(last_run(folder))


def last_run(folder: Path) -> dict[str, Any]:
    """The content of the folder's `result.json`; empty unless that is one of ours."""
    with suppress(OSError), staging.held(folder):
        return _index(folder)
    return {}


def unwritable(path: Path, error: Exception, kind: str = "folder") -> bl.BilevelError:
    full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return bl.BilevelError(
        f"Results cannot be written to {path} ({getattr(error, 'strerror', None) or error}). "
        f"{'Make room, or name' if full else 'Name'} another {kind}."
    )


def _index(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        content = json.loads((folder / _RESULT).read_bytes()) if (folder / _RESULT).is_file() else {}
        listed = isinstance(content["files"], list) and all(isinstance(name, str) for name in content["files"])
        if "bilevel" in content["versions"] and listed and isinstance(content.get(_CHECKSUMS, {}), dict):
            return dict(content)
    return {}


def _own_checksum(content: dict[str, Any]) -> str:
    """Return the checksum of the content of `result.json`, which does not depend on its formatting."""
    said = {key: value for key, value in content.items() if key != _CHECKSUMS}
    return staging.digest(json.dumps(said, sort_keys=True).encode())


def _replaceable(folder: Path, files: Iterable[str]) -> set[str]:
    """The earlier run's files that are as it left them. Refuses a folder where any other is in the way of `files`."""
    index = _index(folder)
    listed = {_RESULT, *(name for name in index["files"] if staging.is_within(folder, name))} if index else set()

    def is_unchanged(name: str) -> bool:
        found = _own_checksum(index) if name == _RESULT else staging.digest((folder / name).read_bytes())
        return _CHECKSUMS not in index or index[_CHECKSUMS].get(name) == found

    for name in listed:
        staging.refuse_if_open(folder / name)
    ours = {name for name in listed if staging.is_plain_file(folder / name) and is_unchanged(name)}
    for name in (_RESULT, *files):
        if (inner := (folder / name).parent) != folder and (inner.is_symlink() or inner.is_file()):
            raise bl.BilevelError(f"{inner} is in the way of a folder of results. Name another folder.")
        if os.path.lexists(folder / name) and name not in ours:
            cause = "has been changed since a run wrote it" if name in listed else "was not written by an earlier run"
            raise bl.BilevelError(f"{folder / name} {cause}, and would be replaced. Move it, or name another folder.")
    return ours


def _as_csv(table: pd.DataFrame) -> bytes:
    return table.map(_as_text).to_csv(index=False, lineterminator="\n").encode()


def _as_text(cell: Any) -> Any:
    """A name that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def _finite(content: Any) -> Any:
    """JSON has no infinity, so such a figure becomes null."""
    if isinstance(content, dict):
        return {key: _finite(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_finite(value) for value in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content
