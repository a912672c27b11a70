"""A proof of SCIP's on a nonlinear program takes a second run."""

import math
from dataclasses import replace

import numpy as np
import pytest

from bilevel.algebra.function import Function
from bilevel.algebra.program import Column, Program, Row
from bilevel.deadline import Deadline
from bilevel.solvers.interface import Controls, Stop
from bilevel.solvers.scip import Scip


def two_wells():
    """Minimise x + y/10 with x² ≥ 1 and y = x². The optimum is −1.6 at x = −2, and 1.1 is a local one at x = 1."""
    x, y = Function.column(0), Function.column(1)
    rows = [Row(x * x, 1.0, math.inf), Row(y - x * x)]
    return Program.assemble([Column(-2.0, 2.0), Column(0.0, 4.0)], rows, x + y * 0.1)


@pytest.mark.parametrize(("least_x", "first_bound"), [(0.0, 1.1), (1.5, math.inf)])
def test_the_second_run_finds_an_optimum_that_the_first_has_cut_off(least_x, first_bound):
    class CuttingOff(Scip):
        """Which programs SCIP gets wrong changes with its version, so this one is made to lose a part of the box."""

        def _run(self, program, controls):
            return super()._run(replace(program, lower=np.array([least_x, 0.0]), upper=np.array([2.0, 2.0])), controls)

    solver, controls = CuttingOff(), Controls(Deadline())
    assert solver.solve(two_wells(), controls).bound == pytest.approx(first_bound, abs=1e-3)
    outcome = solver.prove(two_wells(), controls)
    assert (outcome.stop, outcome.bound) == (Stop.OPTIMAL, pytest.approx(-1.6, abs=1e-3))
    assert outcome.point == pytest.approx([-2, 4], abs=1e-3)
