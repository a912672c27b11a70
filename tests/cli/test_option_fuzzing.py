"""Seeded fuzzing of the options that we parse ourselves. FUZZ_FACTOR=100 runs a hundred times as many cases."""

import os
import random
import re
from contextlib import suppress
from fractions import Fraction

import pytest

import bilevel as bl
from bilevel.solvers.registry import named
from bilevel_cli.inputs.solve_options import parse_options
from bilevel_cli.jobs.plan_job import case_of
from formulations.planning import load_study
from formulations.planning.plans import label, plan_of
from random_instances import damaged
from small_models import needs_cyipopt, needs_gurobi

FACTOR = int(os.environ.get("FUZZ_FACTOR", "1"))
DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
VALUES = ["0", "-1", "2.5", "1e400", "-inf", "nan", "true", "off", "é", "\udcff", str(2**31), str(2**64), "9" * 400]


def texts(*clean):
    for seed in range(1500 * FACTOR):
        draw = random.Random(seed)
        yield damaged(draw, draw.choice(clean)).replace("_", "")  # between digits, Python takes it for nothing


def test_a_plan_is_refused_or_holds_the_numbers_in_its_text():
    study, read = load_study("rts24-planning"), set()
    for text in texts("14:300,8:300", "1:250; 23:300.0", " 7 : 200 ", "none"):
        with suppress(bl.BilevelError):
            plan = plan_of(text, study)
            numbers = list(map(Fraction, re.findall(DECIMAL, text)))
            assert list(plan) == sorted(zip(numbers[::2], numbers[1::2], strict=True)), text
            assert plan_of(label(plan), study) == plan
            read.add(plan)
    assert len(read) > 10


def test_a_sweep_is_refused_or_holds_the_numbers_in_its_text():
    read = set()
    for text in texts("-10,10", "−20%, -5.5 %, 1e1", "+25"):
        with suppress(bl.BilevelError):
            sweep = case_of(None, text).sweep
            assert set(sweep) == set(map(float, re.findall(DECIMAL, text.replace("−", "-")))), text
            read.add(tuple(sweep))
    assert len(read) > 10


def test_a_solver_option_is_refused_or_is_a_number_only_if_it_is_written_as_one():
    kinds = set()
    for text in texts("limits/gap=1e-4", "threads = 12", "presolve=off", "log=True", "time=inf"):
        with suppress(bl.BilevelError):
            ((name, value),) = parse_options([text]).items()
            written = text.partition("=")[2].strip()
            assert name == text.partition("=")[0].strip()
            if re.fullmatch(f"{DECIMAL}|[+-]?inf(inity)?", written, re.IGNORECASE):
                assert value == float(written) or value == int(written), text
            else:
                assert value == {"true": True, "false": False}.get(written.lower(), written), text
            kinds.add(type(value))
    assert kinds == {bool, int, float, str}


def test_two_values_for_one_solver_option_are_refused():
    with pytest.raises(bl.BilevelError, match="threads twice"):
        parse_options(["threads=1", "threads=2"])


@pytest.mark.parametrize(
    ("solver", "names"),
    [
        ("highs", ["mip_max_nodes", "mip_rel_gap", "presolve", "mip_detect_symmetry"]),
        ("scip", ["limits/nodes", "limits/gap", "lp/initalgorithm", "lp/presolving", "limits/solutions"]),
        ("ipopt", ["max_iter", "tol", "mu_strategy"]),
        pytest.param("cyipopt", ["max_iter", "tol", "mu_strategy"], marks=needs_cyipopt),
        pytest.param("gurobi", ["Seed", "MIPGap"], marks=needs_gurobi),
    ],
)
def test_a_solver_takes_an_options_value_or_refuses_it_clearly(solver, names):
    refused = 0
    for name in (*names, "é", "\udcff"):
        for value in VALUES if name in names else ["1"]:
            try:
                named(solver, parse_options([f"{name}={value}"]))
            except bl.BilevelError:
                refused += 1
    assert 0 < refused < len(names) * len(VALUES)
