"""Kinds of fault reported against other bilevel tools, each as a small case with a known answer."""

import pyomo.environ as pyo
import pytest

import bilevel as bl
from small_models import ROUTES, assert_optimal, maximise, minimise, needs_gurobi, seller, toll, two_levels

every_route = pytest.mark.parametrize("route", ROUTES)

SPELLINGS = {
    "plain": lambda a, b, sold: a + b + sold == 100,
    "reversed": lambda a, b, sold: 100 - sold == a + b,
    "inequality": lambda a, b, sold: a + b >= 100 - sold,
    "doubled": lambda a, b, sold: 2 * a + 2 * b + 2 * sold == 200,
    "range": lambda a, b, sold: (100, a + b + sold, 500),
}


@every_route
@pytest.mark.parametrize("k", [1, 2e3, 1e6])
def test_a_large_multiplier_is_not_cut_off(route, k):
    """Pineda and Morales (2019), with the follower's cost scaled."""
    m = two_levels(x=(0, 2), y=(0, None))
    m.f.cost = minimise(k * m.f.y)
    m.f.row = pyo.Constraint(expr=m.x - 0.01 * m.f.y <= 1)
    m.gain = maximise(m.x + m.f.y)
    assert_optimal(bl.solve(m, **route), 102)
    assert (m.x.value, m.f.y.value) == pytest.approx((2, 100))


@every_route
@pytest.mark.parametrize("upper", [10, 1e9, 1e20, None])
def test_a_huge_bound_buys_no_slack(route, upper):
    m = two_levels(x=(0, 5), y=(0, upper))
    m.floor = pyo.Constraint(expr=m.x >= 3)
    m.f.gain = maximise(m.f.y)
    m.f.row = pyo.Constraint(expr=m.f.y <= m.x)
    m.cost = minimise(m.f.y)
    assert_optimal(bl.solve(m, **route), 3)


@every_route
@pytest.mark.parametrize("leader", [1, -1])
@pytest.mark.parametrize("follower", [1, -1])
def test_figures_come_in_the_users_own_sense(route, leader, follower):
    m = seller(sense=follower)
    if leader < 0:
        m.profit.set_value(-m.profit.expr)
        m.profit.sense = pyo.minimize
    assert_optimal(bl.solve(m, **route), 2000 * leader)
    assert m.sold.value == pytest.approx(40)
    assert pyo.value(bl.dual(m.market.balance)) == pytest.approx(50 * follower)


@every_route
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_price_does_not_depend_on_how_its_row_is_spelt(route, spelling):
    m = seller(SPELLINGS[spelling])
    assert_optimal(bl.solve(m, **route), 2000)
    assert pyo.value(bl.price(m.market.balance, of=m.sold)) == pytest.approx(50)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_dual_agrees_with_pyomos_suffix(spelling, sense):
    plain = pyo.ConcreteModel()
    plain.a, plain.b, plain.sold = pyo.Var(bounds=(0, 60)), pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(30, 30))
    plain.cost = (minimise if sense > 0 else maximise)(sense * (10 * plain.a + 50 * plain.b))
    plain.balance = pyo.Constraint(expr=SPELLINGS[spelling](plain.a, plain.b, plain.sold))
    plain.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("appsi_highs").solve(plain)
    m = seller(SPELLINGS[spelling], sense)
    m.sold.setub(30)
    bl.solve(m)
    assert abs(plain.dual[plain.balance]) >= 25
    assert pyo.value(bl.dual(m.market.balance)) == pytest.approx(plain.dual[plain.balance])


@every_route
@pytest.mark.parametrize("limits", ["bounds", "domain", "range", "rows"])
def test_a_followers_bounds_keep_their_multipliers(route, limits):
    m = two_levels(y=(0, 1) if limits == "bounds" else (None, None))
    if limits == "domain":
        m.f.y.domain = pyo.UnitInterval
    if limits == "range":
        m.f.range = pyo.Constraint(expr=(0, m.f.y, 1))
    if limits == "rows":
        m.f.low, m.f.high = pyo.Constraint(expr=m.f.y >= 0), pyo.Constraint(expr=m.f.y <= 1)
    m.f.gain = maximise(m.f.y)
    m.cost = minimise(m.f.y)
    assert_optimal(bl.solve(m, **route), 1)


def capped(x, cap_in_follower=False):
    m = two_levels(x=x)
    m.f.gain = maximise(m.f.y)
    m.f.row = pyo.Constraint(expr=m.f.y <= m.x)
    (m.f if cap_in_follower else m).cap = pyo.Constraint(expr=m.f.y <= 4)
    return m


