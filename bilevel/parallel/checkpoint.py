"""Finished jobs in an SQLite file, which a killed process leaves whole."""

import io
import sqlite3
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bilevel.errors import BilevelError

FORMAT = 1
_APPLICATION = 0x62696C76  # "bilv"
_WAIT_SECONDS = 60.0  # for another run that is writing
Arrays = Mapping[str, Any]


class Checkpoint:
    """Each result is a NumPy archive of its fields, under its job's key. Nothing in the file is ever run."""

    def __init__(self, file: str | PathLike[str] | None) -> None:
        """Without a file, nothing is saved."""
        if not isinstance(file, str | PathLike | None):
            raise BilevelError(f"checkpoint is {file!r}, but must be the path of a file.")
        self._file, self._is_used = Path(file or ""), file is not None
        if not self._is_used:
            return
        with self._open() as database:
            database.execute("BEGIN IMMEDIATE")
            marks = [database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")]
            if marks == [0, 0] and not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                database.execute("CREATE TABLE answers (key TEXT PRIMARY KEY, answer BLOB NOT NULL)")
                database.execute(f"PRAGMA application_id = {_APPLICATION}")
                database.execute(f"PRAGMA user_version = {FORMAT}")
            elif marks[0] != _APPLICATION:
                raise BilevelError(f"{file} does not hold saved evaluations, and is left as it is. Name another file.")
            elif marks[1] != FORMAT:
                raise BilevelError(f"{file} has format {marks[1]}, and this version reads {FORMAT}. Upgrade bilevel.")

    def get(self, key: str) -> Arrays | None:
        if not self._is_used:
            return None
        with self._open() as database:
            row = database.execute("SELECT answer FROM answers WHERE key = ?", (key,)).fetchone()
        if row is None:
            return None
        try:
            with np.load(io.BytesIO(row[0]), allow_pickle=False) as archive:
                return {name: each if each.ndim else each.item() for name, each in archive.items()}
        except (zipfile.BadZipFile, OSError, EOFError, KeyError, TypeError, ValueError):
            return None  # damaged, and so solved again

    def put(self, key: str, result: Arrays) -> None:
        """A failure to save gives a warning, and does not end the run."""
        if not self._is_used:
            return
        # NumPy's own savez would take a field named "file" for its argument.
        with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            for name, value in result.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                    np.save(entry, value)
        try:
            with self._open() as database:
                database.execute("INSERT OR REPLACE INTO answers VALUES (?, ?)", (key, packed.getvalue()))
        except BilevelError as error:
            self._is_used = False
            warnings.warn(f"{error} This run goes on without saving.", stacklevel=1)

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            self._file.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(self._file, timeout=_WAIT_SECONDS)) as database, database:
                yield database
        except (sqlite3.Error, OSError) as error:
            cause = error.strerror if isinstance(error, OSError) else error
            raise BilevelError(f"Evaluations cannot be saved in {self._file} ({cause}). Name another file.") from error
