"""Programs in PAO's style: the problems of its manual, its rule of ownership, and its options and results."""

import itertools
import pickle
import subprocess
import sys

import pyomo.environ as pe
import pytest

import bilevel as bl
from bilevel import pao
from bilevel.pao.pyomo import Solver, SubModel
from pao_models import GRID, add_follower, pao1, response, solved

NAMES = ["pao.pyomo.FA", "pao.pyomo.MIBS", "pao.pyomo.PCCG", "pao.pyomo.REG"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("inside", [False, True])
def test_pao1_wherever_its_variable_is_declared(name, inside):
    m = pao1(inside)
    with Solver(name) as solver:
        results = solver.solve(m)
    assert results.solver.termination_condition == pao.TerminationCondition.optimal
    assert results.solver.best_feasible_objective == pytest.approx(min(x + 3 * response(x) for x in GRID))
    assert [m.x(), m.y(), (m.L if inside else m).z()] == pytest.approx([6, 4, 2])


def test_pao1_with_an_indexed_leader():
    m = pe.ConcreteModel()
    m.x = pe.Var([0, 1], bounds={0: (2, 6), 1: (None, None)})
    m.L = SubModel(fixed=m.x)
    m.L.z = pe.Var(domain=pe.NonNegativeReals)
    m.cost = pe.Objective(expr=m.x[0] + 3 * m.L.z)
    m.total = pe.Constraint(expr=sum(m.x.values()) == 10)
    add_follower(m.L, m.x[0], m.L.z)
    assert [solved(m), m.x[0](), m.x[1](), m.L.z()] == pytest.approx([12, 6, 4, 2])


def test_pao2_whose_followers_share_one_indexed_variable():
    m = pe.ConcreteModel()
    m.x, m.y, m.z = pe.Var(bounds=(2, 6)), pe.Var(), pe.Var([1, 2], bounds=(0, None))
    m.cost = pe.Objective(expr=m.x + 3 * (m.z[1] + m.z[2]))
    m.total = pe.Constraint(expr=m.x + m.y == 10)
    m.first, m.second = SubModel(fixed=[m.x]), SubModel(fixed=[m.y])
    add_follower(m.first, m.x, m.z[1])
    add_follower(m.second, m.y, m.z[2])
    assert solved(m) == pytest.approx(min(x + 3 * (response(x) + response(10 - x)) for x in GRID))
    assert [m.x(), m.y(), m.z[1](), m.z[2]()] == pytest.approx([2, 8, 5.5, 0])


@pytest.mark.parametrize("options", [{}, {"linearize_bigm": 100}, {"linearize_bigm": 1}])
def test_pao3_with_products_whatever_the_big_m(options):
    m = pe.ConcreteModel()
    m.w, m.x, m.y = pe.Var([1, 2], domain=pe.Binary), pe.Var(bounds=(2, 6)), pe.Var()
    m.z = pe.Var(bounds=(0, None))
    m.cost = pe.Objective(expr=m.x + 3 * m.z + 5 * m.w[1])
    m.total, m.one = pe.Constraint(expr=m.x + m.y == 10), pe.Constraint(expr=m.w[1] + m.w[2] >= 1)
    m.L = SubModel(fixed=[m.x, m.y, m.w])
    add_follower(m.L, m.x, m.z, (m.w[1], m.w[2]))
    choices = itertools.product(GRID, [(0, 1), (1, 0), (1, 1)])
    assert solved(m, **options) == pytest.approx(min(x + 3 * response(x, w) + 5 * w[0] for x, w in choices))
    assert [m.x(), m.y(), m.z()] == pytest.approx([6, 4, 3.5])
    assert f"{m.w[1].value} {m.w[2].value}" == "0 1"


def test_bard_5_1_1():
    m = pe.ConcreteModel()
    m.x, m.y = pe.Var(bounds=(0, None)), pe.Var(bounds=(0, None))
    m.cost = pe.Objective(expr=m.x - 4 * m.y)
    m.L = SubModel(fixed=m.x)
    m.L.cost = pe.Objective(expr=m.y)
    rows = [(-1, -1, -3), (-2, 1, 0), (2, 1, 12), (3, -2, 4)]
    m.L.rows = pe.Constraint(rows, rule=lambda _, a, b, limit: a * m.x + b * m.y <= limit)
    lowest = [(x, max(0, 3 - x, 1.5 * x - 2)) for x in (step / 100 for step in range(700))]
    assert solved(m) == pytest.approx(min(x - 4 * y for x, y in lowest if y <= min(2 * x, 12 - 2 * x)))
    assert [m.x(), m.y()] == pytest.approx([4, 4])


@pytest.mark.parametrize("weight", [1, 2e3, 1e6])
@pytest.mark.parametrize("options", [{}, {"bigm": 10}])
def test_no_big_m_cuts_off_the_optimum(weight, options):
    """Pineda and Morales (2019): the follower answers y = max(0, 100·(x − 1))."""
    m = pe.ConcreteModel()
    m.x, m.y = pe.Var(bounds=(0, 2)), pe.Var(bounds=(0, None))
    m.gain = pe.Objective(expr=m.x + m.y, sense=pe.maximize)
    m.L = SubModel(fixed=m.x)
    m.L.cost = pe.Objective(expr=weight * m.y)
    m.L.row = pe.Constraint(expr=m.x - 0.01 * m.y <= 1)
    assert solved(m, **options) == pytest.approx(102)


def tug(fixed, inside=False, coefficient=1):
    """The leader wants v and y high, and the follower wants them low. So v ends at 1 if it is the leader's."""
    m = pe.ConcreteModel()
    m.y, m.L = pe.Var(bounds=(0, 1)), SubModel(fixed=(listed := []))
    (m.L if inside else m).v = v = pe.Var([0], bounds=(0, 1))
    listed.append(fixed(v))
    m.weight = pe.Param(initialize=coefficient, mutable=True)
    m.gain = pe.Objective(expr=v[0] + m.y, sense=pe.maximize)
    m.part = pe.Expression(expr=m.weight * v[0])
    m.L.inner = pe.Block()
    m.L.inner.cost = pe.Objective(expr=m.part + m.y)
    return m


@pytest.mark.parametrize("inside", [False, True])
@pytest.mark.parametrize(
    ("fixed", "value"),
    [(lambda v: v, 1), (lambda v: v[0], 1), (lambda v: (v,), 1), (lambda v: v[:], 1), (lambda v: [], 0)],
)
def test_ownership_goes_by_fixed(fixed, value, inside):
    assert solved(tug(fixed, inside)) == value


def test_a_variable_whose_coefficient_is_zero_stays_the_leaders():
    m = tug(lambda v: [], coefficient=0)
    assert solved(m) == 1
    m.weight = 1
    assert solved(m) == 0


def test_fixed_variables_and_deactivated_parts():
    m = pao1()
    m.x.fix(3)
    assert (solved(m), m.x.value, m.x.fixed) == (pytest.approx(3 + 3 * response(3)), 3, True)
    m.x.unfix()
    m.L.rows[1].deactivate()
    m.L.off = SubModel(fixed=m.z)
    m.L.off.cost = pe.Objective(expr=m.x)
    m.L.off.deactivate()
    assert solved(m) == pytest.approx(min(x + 3 * response(x, (0, 1)) for x in GRID))


def test_followers_in_blocks_of_an_abstract_model_that_use_each_other():
    """The first takes x, and the second the first's answer and one more. Both must stay within 5."""
    m = pe.AbstractModel()
    m.x, m.y = pe.Var(bounds=(0, 9)), pe.Var([1, 2])

    def scenario(block, i):
        top = block.model()
        given = top.x if i == 1 else top.y[1]

        def follower(sub):
            sub.gain = pe.Objective(expr=top.y[i], sense=pe.maximize)
            sub.limit = pe.Constraint(expr=top.y[i] <= given + i - 1)

        block.sub = SubModel(fixed=given, rule=follower)

    m.scenario = pe.Block([1, 2], rule=scenario)
    m.room = pe.Constraint([1, 2], rule=lambda m, i: m.y[i] <= 5)
    m.gain = pe.Objective(rule=lambda m: m.x, sense=pe.maximize)
    assert solved(m.create_instance()) == pytest.approx(4)
    with pytest.raises(bl.BilevelError, match="is abstract"):
        solved(m)


def test_a_submodel_of_an_abstract_model():
    m = pe.AbstractModel()
    m.x, m.y = pe.Var([1], bounds=(3, 5)), pe.Var()
    m.cost = pe.Objective(rule=lambda m: m.y)
    m.L = SubModel(fixed=m.x)
    m.L.gain = pe.Objective(rule=lambda sub: -sub.model().y)
    m.L.limit = pe.Constraint(rule=lambda sub: sub.model().y <= sub.model().x[1])
    assert solved(m.create_instance()) == pytest.approx(3)


def test_a_level_without_an_objective_takes_any_feasible_point():
    m = pao1()
    m.L.gain.deactivate()
    assert solved(m) == pytest.approx(min(x + 3 * (8 - x) / 4 for x in GRID))


def test_the_model_gets_values_and_nothing_else(capsys):
    m = pao1()
    m.idle = pe.Var(initialize=7)
    m.pprint()
    before = capsys.readouterr().out
    solved(m)
    assert [m.x(), m.idle()] == pytest.approx([6, 7])
    for variable in (m.x, m.y, m.z):
        variable.value = None
    m.idle.stale = False
    m.pprint()
    after = capsys.readouterr().out
    assert [line.split(":")[:5] for line in after.splitlines()] == [line.split(":")[:5] for line in before.splitlines()]
    assert list(m.component_objects(SubModel)) == [m.L]


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_has_its_own_fixed_variables(copy):
    assert solved(copy(pao1())) == pytest.approx(12)


def test_results(capsys):
    m = pao1()
    m.cost.set_value(-m.cost.expr)
    m.cost.sense = pe.maximize
    results = Solver("pao.pyomo.FA", load_solutions=False).solve(m)
    assert (m.x.value, capsys.readouterr().out) == (None, "")
    assert results.found_feasible_solution() and results.result.certificate.passed
    assert results.solver.termination_condition == pe.TerminationCondition.optimal
    assert pe.check_optimal_termination(results)
    assert (results.problem.sense, results.problem.number_of_variables) == ("maximize", 3)
    assert [results.problem.lower_bound, results.problem.upper_bound] == pytest.approx([-12, -12], rel=1e-4)
    assert "termination_condition: TerminationCondition.optimal" in str(results)
    results.load_vars([m.x])
    assert (m.x.value, m.z.value) == (pytest.approx(6), None)
    results.store_to(m)
    assert m.z.value == pytest.approx(2)
    with pytest.raises(bl.BilevelError, match="Pass the model that was solved"):
        results.store_to(pao1())


def test_tee_shows_the_search(capsys):
    solved(pao1(), tee=True)
    assert "objective   12\n" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "options", "condition"),
    [
        (lambda m: m.total.set_value(m.z <= 1), {}, "infeasible"),
        (lambda m: m.total.set_value(m.y <= m.x) or m.cost.set_value(m.y), {}, "unbounded"),
        (lambda m: None, {"time_limit": 0}, "maxTimeLimit"),
        (lambda m: None, {"mip_solver": Solver("cbc", sec="0")}, "maxTimeLimit"),
        (lambda m: None, {"method": "local"}, "locallyOptimal"),
    ],
)
def test_only_a_proved_optimum_counts_as_one(change, options, condition):
    change(m := pao1())
    results = Solver("pao.pyomo.REG").solve(m, **options)
    assert results.solver.termination_condition is pao.common.TerminationCondition[condition]
    assert not results.check_optimal_termination() and not pe.check_optimal_termination(results)
    assert (m.x.value is not None) == results.found_feasible_solution() == (condition == "locallyOptimal")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options",
    [
        lambda: {"mip_solver": "glpk"},
        lambda: {"mip_solver": "xpress"},
        lambda: {"mip_solver": Solver("cbc")},
        lambda: {"mip_solver": Solver("scip", **{"limits/nodes": 1000})},
        lambda: {"mip_solver": pe.SolverFactory("glpk")},
        lambda: {"mip_solver": pe.SolverFactory("appsi_highs")},
        lambda: {"nlp_solver": "ipopt", "rho": 0.1},
        lambda: {"atol": 1e-8, "rtol": 1e-8, "epsilon": 1, "quiet": True},
    ],
)
def test_sub_solvers_whether_or_not_they_are_installed(options):
    assert solved(pao1(), **options()) == pytest.approx(12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nlp_solver": Solver("ipopt", print_level=3)}, "print_level have no effect"),
        ({"mip_solver": Solver("scip", nonsense=3)}, "nonsense have no effect"),
        ({"maxit": 1}, "maxit has no effect"),
    ],
)
def test_an_option_without_effect_is_not_passed_over_in_silence(options, message):
    with pytest.warns(UserWarning, match=message):
        assert solved(pao1(), **options) == pytest.approx(12)


