"""Feasibility-based bound tightening (FBBT), to show that a box holds no point of a nonlinear program.

Each atom gets a range of its own, beside the columns'. Rows, atoms and complementarity pairs then narrow
each other's ranges until one is empty. A point at which some atom is undefined is no point of the program.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import accumulate

from bilevel import tolerances
from bilevel.algebra import intervals
from bilevel.algebra.function import Atom, Function, Monomial
from bilevel.algebra.intervals import REALS, EmptyRangeError, Range, outward
from bilevel.algebra.program import Program, Row
from bilevel.deadline import Deadline

Factor = int | Atom
Switch = tuple[int, float, int]
"""A column, a bound of it, and a multiplier that is zero unless the column is at that bound."""
Box = dict[Factor, Range]

_MOST_VISITS = 30  # of one row in one propagation
_MOST_BOXES = 40


class Propagation:
    """The points of a program that meet its pairs, and whose objective is at most `cutoff`."""

    def __init__(self, program: Program, switches: Iterable[Switch], cutoff: float, deadline: Deadline) -> None:
        self._integer, self._deadline = program.integer, deadline
        rows = [*program.rows(), Row(program.cost_function(), -math.inf, cutoff - program.offset)]
        self._rules: list[Row | Atom | Switch] = [Row(_cancelled(row.body), row.lower, row.upper) for row in rows]
        bodies = [row.body for row in (*rows, *self._rules) if isinstance(row, Row)]
        atoms = list(dict.fromkeys(atom for body in bodies for atom in body.atoms()))
        self._rules += [*atoms, *switches]
        self._rules_of: dict[Factor, list[int]] = defaultdict(list)
        for number, rule in enumerate(self._rules):
            for factor in dict.fromkeys(_factors(rule)):
                self._rules_of[factor].append(number)
        self._curved = sorted({j for body in bodies for j in body.nonlinear_part().columns()})
        self._poles = {zero for atom in atoms if atom.has_pole for zero in _zero_of(atom.argument)}
        self._box: Box = dict(enumerate(zip(program.lower.tolist(), program.upper.tolist(), strict=True)))
        self._box |= dict.fromkeys(atoms, REALS)
        self._is_empty = not self._propagate(self._box, range(len(self._rules)), None)

    def excludes(self, row: Row) -> bool:
        """Whether it is shown that no point meets this row, whose atoms are the program's."""
        boxes = [] if self._is_empty else [dict(self._box)]
        changed: list[int] = []
        for _ in range(_MOST_BOXES):
            if not boxes or self._deadline.expired:
                break
            box = boxes.pop()
            if self._propagate(box, changed, row):
                if (column := self._widest(box)) is None:
                    return False
                low, high = box[column]
                boxes += [box | {column: (low, (low + high) / 2)}, box | {column: ((low + high) / 2, high)}]
                changed = list(dict.fromkeys([*changed, *self._rules_of[column]]))
        return not boxes

    def _widest(self, box: Box) -> int | None:
        """The column of a nonlinear term that has kept most of its range."""
        widths = {j: (box[j][1] - box[j][0], self._box[j][1] - self._box[j][0]) for j in self._curved}
        shares = {j: now / before for j, (now, before) in widths.items() if now > 0 and before < math.inf}
        return max(shares, key=shares.__getitem__, default=None)

    def _propagate(self, box: Box, first: Iterable[int], extra: Row | None) -> bool:
        """Narrow the box in place. False if nothing is left of it."""
        rules = self._rules if extra is None else [*self._rules, extra]
        last, watched = list(range(len(self._rules), len(rules))), set(_factors(extra) if extra else ())
        queue = deque([*last, *first])
        waiting, visits = set(queue), Counter[int]()
        try:
            while queue and not self._deadline.expired:
                waiting.remove(number := queue.popleft())
                visits[number] += 1
                for factor, ends in self._implied(rules[number], box):
                    if self._narrow(box, factor, ends):
                        woken = [*self._rules_of[factor], *(last if factor in watched else ())]
                        queue += (each for each in woken if each not in waiting and visits[each] < _MOST_VISITS)
                        waiting.update(each for each in woken if visits[each] < _MOST_VISITS)
        except EmptyRangeError:
            return False
        return True

    def _narrow(self, box: Box, factor: Factor, ends: Range) -> bool:
        """Says whether that was progress."""
        before, ends = box[factor], outward(ends)
        if isinstance(factor, int) and self._integer[factor]:
            ends = -_whole_below(-ends[0]), _whole_below(ends[1])
        low, high = box[factor] = _common(before, ends)
        share = tolerances.PROPAGATION_PROGRESS
        return any(
            new != old and (math.isinf(old) or abs(new - old) > share * min(high - low, max(abs(new), abs(old))))
            for new, old in zip((low, high), before, strict=True)
        )

    def _implied(self, rule: Row | Atom | Switch, box: Box) -> Iterator[tuple[Factor, Range]]:
        if isinstance(rule, Row):
            yield from _within(rule.body, (rule.lower, rule.upper), box)
        elif isinstance(rule, Atom):
            terms = (intervals.product(_powers(key, box), a) for key, a in rule.argument.terms.items())
            inner = reduce(_plus, terms, (0.0, 0.0))
            yield rule, intervals.image(rule, inner)
            yield from _within(rule.argument, intervals.preimage(rule, box[rule], inner), box)
        else:
            column, bound, multiplier = rule
            margin = tolerances.CANCELLATION * abs(bound)
            if (column, bound) in self._poles or not box[column][0] - margin <= bound <= box[column][1] + margin:
                yield multiplier, (0.0, 0.0)
            elif box[multiplier][0] > 0:
                yield column, (bound, bound)


