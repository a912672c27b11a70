"""A follower that nobody influences is solved once, whatever the leader's class."""

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel as bl
from random_markets import best_tie, dot, draw_market, with_markets
from random_problems import agrees


@pytest.mark.parametrize("seed", range(6))
def test_a_quadratic_leader_with_integers_goes_to_a_mip_solver(seed):
    rng = np.random.default_rng(seed)
    market = draw_market(rng, 1, seen_in=())
    market.upper += 8
    exports, m = rng.integers(0, 3, len(market.cost)), with_markets([market], 1, 1)
    m.made = pyo.Var(bounds=(0, 200))
    m.only_if_on = pyo.Constraint(expr=m.made <= 200 * m.x[0])
    m.balance = pyo.Constraint(expr=m.made + dot(exports, m.market[0].y) >= 12)
    m.total = pyo.Objective(expr=5 * m.x[0] + m.made**2)
    short = max(0, 12 + best_tie(market, np.zeros(1), -exports))
    result = bl.solve(m)
    assert agrees(result, 5 + short**2 if short else 0)
    assert "outer approximation" not in [stage.name for stage in result.statistics]