@every_route
@pytest.mark.parametrize(("cap_in_follower", "best"), [(False, 4), (True, 10)])
def test_a_leaders_row_does_not_bind_the_follower(route, cap_in_follower, best):
    m = capped((0, 10), cap_in_follower)
    m.gain = maximise(m.x)
    assert_optimal(bl.solve(m, **route), best)


@every_route
def test_a_leaders_row_that_the_follower_always_breaks_is_named(route):
    m = capped((5, 10))
    m.cost = minimise(m.x)
    result = bl.solve(m, **route)
    assert (result.status, result.objective, result.bound, result.gap) == ("infeasible", None, None, None)
    assert "the follower's optimum violates a constraint of the leader's, such as cap" in str(result)
    assert m.x.value is None


@every_route
def test_two_followers_in_one_row_of_the_leaders(route):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 6))

    def follower(f, _):
        f.y = pyo.Var()
        f.gain = maximise(f.y)
        f.row = pyo.Constraint(expr=f.y <= m.x)

    m.f = bl.Follower([1, 2], rule=follower)
    m.both = pyo.Constraint(expr=m.f[1].y + m.f[2].y <= 6)
    m.gain = maximise(m.x)
    assert_optimal(bl.solve(m, **route), 3)


@every_route
def test_a_leaders_variable_in_the_followers_objective_and_the_tie_it_makes(route):
    m = toll()
    result = bl.solve(m, **route)
    assert_optimal(result, 7)
    assert m.p.value == pytest.approx(7)
    assert result.worst_case() == bl.WorstCase(objective=pytest.approx(0), proved=True, breaks=())


def concave(domain):
    """The follower's optimum is y = 2, but the leader prefers its other KKT points, −1 and 0."""
    m = two_levels(y=(-1, 2))
    m.f.y.domain = domain
    m.f.cost = minimise(-(m.f.y**2))
    m.cost = minimise(m.f.y**2)
    return m


@pytest.mark.parametrize("solver", [None, "scip", pytest.param("gurobi", marks=needs_gurobi)])
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers], ids=str)
def test_a_follower_that_kkt_does_not_describe_is_solved(domain, solver):
    m = concave(domain)
    assert_optimal(bl.solve(m, solver=solver), 4)
    assert m.f.y.value == pytest.approx(2)


@pytest.mark.parametrize("method", ["kkt", "strong-duality", "local"])
def test_kkt_is_refused_for_an_integer_follower(method):
    with pytest.raises(bl.BilevelError, match=r'f\.y is an integer.*Use method="auto"'):
        bl.solve(concave(pyo.Integers), method=method)


@pytest.mark.parametrize("encoding", ["sos1", "big-m", "product"])
def test_kkt_claims_nothing_false_of_a_nonconvex_follower(encoding):
    result = bl.solve(concave(pyo.Reals), method="kkt", encoding=encoding)
    assert (result.status, result.objective) == ("feasible", pytest.approx(4))
    assert result.bound <= 4 and "only candidates" in str(result)


@pytest.mark.parametrize("route", [route for route in ROUTES if route.id != "highs"])
def test_an_optimum_at_which_no_multipliers_exist(route):
    m = two_levels(x=(0, 1))
    m.f.cost = minimise(m.f.y)
    m.f.row = pyo.Constraint(expr=m.f.y**2 <= m.x)
    m.cost = minimise(m.x)
    assert_optimal(bl.solve(m, **route), 0)


@pytest.mark.parametrize("solver", ["highs", "scip", pytest.param("gurobi", marks=needs_gurobi)])
@pytest.mark.parametrize(
    ("x", "cap_in_follower", "best"), [((0, 10), False, 4), ((0, 10), True, 10), ((5, 10), False, None)]
)
def test_solvers_agree_on_the_leaders_row_with_integers_too(solver, x, cap_in_follower, best):
    m = capped(x, cap_in_follower)
    m.x.domain = m.f.y.domain = pyo.Integers
    m.gain = maximise(m.x)
    result = bl.solve(m, solver=solver)
    assert (result.status, result.objective) == ("infeasible" if best is None else "optimal", best)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.add_component("other", minimise(m.sold)), "leader has 2 active objectives: profit, other"),
        (lambda m: m.market.add_component("other", minimise(0)), "market.cost, market.other"),
        (lambda m: m.profit.deactivate(), "leader has no active objective"),
        (lambda m: m.market.cost.deactivate(), "follower market has no active objective"),
    ],
)
def test_each_level_needs_exactly_one_objective(change, message):
    m = seller()
    change(m)
    with pytest.raises(bl.BilevelError, match=message):
        bl.solve(m)


