"""Refuses, before any work, a method or a solver that was asked for and cannot take the problem."""

from dataclasses import replace

import numpy as np

from bilevel.algebra.program import Program
from bilevel.algorithms import requirements
from bilevel.algorithms.methods.benders.two_stage import require_two_stage
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.structure import Structure
from bilevel.errors import BilevelError
from bilevel.modeling.classification import require_continuous
from bilevel.modeling.problem import Kind
from bilevel.reformulations.strong_duality import require_duals
from bilevel.solvers.highs import Highs
from bilevel.solvers.registry import choose


def check(structure: Structure, options: SolveOptions) -> None:
    problem, solver = structure.problem, options.solver
    if options.method == "benders":
        require_two_stage(structure.stated)
    elif structure.kind is Kind.INTEGER:
        if options.is_local or options.method not in ("auto", "branching"):
            solvers = ', and solver="highs", "scip" or none' if solver and not solver.is_global else ""
            require_continuous(problem, f'Use method="auto"{solvers}.')
    elif options.method == "strong-duality":
        require_duals(problem, structure.followers)
    elif options.method == "branching" and requirements.linear_kkt(structure, options):
        raise BilevelError(
            "Branch and bound runs on HiGHS, which cannot take nonlinear terms, and this model keeps some after "
            'price × quantity is made linear. Use method="auto".'
        )
    elif isinstance(solver, Highs) and structure.kind is not Kind.LINEAR and not structure.grids:
        choose(structure.kkt.program, solver)
    if options.method in ("kkt", "strong-duality") and solver and solver.is_global and not structure.grids:
        choose(_sample(structure), solver)


def _sample(structure: Structure) -> Program:
    """The single-level model with only one pair of each encoding, which asks the same of a solver as the whole."""
    mpec, reformulation = structure.kkt, structure.reformulation
    if reformulation.encodings is not None:
        places = {reformulation.encodings[number].name: place for place, number in enumerate(mpec.pairs.number)}
        mpec = replace(mpec, pairs=mpec.pairs[np.array(list(places.values()), dtype=np.intp)])
    return reformulation.builder(mpec, relaxed=True)[0].onto(mpec.program)
