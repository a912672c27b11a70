"""Constraint generation within one tree: each cut joins the MILP in which SCIP is branching.

SCIP cannot safely take new variables or SOS1 sets during a search. So the MILP has spare binaries for the cuts, and
the search starts again when a cut needs more.
"""

import math
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.origin import counted_from, nearby_origin
from bilevel.algebra.program import Program
from bilevel.algorithms.methods.value_function.constraint_generation import ConstraintGeneration
from bilevel.algorithms.methods.value_function.switches import without_big_m
from bilevel.algorithms.safeguards import has_huge_numbers
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.solvers.scip_tree import Handler, ScipTree

_METHOD = "value-function cuts in one tree"


class SingleTree(ConstraintGeneration, Handler):
    """For a linear relaxation with linear cuts."""

    def run(self, floor: float) -> None:
        """Separate solves take over where the relaxation is unbounded, or large coefficients leave a gap."""
        program = self._mpec.program
        self._origin = nearby_origin(program) * program.integer
        if floor == -math.inf:
            self._kkt.search.log.begin(_METHOD)
            # SCIP branches on the pairs' SOS1 sets before the integers. Without them it finds points and cuts sooner.
            if pairs := sum(family != "option" for family, *_ in self._builder.sos1):
                self._search(self._deadline, settings.nodes_with_pairs)
                self._search(self._deadline.part(settings.share_without_pairs), settings.nodes_without_pairs, pairs)
            self._search(self._deadline)
        super().run(floor)

    def _search(self, deadline: Deadline, most_nodes: float = math.inf, dropped_sets: int = 0) -> None:
        self._is_outgrown, self._nodes_left = most_nodes > 0, most_nodes
        while self._is_outgrown and not self._kkt.is_finished and not deadline.expired:
            program = self._builder.onto(self._mpec.program)
            program = counted_from(np.pad(self._origin, (0, len(self._builder.columns))), program)
            if has_huge_numbers(program):
                return
            spare = max(settings.spare_binaries, len(self._switches))
            self._most_columns, self._is_outgrown = len(self._builder.columns) + spare, False
            self.objective_limit = self._kkt.best
            program = program.with_columns(np.zeros(spare), np.ones(spare), True)
            ScipTree(replace(program, sos1=program.sos1[dropped_sets:]), self, deadline).search()

    def consider(self, point: Vector) -> None:
        self._kkt.submit_point(point[: len(self._origin)] + self._origin, _METHOD)
        self.objective_limit = self._kkt.best

    def enforce(self, tree: ScipTree) -> None:
        program = self._mpec.program
        point = np.clip(tree.point[: program.width] + self._origin, program.lower, program.upper)
        if self._separate(np.where(program.integer, np.round(point), point)):
            self._pass_new_cuts(tree)
        else:
            self._kkt.submit_point(point, _METHOD)
        self.objective_limit = self._kkt.best

    def report(self, bound: float, new_nodes: int) -> bool:
        self._kkt.search.log.count_nodes(new_nodes)
        self._kkt.submit_bound(bound, _METHOD)
        self._nodes_left -= new_nodes
        return self._nodes_left > 0 and not self._kkt.is_finished

    def _program(self) -> Program:
        """Of a separate solve. An M times the solver's tolerance must stay well within a cut's margin."""
        margin = settings.cut_constraint_size * tolerances.JUMP
        return without_big_m(super()._program(), settings.safe_margin_share * margin / tolerances.MIP_FEASIBILITY)

    def _pass_new_cuts(self, tree: ScipTree) -> None:
        builder = self._builder
        first, sets = len(builder.rows), len(builder.sos1)
        self._write_new_cuts()
        rows = [row for *_, row in builder.rows[first:]]
        has_big_m = any(abs(a) > tolerances.LARGEST_BIG_M for row in rows for _, a in row.body.linear_terms())
        self._is_outgrown |= has_big_m or len(builder.sos1) > sets or len(builder.columns) > self._most_columns
        if self._is_outgrown:
            tree.stop()
            return
        origin = np.pad(self._origin, (0, len(builder.columns)))
        for row in rows:
            tree.add_constraint(row.body.linear_terms(), row.lower - row.body.value(origin))
