"""The engine's pessimistic optimum on the 24-bus storage day."""

import pytest

import bilevel as bl
from formulations.market import model
from formulations.market.study import load_study


@pytest.mark.slow
def test_the_owner_is_sure_of_nearly_all_of_the_optimistic_profit():
    """The operator's cost is convex in the schedule, so a schedule scaled toward idle keeps that share of 7,527.78."""
    result = bl.solve(model.strategic(load_study("rts24-market")), pessimistic=True)
    worst = result.worst_case()
    assert (result.status, result.bound) == ("optimal", pytest.approx(7527.78, rel=1e-4))
    assert (worst.objective, worst.proved) == (pytest.approx(result.objective), True)
    assert result.objective > 7527
