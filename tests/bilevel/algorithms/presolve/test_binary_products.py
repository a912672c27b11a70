"""The leader's products with binaries become linear where the other factor has proved bounds."""

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel as bl
from lone_methods import search_for
from random_markets import best_tie, dot, draw_market, least_over_decisions, with_markets
from random_problems import agrees


@pytest.mark.parametrize("seed", range(10))
def test_random_problems_keep_their_optimum(seed):
    rng = np.random.default_rng(seed)
    market = draw_market(rng, 4)
    fees, m = rng.integers(-4, 5, (len(market.cost), 4)), with_markets([market], 4, 3)
    m.total = pyo.Objective(expr=sum(dot(fees[j], m.x) * y for j, y in m.market[0].y.items()) + 2 * m.x[0] * m.x[1])
    assert search_for(m).structure.kkt.program.is_linear
    assert agrees(bl.solve(m), least_over_decisions(4, 3, lambda x: best_tie(market, x, fees @ x) + 2 * x[0] * x[1]))


def test_a_factor_without_a_proved_bound_keeps_its_product():
    m = with_markets([draw_market(np.random.default_rng(0), 2)], 2, 1)
    m.total = pyo.Objective(expr=m.x[0] * bl.dual(m.market[0].row[0]))
    assert not search_for(m).structure.kkt.program.is_linear
