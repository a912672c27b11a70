"""Squares that were multiplied out inside a function are found again."""

import numpy as np
import pytest

from bilevel.algebra.completed_squares import with_completed_squares
from bilevel.algebra.function import Function
from bilevel.algebra.intervals import function_range

X, Y = Function.column(0), Function.column(1)


@pytest.mark.parametrize("quadratic", [(X - 7.1).power(2), (X * 0.3 - Y + 2).power(2) + (Y - 5).power(2) * 3])
def test_a_bell_keeps_its_values_and_gets_its_true_range(quadratic):
    bell = with_completed_squares((quadratic * -1).apply("exp") + Y)
    for point in np.random.default_rng(0).uniform(4, 8, (5, 2)):
        assert bell.value(point) == pytest.approx(np.exp(-quadratic.value(point)) + point[1], rel=1e-12)
    assert function_range(bell - Y, np.zeros(2), np.full(2, 10.0)) == pytest.approx((0, 1))


@pytest.mark.parametrize("argument", [X * X - (Y - 1).power(2), X * X * 1e-9 + X, X * X + Y, X * Y])
def test_any_other_argument_stays(argument):
    assert with_completed_squares(function := argument.apply("exp")) is function
