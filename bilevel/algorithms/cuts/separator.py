"""Solves the followers at a point of the relaxation, and gives cuts where they would do better."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algorithms.cuts import strengthening
from bilevel.algorithms.cuts.improving_directions import ImprovingDirections, is_plain
from bilevel.algorithms.cuts.unbounded_rays import ray_cut
from bilevel.algorithms.cuts.value_function import Cut, CutWriter, Disjunct, Policy, replaced
from bilevel.algorithms.notes import Note
from bilevel.algorithms.search import MpecState
from bilevel.algorithms.settings import settings
from bilevel.algorithms.state import SearchState
from bilevel.certificate.lower_level import LowerLevelProblem
from bilevel.certificate.residuals import ScaledResidual
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Level, Problem
from bilevel.solvers.exact_milp import solve_exactly


def is_finite(problem: Problem, followers: list[Level]) -> bool:
    """Whether these followers' cuts are sure to come to an end: they are linear or all integer, and bounded."""
    writer = CutWriter(problem)
    for level in followers:
        whole = level.owned.intersection(problem.integers)
        continuous = level.owned - whole
        if level.objective.degree(continuous) > 1 or _is_curved(level, continuous):
            return False
        if not np.isfinite(
            (writer.upper - writer.lower)[[*whole, *level.mentioned.intersection(problem.integers)]]
        ).all():
            return False
    return True


class Separator:
    """Takes points of the problem, and gives cuts over the scaled columns of the search's relaxation."""

    def __init__(self, kkt: MpecState, followers: list[Level], deadline: Deadline) -> None:
        self._kkt, self._problem = kkt, kkt.search.structure.with_same_responses
        writer = CutWriter(self._problem)
        self._followers = [_Follower(self._problem, level, writer, kkt.search.state, deadline) for level in followers]
        self.linking = sorted(set[int]().union(*(each.linking for each in self._followers)))
        """The columns of others that can change these followers' responses."""
        self.cuts: list[Cut] = []
        units = kkt.mpec.scaling.columns.tolist()
        self._scaled = {j: Function.column(j, unit) for j, unit in enumerate(units) if unit != 1}

    @property
    def has_margins(self) -> bool:
        return any(option.margin for cut in self.cuts for option in cut)

    def separate(self, answer: Vector) -> list[Cut]:
        """New cuts that the point breaks. The followers respond to it with its integers rounded.

        Those responses are offered to the kkt.
        """
        integers, rounded, cuts = list(self._problem.integers), answer.copy(), list[Cut]()
        rounded[integers] = np.round(answer[integers])
        responded = rounded.copy()
        for follower in self._followers:
            better = follower.respond(rounded)
            cuts += follower.cuts(answer, better)
            if better is not None:
                changed = [*follower.level.columns, *follower.level.duals]
                responded[changed] = better[changed]
        if cuts or (answer[integers] % 1).any():
            self._submit(responded)
        return self._kept(cuts)

    def _submit(self, solution: Vector) -> None:
        """A response often violates a constraint of the leader's, which is quicker to see than to certify."""
        search, problem = self._kkt.search, self._problem
        if search.judge.objective(solution) < search.state.objective:
            violations = map(ScaledResidual(problem, solution).violation, problem.leader.rows)
            with suppress(ArithmeticError, ValueError):
                if len(problem.followers) > 1 or all(each <= tolerances.CERTIFICATE for each in violations):
                    search.submit(solution, "the followers' response")

    def knows(self, answer: Vector) -> bool:
        """Whether the followers have been solved at this decision before."""
        return all(follower.knows(answer) for follower in self._followers)

    def separate_quickly(self, answer: Vector) -> list[Cut]:
        """Those that need no solver."""
        return self._kept([cut for follower in self._followers for cut in follower.short_cuts(answer)])

    def _kept(self, cuts: list[Cut]) -> list[Cut]:
        duals = self._kkt.mpec.conditions.duals

        def scaled(option: Disjunct) -> Disjunct:
            return replace(option, body=option.body.substitute(duals).substitute(self._scaled))

        new = [tuple(map(scaled, cut)) for cut in cuts]
        self.cuts += new
        return new


class _Follower:
    def __init__(
        self, problem: Problem, level: Level, writer: CutWriter, state: SearchState[Vector], deadline: Deadline
    ) -> None:
        self.level, self._problem, self._writer, self._deadline = level, problem, writer, deadline
        self._parts = list(_independent_parts(level))
        self.linking = sorted(frozenset().union(*(part.mentioned for part in self._parts)) - level.owned)
        widths, whole = writer.upper - writer.lower, list(level.owned.intersection(problem.integers))
        self._is_wide = bool(
            np.isinf(widths[self.linking]).any() or (widths[whole] > settings.wide_integer_range).any()
        )
        self._is_integer = not level.owned.isdisjoint(problem.integers)
        self._moves = ImprovingDirections(problem, level) if self._is_integer and is_plain(level) else None
        self._state = state
        self._known: dict[bytes, Vector | None] = {}

    def knows(self, point: Vector) -> bool:
        return (point[self.linking] + 0.0).tobytes() in self._known

    def respond(self, point: Vector) -> Vector | None:
        """The point with this follower's best response, if one is found."""
        key, changed = (point[self.linking] + 0.0).tobytes(), [*self.level.columns, *self.level.duals]
        if key not in self._known or self._moves is None:  # SCIP's precision depends on the answer beside it
            self._known[key] = self._solved(point)
        if (response := self._known[key]) is None:
            return None
        better = point.copy()
        better[changed] = response
        return better

    def _solved(self, point: Vector) -> Vector | None:
        if self._moves:
            program = self._moves.program_at(point)
            if (found := solve_exactly(program, self._deadline).point) is not None:
                return np.append(found, np.full(len(self.level.duals), math.nan))
            if self._deadline.expired:
                return None
        try:
            best = LowerLevelProblem(self._problem, self.level, point, self._deadline).best()
        except (ArithmeticError, ValueError):
            return None
        return None if best is None else np.concatenate(best)

    def cuts(self, point: Vector, better: Vector | None) -> list[Cut]:
        if better is None:
            ray = ray_cut(self._problem, self.level, point, self._deadline)
            return [] if ray is None else [ray]
        cuts = [cut for part in self._parts if (cut := self._cut(part, point, better)) is not None]
        if cuts and self._moves and self._is_wide:  # responses alone would follow the leader one unit at a time
            step = self._moves.shortest(point, better, self._deadline)
            if step is not None and (cut := self._writer.write(self.level, step, point)) is not None:
                cuts.append(cut)
        return cuts

    def short_cuts(self, point: Vector) -> list[Cut]:
        steps = self._moves.short(point, settings.directions_per_point) if self._moves else []
        cuts = (self._writer.write(self.level, step, point) for step in steps)
        return [cut for cut in cuts if cut is not None and all(option.whole for option in cut)]

    def _cut(self, part: Level, point: Vector, better: Vector) -> Cut | None:
        problem, writer, closed = self._problem, self._writer, not self._is_integer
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
            curved = _is_curved(part, continuous)
            if (closed or curved) and cut and any(option.margin for option in cut):
                inner = strengthening.interior(problem, part, point, better, self._deadline)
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
            if curved and not replaced(row.body, policy).columns().issubset(self._problem.integers):
                self._state.note(Note.NONLINEAR_EQUATION, name=source.name)
                return True
        return False


def _is_curved(follower: Level, columns: frozenset[int]) -> bool:
    return any(row.body.nonlinear_part().degree(columns) for row in follower.rows)


def _independent_parts(follower: Level) -> Iterator[Level]:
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
