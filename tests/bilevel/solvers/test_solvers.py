"""Naming solvers, and passing options to them."""

import shutil

import pyomo.environ as pyo
import pytest

import bilevel as bl
from small_models import assert_optimal, needs_cyipopt, needs_gurobi, quadratic_market, seller

needs_glpk = pytest.mark.skipif(not shutil.which("glpsol"), reason="needs GLPK")


@pytest.mark.parametrize("solver", ["appsi_highs", "scip_direct", pytest.param("glpk", marks=needs_glpk)])
def test_a_solver_of_pyomos_can_be_named(solver):
    result = bl.solve(seller(), solver=solver)
    assert_optimal(result, 2000)
    assert result.method.endswith(f"on {solver}")


def test_a_global_solver_of_pyomos_proves_a_nonlinear_model():
    assert_optimal(bl.solve(quadratic_market(), method="kkt", solver="scip_direct"), 3025)


@pytest.mark.skipif(pyo.SolverFactory("baron").available(exception_flag=False), reason="BARON is installed")
def test_a_missing_solver_names_one_that_works():
    with pytest.raises(bl.BilevelError, match=r'baron is not installed.*solver="scip"'):
        bl.solve(seller(), solver="baron")


@pytest.mark.parametrize(
    ("solver", "encoding", "lack"),
    [
        ("highs", "indicator", "indicator constraints"),
        ("highs", "complementarity", "complementarity constraints"),
        ("highs", "product", "nonlinear terms"),
        ("highs", "scholtes", "nonlinear terms"),
        ("appsi_highs", "sos1", "SOS1"),
        ("ipopt", "sos1", "SOS1"),
        ("ipopt", "big-m", "integer variables"),
        ("ipopt", bl.BigM(1e3), "integer variables"),
    ],
)
def test_an_encoding_that_a_solver_lacks_names_one_that_has_it(solver, encoding, lack):
    with pytest.raises(bl.BilevelError, match=f'cannot take {lack}.*solver="scip"'):
        bl.solve(seller(), method="kkt", encoding=encoding, solver=solver)


@pytest.mark.parametrize(
    ("solver", "option"),
    [
        ("highs", "write_model_file"),
        ("scip", "visual/vbcfilename"),
        ("ipopt", "output_file"),
        pytest.param("cyipopt", "output_file", marks=needs_cyipopt),
        pytest.param("gurobi", "ResultFile", marks=needs_gurobi),
    ],
)
def test_options_reach_the_solver(solver, option, tmp_path):
    """Each of these options makes its solver write a file."""
    path = tmp_path / "written.lp"
    options = {option: str(path)} | ({"write_model_to_file": True} if solver == "highs" else {})
    assert bl.solve(seller(), method="kkt", solver=solver, solver_options=options).certificate.passed
    assert path.exists()


@pytest.mark.parametrize(
    ("solver", "options", "message"),
    [
        ("highs", {"mip_relgap": 0.1}, "nearest is 'mip_rel_gap'"),
        ("highs", {"threads": "many"}, "threads cannot be 'many'"),
        ("highs", {"objective_bound": -1e9}, "would call a feasible model infeasible"),
        ("scip", {"limit/nodes": 1}, "nearest is 'limits/nodes'"),
        ("ipopt", {"maxiter": 1}, "maxiter"),
        pytest.param("cyipopt", {"maxiter": 1}, "maxiter", marks=needs_cyipopt),
        pytest.param("gurobi", {"MIPFokus": 1}, "nearest is 'MIPFocus'", marks=needs_gurobi),
        (None, {"threads": 1}, "needs one named"),
        ("scip", ["limits/nodes"], "must map"),
    ],
)
def test_a_solver_option_is_never_ignored(solver, options, message):
    with pytest.raises(bl.BilevelError, match=message):
        bl.solve(seller(), solver=solver, solver_options=options)


def test_a_limit_set_by_an_option_ends_the_search_without_a_proof():
    result = bl.solve(quadratic_market(), method="kkt", solver="scip", solver_options={"limits/totalnodes": 0})
    assert result.status in ("feasible", "unknown")
    assert "SCIP stopped at a limit of its own." in result.notes
