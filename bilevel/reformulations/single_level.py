"""Builds the single-level program of one problem, with the encodings and expansions that were chosen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Indices, Mask
from bilevel.reformulations import binary_expansion, strong_duality
from bilevel.reformulations.binary_expansion import Grid
from bilevel.reformulations.builder import Pair, ProgramBuilder
from bilevel.reformulations.encodings import big_m
from bilevel.reformulations.encodings.encoding import Encoding
from bilevel.reformulations.encodings.sos1 import SOS1
from bilevel.reformulations.mpec import Mpec
from bilevel.reformulations.price_linearisation import duality_gap

_MOST_NAMED = 5


@dataclass(frozen=True)
class Reformulation:
    encodings: Sequence[Encoding] | None
    """The encoding of each pair of the conditions; None for strong duality."""
    grids: tuple[Grid, ...] = ()

    @cached_property
    def guesses(self) -> bool:
        return any(each.guess for each in self.encodings or ())

    @property
    def discretised(self) -> bool:
        return not all(grid.exact for grid in self.grids)

    @property
    def restricted(self) -> bool:
        """Whether it may lose the optimum."""
        return self.guesses or self.discretised

    def caveats(self) -> list[str]:
        found = []
        if self.guesses:
            found.append("Your big-M is an assumption: it may cut off the optimum, even where no bound is active.")
        if coarse := [grid for grid in self.grids if not grid.exact]:
            others = f", and {len(coarse) - 1} more variables are held to theirs" * (len(coarse) > 1)
            found.append(
                f"This is a discretisation: {coarse[0].name} is held to a grid of step {coarse[0].step:g}{others}. "
                "A better solution may lie between its points."
            )
        return found

    def restrict(self, mpec: Mpec) -> Mpec:
        """The problem within the user's big-Ms."""
        if not self.guesses:
            return mpec
        pairs, lower, upper = mpec.pairs, mpec.program.lower.copy(), mpec.program.upper.copy()
        slacks, multipliers = self._guesses(mpec)
        above = pairs.direction > 0
        np.minimum.at(upper, pairs.column[above], (pairs.bound + slacks)[above])
        np.maximum.at(lower, pairs.column[~above], (pairs.bound - slacks)[~above])
        np.minimum.at(upper, pairs.multiplier, multipliers)
        return replace(mpec, program=replace(mpec.program, lower=lower, upper=upper))

    def active_guesses(self, mpec: Mpec, point: Vector) -> str | None:
        """A warning that names the user's big-Ms that the point reaches, if there are any."""
        pairs, found = mpec.pairs, []
        values = pairs.slacks(point), point[pairs.multiplier]
        for member, value, most in zip(("slack", "multiplier"), values, self._guesses(mpec), strict=True):
            reached = pairs.number[value >= most * (1 - tolerances.CERTIFICATE)]
            found += [f"the {member} of {mpec.conditions.pairs[number].name}" for number in reached]
        names = ", ".join(found[:_MOST_NAMED]) + f" and {len(found) - _MOST_NAMED} more" * (len(found) > _MOST_NAMED)
        return f"Your big-M is active at {names}, so it may be cutting off a better solution." if found else None

    def _guesses(self, mpec: Mpec) -> tuple[Vector, Vector]:
        pairs, units = mpec.pairs, mpec.scaling.columns
        most = np.array([each.guess or (np.inf, np.inf) for each in self.encodings or ()]).reshape(-1, 2)[pairs.number]
        return most[:, 0] / units[pairs.column], most[:, 1] / units[pairs.multiplier]

    def partners(self, mpec: Mpec) -> Indices:
        """The columns that an expanded variable multiplies."""
        if not self.grids:
            return np.empty(0, dtype=np.intp)
        builder = replace(self, grids=()).builder(mpec)[0]
        others = [other for _, other in binary_expansion.products_of(self.grids, _functions(mpec, builder))]
        return np.array(others, dtype=np.intp)

    def builder(self, mpec: Mpec, relaxed: bool = False) -> tuple[ProgramBuilder, str]:
        """What the reformulation adds to the scaled program, and its description in words."""
        program, pairs, builder = mpec.program, mpec.pairs, ProgramBuilder(mpec.program.width)
        if self.encodings is None:
            strong_duality.write(builder, mpec.conditions, mpec.scaling.columns, relaxed)
        used: dict[str, None] = {}
        most = pairs.slack_range(program)[1], program.upper[pairs.multiplier]
        parts = pairs.number, pairs.column, pairs.bound, pairs.direction, pairs.multiplier, *most
        table = zip(self.unbounded(mpec) & (not relaxed), *(part.tolist() for part in parts), strict=True)
        for unbounded, number, column, bound, direction, multiplier, most_slack, most_multiplier in table:
            if encoding := SOS1 if unbounded else self.encodings and self.encodings[number]:
                slack = (Function.column(column) - bound) * direction
                encoding.write(builder, Pair(number, slack, multiplier, most_slack, most_multiplier))
                used[encoding.title] = None
        weighted = any(each.weight is not None for each in mpec.conditions.followers)
        form = "strong duality" if self.encodings is None else "Fritz John" if weighted else "KKT"
        words = form + " with " * bool(used) + " and ".join(sorted(used, key=str.lower))
        if self.grids:
            products = list(binary_expansion.products_of(self.grids, _functions(mpec, builder)))
            binary_expansion.write(builder, self.grids, products, usable_ranges(mpec), mpec.scaling.columns)
            words += ", discretised" if self.discretised else ", expanded"
        return builder, words

    def unbounded(self, mpec: Mpec) -> Mask:
        """The pairs that lack the proved bounds that their encoding needs. They become SOS1 sets.

        A global solver may never finish with an unbounded multiplier in a product.
        """
        pairs = mpec.pairs
        if self.encodings is not None:
            wanted = np.array([self.encodings[number] is big_m.BIG_M for number in pairs.number], dtype=bool)
            return wanted & ~big_m.applies(mpec.program, pairs)
        expanded = {grid.column for grid in self.grids}
        gaps = (duality_gap(mpec.conditions, follower).nonlinear_part() for follower in mpec.conditions.followers)
        products = Function({key: 1.0 for gap in gaps for key in gap.terms if expanded.isdisjoint(key)})
        lower, upper = (side[list(products.columns())] for side in usable_ranges(mpec))
        return np.isinf(usable_ranges(mpec)[1][pairs.multiplier]) & bool(np.isinf(upper - lower).any())


def usable_ranges(mpec: Mpec) -> tuple[Vector, Vector]:
    """The scaled columns' bounds, where they are small enough to multiply a binary."""
    lower, upper, most = mpec.program.lower, mpec.program.upper, tolerances.LARGEST_BIG_M
    return np.where(np.abs(lower) <= most, lower, -np.inf), np.where(np.abs(upper) <= most, upper, np.inf)


def _functions(mpec: Mpec, builder: ProgramBuilder) -> Iterator[Function]:
    yield mpec.program.nonlinear_cost
    yield from mpec.program.nonlinear_rows.values()
    yield from (row.body for family, _, row in builder.rows if family == strong_duality.FAMILY)