def test_options_can_be_set_in_config():
    solver = Solver("pao.pyomo.FA")
    solver.config.time_limit = 0
    assert not solver.solve(pao1()).found_feasible_solution()
    assert solver.solve(pao1(), time_limit=60).found_feasible_solution()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Solver("pao.pyomo.fa"), "The nearest is 'pao.pyomo"),
        (lambda: Solver("pao.mpr.FA"), "matrix form.*use pao.pyomo.FA"),
        (lambda: Solver("pao.pyomo.FA", big_m=5), "The nearest is 'bigm'"),
        (lambda: solved(pao1(), timelimit=5), "The nearest is 'time_limit'"),
        (lambda: solved(pao1(), time_limit="soon"), "time_limit is 'soon'"),
        (lambda: solved(pao1(), mip_solver="glkp"), "The nearest is 'glpk'"),
        (lambda: SubModel(fix=[]), "The nearest is 'fixed'"),
        (lambda: SubModel([1, 2]), "takes no index"),
        (lambda: solved(pe.ConcreteModel()), "has no active SubModel"),
        (lambda: solved(None), "Expected the Pyomo ConcreteModel"),
        (lambda: solved(tug(lambda v: "v")), "The fixed= of L holds 'v'"),
        (lambda: solved(tug(lambda v: 2 * v[0])), "The fixed= of L holds .*not a variable"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(bl.BilevelError, match=message):
        call()


def rival(m):
    m.other = SubModel(fixed=m.x)
    m.other.cost = pe.Objective(expr=m.z)


def unset(use):
    def change(m):
        m.p = pe.Param(mutable=True)
        use(m)

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.L.add_component("deeper", SubModel(fixed=m.z)), "L.deeper is a SubModel inside .* three levels"),
        (rival, "Both L and other would decide z"),
        (lambda m: m.L.add_component("more", pe.Objective(expr=m.z)), "L has 2 active objectives: L.gain, L.more"),
        (
            lambda m: m.L.add_component("rule", pe.LogicalConstraint(expr=pe.land(True))),
            "L.rule is a LogicalConstraint",
        ),
        (lambda m: m.add_component("f", bl.Follower()), "f is a Follower"),
        (unset(lambda m: m.L.rows.add(m.z <= m.p)), r"L.rows\[4\] uses p, which has no value"),
        (unset(lambda m: m.total.set_value(m.p * m.x <= 1)), "total uses p, which has no value"),
        (unset(lambda m: m.x.setub(m.p)), "^x .*[Vv]alue"),
    ],
)
def test_bad_models(change, message):
    change(m := pao1())
    with pytest.raises(bl.BilevelError, match=message):
        solved(m)


