"""Ranges of functions over boxes, against ranges worked out by hand."""

import math

import numpy as np
import pytest

from bilevel.algebra.function import Function
from bilevel.algebra.intervals import function_range

x, y = Function.column(0), Function.column(1)


@pytest.mark.parametrize(
    ("function", "ends", "expected"),
    [
        (x * x, (-3, 2), (0, 9)),
        (x * x * x, (-3, 2), (-27, 8)),
        (x * y - 1, (-3, 2), (-7, 3)),
        (x.power(-1), (0, 2), (0.5, math.inf)),
        (x.power(-1), (-2, -0.0), (-math.inf, -0.5)),
        (x.power(-1), (-1, 2), (-math.inf, math.inf)),
        (x.power(-2), (-1, 2), (0.25, math.inf)),
        (x.power(0.5), (-1, 4), (0, 2)),
        (x.power(0.5), (-2, -1), (-math.inf, math.inf)),
        (x.apply("log"), (0, 1), (-math.inf, 0)),
        (x.apply("exp") * y, (0, math.inf), (0, math.inf)),
        (x.apply("abs"), (-3, 2), (0, 3)),
        (x.apply("sin"), (0, 2), (0, 1)),
        (x.apply("cos"), (-math.inf, 0), (-1, 1)),
    ],
)
def test_a_range_is_exact_where_each_column_occurs_once(function, ends, expected):
    """The second column is in [0, 2]. A function that is defined nowhere has no known range."""
    assert function_range(function, np.array([ends[0], 0.0]), np.array([ends[1], 2.0])) == expected
