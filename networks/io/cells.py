"""A column's type and range, and the reading of its cells against them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from networks.errors import clipped
from networks.limits import LARGEST, NAME_LENGTH


class _Default(Enum):
    """Unlike a bare object, a member is still itself after pickling."""

    REQUIRED = "required"


REQUIRED: Any = _Default.REQUIRED
LIKE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_NUMBER = re.compile(r"[+-]?+(?:[0-9]++[.,]?+[0-9]*+|[.,][0-9]++)(?:[eE][+-]?+[0-9]++)?+")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([., '\u2019])[0-9]{3}(?:\1[0-9]{3})*+(?P<decimals>(?!\1)[.,][0-9]++)?")
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


@dataclass(frozen=True)
class Field:
    """One column. `default` stands in for an empty cell or an absent column."""

    name: str
    kind: Literal["text", "whole", "number", "flag"] = "number"
    default: Any = REQUIRED
    at_least: float = -math.inf
    above: float = -math.inf
    at_most: float = math.inf
    no_limit: float | None = None
    """The infinity that the column may hold, where that is not its default."""

    @property
    def infinity(self) -> float | None:
        """The infinity that the column may hold."""
        return self.default if self.default in (math.inf, -math.inf) else self.no_limit


@dataclass(frozen=True)
class Unusable:
    """A workbook's cell that no column can take."""

    cause: str
    """Continues a sentence that begins with the column's name."""


Cell = str | int | float | Unusable
Row = tuple[int, list[Cell]]
"""The number that a spreadsheet shows, and the cells."""


def is_number(cell: Cell) -> bool:
    return _digits(cell) is not None if isinstance(cell, str) else not isinstance(cell, Unusable)


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The marks that these use for decimals beyond doubt. They decide what 1.200 or 1,200 means."""
    texts = (_digits(cell) for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell))
    return {"." if "." in digits else "," for digits in texts if digits and not LIKE_THOUSANDS.fullmatch(digits)}


def ambiguity(number: str) -> str:
    """Why a number like 1,200 is refused, as the end of a sentence."""
    return (
        f"is {number!r}, where {number[-4]!r} may mark thousands or decimals. "
        "Remove it if it marks thousands, or add a zero at the end"
    )


def parse(field: Field, cell: Cell, mark: str | None, no_limit_entry: str = "empty") -> Any:
    """The cell's value. The ValueError for a bad one continues a sentence that begins with the column's name."""
    if isinstance(cell, Unusable):
        raise ValueError(cell.cause)
    if cell == "":
        if field.default is REQUIRED:
            raise ValueError("is empty")
        return field.default
    if field.kind == "text":
        return _name(str(cell))
    if field.kind == "flag":
        flag = _FLAGS.get(re.sub(r"[.,]0++$", "", str(cell).lower()))
        if flag is None:
            raise ValueError(f"is {clipped(str(cell))!r}, but must be 0 or 1")
        return flag
    if isinstance(cell, str) and (digits := _digits(cell)):
        if LIKE_THOUSANDS.fullmatch(digits) and digits[-4] != mark:
            raise ValueError(ambiguity(cell))
        value = float(digits.replace(",", "."))
    elif not isinstance(cell, str) and abs(cell) < math.inf:
        value = cell
    elif field.infinity and str(cell).lower().replace("−", "-").removeprefix("+") == str(field.infinity):
        return field.infinity
    else:
        hint = ". Write a share as a fraction, such as 0.95" * str(cell).endswith("%")
        raise ValueError(f"is {clipped(str(cell))!r}, which is not a number{hint}")
    if rule := _broken_rule(field, value):
        alternative = f", or {no_limit_entry} for no limit" if field.default in (math.inf, -math.inf) else ""
        raise ValueError(f"is {clipped(str(cell))}, but must be {rule}{alternative}")
    return int(value) if field.kind == "whole" else float(value)


def admitted(field: Field, values: NDArray[Any]) -> NDArray[Any] | None:
    """Parse a whole array of numbers, in which NaN is an empty cell. Return None if `parse` might refuse one."""
    if field.kind == "flag":
        return values if values.dtype.kind == "b" else None
    if field.kind == "text" or values.dtype.kind not in "iuf":
        return None
    values = values.astype(float)
    sound = (abs(values) <= LARGEST) & (values >= field.at_least) & (values > field.above) & (values <= field.at_most)
    if field.kind == "whole":
        return values if (sound & (values == values.round())).all() else None
    if field.infinity:
        sound |= values == field.infinity
    if field.default is not REQUIRED:
        sound |= (empty := np.isnan(values))
        values[empty] = field.default
    return values if sound.all() else None


def _digits(cell: str) -> str | None:
    """A number without the marks between its thousands, where they can be nothing else."""
    cell = cell.replace("−", "-")
    if _NUMBER.fullmatch(cell):
        return cell
    if grouped := _GROUPED.fullmatch(cell):
        implied = {".": ",0", ",": ".0"}.get(grouped[1], "") * (not grouped["decimals"])
        return cell.replace(grouped[1], "") + implied
    return None


def _name(text: str) -> str:
    if re.search(r"[\x00-\x1f]", text):
        raise ValueError(
            f"is {clipped(text)!r}, which holds a line break or a control character. Look for an open quote"
        )
    if len(text) > NAME_LENGTH:
        raise ValueError(f"has {len(text):,} characters, and the limit is {NAME_LENGTH}")
    return text


def _broken_rule(field: Field, value: float) -> str | None:
    if abs(value) > LARGEST:
        return f"no larger than {LARGEST:g}"
    if field.kind == "whole" and value != int(value):
        return "a whole number"
    if value < field.at_least:
        return f"at least {field.at_least:g}"
    if value <= field.above:
        return f"above {field.above:g}"
    return f"at most {field.at_most:g}" if value > field.at_most else None