def test_an_ordinary_solver_refuses_the_model_but_takes_its_parts():
    m = pao1(inside=True)
    for solver in (pe.SolverFactory("highs"), pe.SolverFactory("appsi_highs"), Solver("highs")):
        with pytest.raises(bl.BilevelError, match="L is a SubModel"):
            solver.solve(m)
    m.x.fix(5)
    Solver("highs").solve(m.L)
    assert m.L.z.value == pytest.approx(response(5))
    m.L.deactivate()
    pe.SolverFactory("highs").solve(m)
    assert m.L.z.value == 0


@pytest.mark.parametrize("tool", [bl.solve, bl.explain, lambda m: bl.reformulate(m, "kkt")])
def test_the_engine_says_how_to_solve_a_submodel(tool):
    with pytest.raises(bl.BilevelError, match=r"L is a SubModel.*pao\.Solver\(.*pao\.translate\(model\)"):
        tool(pao1())


def test_an_appsi_solver_is_known_by_its_name():
    results = Solver("pao.pyomo.FA", mip_solver=pe.SolverFactory("appsi_highs")).solve(pao1())
    assert (results.solver.best_feasible_objective, results.solver.message) == (pytest.approx(12), "")


def test_a_translated_model_serves_the_rest_of_the_toolkit(tmp_path):
    model = pao.translate(pao1())
    assert "It chooses z" in bl.explain(model, big_m=False).text()
    assert bl.solve(bl.formats.read(bl.formats.write(model, tmp_path / "a.aux"))).objective == pytest.approx(12)
    assert [bl.solve(model).objective, model.L.z.value] == pytest.approx([12, 2])


