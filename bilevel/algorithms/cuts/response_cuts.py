"""The value-function cut of a follower's better response, strengthened to hold on as wide a region as possible."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from bilevel.algebra.function import Function, Vector
from bilevel.algorithms.cuts import strengthening
from bilevel.algorithms.cuts.generator import CutGenerator
from bilevel.algorithms.cuts.value_function import Cut, Policy, replaced
from bilevel.algorithms.notes import Note
from bilevel.modeling.problem import Level


class ResponseCuts(CutGenerator):
    @cached_property
    def _parts(self) -> list[Level]:
        return list(independent_parts(self.follower))

    def cuts(self, point: Vector, response: Vector | None) -> list[Cut]:
        if response is None:
            return []
        return [cut for part in self._parts if (cut := self._cut(part, point, response)) is not None]

    def _cut(self, part: Level, point: Vector, better: Vector) -> Cut | None:
        problem, writer, closed = self.problem, self.writer, self.follower.owned.isdisjoint(self.problem.integers)
        try:
            if part.objective.value(better) >= part.objective.value(point):
                return None
            yielding = strengthening.interdiction_cut(problem, part, better, (writer.lower, writer.upper))
            if yielding and (cut := writer.write(part, yielding, point, closed)) and len(cut) == 1:
                return cut
            policy, continuous = (
                strengthening.along_basis(problem, part, better),
                part.owned.difference(problem.integers),
            )
            if self._is_bound_to_point(part, policy, continuous):
                return None
            cut = writer.write(part, policy, point, closed)
            curved = is_curved(part, continuous)
            if (closed or curved) and cut and any(option.margin for option in cut):
                inner = strengthening.interior(problem, part, point, better, self.deadline)
                if inner is not None:
                    wide = writer.write(part, strengthening.along_tangent(problem, part, better, inner), point, closed)
                    return (
                        wide
                        or writer.write(part, strengthening.along_basis(problem, part, inner), point, closed)
                        or cut
                    )
        except (ArithmeticError, ValueError):
            return None
        return cut

    def _is_bound_to_point(self, part: Level, policy: Policy, continuous: frozenset[int]) -> bool:
        """Whether an equation leaves the policy feasible at this one decision only, so that cuts would crawl."""
        for row, source in zip(part.rows, part.row_sources, strict=True):
            curved = row.lower == row.upper and row.body.nonlinear_part().degree(continuous)
            if curved and not replaced(row.body, policy).columns().issubset(self.problem.integers):
                self.search.state.note(Note.NONLINEAR_EQUATION, name=source.name)
                return True
        return False


def is_curved(follower: Level, columns: frozenset[int]) -> bool:
    return any(row.body.nonlinear_part().degree(columns) for row in follower.rows)


def independent_parts(follower: Level) -> Iterator[Level]:
    """A follower is at an optimum only if each part is that shares no row or term with the rest."""
    from scipy.cluster.hierarchy import DisjointSet  # which takes 0.2 s to import

    groups = DisjointSet(follower.columns)
    terms = [Function({key: value}) for key, value in follower.objective.terms.items()]
    members = [sorted(each.columns() & follower.owned) for each in (*terms, *(row.body for row in follower.rows))]
    for columns in members:
        for column in columns[1:]:
            groups.merge(columns[0], column)
    places = defaultdict(list)
    for place, columns in enumerate(members):
        if columns:
            places[groups[columns[0]]].append(place)
    for root, own in places.items():
        rows = [place - len(terms) for place in own if place >= len(terms)]
        yield replace(
            follower,
            columns=tuple(sorted(groups.subset(root))),
            objective=Function.sum(terms[place] for place in own if place < len(terms)),
            rows=tuple(follower.rows[place] for place in rows),
            row_sources=tuple(follower.row_sources[place] for place in rows),
        )
