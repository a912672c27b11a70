"""The fields of a case, and where in its file each stands."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from networks.errors import DataError, clipped
from networks.io.matpower import columns
from networks.io.matpower.arithmetic import Array
from networks.limits import LARGEST

VERSION_1 = "this is a case of version 1, and only version 2 is read. MATPOWER's loadcase and savecase convert it"

_LAYOUTS = {
    "bus": (columns.BUS, "VMIN"),
    "branch": (columns.BRANCH, "BR_STATUS"),
    "gen": (columns.GEN, "PMIN"),
    "gencost": (columns.GENCOST, "NCOST"),
    "dcline": (columns.DCLINE, "BR_STATUS"),
}
"""Each table's columns, and the last that it must have."""


@dataclass(frozen=True, eq=False)
class Struct:
    file: str
    name: str
    """What the file calls it, mostly mpc."""
    fields: Mapping[str, Array | str]
    """A field of a field has a dotted name. A cell array is held as its text."""
    lines: Mapping[str, int]
    row_lines: Mapping[str, list[int]]

    def about(self, field: str, sentence: str) -> str:
        """A message about a field. The sentence goes on from the field's name."""
        line = f", line {self.lines[field]}" if field in self.lines else ""
        return f"{self.file}{line}: {self.name}.{field} {sentence}"

    def about_row(self, field: str, row: int, cause: str) -> str:
        return f"{self.file}, line {self.row_lines[field][row - 1]}: {self.name}.{field} row {row}: {cause}"

    def holds(self, field: str) -> bool:
        value = self.fields.get(field, "")
        return bool(value if isinstance(value, str) else value.size)

    def array(self, field: str) -> Array:
        if field not in self.fields:
            raise DataError(self.about(field, "is missing, and a MATPOWER case needs it."))
        value = self.fields[field]
        if isinstance(value, str):
            raise DataError(self.about(field, "holds text, where numbers belong."))
        return value

    def table(self, field: str) -> pd.DataFrame:
        """Under MATPOWER's names, by row from 1. Optional columns that the case leaves off are zero."""
        (names, last), array = _LAYOUTS[field], self.array(field)
        rows, width = array.shape if array.size else (0, 0)
        if rows and width < names[last]:
            raise DataError(self.about(field, f"has {width} columns, and needs {names[last]}, up to {last}."))
        return pd.DataFrame(
            {name: array[:, number - 1] if number <= width else np.zeros(rows) for name, number in names.items()},
            pd.RangeIndex(1, rows + 1, name="row"),
        )

    def check_version(self) -> None:
        if "version" not in self.fields:
            if self.array("gen").shape[1] < columns.GEN["APF"]:  # MATPOWER's own test
                advice = f"If its columns are those of version 2, add {self.name}.version = '2';"
                raise DataError(self.about("version", f"is missing and gen is short, so {VERSION_1}. {advice}"))
            return
        value = self.fields["version"]
        version = value if isinstance(value, str) else " ".join(f"{number:g}" for number in value.flat[:9])
        if version != "2":
            cause = f"so {VERSION_1}" if version == "1" else "and only version 2 is read"
            raise DataError(self.about("version", f"is {clipped(version)!r}, {cause}."))

    def base_mva(self) -> float:
        base = self.array("baseMVA")
        if base.size != 1 or not 0 < base.item() <= LARGEST:
            raise DataError(self.about("baseMVA", f"must be one number above 0, and up to {LARGEST:g}."))
        return base.item()
