"""The centralised problem, for a leader that wants just what its followers want, as in clearing a market.

The bilevel problem is then a single-level one, and needs no optimality conditions. HiGHS solves it if it is an LP, and
Ipopt if not. A convex one lies above its tangent LP at Ipopt's point, which gives the proof.
"""

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.intervals import interval_relaxation
from bilevel.algebra.program import Program
from bilevel.algorithms.heuristics import starting_points
from bilevel.algorithms.notes import Note
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.presolve.alignment import is_centralised
from bilevel.algorithms.search import MpecState, Search
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import Structure
from bilevel.certificate.lower_level import with_responses
from bilevel.deadline import Deadline
from bilevel.modeling.classification import is_jointly_convex
from bilevel.reformulations.centralised import centralised, with_duals
from bilevel.reformulations.mpec import Mpec
from bilevel.result import Stationarity
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Controls, Solver, Stop
from bilevel.solvers.ipopt import InteriorPoint, Ipopt
from bilevel.solvers.safe_bounds import SafeDualBound
from bilevel.solvers.warm_lp import WarmLp


def _shares_objective(structure: Structure) -> bool:
    return is_centralised(structure.problem)


def _centralised(structure: Structure) -> Mpec:
    return centralised(structure.problem)


def why_not(structure: Structure, options: SolveOptions) -> str | None:
    if not structure.fact(_shares_objective):
        return "the leader does not simply minimise the sum of its followers' objectives"
    if options.is_local:
        is_suited = isinstance(options.solver, InteriorPoint | None)
    elif structure.fact(_centralised).program.is_linear:
        is_suited = options.leaves_choice(Highs)
    else:
        is_suited = not isinstance(options.solver, Highs)
    return None if is_suited else "another solver was asked for"


def run(search: Search, deadline: Deadline) -> None:
    joint, options = MpecState(search, search.structure.fact(_centralised)), search.options
    if joint.mpec.program.is_linear and not options.is_local:
        _solve_lp(joint, deadline)
    else:
        _solve_nlp(joint, options.solver if isinstance(options.solver, InteriorPoint) else Ipopt(), deadline)


def _solve_lp(joint: MpecState, deadline: Deadline) -> None:
    """Whatever is not simply optimal is left to the methods that follow."""
    search, lp = joint.search, joint.mpec.program
    method = search.hand_over(lp, Highs(), "centralised problem")
    search.log.begin("solving on HiGHS")
    vertex = WarmLp(lp).minimise(lp.cost, deadline)
    if vertex.point is not None and vertex.row_duals is not None:
        search.submit(with_duals(joint.mpec, vertex.point, vertex.row_duals), method)
        joint.submit_bound(_dual_bound(lp, vertex.row_duals), method)


def _solve_nlp(joint: MpecState, solver: Solver, deadline: Deadline) -> None:
    search, mpec, state = joint.search, joint.mpec, joint.search.state
    method = search.hand_over(mpec.program, solver, "centralised problem")
    search.log.begin(f"solving on {solver.title}")
    found = starting_points.solve_centralised(mpec, solver, deadline)
    if found.stop is not Stop.CONVERGED or found.point is None or found.duals is None:
        if Highs().solve(interval_relaxation(mpec.program), Controls(deadline)).stop is Stop.INFEASIBLE:
            joint.submit_bound(np.inf, "relaxation")
        elif not deadline.expired:
            state.note(Note.NOT_CONVERGED, solver=solver.title, verdict=found.verdict)
        return
    search.log.begin("checking the solution")
    solution = with_duals(mpec, found.point, found.duals[0])
    strong = Stationarity("strong", _biactive(mpec, found.point, found.duals))
    search.submit_stationary(solution, method, lambda: strong)
    _descend(search, solution, method)
    if state.incumbent and not search.options.is_local and is_jointly_convex(mpec.conditions.problem):
        try:
            lp = mpec.program.tangent(found.point)
        except (ArithmeticError, ValueError):  # no slope there
            return
        if (duals := WarmLp(lp).minimise(lp.cost, deadline).row_duals) is not None:
            joint.submit_bound(_dual_bound(lp, duals), "convexity")


def _dual_bound(lp: Program, row_duals: Vector) -> float:
    return lp.offset + SafeDualBound(lp).bound(lp.cost, row_duals)


def _descend(search: Search, solution: Vector, source: str) -> None:
    """While a follower that is solved afresh finds a better local optimum, go on from that one."""
    for _ in range(settings.follower_descents):
        if search.has_found_point or search.deadline.expired:
            return
        if (better := with_responses(search.structure.problem, solution, search.deadline)) is None:
            return
        search.submit(solution := better, source)


def _biactive(joint: Mpec, point: Vector, duals: tuple[Vector, Vector]) -> tuple[str, ...]:
    program, problem, names = joint.program, joint.conditions.problem, []
    rows = [source for follower in problem.followers for source in follower.row_sources]
    columns = {j: problem.sources[j] for follower in problem.followers for j in follower.columns}
    for sources, level, lower, upper, multipliers in (
        (dict(enumerate(rows)), program.activity(point), program.row_lower, program.row_upper, duals[0]),
        (columns, point, program.lower, program.upper, duals[1]),
    ):
        idle = (lower < upper) & (np.abs(multipliers) <= tolerances.ACTIVE)
        for side, slack in (("lower", level - lower), ("upper", upper - level)):
            places = np.flatnonzero(idle & (slack <= tolerances.ACTIVE)).tolist()
            names += [f"{sources[place].name}:{side}" for place in places if place in sources]
    return tuple(names)
