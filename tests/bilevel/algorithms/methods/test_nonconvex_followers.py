"""Nonconvex followers whose stationary points mislead, so that only value-function cuts close the gap."""

import pyomo.environ as pyo
import pytest

import bilevel as bl
from plane_models import plane

BOX = {"x": (-1, 1), "y": (-1, 1)}
CASES = {
    # Mitsos and Barton's test set (2007). y = √x beats y = −1 only from x = 1/4 on.
    "a jump between two minima": (lambda x, y: (x - 0.25) ** 2 + y**2, lambda x, y: y**3 / 3 - x * y, None, BOX, 0.25),
    # From the same set. y = 0 beats y = ±1 only from x = 1/2 on.
    "a minimum that is only local": (lambda x, y: x**2 + y**2, lambda x, y: x * y**2 - y**4 / 2, None, BOX, 0.25),
    # The follower takes the end of [−0.2 − x/2, x] that is further out: the lower one up to x = 0.4.
    "rows that the leader moves": (
        lambda x, y: y - x,
        lambda x, y: -(y**2),
        lambda x, y: [y >= -0.2 - x / 2, y <= x],
        {"x": (0, 1), "y": (-1, 1)},
        -0.8,
    ),
    # The follower takes y = √(1 − x²), and the leader would like the other root.
    "a curved row that the leader moves": (
        lambda x, y: y,
        lambda x, y: -(y**2) - x * y,
        lambda x, y: [x**2 + y**2 <= 1],
        {"x": (0.5, 0.8), "y": (-2, 2)},
        0.6,
    ),
    # Economies of scale: the follower makes 0 or 4, and 4 from a subsidy of √4/4 on.
    "a root without a slope": (
        lambda x, y: x - y,
        lambda x, y: pyo.sqrt(y) - x * y,
        None,
        {"x": (0, 3), "y": (0, 4)},
        -3.5,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_optimum_is_proved_from_both_sides(case):
    leader, follower, rows, box, best = CASES[case]
    result = bl.solve(plane(leader, follower, rows=rows, **box))
    assert (result.status, result.certificate.scope) == ("optimal", "global")
    assert result.method == "value-function cuts on SCIP"
    assert result.objective == pytest.approx(best, abs=1e-4) and result.bound <= best + 1e-6


def test_a_leaders_row_that_only_a_local_optimum_meets():
    m = plane(lambda x, y: x, lambda x, y: -(y**2), coupling=lambda x, y: [y <= 0], x=(0, 1), y=(-1, 2))
    assert bl.solve(m).status == "infeasible"


def test_a_nonlinear_equation_that_the_leader_moves_is_named():
    """The follower takes y = √x, and the leader would like −√x."""
    result = bl.solve(plane(lambda x, y: y, lambda x, y: -y, rows=lambda x, y: [y**2 == x], x=(0.25, 1), y=(-2, 2)))
    assert result.status in ("local", "feasible") and result.bound <= 0.5 <= result.objective + 1e-6
    assert "f.row[1] is a nonlinear equation" in result.notes[0]


def test_highs_says_what_would_close_the_gap():
    result = bl.solve(plane(lambda x, y: y, lambda x, y: -(y**2), y=(-0.5, 1)), solver="highs")
    assert (result.status, result.objective, result.bound) == ("feasible", pytest.approx(1), pytest.approx(-0.5))
    assert 'solver="scip"' in result.notes[0]
