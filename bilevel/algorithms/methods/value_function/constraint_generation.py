"""Constraint generation: a solver takes the relaxation with all cuts so far, and its optimum gives the next cuts.

For integer followers this is the scheme of Lozano and Smith (2017), and for nonconvex ones that of Mitsos,
Lemonidis and Barton (2008). Each option of a cut is switched by a binary, with an M that the variables'
bounds prove, or else with an SOS1 set.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.intervals import function_range, implied_bounds
from bilevel.algebra.program import BINARY, Column, Need, Program, Row
from bilevel.algorithms.cuts.separator import Separator
from bilevel.algorithms.cuts.value_function import Disjunct, cuts_off
from bilevel.algorithms.heuristics.piece_search import refined
from bilevel.algorithms.methods.single_level import with_obbt
from bilevel.algorithms.methods.value_function.switches import without_switched_products
from bilevel.algorithms.notes import Note
from bilevel.algorithms.safeguards import note_limit, reason_to_distrust, solve_above
from bilevel.algorithms.search import MpecState
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.reformulations.encodings.big_m import BIG_M
from bilevel.reformulations.single_level import Reformulation
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Controls, Stop
from bilevel.solvers.registry import choose

_WORDS = "value-function cuts"


class ConstraintGeneration:
    def __init__(self, kkt: MpecState, separator: Separator, deadline: Deadline) -> None:
        self._kkt, self._separator, self._deadline = kkt, separator, deadline
        self._wanted = None if kkt.search.options.leaves_choice(Highs) else kkt.search.options.solver
        self._mpec = with_obbt(kkt, deadline.part(settings.obbt_share)) if len(kkt.mpec.pairs) else kkt.mpec
        self._builder = Reformulation([BIG_M] * len(self._mpec.conditions.pairs)).builder(self._mpec)[0]
        self._box = implied_bounds(self._mpec.program)
        self._switches: dict[object, int] = {}
        self._written = 0

    def run(self, floor: float) -> None:
        """Until no round can gain anything. The objective is flattened at `floor`."""
        kkt = self._kkt
        while not kkt.is_finished and not self._deadline.expired and kkt.best > floor / 2:
            self._write_new_cuts()
            if not self._round(self._program(), floor):
                return

    def _program(self) -> Program:
        program = self._builder.onto(self._mpec.program)
        takes_sets = self._wanted is None or Need.SOS1 in self._wanted.takes
        return without_switched_products(program) if takes_sets else program

    def _round(self, program: Program, floor: float) -> bool:
        """Says whether there is a new cut to go on with."""
        kkt, solver = self._kkt, choose(program, self._wanted)
        method = kkt.search.hand_over(program, solver, _WORDS)
        kkt.search.log.begin(method)
        controls = kkt.controls(self._deadline)
        outcome = solve_above(floor, solver, program, controls)
        is_cut_off = outcome.point is not None and self._examine(program, outcome.point)
        reason = reason_to_distrust(self._mpec, outcome, floor, self._deadline, program)
        if reason is None and outcome.bound > floor / 2:
            # The incumbent may lie within a margin, where the cuts shut it out.
            kkt.submit_bound(min(outcome.bound, kkt.best) if self._separator.has_margins else outcome.bound, method)
        if is_cut_off and outcome.stop is not Stop.LIMIT:
            return True
        if outcome.stop is Stop.LIMIT:
            note_limit(kkt.search.state, solver, controls)
        elif reason and kkt.best > floor / 2:
            kkt.search.state.note(Note.DISTRUSTED, solver=solver.title, reason=reason)
        return False

    def _examine(self, program: Program, point: Vector) -> bool:
        """Cut the solver's point off, or else offer it. Says whether there is a new cut."""
        kkt, piece = self._kkt, self._piece(program, point)
        if piece.is_linear:
            exact = Highs().solve(piece, Controls(self._deadline)).point
            point = point if exact is None else exact
        point = np.clip(point, program.lower, program.upper)
        if self._separate(point):
            return True
        if not piece.is_linear and (better := refined(piece, point, self._deadline)) is not None:
            kkt.submit_point(better, _WORDS)
        if program.objective(point) < kkt.cutoff:
            kkt.submit_point(point, _WORDS)
        return False

    def _separate(self, point: Vector) -> bool:
        """Says whether there is a new cut. A point that got past an old one would get past its copy too."""
        with suppress(ArithmeticError, ValueError):
            if any(cuts_off(cut, point) for cut in self._separator.cuts):
                return False
        return self._separator.separate(self._kkt.mpec.to_problem(point))

    def _piece(self, program: Program, point: Vector) -> Program:
        """The program with its integers, pairs and options decided as at the point."""
        pairs, integers = self._mpec.pairs, np.flatnonzero(program.integer)
        point = np.where(program.integer, np.round(point), point)
        first, second = program.sos1.T
        zero = np.where(np.abs(point[first]) < np.abs(point[second]), first, second)
        piece = pairs.decide(program, pairs.binding(point)).holding(integers, point[integers])
        return replace(piece.holding(zero, 0.0 * zero), integer=np.zeros_like(program.integer), sos1=program.sos1[:0])

    def _write_new_cuts(self) -> None:
        for cut in self._separator.cuts[self._written :]:
            if len(cut) == 1:
                row = Row(cut[0].body, cut[0].margin, math.inf)
            else:
                row = Row(Function.sum(Function.column(self._switch(disjunct)) for disjunct in cut), 1.0, math.inf)
            self._builder.rows.append(("cut", None, row))
        self._written = len(self._separator.cuts)

    def _switch(self, option: Disjunct) -> int:
        """A binary that is 1 only where the option holds."""
        builder, body = self._builder, option.body - option.margin
        if (key := frozenset(body.terms.items())) in self._switches:
            return self._switches[key]
        switch = self._switches[key] = builder.add("option", None, BINARY)
        most = max(0.0, -function_range(body, *self._box)[0])
        most += tolerances.BOUND_MARGIN * most * (not option.whole)
        has_sets = self._wanted is None or Need.SOS1 in self._wanted.takes
        tight = (
            has_sets
            and option.margin
            and most * tolerances.MIP_FEASIBILITY > settings.safe_margin_share * option.margin
        )
        if most <= tolerances.LARGEST_BIG_M and not tight:
            relief = (Function.column(switch) - 1.0) * -most
        else:
            slack = builder.add("shortfall", None, Column(0.0))
            builder.sos1.append(("option", None, (slack, switch)))
            relief = Function.column(slack)
        builder.rows.append(("option", None, Row(body + relief, 0.0, math.inf)))
        return switch
