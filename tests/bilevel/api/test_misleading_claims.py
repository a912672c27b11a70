"""Models on which a tolerance, a unit or a convention could pass off a wrong answer as a right one."""

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel as bl
from bilevel.certificate.check import certify
from bilevel.certificate.flat_optima import refined
from bilevel.modeling.reader import read
from small_models import assert_optimal, maximise, minimise, seller, two_levels


def point_of(problem, **values):
    return np.array([float(values.get(source.local_name, 0)) for source in problem.sources])


def flat(power=10):
    """The follower's only optimum is y = x, so the leader gets 0."""
    m = two_levels(x=(0, 1), y=(-5, 5))
    m.f.cost = minimise((m.f.y - m.x) ** power)
    m.cost = minimise(1000 * (m.f.y - m.x))
    return m


@pytest.mark.slow
@pytest.mark.parametrize("power", [4, 10])
def test_a_flat_follower_does_not_lend_the_leader_its_tolerance(power):
    result = bl.solve(flat(power), time_limit=3)
    assert result.objective == pytest.approx(0, abs=1e-4)


def test_the_certificate_refuses_a_point_that_a_leaders_constraint_needs_off_the_flat_optimum():
    m = flat()
    m.cost.expr = m.x
    m.apart = pyo.Constraint(expr=m.f.y >= m.x + 0.1)
    problem = read(m)
    assert "follower optimality" in str(certify(problem, point_of(problem, x=0.5, y=0.6)))


def test_a_flat_optimum_is_located_within_constraints_and_ties_are_kept():
    m = flat()
    m.f.z, m.f.tied = pyo.Var(), pyo.Var(bounds=(0, 9))
    m.f.total = pyo.Constraint(expr=m.f.y + m.f.z == 2)
    m.f.cap = pyo.Constraint(expr=m.f.y + m.f.z + m.f.tied <= 20)
    m.f.floor = pyo.Constraint(expr=m.f.y >= m.x + 0.02)
    problem = read(m)
    exact = refined(problem, point_of(problem, x=0.5, y=0.6, z=1.4, tied=3))
    assert exact == pytest.approx(point_of(problem, x=0.5, y=0.52, z=1.48, tied=3), abs=1e-6)


@pytest.mark.parametrize("shift", [0, 1e6, 1e9])
@pytest.mark.parametrize("domain", [pyo.Integers, pyo.Reals])
def test_a_response_is_judged_the_same_far_from_the_origin(shift, domain):
    m = two_levels(y=(shift, shift + 3))
    m.f.k = pyo.Var(bounds=(0, 1), within=domain)
    m.f.y.domain = domain
    m.f.gain = maximise(8 * m.f.y + m.f.k)
    m.cost = minimise(m.x)
    problem = read(m)
    assert certify(problem, point_of(problem, y=shift + 3, k=1))
    assert not certify(problem, point_of(problem, y=shift + 3, k=0))
    assert not certify(problem, point_of(problem, y=shift + 2, k=1))


def test_shifted_integers_get_the_optimum_of_enumeration():
    m = pyo.ConcreteModel()
    m.p = pyo.Var(bounds=(-1000000, -999997), within=pyo.Integers)
    m.q = pyo.Var(bounds=(99998, 100001), within=pyo.Integers)
    f = m.f = bl.Follower()
    f.k = pyo.Var(bounds=(-1, 1), within=pyo.Integers)
    f.n = pyo.Var(bounds=(-1000000, -999997), within=pyo.Integers)
    f.y = pyo.Var(bounds=(-2, None))
    p, q, n = m.p + 1e6, m.q - 1e5, f.n + 1e6
    f.cost = minimise(-f.k - 8 * n - 5 * f.y)
    f.r0 = pyo.Constraint(expr=6 * p + 8 * q + 6 * f.k + 2 * n - f.y <= 3)
    f.r1 = pyo.Constraint(expr=4 * p - 2 * q - 9 * n + 2 * f.y <= -6)
    m.row = pyo.Constraint(expr=p - 3 * q + n <= 8)
    m.cost = minimise(q + 4 * f.k + 2 * n - 2 * f.y)
    assert bl.solve(m, time_limit=3, solver="scip").objective == pytest.approx(-16)


def test_an_export_names_a_cost_that_solvers_take_for_zero_and_its_advice_works():
    m = two_levels(x=(0, 1000), y=(0, 1e6))
    m.f.need = pyo.Constraint(expr=m.f.y >= m.x)
    m.f.cost = minimise(5e-8 * m.f.y)
    m.sales = maximise(m.f.y)
    with pytest.warns(UserWarning, match=r"f\.cost .* Multiply it by 2e\+07"):
        assert bl.reformulate(m).origin.caveats
    m.f.cost.expr *= 2e7
    single = bl.reformulate(m)
    pyo.SolverFactory("scip_direct").solve(single)
    assert (single.origin.caveats, pyo.value(single.objective)) == ((), pytest.approx(1000))


