"""Steps that would improve a linear follower's response, whatever the leader has decided.

An optimal response leaves no room for such a step. That cut involves no particular response, so it reaches much further
than one that does (Wang and Xu, 2017; Fischetti, Ljubić, Monaci and Sinnl, 2017).
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from bilevel import tolerances
from bilevel.algebra.function import Function, Vector
from bilevel.algebra.program import Program
from bilevel.algorithms.cuts.generator import CutGenerator
from bilevel.algorithms.cuts.milp_follower import MilpFollower, is_milp
from bilevel.algorithms.cuts.value_function import Cut
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.solvers.exact_milp import solve_exactly


class DirectionCuts(CutGenerator):
    @cached_property
    def _milp(self) -> MilpFollower | None:
        """The follower, if it has only integers, or such wide ones that other cuts would advance unit by unit."""
        if not is_milp(self.problem, self.follower):
            return None
        milp, widths = MilpFollower.of(self.problem, self.follower), self.writer.upper - self.writer.lower
        is_wide = (widths[milp.own[milp.program.integer]] > settings.wide_integer_range).any()
        return milp if milp.program.integer.all() or is_wide or np.isinf(widths[milp.linking]).any() else None

    def cuts(self, point: Vector, response: Vector | None) -> list[Cut]:
        objective, milp = self.follower.objective, self._milp
        if response is None or milp is None:
            return []
        gain = objective.value(point) - objective.value(response)
        if gain <= tolerances.CUT * objective.least_scale(point):
            return []
        if (step := _shortest_step(milp, point, gain, self.deadline)) is None:
            return []
        policy = {
            j: Function.column(j) + change for j, change in zip(milp.own.tolist(), step.tolist(), strict=True) if change
        }
        return [] if (cut := self.writer.write(self.follower, policy, point)) is None else [cut]


def _shortest_step(follower: MilpFollower, point: Vector, gain: float, deadline: Deadline) -> Vector | None:
    """The shortest feasible step that gains something, given what the best one gains."""
    program, values = follower.program, point[follower.own]
    least = min(gain, float(np.abs(program.cost[program.cost != 0]).min()) / 2)
    rows = sparse.vstack([follower.matrix[:, follower.own], program.cost[None, :]])
    parts = Program(  # each step is what goes up less what goes down
        np.zeros(2 * program.width),
        np.maximum(np.concatenate([program.upper - values, values - program.lower]), 0.0),
        np.tile(program.integer, 2),
        sparse.csr_array(sparse.hstack([rows, -rows])),
        np.full(rows.shape[0], -np.inf),
        np.append(np.maximum(follower.limits - follower.matrix @ point, 0.0), -least),
        np.ones(2 * program.width),
    )
    found = solve_exactly(parts, deadline).point
    return None if found is None else found[: program.width] - found[program.width :]
