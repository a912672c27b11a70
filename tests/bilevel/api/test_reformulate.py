"""The single-level model is plain Pyomo, has the same optimum, and leads back."""

import itertools
import pickle

import highspy
import pyomo.environ as pyo
import pyscipopt
import pytest

import bilevel as bl
from random_problems import as_model, draw, optimum_of
from small_models import corner, maximise, minimise, quadratic_market, seller, toll, two_levels


@pytest.mark.parametrize(("build", "best"), [(seller, 2000), (toll, 7)])
@pytest.mark.parametrize(("encoding", "solver"), [("sos1", "scip_direct"), ("big-m", "highs")])
def test_an_ordinary_solver_finds_the_optimum_and_it_maps_back(build, best, encoding, solver):
    m = build()
    single = bl.reformulate(m, "kkt", encoding=encoding)
    assert type(single) is pyo.ConcreteModel
    pyo.SolverFactory(solver).solve(single)
    assert pyo.value(single.objective) == pytest.approx(best)
    assert all(variable.value is None for variable in m.component_data_objects(pyo.Var))
    assert single.origin.load().passed
    assert pyo.value(next(m.component_data_objects(pyo.Objective))) == pytest.approx(best)


@pytest.mark.slow
def test_proved_big_ms_keep_the_optimum_of_random_problems():
    solved = 0
    for seed in range(60):
        instance = draw(seed)
        try:
            single = bl.reformulate(as_model(instance)[0], "kkt", encoding="big-m")
        except bl.BilevelError:
            continue
        if abs(optimum := optimum_of(seed)) < float("inf"):
            pyo.SolverFactory("highs").solve(single)
            assert pyo.value(single.objective) == pytest.approx(optimum, abs=1e-4), seed
            solved += 1
    assert solved >= 5


def test_it_writes_to_a_file_that_a_solver_reads(tmp_path):
    path = str(tmp_path / "seller.lp")
    bl.reformulate(seller(), "kkt", encoding="big-m").write(path, io_options={"symbolic_solver_labels": True})
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(path)
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(2000)


def test_a_clone_leads_back_to_the_original_and_a_wrong_point_fails_its_certificate():
    m = seller()
    single = bl.reformulate(m, "kkt").clone()
    with pytest.raises(bl.BilevelError, match="Solve it first"):
        single.origin.load()
    single.complementarity.deactivate()
    single.variable["sold"].fix(70)
    pyo.SolverFactory("highs").solve(single)
    assert not single.origin.load().passed
    assert m.sold.value == 70


def test_a_big_m_that_cannot_be_proved_is_refused():
    m = two_levels(x=(0, None), y=(0, None))
    m.f.cost = minimise(m.f.y)
    m.f.row = pyo.Constraint(expr=m.f.y >= m.x)
    m.gain = maximise(m.f.y - 2 * m.x)
    with pytest.raises(bl.BilevelError, match=r"No big-M can be proved for f\.row"):
        bl.reformulate(m, "kkt", encoding="big-m")


def test_a_misspelt_form_is_refused():
    with pytest.raises(bl.BilevelError, match="nearest is 'kkt'"):
        bl.reformulate(seller(), "ktt")


def test_it_pickles():
    single = pickle.loads(pickle.dumps(bl.reformulate(seller(), "kkt")))
    pyo.SolverFactory("scip_direct").solve(single)
    assert pyo.value(single.objective) == pytest.approx(2000)
    assert single.origin.load().passed


def test_an_answer_is_not_loaded_into_a_model_that_has_since_changed():
    m = seller()
    single = bl.reformulate(m, "kkt")
    pyo.SolverFactory("scip_direct").solve(single)
    m.market.cheap.setub(50)
    with pytest.raises(bl.BilevelError, match="has changed"):
        single.origin.load()


@pytest.mark.parametrize(("build", "best"), [(seller, 2000), (toll, 7), (quadratic_market, 3025)])
@pytest.mark.parametrize("name", ["bilevel.kkt", "bilevel.strong_duality"])
def test_the_registered_transformations(build, best, name):
    m, solver = build(), pyo.SolverFactory("scip_direct")
    objective = next(m.component_data_objects(pyo.Objective))
    single = pyo.TransformationFactory(name).create_using(m)
    solver.solve(single)
    assert pyo.value(single.objective) == pytest.approx(best)
    pyo.TransformationFactory(name).apply_to(m)
    solver.solve(m)
    assert m.single_level.origin.load().passed
    assert pyo.value(objective.expr) == pytest.approx(best)
    assert [each.name for each in m.component_data_objects(pyo.Objective, active=True)] == ["single_level.objective"]


