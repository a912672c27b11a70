"""Sorts Pyomo's components into families, and gives each column its symbol and index."""

import inspect
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyomo.core import ConstraintList, Var, VarList

from bilevel.reformulations.kkt import Conditions
from bilevel.teaching.explanation.formulas import Index, Role, Symbol

_SMALL = 12  # variables, and constraints, up to which every member is written out with its numbers
_SHORT_LIST = 8  # the members of a ConstraintList have little in common, so a short one is written out
_LONGEST_NAME = 32


@dataclass(eq=False)
class Position:
    """One place in a component's index, with the values that it takes."""

    owner: tuple[str, ...]
    values: dict[Hashable, None] = field(default_factory=dict)
    set_name: str = ""
    argument: str = ""
    """What the component's rule calls it."""


@dataclass(frozen=True)
class Family:
    """The members of a component, across all members of the indexed blocks around it."""

    path: tuple[str, ...]
    positions: tuple[Position, ...]
    spelled: Index


@dataclass(frozen=True, slots=True)
class Place:
    """Where a column stands in the notation. `rank` orders the symbols within a product."""

    symbol: Symbol
    family: Family
    index: Index
    rank: int


class Symbols:
    """`places[j]` names column j. `members[symbol]` has the column at each index at which the symbol exists."""

    def __init__(self, conditions: Conditions) -> None:
        problem = conditions.problem
        unrelated = len({_path(f.block) for f in problem.followers}) == len(problem.followers)
        self.small = unrelated and max(len(problem.variables), len(problem.rows)) <= _SMALL
        self.positions: dict[tuple[tuple[str, ...], int, int], Position] = {}
        self.places: dict[int, Place] = {}
        self.members: dict[Symbol, dict[Index, int]] = defaultdict(dict)
        self.abbreviations: dict[str, str] = {}
        self._declared: set[int] = set()
        self._located: dict[int, tuple[Family, Index]] = {}
        self._ranks: dict[Symbol, int] = {}
        self._unused = len(conditions.columns)

        sources = [problem.sources[column] for column in problem.variables]
        sources += [source for level in problem.levels for source in (level.objective_source, *level.row_sources)]
        sources += [follower.block for follower in problem.followers]
        self._names = self._short_names(dict.fromkeys(self.locate(source)[0].path for source in sources))
        variables = problem.leader.block.component_objects(Var)
        paths = dict.fromkeys((*_path(each.parent_block()), each.local_name) for each in variables)
        self._order = {path: number for number, path in enumerate(paths)}
        for follower in conditions.followers:
            for side in follower.sides:
                self._enter(side.multiplier, side.source, "multiplier", side.side)
        for column in problem.variables:
            self._enter(column, problem.sources[column], "variable", "")

    @property
    def names(self) -> Iterable[str]:
        return self._names.values()

    def symbol(self, family: Family, role: Role = "variable", mark: str = "") -> Symbol:
        return Symbol(role, self._names[family.path], mark, family.spelled)

    def label(self, family: Family) -> str:
        index = f"[{','.join(map(str, family.spelled))}]" if family.spelled else ""
        return self._names[family.path] + index

    def declared_order(self, column: int) -> int:
        """A key that sorts variables as the user declared their components."""
        return self._order.get(self.places[column].family.path, len(self._order))

    def stand_in(self, source: Any, role: Role, mark: str = "") -> int:
        """A column, beyond the engine's, for a quantity such as a constraint's slack."""
        family, index = self.locate(source)
        column = self.members[self.symbol(family, role, mark)].get(index)
        if column is None:
            column, self._unused = self._unused, self._unused + 1
            self._enter(column, source, role, mark)
        return column

    def locate(self, source: Any) -> tuple[Family, Index]:
        """The family of a variable, constraint, objective or block, and its index there."""
        if id(source) not in self._located:
            self._located[id(source)] = self._locate(source)
        return self._located[id(source)]

    def shortened(self, name: str) -> str:
        """A name that fits on a line. The legend gives the whole of it."""
        if len(name) <= _LONGEST_NAME:
            return name
        return self.abbreviations.setdefault(name, f"{name[:20]}~{len(self.abbreviations) + 1}")

    def _locate(self, source: Any) -> tuple[Family, Index]:
        if source.parent_block() is None:
            return Family((), (), ()), ()
        component = source.parent_component()
        outer, prefix = self.locate(source.parent_block())
        path, own = (*outer.path, component.local_name), flat(source.index()) if component.is_indexed() else ()
        short_list = isinstance(component, ConstraintList | VarList) and len(component) <= _SHORT_LIST
        if self.small or short_list:
            spelled = tuple(self.shortened(value) if isinstance(value, str) else value for value in own)
            return Family(path, outer.positions, outer.spelled + spelled), prefix
        if id(component) not in self._declared:
            self._declare(component, path)
        positions = tuple(self.positions[path, len(own), place] for place in range(len(own)))
        return Family(path, outer.positions + positions, outer.spelled), prefix + own

    def _declare(self, component: Any, path: tuple[str, ...]) -> None:
        self._declared.add(id(component))
        for key in map(flat, component.keys() if component.is_indexed() else ()):
            for place, value in enumerate(key):
                if (path, len(key), place) not in self.positions:
                    names = _set_names(component), _argument_names(component)
                    hints = (each[place] if len(each) == len(key) else "" for each in names)
                    self.positions[path, len(key), place] = Position(path, {}, *hints)
                self.positions[path, len(key), place].values[value] = None

    def _enter(self, column: int, source: Any, role: Role, mark: str) -> None:
        family, index = self.locate(source)
        symbol = self.symbol(family, role, mark)
        while self.members[symbol].setdefault(index, column) != column:  # a namesake from another model
            symbol = replace(symbol, name=symbol.name + "'")
        self.places[column] = Place(symbol, family, index, self._ranks.setdefault(symbol, len(self._ranks)))

    def _short_names(self, paths: Iterable[tuple[str, ...]]) -> dict[tuple[str, ...], str]:
        """For each path, its shortest ending that no other path has."""
        endings = Counter(".".join(path[start:]) for path in paths for start in range(len(path)))
        names = {}
        for path in paths:
            own = [".".join(path[start:]) for start in reversed(range(len(path)))]
            names[path] = self.shortened(next((ending for ending in own if endings[ending] == 1), own[-1]))
        return names


def flat(key: Any) -> Index:
    """A Pyomo index as a tuple, with NumPy's whole numbers as Python's."""
    return tuple(
        [int(each) if isinstance(each, np.integer) else each for each in (key if type(key) is tuple else (key,))]
    )


def _path(block: Any) -> tuple[str, ...]:
    parent = block.parent_block()
    return () if parent is None else (*_path(parent), block.parent_component().local_name)


def _set_names(component: Any) -> list[str]:
    """For each position, the name of its set, if the user gave it one."""
    names = []
    for each in component.index_set().subsets():
        block = each.parent_block()
        named = each.dimen == 1 and block is not None and block.component(each.local_name) is each
        names += [each.local_name] if named else [""] * (each.dimen if isinstance(each.dimen, int) else 1)
    return names


def _argument_names(component: Any) -> list[str]:
    # Pyomo has no public way to a rule's function. Without it the letters are only less telling.
    rule = getattr(getattr(component, "_rule", None), "_fcn", None)
    return inspect.getfullargspec(rule).args[1:] if inspect.isfunction(rule) else []