def _factors(rule: Row | Atom | Switch) -> list[Factor]:
    if isinstance(rule, Row):
        return [factor for monomial in rule.body.terms for factor in monomial]
    return [rule, *_factors(Row(rule.argument))] if isinstance(rule, Atom) else [rule[0], rule[2]]


def _zero_of(argument: Function) -> list[tuple[int, float]]:
    """The column and its value at which an argument is zero, if it is linear in just one."""
    terms = list(argument.linear_terms())
    return [(j, -argument.constant / a) for j, a in terms] if argument.is_linear and len(terms) == 1 else []


def _cancelled(function: Function) -> Function:
    """With y · (a·y + b)ᵖ written in powers of the bracket, for negative p. Intervals cannot see that y/y is 1."""

    def divided(monomial: Monomial) -> Function:
        for atom in monomial:
            if isinstance(atom, Atom) and atom.exponent < 0:
                for column, zero in _zero_of(atom.argument):
                    if column in monomial:
                        rest = list(monomial)
                        rest.remove(atom)
                        rest.remove(column)
                        raised = atom.argument.power(atom.exponent + 1) * (1 / atom.argument.terms[(column,)])
                        return _cancelled(Function({tuple(rest): 1.0}) * (raised + Function({(atom,): 1.0}) * zero))
        return Function({monomial: 1.0})

    return function if function.is_linear else Function.sum(divided(key) * a for key, a in function.terms.items())


def _within(function: Function, ends: Range, box: Box) -> Iterator[tuple[Factor, Range]]:
    """The range that each factor has where the function's value is between these ends."""
    powers = [_powers(monomial, box) for monomial in function.terms]
    terms = [intervals.product(each, a) for each, a in zip(powers, function.terms.values(), strict=True)]
    before, after = (list(accumulate(each, _plus, initial=(0.0, 0.0))) for each in (terms, terms[::-1]))
    if _common(before[-1], outward(ends)) == before[-1]:
        return
    for place, (monomial, coefficient) in enumerate(function.terms.items()):
        others = _plus(before[place], after[len(terms) - 1 - place])
        term = _plus(ends, intervals.negated(others))
        for k, (factor, count) in enumerate(Counter(monomial).items()):
            rest = intervals.product(powers[place][:k] + powers[place][k + 1 :], coefficient)
            if not (rest[0] <= 0 <= rest[1] and term[0] <= 0 <= term[1]):
                yield factor, intervals.root(intervals.times(term, intervals.power(rest, -1.0)), count, box[factor])


def _powers(monomial: Monomial, box: Box) -> list[Range]:
    return [intervals.power(box[factor], count) for factor, count in Counter(monomial).items()]


def _whole_below(value: float) -> float:
    return float(math.floor(value)) if math.isfinite(value) else value


def _common(one: Range, other: Range) -> Range:
    low, high = max(one[0], other[0]), min(one[1], other[1])
    if low > high:
        raise EmptyRangeError
    return low, high


def _plus(one: Range, other: Range) -> Range:
    one, other = outward(one), outward(other)
    return one[0] + other[0], one[1] + other[1]
