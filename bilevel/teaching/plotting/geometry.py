"""Everything that the picture of a problem shows, as numbers."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bilevel.modeling.reader import read
from bilevel.solvers.interface import Stop
from bilevel.teaching.plotting import optima
from bilevel.teaching.plotting.optima import Mark
from bilevel.teaching.plotting.plane import Interval, Plane, Point, flatten
from bilevel.teaching.plotting.slices import SETS, Slice, Slicer
from bilevel.teaching.plotting.sweep import Band, bands, separate_bands, sweep, unattained
from bilevel.teaching.plotting.window import choose_window

_SLICES = 161
_MOST_INTEGERS = 200
_CLEARLY = 1e-3
"""How far from the solver's objective another point's must be, relatively, to be shown beside it."""


@dataclass(frozen=True)
class Geometry:
    title: str
    x_name: str
    y_name: str
    plane: Plane
    sign: int
    """The user's objective is this times the plane's."""
    xlim: Interval
    ylim: Interval
    sets: dict[str, list[Band]]
    """By the names in `slices.SETS`."""
    continuous: dict[str, list[Band]]
    """The same with integrality dropped."""
    unattained: list[Point]
    status: str
    solution: Mark | None
    pessimistic: Mark | None
    """The pessimistic optimum, where it is proved and its objective is not the solution's."""
    sampled: Mark | None
    """The best sampled point, where the solver proved no optimum and has no point as good."""
    relaxation: Mark | None
    relaxation_stop: Stop | None
    """None if the leader uses a dual, which means nothing without the follower's optimality."""


def measure(model: Any, xlim: Interval | None = None, ylim: Interval | None = None) -> Geometry:
    problem = read(model)
    plane, sign = flatten(problem), problem.leader.sign
    objective = None if plane.rows_on_duals else plane.leader_objective
    status, solution = optima.solved(model, problem)
    stop, relaxation = (None, None) if objective is None else optima.relaxed(plane, objective, sign)
    margin = _CLEARLY * max(1, abs(solution.objective)) if solution else 0.0
    verdict, pessimistic = optima.solved(model, problem, pessimistic=True) if status == "optimal" else (status, None)
    if (
        verdict != "optimal"
        or not (solution and pessimistic)
        or abs(pessimistic.objective - solution.objective) < margin
    ):
        pessimistic = None
    marked = [(mark.x, mark.y) for mark in (solution, pessimistic, relaxation) if mark] or [optima.some_point(plane)]
    xlim, ylim, corners = choose_window(plane, marked, xlim, ylim)

    first, last, unit = max(xlim[0], plane.x.lower), min(xlim[1], plane.x.upper), xlim[1] - xlim[0]
    xs = [*np.linspace(first, last, _SLICES).tolist(), *corners, *(x for x, _ in marked)]
    xs = [x for x in xs if first <= x <= last]
    slices = sweep(Slicer(replace(plane, y=replace(plane.y, integer=False)), ylim, unit), xs, ylim)
    sets = continuous = {name: bands(slices, name, ylim) for name in SETS}
    slicer = Slicer(plane, ylim, unit)
    if plane.x.integer:
        slices = _at_integers(slicer, first, last)
        sets = {name: separate_bands(slices, name) for name in SETS}
    elif plane.y.integer:
        slices = sweep(slicer, xs, ylim)
        sets = {name: bands(slices, name, ylim) for name in SETS}

    sampled = None
    if objective is not None and status not in ("optimal", "infeasible", "unbounded"):
        sampled = optima.best_sampled(slicer, slices, objective, sign, ylim)
    if sampled and solution and sign * (solution.objective - sampled.objective) < margin:
        sampled = None
    x_name, y_name = (problem.sources[level.columns[0]].name for level in problem.levels)
    return Geometry(
        title="" if model.name == "unknown" else model.local_name,
        x_name=x_name,
        y_name=y_name,
        plane=plane,
        sign=sign,
        xlim=xlim,
        ylim=ylim,
        sets=sets,
        continuous=continuous,
        unattained=[] if plane.x.integer else unattained(slices, ylim),
        status=status,
        solution=solution,
        pessimistic=pessimistic,
        sampled=sampled,
        relaxation=relaxation,
        relaxation_stop=stop,
    )


def _at_integers(slicer: Slicer, first: float, last: float) -> list[Slice]:
    """At each integer, or at evenly spaced ones where there are more than the eye can tell apart."""
    integers = range(math.ceil(first), math.floor(last) + 1)
    return [slicer.at(float(x)) for x in integers[:: max(1, math.ceil(len(integers) / _MOST_INTEGERS))]]