def test_each_spelling_of_the_import():
    program = (
        "import pyomo.environ\n"
        "from bilevel.pao import *\n"
        "assert pyomo.environ.Var and SubModel and Solver\n"
        "from bilevel.pao.pyomo import *\n"
        "from bilevel.pao.common import TerminationCondition\n"
        "import bilevel.pao as pao\n"
        "assert pao.pyomo.SubModel is SubModel and pao.Solver is pao.pyomo.Solver is Solver\n"
        "print(*pao.Solver)\n"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == NAMES


@pytest.mark.parametrize("coefficient", [lambda p: 1 / p, lambda p: pe.sqrt(p - 1)])
def test_a_coefficient_that_is_undefined_names_its_constraint(coefficient):
    m = pe.ConcreteModel()
    m.x, m.y = pe.Var(bounds=(0, 5)), pe.Var(bounds=(0, 5))
    m.zero = pe.Param(initialize=0, mutable=True)
    m.cost = pe.Objective(expr=-m.x - m.y)
    m.cap = pe.Constraint(expr=coefficient(m.zero) * m.x <= 3)
    m.lower = pao.SubModel(fixed=m.x)
    m.lower.cost = pe.Objective(expr=m.y)
    with pytest.raises(bl.BilevelError, match=r"^cap "):
        bl.solve(pao.translate(m))
