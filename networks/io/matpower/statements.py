"""Follows a case's assignments to find what its struct holds. Any other statement refuses the case."""

from pathlib import Path

from networks import limits
from networks.errors import DataError, quoted_line
from networks.io.matpower import arithmetic
from networks.io.matpower.arithmetic import Array
from networks.io.matpower.columns import INDEX_FUNCTIONS
from networks.io.matpower.expressions import Expressions
from networks.io.matpower.fields import VERSION_1, Struct
from networks.io.matpower.tokens import Tokens, Unreadable
from networks.io.text import read_text

_SEPARATORS = (";", ",", "\n")


def read_struct(path: Path) -> Struct:
    text = read_text(path, errors="replace")  # only comments and names go beyond ASCII, and neither is used
    try:
        return _Statements(Tokens(text), path.name).struct()
    except Unreadable as error:
        raise DataError(f"{path.name}, line {error.line}: {error.cause}. {quoted_line(text, error.line)}") from None


class _Statements:
    def __init__(self, tokens: Tokens, file: str) -> None:
        self._tokens, self._file = tokens, file
        self._values: dict[str, Array | str] = {}
        self._lines: dict[str, int] = {}
        self._row_lines: dict[str, list[int]] = {}
        self._expressions = Expressions(tokens, self._values)
        self._structs: set[str] = set()
        self._target, self._count = "", 0

    def struct(self) -> Struct:
        tokens = self._tokens
        name = self._heading() if self._more() and tokens.peek().text == "function" else "mpc"
        while self._more() and tokens.peek().text not in ("return", "end", "endfunction"):
            self._guarded_statement()
        while self._more():
            if not tokens.accept("return", "end", "endfunction"):
                raise Unreadable("this follows the end of the case's function, and is not read", tokens.peek().line)
        fields = {key.removeprefix(f"{name}."): key for key in self._values if key.startswith(f"{name}.")}
        return Struct(
            self._file,
            name,
            {field: self._values[key] for field, key in fields.items()},
            {field: self._lines[key] for field, key in fields.items()},
            {field: self._row_lines[key] for field, key in fields.items()},
        )

    def _more(self) -> bool:
        while self._tokens.accept(*_SEPARATORS):
            pass
        return self._tokens.peek().kind != "end"

    def _heading(self) -> str:
        """The name of the struct that the function returns."""
        tokens, line = self._tokens, self._tokens.take().line
        outputs = self._names() if tokens.peek().text == "[" else [tokens.name()]
        if len(outputs) > 1:
            raise Unreadable(f"the function returns separate tables, so {VERSION_1}", line)
        if not outputs or not tokens.accept("="):
            raise Unreadable("the function returns nothing, so it is not a MATPOWER case", line)
        while tokens.peek().text not in ("\n", ";", ""):
            tokens.take()
        return outputs[0]

    def _guarded_statement(self) -> None:
        line, self._target = self._tokens.peek().line, ""
        self._count += 1
        if self._count > limits.CASE_STATEMENTS:
            raise Unreadable(f"the case has more statements than the limit of {limits.CASE_STATEMENTS:,}", line)
        try:
            self._statement(line)
            if self._tokens.peek().text not in (*_SEPARATORS, ""):
                raise self._tokens.unexpected()
        except (ValueError, Unreadable) as error:
            fault = error if isinstance(error, Unreadable) else Unreadable(str(error), line)
            if fault.row:
                raise Unreadable(f"{self._target} row {fault.row}: {fault.cause}".lstrip(), fault.line) from None
            cause = f"this statement is refused, as a case is read and never run: {fault.cause}"
            raise Unreadable(cause, fault.line) from None

    def _statement(self, line: int) -> None:
        tokens = self._tokens
        if tokens.accept("define_constants"):
            for constants in INDEX_FUNCTIONS.values():
                for name, number in constants.items():
                    self._set(name, arithmetic.scalar(number), line)
        elif tokens.peek().text == "[":
            self._name_columns(line)
        else:
            self._target = name = self._expressions.dotted_name()
            if tokens.accept("="):
                self._assign(name, line)
            elif tokens.peek().text == "(" and name in self._values:
                self._assign_part(name)
            else:
                raise ValueError(f"it begins with {name}, and is not an assignment that the reader knows")

    def _name_columns(self, line: int) -> None:
        """[PQ, PV, ...] = idx_bus, which goes by position and not by name."""
        names = self._names()
        self._tokens.expect("=")
        function = self._tokens.name()
        if function not in INDEX_FUNCTIONS or function in self._values:
            raise ValueError(f"{function} is not one of {', '.join(INDEX_FUNCTIONS)}")
        if len(names) > len(INDEX_FUNCTIONS[function]):
            raise ValueError(f"{function} gives only {len(INDEX_FUNCTIONS[function])} values")
        if self._tokens.accept("("):
            self._tokens.expect(")")
        for name, number in zip(names, INDEX_FUNCTIONS[function].values(), strict=False):
            self._set(name, arithmetic.scalar(number), line)

    def _names(self) -> list[str]:
        tokens, names = self._tokens, []
        tokens.expect("[")
        while not tokens.accept("]"):
            names.append("~" if tokens.accept("~") else tokens.name())
            tokens.accept(",")
        return names

    def _assign(self, name: str, line: int) -> None:
        tokens = self._tokens
        if tokens.peek().kind == "text":
            self._set(name, tokens.take().text[1:-1], line)
        elif tokens.peek().text == "{" or self._lists_text():
            self._set(name, self._labels(), line)
        else:
            written_out = tokens.peek().text == "["
            value = self._expressions.expression()
            self._set(name, value, line)
            if written_out and len(self._expressions.row_lines) == len(value):
                self._row_lines[name] = self._expressions.row_lines

    def _lists_text(self) -> bool:
        ahead = 1
        while self._tokens.peek(ahead).text == "\n":
            ahead += 1
        return self._tokens.peek().text == "[" and self._tokens.peek(ahead).kind == "text"

    def _labels(self) -> str:
        """A cell array or a list of names, as its text. It may hold only literals, which can have no effect."""
        tokens, depth, parts = self._tokens, 0, list[str]()
        while depth or not parts:
            token = tokens.peek()
            literal = token.kind in ("text", "number", "row") or token.text in arithmetic.CONSTANTS
            if not literal and token.text not in (*_SEPARATORS, *"{}[]+-"):
                raise tokens.unexpected()
            depth += (token.text in ("{", "[")) - (token.text in ("}", "]"))
            parts.append(tokens.take().text)
        tokens.accept("'")
        return " ".join(parts)

    def _assign_part(self, name: str) -> None:
        array = self._expressions.array(name)
        selection = self._expressions.selection(array)
        self._tokens.expect("=")
        value, part = self._expressions.expression(), array[selection]
        if not value.size:
            raise ValueError("it deletes rows or columns")
        if value.size != 1 and value.squeeze().shape != part.squeeze().shape:
            raise ValueError(f"it puts {arithmetic.size(value)} values in {arithmetic.size(part)} places")
        array[selection] = value.item() if value.size == 1 else value.reshape(part.shape).copy()

    def _set(self, name: str, value: Array | str, line: int) -> None:
        if name in self._structs:
            self._structs.remove(name)
            self._expressions.spend(len(self._values))
            for field in [key for key in self._values if key.startswith(f"{name}.")]:
                del self._values[field]
        self._structs.update(name[:place] for place, mark in enumerate(name) if mark == ".")
        if not isinstance(value, str):
            arithmetic.require_room(*value.shape)
            self._expressions.spend(value.size + len(value))
            value = value.copy()  # no two names share a table, so a part of one is changed in place
        self._values[name], self._lines[name] = value, line
        self._row_lines[name] = [] if isinstance(value, str) else [line] * len(value)
