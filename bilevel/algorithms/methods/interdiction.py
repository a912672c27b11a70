"""Implicit enumeration for a binary leader that works against linear followers (after Israeli and Wood, 2002).

Any feasible response limits the damage of every attack that leaves it feasible. So a better attack than the incumbent
must hit one of the components that the response relies on, and the search branches only on those. Each node solves one
LP for a response that is just good enough and relies on few components. No dual is used, so none needs a bound.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import BINARY, Column, Indices, Mask, Program, Row
from bilevel.algebra.scaling import balance
from bilevel.algorithms import requirements
from bilevel.algorithms.heuristics.evaluation import Evaluator
from bilevel.algorithms.heuristics.responses import linear_stages, linking_columns
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.presolve.alignment import objective_weights
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.algorithms.structure import Structure
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Problem
from bilevel.solvers.parametric_lp import is_bilinear
from bilevel.solvers.warm_lp import WarmLp

_METHOD = "interdiction search"


def why_not(structure: Structure, options: SolveOptions) -> str | None:
    if not structure.fact(_is_max_min):
        return "it is not a max-min problem with binary decisions and linear followers"
    return requirements.default_solver(structure, options)


def _decided(problem: Problem) -> Indices:
    """The leader's variables that a follower sees, or that have a cost."""
    costly = problem.leader.objective.columns() & problem.leader.owned
    return np.array(sorted(costly.union(linking_columns(problem).tolist())), dtype=np.intp)


def _is_max_min(structure: Structure) -> bool:
    """Whether the leader minimises a function of its binaries less a positive multiple of each follower's cost."""
    problem = structure.with_same_responses
    binaries, objective = set(_decided(problem).tolist()), problem.leader.objective
    if not binaries or any(problem.columns[j] != BINARY for j in binaries) or not linear_stages(problem):
        return False
    functions = [objective, *(row.body for each in problem.followers for row in each.rows)]
    return (
        all(weight is not None and weight <= 0 for weight in objective_weights(problem))
        and all(each.mentioned - each.owned <= binaries for each in problem.followers)
        and all(is_bilinear(function) and function.degree(binaries) <= 1 for function in functions)
    )


def run(search: Search, deadline: Deadline) -> None:
    """If the optimum cannot be proved in time, the rest of it goes to proving ever tighter bounds."""
    search.log.begin(_METHOD)
    tree, state = _Tree(search), search.state
    if tree.prove(0.0, deadline.part(settings.interdiction_proof_share)) or state.incumbent is None:
        return
    margin = min(state.objective - state.bound, max(1.0, abs(state.objective))) / 2
    while not state.is_closed and tree.prove(margin, deadline) and margin > state.allowance / 2:
        margin /= 2


@dataclass(frozen=True)
class _Budget:
    """The leader's constraints on its binaries alone: costs·attack ≤ limits."""

    costs: Vector
    limits: Vector
    is_complemented: bool
    """Whether an attack sets a binary to 0, and not to 1."""

    @staticmethod
    def of(problem: Problem, binaries: Indices) -> "_Budget":
        own = set(binaries.tolist())
        rows = [row for row in problem.leader.rows if row.body.is_linear and row.body.columns() <= own]
        lp = Program.assemble(problem.columns, rows, Function())
        costs = sparse.vstack([lp.matrix, -lp.matrix], format="csr")[:, binaries].toarray()
        limits = np.append(lp.row_upper, -lp.row_lower) + tolerances.CERTIFICATE * (1 + np.abs(costs).sum(axis=1))
        readings = _Budget(costs, limits, False), _Budget(-costs, limits - costs.sum(axis=1), True)
        everything = np.ones(len(binaries), dtype=bool)
        return min(readings, key=lambda budget: budget.left(~everything, everything)[1])

    def left(self, attacked: Mask, free: Mask) -> tuple[Mask, int]:
        """The free components that can still be attacked, and how many at most: −1 if the constraints are broken."""
        room = (self.limits - self.costs @ attacked - np.minimum(self.costs, 0.0) @ free)[:, None]
        free = free & (self.costs <= room).all(axis=0)
        cheapest = np.sort(np.maximum(self.costs[:, free], 0.0), axis=1).cumsum(axis=1)
        return free, -1 if (room < 0).any() else int((cheapest <= room).all(axis=0).sum())


