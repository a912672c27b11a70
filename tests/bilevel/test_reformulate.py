"""The single-level model is plain Pyomo, has the same optimum, and leads back."""

import pickle

import highspy
import pyomo.environ as pyo
import pytest

import bilevel as bl
from random_problems import as_model, draw, enumerate_optimum
from small_models import maximise, minimise, seller, toll, two_levels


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


def test_proved_big_ms_keep_the_optimum_of_random_problems():
    solved = 0
    for seed in range(60):
        instance = draw(seed)
        try:
            single = bl.reformulate(as_model(instance)[0], "kkt", encoding="big-m")
        except bl.BilevelError:
            continue
        if abs(optimum := enumerate_optimum(instance)) < float("inf"):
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