def test_a_nonlinear_strong_duality_export_has_a_caveat_and_its_advice_works():
    """The optimum, 14/3, is from enumerating the complementarity cases."""
    m = pyo.ConcreteModel()
    m.x, m.n = pyo.Var(bounds=(1, 5)), pyo.Var(bounds=(0, 2), within=pyo.Integers)
    m.f = bl.Follower([0, 1])
    f, g = m.f[0], m.f[1]
    f.a, f.b, g.c, g.d = (pyo.Var(bounds=box) for box in [(1, 2), (1, 7), (1, 4), (0, 3)])
    f.gain = maximise((4 - 2 * g.c) * f.a + (1 + 2 * m.n) * f.b)
    g.gain = maximise(-(5 + 2 * f.a) * g.c + (3 + m.n) * g.d)
    f.r0 = pyo.Constraint(expr=5 * f.a <= 13)
    f.r1 = pyo.Constraint(expr=5 * f.a - 3 * f.b - m.x - m.n == 0)
    g.r2 = pyo.Constraint(expr=m.x - 3 * m.n + 4 * f.a - 2 * g.d >= 10)
    m.r1 = pyo.Constraint(expr=-3 * m.x - 3 * f.a - f.b - g.c + 3 * g.d <= -13)
    m.r2 = pyo.Constraint(expr=2 * m.x - 2 * f.b - g.c + 3 * g.d <= 11)
    m.cost = minimise(4 * m.x + 4 * m.n - 2 * f.a + f.b - 2 * g.c - 4 * g.d)
    assert "by its tolerance alone" in bl.reformulate(m, "strong-duality").origin.caveats[0]
    single = bl.reformulate(m, "kkt")
    pyo.SolverFactory("scip_direct").solve(single)
    assert (single.origin.caveats, pyo.value(single.objective)) == ((), pytest.approx(14 / 3, abs=1e-4))


def test_a_submodel_without_fixed_warns_of_the_variables_that_it_takes():
    def solved(fixed):
        m = pyo.ConcreteModel()
        m.x, m.v = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(1, 2))
        m.f = bl.pao.SubModel(fixed=m.x) if fixed else bl.pao.SubModel()
        m.f.y, m.f.w = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(-1, 1))
        m.f.gain = maximise(m.x + m.f.w)
        m.f.row = pyo.Constraint(expr=m.f.y + m.f.w <= 2.5)
        m.row = pyo.Constraint(expr=m.x + m.v >= 1.5)
        m.cost = minimise(m.x + m.f.y + m.v)
        bl.pao.Solver("pao.pyomo.FA").solve(m)
        return pyo.value(m.cost)

    with pytest.warns(UserWarning, match="f has no fixed=, so it decides x,"):
        assert solved(fixed=False) == pytest.approx(4)
    assert solved(fixed=True) == pytest.approx(3)


def test_a_note_names_the_solvers_own_gap_option():
    m = two_levels(y=(0, 1))
    m.f.cost = minimise(m.f.y)
    weights = np.random.default_rng(0).integers(1000, 2000, (3, 30))
    m.take = pyo.Var(range(30), within=pyo.Binary)
    m.fits = pyo.Constraint([0, 1], rule=lambda m, k: sum(int(weights[k, i]) * m.take[i] for i in m.take) <= 20_000)
    m.gain = maximise(sum(int(weights[2, i]) * m.take[i] for i in m.take))
    result = bl.solve(m, method="kkt", solver="highs", solver_options={"mip_rel_gap": 0.2})
    assert result.status == "feasible"
    assert result.notes == ("HiGHS stopped at your option mip_rel_gap, which is wider than gap. Set gap= instead.",)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_dual_suffix_gets_the_followers_duals_with_pyomos_signs(sense):
    m = seller(sense=sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert_optimal(bl.solve(m), 2000)
    assert list(m.dual.items()) == [(m.market.balance, pytest.approx(50 * sense))]


def test_a_large_penalty_does_not_hide_the_followers_better_end():
    m = two_levels(x=(0, 1), y=(-1, 2))
    m.f.shed = pyo.Var(bounds=(0, None))
    m.f.need = pyo.Constraint(expr=m.f.shed + m.x >= 1001)
    m.f.cost, m.cost = minimise(10_000 * m.f.shed - m.f.y**2), minimise(m.f.y + m.x)
    assert_optimal(bl.solve(m, time_limit=20), 2)


@pytest.mark.parametrize("pull", [0, 1])
def test_a_follower_finds_a_narrow_well(pull):
    """Its slope, 0.01 + 8·d·exp(−4d²) at a distance d from the centre, is zero at about d = −1/800."""
    m = two_levels(x=(0, 1), y=(0, 10))
    m.f.cost = minimise(0.01 * m.f.y - pyo.exp(-4 * (m.f.y - 7 - pull * m.x) ** 2))
    m.cost = minimise(m.f.y + m.x)
    assert_optimal(bl.solve(m, time_limit=20), 7 - 1 / 800)