@pytest.mark.parametrize(
    "solver", ["highs", "appsi_highs", "scip_direct", pytest.param("gurobi_direct", marks=needs_gurobi)]
)
@pytest.mark.parametrize("objectives", [1, 2])
def test_an_ordinary_solver_refuses_the_model(solver, objectives):
    m = capped((0, 10))
    if objectives == 2:
        m.gain = maximise(m.x)
    with pytest.raises((bl.BilevelError, ValueError), match=r"Follower|NeedsBilevelSolve|multiple objectives"):
        pyo.SolverFactory(solver).solve(m)
    assert m.x.value is None


@pytest.mark.parametrize("suffix", ["lp", "nl", "mps", "gms"])
def test_a_file_writer_refuses_the_model(tmp_path, suffix):
    with pytest.raises((bl.BilevelError, ValueError, RuntimeError), match=r"Follower|NeedsBilevelSolve"):
        capped((0, 10)).write(str(tmp_path / f"model.{suffix}"))


def test_an_encoding_that_the_solver_lacks_names_solvers_that_have_it():
    with pytest.raises(bl.BilevelError, match=r'HiGHS cannot take SOS1.*solver="scip"'):
        bl.solve(seller(), method="kkt", encoding="sos1", solver="highs")
    result = bl.solve(seller(), method="kkt", encoding="sos1")
    assert_optimal(result, 2000)
    assert result.method.endswith("on SCIP")


@needs_gurobi
def test_a_model_too_large_for_gurobis_free_licence_is_refused_or_solved_and_never_trips_auto():
    m = capped((0, 10))
    m.more = pyo.Var(range(2500), bounds=(0, 1))
    m.gain = maximise(m.x + sum(m.more.values()))
    assert_optimal(bl.solve(m), 2504)
    try:
        result = bl.solve(m, solver="gurobi", method="kkt")
    except bl.BilevelError as error:
        assert 'solver="scip"' in str(error)
    else:
        assert_optimal(result, 2504)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bigm": 1e7}, "no option of solve named 'bigm'. The nearest is"),
        ({"timelimit": 5}, "nearest is 'time_limit'"),
        ({"solver": "higs"}, "nearest is 'highs'"),
        ({"method": "KKT"}, "nearest is 'kkt'"),
        ({"method": "kkt", "encoding": "bigm"}, "nearest is 'big-m'"),
        ({"encoding": "sos1"}, 'belongs to method="kkt"'),
        ({"method": "branching", "solver": "scip"}, "runs on HiGHS"),
        ({"gap": -1}, "gap is -1"),
        ({"gap": float("nan")}, "gap is nan"),
        ({"time_limit": "60"}, "time_limit is '60'"),
        ({"progress": True}, "must be a function"),
    ],
)
def test_no_option_is_silently_ignored(options, message):
    with pytest.raises(bl.BilevelError, match=message):
        bl.solve(seller(), **options)


@every_route
def test_ordinary_pyomo_inside_a_follower(route):
    """The follower takes min(x[i], i) of goods 1 and 3; the leader pays for x, and may offer only 3 in all."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2, 3], bounds=(0, 5))
    m.f = f = bl.Follower()
    f.goods, f.kinds = pyo.RangeSet(3), pyo.Set(initialize=["a", "b"])
    f.unused = pyo.Var(f.kinds, within=pyo.Integers)
    f.inner = pyo.Block()
    f.inner.y = pyo.Var(f.goods, bounds=lambda _, i: (0, i))
    f.inner.offer = pyo.Constraint(f.goods, rule=lambda b, i: pyo.Constraint.Skip if i == 2 else b.y[i] <= m.x[i])
    f.only_leader = pyo.Constraint(expr=sum(m.x.values()) <= 3)
    f.taken = pyo.Expression(expr=sum(f.inner.y.values()))
    f.gain = maximise(f.taken)
    m.gain = maximise(5 * f.inner.y[1] + f.inner.y[2] + 2 * f.inner.y[3] - sum(m.x.values()))
    assert_optimal(bl.solve(m, **route), 5 + 2 + 4 - 3)
    assert f.unused["a"].value is None
