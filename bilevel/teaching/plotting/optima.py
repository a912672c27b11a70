"""The points that a plot marks: the solver's solution, the relaxation's optimum, and the best of the sampled points."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bilevel.algebra.function import Function
from bilevel.algebra.program import Program, Row
from bilevel.algebra.scaling import balance
from bilevel.api.solve import solve
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError
from bilevel.modeling.problem import Problem
from bilevel.modeling.reader import loaded
from bilevel.solvers.interface import Controls, Stop
from bilevel.solvers.registry import choose
from bilevel.teaching.plotting.plane import Interval, Plane, Point, evaluate
from bilevel.teaching.plotting.slices import Slice, Slicer

_SECONDS = 10.0
_GAP = 1e-8
"""Near a smooth minimum the point is only as good as the root of the gap, and the legend prints it."""


@dataclass(frozen=True)
class Mark:
    x: float
    y: float
    objective: float
    """In the leader's own sense."""


def solved(model: Any, problem: Problem, pessimistic: bool = False) -> tuple[str, Mark | None]:
    """The status of `solve`, or "refused", and its solution. The model keeps the values that it had."""
    with loaded(problem, np.zeros(len(problem.columns))):
        try:
            result = solve(model, time_limit=_SECONDS, pessimistic=pessimistic)
        except BilevelError:  # the picture does not depend on a method that takes this kind of follower
            return "refused", None
        if result.interrupted:
            raise KeyboardInterrupt
        x, y = (problem.sources[level.columns[0]].value for level in problem.levels)
    return str(result.status), None if result.objective is None else Mark(x, y, result.objective)


def relaxed(plane: Plane, objective: Function, sign: int) -> tuple[Stop, Mark | None]:
    """The high-point relaxation: the leader chooses both variables, within the constraints of both levels."""
    stop, point = _minimise(plane, plane.rows, objective)
    if stop is not Stop.OPTIMAL or point is None:
        return stop, None
    return stop, Mark(*point, sign * float(evaluate(objective, *point)))


def some_point(plane: Plane) -> Point:
    """A place to start looking from when there is no optimum: one that the follower may choose, if there is any."""
    origin = min(max(0.0, plane.x.lower), plane.x.upper), min(max(0.0, plane.y.lower), plane.y.upper)
    return _minimise(plane, list(plane.follower_rows.values()), Function())[1] or origin


def best_sampled(slicer: Slicer, slices: list[Slice], objective: Function, sign: int, window: Interval) -> Mark | None:
    """The leader's favourite among the inducible points in view. It proves nothing."""

    def best(among: list[Slice]) -> tuple[float, float, float]:
        found = [(math.inf, 0.0, 0.0)]
        for each in among:
            for low, high in each.sets["inducible"]:
                if low <= window[1] and high >= window[0]:
                    ys = np.linspace(max(low, window[0]), min(high, window[1]), 1001 if high > low else 1)
                    values = np.nan_to_num(evaluate(objective, each.x, ys), nan=math.inf, posinf=math.inf)
                    found.append((float(values.min()), each.x, float(ys[values.argmin()])))
        return min(found)

    value, x, y = best(slices)
    if value == math.inf:
        return None
    if not slicer.plane.x.integer:
        first, last = slices[0].x, slices[-1].x
        for step in (last - first) * np.geomspace(1e-2, 1e-6, 5):
            closer = np.linspace(max(first, x - step), min(last, x + step), 21).tolist()
            value, x, y = min((value, x, y), best([slicer.at(at) for at in closer]))
    return Mark(x, y, sign * value)


def _minimise(plane: Plane, rows: list[Row], objective: Function) -> tuple[Stop, Point | None]:
    program, scaling = balance(Program.assemble([plane.x, plane.y], rows, objective))
    outcome = choose(program, None).solve(program, Controls(Deadline(_SECONDS), _GAP, _GAP))
    if outcome.point is None:
        return outcome.stop, None
    x, y = (outcome.point * scaling.columns).tolist()
    return outcome.stop, (x, y)
