"""Faults of the solvers and of Pyomo's interfaces to them, which a user must not meet."""

import ctypes
import shutil
import subprocess
import sys
import threading
import time
from copy import deepcopy

import pyomo.environ as pyo
import pyscipopt
import pytest

import bilevel as bl
from apart import needs_linux
from bilevel.deadline import Deadline
from bilevel.solvers.interface import Controls, Stop
from bilevel.solvers.registry import named
from hard_programs import market_split
from small_models import assert_optimal, seller

_PRELUDE = """
import multiprocessing, threading
import bilevel as bl

def solved(**options):
    result = bl.solve(bl.gallery["anandalingam-white-1990"].build(), **options)
    return f"{result.status} {result.objective:.0f}"
"""


def printed_by(program):
    run = subprocess.run([sys.executable, "-c", _PRELUDE + program], capture_output=True, text=True, timeout=120)
    assert not run.stderr
    return run.stdout.splitlines()


def test_highs_takes_another_number_of_threads_in_each_solve():
    for threads in (1, 2, 3):
        assert_optimal(bl.solve(seller(), solver="highs", solver_options={"threads": threads}), 2000)


@needs_linux
@pytest.mark.slow
def test_a_forked_process_does_not_wait_for_the_threads_that_highs_had_in_its_parent():
    program = """
import highspy, warnings
warnings.simplefilter("ignore", DeprecationWarning)
highs = highspy.Highs()
highs.setOptionValue("output_flag", False)
highs.setOptionValue("threads", 4)
highs.run()
options = {"method": "kkt", "encoding": bl.BigM(1e4), "solver": "highs"}
solved(**options), solved(method="kkt", solver="scip")
with multiprocessing.get_context("fork").Pool(1) as pool:
    for each in (options, {"method": "kkt", "solver": "scip"}):
        print(pool.apply_async(solved, kwds=each).get(60).split()[1])
"""
    assert printed_by(program) == ["-49", "-49"]


@pytest.mark.slow
def test_a_thread_can_solve_after_the_main_thread_has_ended():
    program = """
def later():
    threading.main_thread().join()
    print(solved(), solved(method="kkt", solver="scip"), sep="\\n")
    from bilevel.parallel.executor import Workers
    with Workers() as workers:
        print(workers.submit(abs, -3).result())

threading.Thread(target=later).start()
"""
    assert printed_by(program) == ["optimal -49", "optimal -49", "3"]


def test_scip_does_not_wait_for_another_threads_solve():
    long, ended = Deadline(30), []
    other = threading.Thread(target=lambda: ended.append(named("scip").solve(market_split(), Controls(long))))
    other.start()
    time.sleep(0.3)
    try:
        assert_optimal(bl.solve(seller(), method="kkt", solver="scip"), 2000)
        assert not ended
    finally:
        long.stop()
        other.join()
    assert ended[0].stop is Stop.LIMIT


def test_the_relaxation_is_not_taken_for_the_milp():
    with pytest.raises(bl.BilevelError, match="solve_relaxation"):
        bl.solve(seller(), solver="highs", solver_options={"solve_relaxation": True})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gurobi_direct", "cplex_direct"])
def test_a_direct_interface_keeps_the_time_limit(name):
    pytest.importorskip({"gurobi_direct": "gurobipy", "cplex_direct": "cplex"}[name])
    deadline = Deadline(1)
    outcome = named(name).solve(market_split(), Controls(deadline))
    assert outcome.stop is Stop.LIMIT and outcome.point is not None and deadline.elapsed < 15


@pytest.mark.skipif(not shutil.which("cbc"), reason="needs CBC")
def test_cbc_takes_sos1_constraints():
    m = bl.gallery["anandalingam-white-1990"].build()
    assert bl.solve(m, method="kkt", encoding="sos1", solver="cbc").objective == pytest.approx(-49)


def test_an_appsi_solver_takes_a_single_level_model():
    single = deepcopy(bl.reformulate(bl.gallery["pineda-morales-2019"].build(), "kkt", encoding=bl.BigM(1e4)))
    pyo.SolverFactory("appsi_highs").solve(single)
    assert pyo.value(single.objective) == pytest.approx(102) and single.slack.ctype is pyo.Var


def test_scip_reads_a_quadratic_model_as_the_manual_advises(tmp_path):
    bl.reformulate(bl.gallery["bard-1988"].build(), "kkt", encoding="sos1").write(str(tmp_path / "bard.nl"))
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "bard.nl"))
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(17, abs=1e-3)


@needs_linux
def test_scip_prints_no_error_lines_of_ours_and_still_those_of_others(capfd):
    with pytest.raises(bl.BilevelError, match="limits/gap cannot be -1"):
        bl.solve(seller(), solver="scip", solver_options={"limits/gap": -1})
    assert "ERROR" not in capfd.readouterr().err
    with pytest.raises(ValueError):
        pyscipopt.Model().setParam("limits/gap", -1)
    assert "ERROR" in capfd.readouterr().err


def test_scip_solves_where_its_error_lines_cannot_be_switched_off(monkeypatch):
    def missing(_):
        raise OSError

    monkeypatch.setattr(ctypes, "CDLL", missing)
    assert_optimal(bl.solve(seller(), method="kkt", solver="scip"), 2000)


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
def test_an_options_file_in_the_working_folder_is_not_read(solver, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("output_file was_read\nmax_iter 0\n")
    result = bl.solve(bl.gallery["bard-1988"].build(), method="kkt", solver=solver)
    assert result.certificate.passed and not (tmp_path / "was_read").exists()


@pytest.mark.parametrize("name", ["ipopt", "scip"])
def test_paos_ordinary_solver_needs_no_program_of_its_own(name):
    """The point of x + y ≤ 2 that is nearest to (3, 1) is (2, 0)."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.line = pyo.Constraint(expr=m.x + m.y <= 2)
    m.nearness = pyo.Objective(expr=-((m.x - 3) ** 2) - (m.y - 1) ** 2, sense=pyo.maximize)
    solver = bl.pao.Solver(name)
    assert solver.available() and pyo.check_optimal_termination(solver.solve(m))
    assert (m.x.value, m.y.value) == pytest.approx((2, 0), abs=1e-3)
