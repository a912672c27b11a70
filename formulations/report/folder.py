"""Writes a result folder: `result.json`, CSV tables, and the page with its figures.

Every file is first written in full beside its place, so a run that fails leaves earlier results
whole. `result.json` lists the files of its run; no other file is ever replaced or removed.
"""

import json
import math
import platform
import tempfile
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

import bilevel as bl

FORMAT = 1
_RESULT = "result.json"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True, eq=False)
class Record:
    figures: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    """By file name, without the suffix. A name such as `plans/plan-1` puts one in a folder of its own."""
    attachments: dict[str, bytes] = field(default_factory=dict)
    """The other files, by their whole names."""

    @property
    def files(self) -> list[str]:
        return [*(f"{name}.csv" for name in self.tables), *self.attachments]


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
    return json.dumps(_finite(content), indent=1, allow_nan=False)


def check_writable(folder: Path, files: Iterable[str]) -> None:
    """Refuse now a folder that `write` would refuse after the work."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise bl.BilevelError(f"{existing} is a file, not a folder for results. Name another folder.")
        tempfile.TemporaryFile(dir=existing).close()
        ours = _files_of_last_run(folder)
        for name in (_RESULT, *files):
            if (inner := (folder / name).parent) != folder and (inner.is_symlink() or inner.is_file()):
                raise bl.BilevelError(f"{inner} is in the way of a folder of results. Name another folder.")
            if (folder / name).exists() and name not in ours:
                raise bl.BilevelError(
                    f"{folder / name} was not written by an earlier run, and would be replaced. Name another folder."
                )
    except OSError as error:
        raise _unwritable(folder, error) from error


def write(folder: Path, record: Record, text: str) -> list[str]:
    """Replace the folder's results by the record's files and the `text` of its `result.json`.

    Gives the earlier run's files that this one has no counterpart of, which are removed.
    """
    check_writable(folder, record.files)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stale = _files_of_last_run(folder) - {_RESULT}
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as staging:
            contents = {f"{name}.csv": _as_csv(table) for name, table in record.tables.items()}
            contents |= {**record.attachments, _RESULT: f"{text}\n".encode()}
            for place, (name, content) in enumerate(contents.items()):
                Path(staging, str(place)).write_bytes(content)
                (folder / name).parent.mkdir(exist_ok=True)
            for place, name in enumerate(contents):
                Path(staging, str(place)).replace(folder / name)
                stale.discard(name)
        for name in stale:
            (folder / name).unlink(missing_ok=True)
        return sorted(stale)
    except OSError as error:
        raise _unwritable(folder, error) from error


def check_file_writable(file: Path) -> None:
    """Refuse now a file that `write_file` would refuse after the work."""
    try:
        if file.is_dir():
            raise bl.BilevelError(f"{file} is a folder. Name a file.")
        if file.is_file() or not file.exists():
            tempfile.TemporaryFile(dir=next(path for path in file.absolute().parents if path.exists())).close()
    except OSError as error:
        raise _unwritable(file, error, "file") from error


def write_file(file: Path, content: bytes) -> None:
    """Write one file that the user has named. A failure leaves what was there whole."""
    try:
        if file.exists() and not file.is_file():  # a pipe or a device is written to, not replaced
            file.write_bytes(content)
            return
        target = file.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=target.parent) as staging:
            Path(staging, target.name).write_bytes(content)
            Path(staging, target.name).replace(target)
    except OSError as error:
        raise _unwritable(file, error, "file") from error


def holds_results(folder: Path) -> bool:
    return bool(_files_of_last_run(folder))


def last_run(folder: Path) -> dict[str, Any]:
    """The content of the folder's `result.json`; empty unless that is one of ours."""
    try:
        content = json.loads((folder / _RESULT).read_text(encoding="utf-8"))
        return content if "bilevel" in content["versions"] else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _files_of_last_run(folder: Path) -> set[str]:
    try:
        return {_RESULT, *(name for name in last_run(folder)["files"] if _is_within(folder, name))}
    except (KeyError, TypeError):
        return set()


def _is_within(folder: Path, name: str) -> bool:
    """A name in `result.json` must not lead out of the folder, however that file was changed."""
    *inner, last = name.split("/")
    plain = all(part not in ("", "..") and Path(part).name == part for part in (*inner, last))
    return plain and len(inner) <= 1 and not any((folder / part).is_symlink() for part in inner)


def _as_csv(table: pd.DataFrame) -> bytes:
    return table.map(_as_text).to_csv(index=False, lineterminator="\n").encode()


def _unwritable(path: Path, error: OSError, kind: str = "folder") -> bl.BilevelError:
    return bl.BilevelError(f"Results cannot be written to {path} ({error.strerror}). Name another {kind}.")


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