def test_a_transformation_in_place_that_is_refused_changes_nothing():
    m = seller()
    with pytest.raises(bl.BilevelError, match="nearest is 'encoding'"):
        pyo.TransformationFactory("bilevel.kkt").apply_to(m, encodng="sos1")
    assert bl.solve(m).objective == pytest.approx(2000)


def test_a_model_transformed_in_place_can_be_cloned():
    m = seller()
    pyo.TransformationFactory("bilevel.kkt").apply_to(m, encoding="big-m")
    clone = m.clone()
    pyo.SolverFactory("highs").solve(clone)
    assert clone.single_level.origin.load().passed
    assert (clone.sold.value, m.sold.value) == (pytest.approx(40), None)


@pytest.mark.parametrize(
    ("encoding", "step"),
    [("indicator", "gdp.binary_multiplication"), ("complementarity", "mpec.simple_nonlinear"), ("product", None)],
)
def test_pyomos_own_transformations_take_the_exported_components(encoding, step):
    single = pickle.loads(pickle.dumps(bl.reformulate(seller(), encoding=encoding)))
    if step:
        pyo.TransformationFactory(step).apply_to(single)
    pyo.SolverFactory("scip_direct").solve(single)
    assert pyo.value(single.objective) == pytest.approx(2000)


@pytest.mark.parametrize("encoding", ["scholtes", "fischer-burmeister"])
def test_an_exported_relaxation_has_its_epsilon_as_a_parameter(encoding):
    """Where slack × multiplier is ε, the follower's y·(y − x) = ε; at x = 0, y is √ε."""
    m = corner(lambda slack, multiplier: -slack)
    m.x.fix(0)
    single = bl.reformulate(m, encoding=encoding)
    single.epsilon = 0.25
    pyo.SolverFactory("scip_direct").solve(single)
    assert single.variable["f.y"].value == pytest.approx(0.5, abs=1e-3)
    assert not single.origin.load().passed
    assert "only in the limit" in single.origin.caveats[0]


def test_an_exported_penalty_has_its_weight_as_a_parameter():
    """A maximising leader gains y and pays weight × y², so y is 1/(2·weight)."""
    m = corner(lambda slack, multiplier: slack)
    m.cost.sense = pyo.maximize
    m.x.fix(0)
    single = bl.reformulate(m, encoding="penalty")
    single.weight = 2
    pyo.SolverFactory("scip_direct").solve(single)
    assert single.variable["f.y"].value == pytest.approx(0.25, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "suffix"),
    [
        *itertools.product([{"encoding": e} for e in ("big-m", bl.BigM(1e3))], ["lp", "mps", "nl"]),
        *itertools.product([{"encoding": "sos1"}, {"encoding": "product"}, {"form": "strong-duality"}], ["lp", "nl"]),
    ],
)
def test_scip_reads_the_written_file_and_finds_the_optimum(options, suffix, tmp_path):
    path = str(tmp_path / f"seller.{suffix}")
    bl.reformulate(seller(), **options).write(path)
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(path)
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(2000)


def test_the_kkt_form_warns_where_it_may_lose_the_optimum_and_fritz_john_keeps_it():
    """Dempe and Dutta (2012): multipliers exist only at x = 0, but the optimum is at x = 1."""
    m = two_levels(x=(-10, 10), y=(-10, 10))
    m.f.cost = minimise(m.x**2 * m.f.y)
    m.f.point = pyo.Constraint(expr=m.f.y**2 <= 0)
    m.cost = minimise((m.x - 1) ** 2 + m.f.y**2)
    with pytest.warns(UserWarning, match="no multipliers exist"):
        assert "f.point is nonlinear" in bl.reformulate(m).origin.caveats[0]
    with pytest.warns(UserWarning, match="need not be optimal"):
        single = bl.reformulate(m, "fritz-john")
    pyo.SolverFactory("scip_direct").solve(single)
    assert single.variable["x"].value == pytest.approx(1, abs=1e-2)
