"""The choice of methods depends on the problem, and not on options that ask for nothing new."""

import re

import pytest

import bilevel as bl
from bilevel.algorithms.auto import METHODS
from bilevel.algorithms.options import checked_options
from bilevel.algorithms.search import Search
from bilevel.deadline import Deadline
from bilevel.modeling.reader import read
from integer_problems import by_enumeration, draw
from small_models import assert_optimal, quadratic_market, seller, toll

CASES = pytest.mark.parametrize(
    ("build", "optimum", "solver"),
    [
        pytest.param(seller, 2000, "highs", id="linear"),
        pytest.param(toll, 7, "highs", id="toll"),
        pytest.param(quadratic_market, 3025, "scip", id="quadratic"),
        pytest.param(draw(1).model, by_enumeration(draw(1)), "highs", id="integer"),
    ],
)


@CASES
def test_a_time_limit_or_the_default_solvers_name_does_not_change_which_methods_run(build, optimum, solver, capsys):
    def methods_run(**options):
        assert_optimal(bl.solve(build(), tee=True, **options), optimum)
        return re.findall(r"^Running (.+)\.$", capsys.readouterr().out, re.MULTILINE)

    assert methods_run() == methods_run(time_limit=3600) == methods_run(solver=solver) != []


@CASES
def test_nor_does_it_change_which_methods_would_follow_in_a_longer_search(build, optimum, solver):
    def applicable(solver=None, time_limit=None):
        search = Search(read(build()), checked_options("auto", solver, 1e-4), Deadline(time_limit))
        return [method.name for method in METHODS if not method.why_not(search.structure, search.options)]

    assert applicable() == applicable(time_limit=3600) == applicable(solver=solver) != []


def test_the_log_and_the_statistics_can_tell_the_methods_apart():
    assert len({method.name for method in METHODS}) == len(METHODS)
