"""The decisions from which diagonalisation starts."""

import math
from collections.abc import Iterator

import numpy as np

from bilevel.algebra.function import Function, Vector
from bilevel.algebra.intervals import implied_bounds
from bilevel.algebra.program import Column, Program, Row
from bilevel.algebra.scaling import balance
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.modeling.game import Game
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Controls


def starts(game: Game, seed: int, deadline: Deadline) -> Iterator[Vector]:
    """The values in the model, with zero where there is none, and then random ones without end.

    Each is moved to the nearest point that meets the linear constraints of all levels.
    """
    problem, decided = game.problem, game.decided
    rows = [row for row in problem.rows if row.body.is_linear]
    lower, upper = (side[decided] for side in implied_bounds(Program.assemble(problem.columns, rows, Function())))
    nearest = np.clip(0.0, lower, upper)
    reach = np.where(upper - lower < settings.random_start_most_range, math.inf, settings.random_start_reach)
    lower, upper = np.maximum(lower, nearest - reach), np.minimum(upper, nearest + reach)
    random, target = np.random.default_rng(seed), np.nan_to_num(problem.start[decided])
    while True:
        yield _nearest(game, rows, target, deadline)
        target = lower + random.random(len(decided)) * (upper - lower)


def _nearest(game: Game, rows: list[Row], target: Vector, deadline: Deadline) -> Vector:
    columns, width = game.problem.columns, len(game.problem.columns)
    distances = [Function.column(width + place) for place in range(len(target))]
    away = [
        Row(distance + Function.column(j, sign), sign * value, math.inf)
        for distance, j, value in zip(distances, game.decided, target.tolist(), strict=True)
        for sign in (1.0, -1.0)
    ]
    program = Program.assemble([*columns, *[Column(0.0)] * len(target)], rows + away, Function.sum(distances))
    scaled, scaling = balance(program)
    found = Highs().solve(scaled, Controls(deadline, settings.projection_gap)).point
    point = np.zeros(program.width)
    point[game.decided] = target
    point = np.clip(point if found is None else found * scaling.columns, program.lower, program.upper)
    return np.where(program.integer, np.round(point), point)[:width] + 0.0
