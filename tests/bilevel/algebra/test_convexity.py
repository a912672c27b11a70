"""Convexity is established for textbook convex functions, and never for one that is not."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bilevel.algebra.convexity import Curvature
from bilevel.algebra.function import Function

Y, Z, X = (Function.column(j) for j in range(3))
ANY, POSITIVE = (-np.inf, np.inf), (0, np.inf)


def is_convex(function, own=ANY, data=ANY):
    lower, upper = np.array([own, own, data], dtype=float).T
    return Curvature({0, 1}, lower, upper).is_convex(function)


@pytest.mark.parametrize(
    ("function", "own", "data"),
    [
        ((Y - Z).power(2) - X * X + X * Y, ANY, ANY),
        ((Y * 1e-6 + Z * 1e6).power(2), ANY, ANY),
        ((Y + X - 20).power(4), ANY, ANY),
        ((Y + Z).apply("exp") + (Y * Y).apply("exp"), ANY, ANY),
        (-(Y + Z).apply("log"), POSITIVE, ANY),
        ((Y.apply("exp") + Z.apply("exp")).apply("log"), ANY, ANY),
        (Y * Y.apply("log"), POSITIVE, ANY),
        (Y * Y * Z.power(-1), POSITIVE, ANY),
        (-(Y.power(0.3) * Z.power(0.7)), POSITIVE, ANY),
        ((Y * Y + Z * Z + 1).power(0.5), ANY, ANY),
        (Y.power(3), POSITIVE, ANY),
        (X * Y * Y, ANY, POSITIVE),
        ((X + 2) * Y * Y, ANY, (-1, 1)),
        (Y.power(4) - Y * Y, (1, 2), ANY),
        (Y.apply("sin"), (3.5, 6), ANY),
    ],
)
def test_convex(function, own, data):
    assert is_convex(function, own, data)


@pytest.mark.parametrize(
    ("function", "own", "data"),
    [
        (Y * Z, POSITIVE, ANY),
        (Y * Y + Z * Z - Y * Z * 2.000001, ANY, ANY),
        (Y * Y * 1e9 - Z * Z * 1e-9, ANY, ANY),
        (Y.power(3), (-0.01, 5), ANY),
        (Y.power(-2), (-1, 1), ANY),
        (X * Y * Y, ANY, (-0.01, 1)),
        (-(Y.power(0.6) * Z.power(0.6)), POSITIVE, ANY),
        ((Y * Y - 1).power(2), ANY, ANY),
        (-(Y * Y - 1).power(0.5), (-2, 2), ANY),
        (Y.apply("sin"), (3, 6), ANY),
    ],
)
def test_not_convex(function, own, data):
    assert not is_convex(function, own, data)


def _combined(inner):
    return st.one_of(
        st.builds(lambda f, g: f + g, inner, inner),
        st.builds(lambda f, g: f * g, inner, inner),
        st.builds(lambda f, c: f * c, inner, st.sampled_from([-1.0, 0.5])),
        st.builds(lambda f, p: f if f.is_constant else f.power(p), inner, st.sampled_from([-1, 0.5, 1.5, 2, 3, 4])),
        st.builds(lambda f, n: f if f.is_constant else f.apply(n), inner, st.sampled_from(["exp", "log", "sin"])),
    )


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    st.recursive(st.sampled_from([Y, Z, X, Y - 1, Y + Z]), _combined, max_leaves=5),
    st.sampled_from([(-2, 2), (0.1, 3), (-3, -0.1)]),
)
def test_no_chord_lies_below_a_function_that_is_called_convex(function, box):
    def value(*point):
        try:
            return function.value(np.array(point))
        except (ArithmeticError, ValueError):
            return np.inf

    if is_convex(function, box, box):
        ticks = np.linspace(*box, 4)
        for x, a, b, c, d in itertools.product(box, ticks, ticks, ticks, ticks):
            ends = value(a, b, x) / 2 + value(c, d, x) / 2
            assert value((a + c) / 2, (b + d) / 2, x) <= ends + 1e-9 * (1 + abs(ends))
