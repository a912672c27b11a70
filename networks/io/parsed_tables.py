"""A study's tables as far as they could be read, with every fault found on the way."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import pandas as pd

from networks.errors import DataError
from networks.io.tables import Reading, Table, from_frame


@dataclass(eq=False)
class ParsedTables:
    """The tables read so far. Reading continues after a fault, and leaves out the columns that the fault affects."""

    tables: dict[str, Table] = field(default_factory=dict)
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    doubted: dict[str, frozenset[str]] = field(default_factory=dict)
    """The columns of each table that were left out."""
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Notes on input that the tables leave out."""

    def add(self, name: str, table: Table, reading: Reading) -> None:
        self.tables[name], self.frames[name], self.doubted[name] = table, reading.frame, reading.doubted
        self.faults += reading.faults

    def add_frames(self, tables: Mapping[str, Table], frames: Mapping[str, pd.DataFrame]) -> None:
        """Add tables that were made or changed in Python."""
        for name, frame in frames.items():
            self.add(name, tables[name], from_frame(frame, tables[name]))

    def has(self, name: str, *columns: str) -> bool:
        """Whether these columns of a table were read without a fault."""
        return name in self.frames and all(column in self.frames[name].columns for column in columns)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Catch a `DataError` in the block, and add its faults to the list."""
        try:
            yield
        except DataError as error:
            self.faults += error.faults

    def finish(self) -> dict[str, Table]:
        """Raises all the faults together. If there are none, gives the tables by which to check later changes."""
        if self.faults:
            raise DataError(*dict.fromkeys(self.faults))
        return {name: table.after_loading() for name, table in self.tables.items()}