class _ResponseLp:
    """The followers' constraints, and a last one that keeps the leader's objective above a target.

    An *effect* is what attacking one component adds to one constraint's body, which is affine in the response. It is
    the sum of two columns: the first is zero until that attack is made, and the second from then on. The objective is
    the total violation that further single attacks would cause.
    """

    def __init__(self, problem: Problem, binaries: Indices, is_complemented: bool) -> None:
        places = {j: place for place, j in enumerate(binaries.tolist())}
        intact = dict.fromkeys(places, Function.number(is_complemented))
        columns, rows = [Column(each.lower, each.upper) for each in problem.columns], list[Row]()
        self._target = len(columns)
        levels, effects = list[int](), list[tuple[int, ...]]()

        def new(column: Column) -> Function:
            columns.append(column)
            return Function.column(len(columns) - 1)

        goal = Row(problem.leader.objective - new(Column()), 0.0, math.inf)
        for number, row in enumerate([*(row for each in problem.followers for row in each.rows), goal]):
            levels.append(len(columns))
            level, parts = new(Column(row.lower, row.upper)), [row.body.substitute(intact)]
            for binary, slope in row.body.gradient(places).items():
                effects.append((number, places[binary], len(columns)))
                made, pending, above, below = map(new, (Column(), Column(), Column(0.0), Column(0.0)))
                rows.append(Row(slope * (1 - 2 * is_complemented) - made - pending))
                rows.append(Row(level + pending - above + below, row.lower, row.upper))
                parts.append(made)
            rows.append(Row(Function.sum(parts) - level))
        self._lp, scaling = balance(Program.assemble(columns, rows, Function()))
        self._row, self._component, self._made = np.array(effects, dtype=np.intp).reshape(-1, 3).T
        self._levels, self._units, self._warm = np.array(levels), scaling.columns, WarmLp(self._lp)
        self._relative = self._units[self._made + 1] / self._units[self._levels[self._row]]

    def relied_on(self, attacked: Mask, free: Mask, most: int, target: float, deadline: Deadline) -> Indices | None:
        """For a response that meets the target, the free components of which `most` more attacks must hit one.

        The one that it relies on most comes first. None if no such response is found.
        """
        lp, made, is_free = self._lp, self._made, free[self._component]
        lower, upper, cost = lp.lower.copy(), lp.upper.copy(), np.zeros(lp.width)
        zero = made + attacked[self._component]
        lower[zero] = upper[zero] = 0.0
        lower[self._target] = upper[self._target] = target / self._units[self._target]
        cost[made + 2] = cost[made + 3] = is_free
        self._warm.set_bounds(lower, upper)
        if (point := self._warm.minimise(cost, deadline, duals=False).point) is None:
            return None
        effects, reliance = is_free * point[made + 1] * self._relative, np.zeros(len(free))
        for harms, slacks in ((effects, upper - point), (-effects, point - lower)):
            counts = np.minimum(np.bincount(self._row, harms > 0, len(self._levels)), most)
            excess = harms * counts[self._row] - slacks[self._levels][self._row]
            np.maximum.at(reliance, self._component[harms > 0], excess[harms > 0])
        return np.argsort(-reliance, kind="stable")[: (reliance > tolerances.FEASIBILITY).sum()]


class _Tree:
    def __init__(self, search: Search) -> None:
        problem, self._search = search.structure.with_same_responses, search
        self._budget = _Budget.of(problem, binaries := _decided(problem))
        self._evaluator = Evaluator(search, also=binaries.tolist())
        self._responses = _ResponseLp(problem, binaries, self._budget.is_complemented)

    def prove(self, margin: float, deadline: Deadline) -> bool:
        """Search depth first for attacks that beat the incumbent by this margin. Says whether the search ended."""
        search, state, kkt = self._search, self._search.state, self._evaluator.kkt
        everything = np.ones(len(self._evaluator.linking), dtype=bool)
        stack, least = [(~everything, everything)], math.inf
        while stack:
            if deadline.expired or state.is_closed:
                return False
            attacked, free = stack.pop()
            free, most = self._budget.left(attacked, free)
            if most < 0:
                continue
            search.log.count_nodes()
            target, branches = state.cutoff - margin, None
            if math.isfinite(target):
                branches = self._responses.relied_on(attacked, free, most, target, deadline)
            if branches is None:
                decision = (attacked ^ self._budget.is_complemented).astype(float)
                if (least := min(least, self._evaluator.try_decision(decision, _METHOD, deadline))) == -math.inf:
                    return False
                if state.cutoff - margin < target:
                    stack.append((attacked, free))
                    continue
                branches = np.flatnonzero(free)
            elif most == 1 and 1 < len(branches) < free.sum():  # another response may clear several of them at once
                stack.append((attacked, np.isin(np.arange(len(free)), branches)))
                continue
            children = []
            for component in branches:
                is_it = np.arange(len(free)) == component
                children.append((attacked | is_it, free := free & ~is_it))
            stack += reversed(children)
        kkt.submit_bound(min(least, kkt.cutoff - margin / kkt.mpec.scaling.objective), _METHOD)
        return True
