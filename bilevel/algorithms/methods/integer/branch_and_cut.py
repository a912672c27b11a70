"""Branch and cut on the high-point relaxation, for a follower that sees only integers: the *linking* variables.

At each whole decision we solve the follower, and then find the leader's best point among its optimal responses. That
settles the decision, which is excluded (Tahernejad, Ralphs and DeNegre, 2020). The responses give the cuts.
"""

import math

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Program
from bilevel.algorithms.methods.integer.high_point import HighPoint, HighPointHandler
from bilevel.algorithms.methods.integer.intersection import intersection_cut
from bilevel.algorithms.methods.integer.responses import ResponsePool
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.solvers.exact_milp import solve_scaled
from bilevel.solvers.interface import Stop
from bilevel.solvers.scip_tree import ScipTree
from bilevel.solvers.warm_lp import WarmLp


class BranchAndCut(HighPointHandler):
    def __init__(self, search: Search, relaxation: HighPoint, deadline: Deadline) -> None:
        super().__init__(search, relaxation, "branch and cut", deadline)
        self._follower, self._linking = relaxation.follower, relaxation.follower.linking
        self._program = program = relaxation.with_follower_cost()
        self._lp, self._cost_column = WarmLp(program.linear_relaxation()), program.width - 1
        self._lower, self._upper = (ends[self._linking] for ends in relaxation.box)
        self._pool = ResponsePool(self._follower)
        self._settled: set[bytes] = set()
        worst = self._lp.minimise(-np.eye(1, program.width, self._cost_column)[0], deadline).point
        self._worst_cost = math.inf if worst is None else worst.item(-1)

    def run(self) -> None:
        if self._lp.minimise(self._program.cost, self._deadline).stop not in (Stop.OPTIMAL, Stop.INFEASIBLE):
            return  # SCIP's verdict on an unbounded relaxation cannot be trusted
        if (safe := self._follower.respond_to_all(self._lower, self._upper, self._deadline).point) is not None:
            self._pool.add(safe)
        ScipTree(self._program, self, self._deadline, self._linking).search()
        self.submit()

    def consider(self, point: Vector) -> None:
        self._settle(self._rounded(point))

    def separate(self, tree: ScipTree) -> None:
        lower, upper = tree.bounds(self._linking)
        if (lower == upper).all():
            self.enforce(tree)
            return
        is_bounded = tree.tighten_upper(self._cost_column, self._pool.cost_within(lower, upper))
        rounds = settings.intersection_node_rounds if tree.depth else settings.intersection_root_rounds
        if not is_bounded and tree.rounds < rounds and self._program.width <= settings.intersection_most_columns:
            self._add_intersection_cut(tree, lower, upper)

    def enforce(self, tree: ScipTree) -> None:
        point = self._rounded(tree.point)
        if self._settle(point):
            self._exclude(tree, point[self._linking])
        else:
            tree.stop()  # this node's bound stays, so the tree can prove nothing more

    def _settle(self, point: Vector) -> bool:
        """Find the best bilevel-feasible point with these linking variables. Says whether that was done."""
        decision = point[self._linking]
        if decision.tobytes() in self._settled:
            return True
        if self._tie_problem(decision, self._pool.cost_within(decision, decision)):
            response = self._follower.respond(point, self._deadline)
            if response.point is None or response.stop is not Stop.OPTIMAL:
                return response.stop is Stop.INFEASIBLE
            responded = point[:-1].copy()
            responded[self._follower.own] = response.point
            self._offer(responded)
            if ties := self._tie_problem(decision, self._pool.add(response.point)):
                best = solve_scaled(ties, self._deadline)
                if best.point is not None:
                    self._offer(best.point[:-1])
                if best.stop not in (Stop.OPTIMAL, Stop.INFEASIBLE):
                    return False
                self._excluded_bound = min(self._excluded_bound, best.bound)
        self._settled.add(decision.tobytes())
        return True

    def _tie_problem(self, decision: Vector, cost: float) -> Program | None:
        """The leader's problem at a decision, where the follower pays at most `cost`. None if its LP is pruned."""
        ties = self._program.holding(self._linking, decision)
        ties.upper[-1] = cost
        self._lp.set_bounds(ties.lower, ties.upper)
        vertex = self._lp.minimise(ties.cost, self._deadline, duals=False)
        if vertex.point is None:
            return None if vertex.stop is Stop.INFEASIBLE else ties
        bound = ties.objective(vertex.point)
        if bound < self.objective_limit - tolerances.FEASIBILITY:
            return ties
        self._excluded_bound = min(self._excluded_bound, bound)
        return None

    def _exclude(self, tree: ScipTree, decision: Vector) -> None:
        """At a corner of a box, Σ signs·(x − decision) is the distance from it, which gives a no-good cut."""
        lower, upper = tree.bounds(self._linking)
        is_global = bool(((decision == self._lower) | (decision == self._upper)).all())
        corners = (self._lower, self._upper) if is_global else (lower, upper)
        signs = (decision == corners[0]) * 1.0 - (decision == corners[1])
        if is_global:
            self._add_value_function_cut(tree, decision, signs)
        if (lower == upper).all():
            tree.cut_off()
        elif len(inside := np.flatnonzero((lower < decision) & (decision < upper))):
            tree.branch(self._linking[inside[0]], decision[inside[0]])
        else:
            tree.add_constraint(zip(self._linking, signs, strict=True), 1 + signs @ decision, local=not is_global)

    def _add_value_function_cut(self, tree: ScipTree, decision: Vector, signs: Vector) -> None:
        """The best known response bounds the follower's cost, until a variable moves that can make it infeasible."""
        cost = self._pool.cost_within(decision, decision)
        relief = (self._worst_cost - cost) * (1 + tolerances.BOUND_MARGIN)
        if 0 < relief < tolerances.LARGEST_BIG_M:
            slopes = relief * signs * self._pool.threats(decision, signs, self._lower, self._upper)
            terms = [*zip(self._linking.tolist(), slopes.tolist(), strict=True), (self._cost_column, -1.0)]
            tree.add_constraint(terms, float(slopes @ decision) - cost)

    def _add_intersection_cut(self, tree: ScipTree, lower: Vector, upper: Vector) -> None:
        point = tree.point
        if (free_set := self._pool.free_set(point, lower, upper)) and (cone := tree.cone()):
            box = self._program.lower, self._program.upper
            if cut := intersection_cut(cone, *free_set, box):
                tree.add_cut(*cut, local=tree.depth > 0)

    def _rounded(self, point: Vector) -> Vector:
        return np.where(self._program.integer, np.round(point), point) + 0.0
