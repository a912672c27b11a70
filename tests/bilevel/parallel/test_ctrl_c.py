"""Real signals to real solvers. One that did not hear would be killed by the cap on its processor time."""

import os
import shutil
import signal

import pyomo.environ as pyo
import pytest

import bilevel as bl
from apart import apart, is_gone, needs_linux, wait_for, work_of
from bilevel.deadline import Deadline
from bilevel.parallel.interrupt import stopping_on_ctrl_c
from hard_programs import cost_of, large_lp, large_milp, long_valley, market_split, solve_model, solve_program
from small_models import minimise, needs_cyipopt, needs_gurobi, seller, two_levels

pytestmark = needs_linux
needs_glpk = pytest.mark.skipif(not shutil.which("glpsol"), reason="needs GLPK")


def wait_until_it_is_deep_in_the_solver(process, receive, work):
    assert receive() == "solving"
    before = work_of(process)
    wait_for(lambda: work_of(process) > before + work or is_gone(process))


@pytest.mark.parametrize(
    ("solver", "program", "work", "has_point"),
    [
        ("highs", large_lp, 0.5, None),
        ("highs", market_split, 0.5, True),
        pytest.param("highs", large_milp, 2.0, None, marks=pytest.mark.slow),
        pytest.param("scip", large_lp, 2.5, True, marks=pytest.mark.slow),
        ("scip", market_split, 0.5, True),
        ("ipopt", long_valley, 1.0, True),
        pytest.param("cyipopt", long_valley, 1.0, True, marks=needs_cyipopt),
        pytest.param("gurobi", market_split, 0.5, True, marks=needs_gurobi),
        pytest.param("gurobi_direct", market_split, 0.5, True, marks=needs_gurobi),
        ("appsi_highs", market_split, 0.5, None),
        ("scip_direct", market_split, 0.5, True),
    ],
)
def test_each_solver_stops(solver, program, work, has_point):
    with apart(solve_program, solver, program, cpu_seconds=15) as (process, receive):
        wait_until_it_is_deep_in_the_solver(process, receive, work)
        process.send_signal(signal.SIGINT)
        stop, interrupted, found = receive()
    assert (stop, interrupted) == ("limit", True)
    assert found or not has_point


@needs_glpk
@pytest.mark.parametrize("send", [os.kill, os.killpg])
def test_a_solvers_own_program_ends_on_ctrl_c(send):
    with apart(solve_program, "glpk", market_split) as (process, receive):
        wait_until_it_is_deep_in_the_solver(process, receive, 0.3)
        (solver,) = wait_for(lambda: [each for each in process.children() if each.name() == "glpsol"])
        send(process.pid, signal.SIGINT)
        assert receive()[:2] == ("limit", True)
        wait_for(lambda: is_gone(solver))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"method": "kkt", "encoding": "big-m"}, {"method": "kkt", "solver": "scip"}])
def test_a_search_gives_its_best_certified_point(options):
    with apart(solve_model, options, cpu_seconds=15) as (process, receive):
        wait_until_it_is_deep_in_the_solver(process, receive, 1.0)
        os.killpg(process.pid, signal.SIGINT)
        result, picks = receive()
    assert (result.status, result.interrupted, result.certificate.passed) == ("feasible", True, True)
    assert result.bound <= cost_of(picks) <= result.objective + 1e-4


def test_a_second_ctrl_c_is_raised_and_an_event_loop_still_hears_its_signals():
    ear, mouth = os.pipe2(os.O_NONBLOCK)
    before, deadline = signal.set_wakeup_fd(mouth), Deadline()
    try:
        with stopping_on_ctrl_c(deadline):
            signal.raise_signal(signal.SIGINT)
            assert deadline.expired
            with pytest.raises(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
    finally:
        restored = signal.set_wakeup_fd(before)
    assert (restored, os.read(ear, 9)) == (mouth, bytes([signal.SIGINT] * 2))
    os.close(ear)
    os.close(mouth)


def ctrl_c_once(when):
    sent = []
    return lambda state: when(state) and not sent and sent.append(signal.raise_signal(signal.SIGINT))


def test_a_comparison_keeps_the_routes_that_it_has_run():
    interrupt = ctrl_c_once(lambda state: state.step.startswith("branching"))
    table = bl.compare(seller(), routes=["auto", "branching", "sos1"], progress=interrupt).to_frame()
    assert table.objective[0] == pytest.approx(2000)
    assert list(table.note.str.startswith("Interrupted")[1:]) == [True, True]


def test_a_decomposition_gives_its_best_certified_point():
    """Of a demand of 3.5, capacity meets a unit for 4, and whole units are bought for 3. The least cost is 2 + 9."""
    m = two_levels(y=(0, 10))
    m.f.short = pyo.Var(within=pyo.NonNegativeIntegers)
    m.f.capacity, m.f.demand = pyo.Constraint(expr=m.f.y <= m.x), pyo.Constraint(expr=m.f.y + m.f.short >= 3.5)
    m.f.cost, m.cost = minimise(3 * m.f.short), minimise(4 * m.x + 3 * m.f.short)
    result = bl.solve(m, method="benders", progress=ctrl_c_once(lambda state: state.objective is not None))
    assert (result.interrupted, result.certificate.passed) == (True, True)
    assert result.bound - 1e-6 <= 11 <= result.objective + 1e-6
    assert result.objective == pytest.approx(pyo.value(m.cost))
