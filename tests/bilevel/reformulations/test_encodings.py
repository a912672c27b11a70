"""Encodings for a model or for single rows, the user's big-M, and binary expansion."""

import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap

import bilevel as bl
from marks import slow_except
from random_problems import as_model, draw, optimum_of
from small_models import assert_optimal, maximise, minimise, needs_gurobi, seller, trap, two_levels

EXACT = [{"method": "kkt", "encoding": name} for name in ("indicator", "complementarity", "product")]
EXACT.append({"method": "strong-duality"})


def two_quantities():
    """The leader sells `sold` and gives `gift` away, which earns it 5 a unit elsewhere. Its product does not cancel.

    The price is 50 up to a total of 40, and 10 beyond. With all 10 given away, 30 sold earn 1,550;
    with none, 40 sold earn 2,000. On a grid of 15 for `sold`, the best is the former.
    """
    m = seller(balance=lambda a, b, sold: a + b + sold == 100)
    m.gift = pyo.Var(bounds=(0, 10))
    m.market.balance.set_value(m.market.cheap + m.market.peaker + m.sold + m.gift == 100)
    m.profit.expr = bl.price(m.market.balance, of=m.sold) * m.sold + 5 * m.gift
    return m


@pytest.mark.parametrize("route", EXACT, ids=lambda route: route.get("encoding", route["method"]))
@pytest.mark.parametrize("first", slow_except(range(0, 20, 5), [0]))
def test_exact_routes_agree_with_enumeration(route, first):
    for seed in range(first, first + 5):
        best, result = optimum_of(seed), bl.solve(as_model(draw(seed))[0], time_limit=20, **route)
        if abs(best) < float("inf"):
            assert_optimal(result, best)
        else:
            assert result.status == ("infeasible" if best > 0 else "unbounded"), seed


@pytest.mark.filterwarnings("ignore:Your big-M is active")
@pytest.mark.parametrize(("big_m", "found"), [(bl.BigM(50), 1), (bl.BigM(1e3), 102), (bl.BigM(1e3, multiplier=50), 1)])
def test_the_users_big_m_gives_at_most_feasible_even_when_it_is_right(big_m, found):
    result = bl.solve(trap(), method="kkt", encoding=big_m)
    assert (result.status, result.bound, result.objective) == ("feasible", None, pytest.approx(found))
    assert "Your big-M is an assumption" in str(result)


def test_an_active_big_m_is_named_in_a_warning():
    """y is its own slack, so it stops at 60, where x is 1.6."""
    with pytest.warns(UserWarning, match=r"active at the slack of f\.y:lower"):
        result = bl.solve(trap(), method="kkt", encoding=bl.BigM(60, multiplier=1e3))
    assert result.objective == pytest.approx(61.6)
    assert any("f.y:lower" in note for note in result.notes)


def test_a_big_m_that_cuts_off_everything_does_not_prove_infeasibility():
    result = bl.solve(trap(), method="kkt", encoding=bl.BigM(0.5))
    assert result.status == "unknown"
    assert "no feasible point within that restriction" in str(result)


@pytest.mark.parametrize(
    "particular",
    [
        lambda m: {"market.cheap": "indicator"},
        lambda m: [(m.market.cheap, "indicator")],
        lambda m: ComponentMap([(m.market.cheap, "indicator"), (m.market, "sos1")]),
    ],
)
def test_a_variable_or_row_can_have_its_own_encoding(particular):
    m = seller()
    single = bl.reformulate(m, encoding_for=particular(m))
    assert list(single.indicator) == ["market.cheap:lower", "market.cheap:upper"]
    assert list(single.complementarity) == ["market.peaker:lower", "market.peaker:upper"]
    assert_optimal(bl.solve(m, method="kkt", encoding_for=particular(m)), 2000)


@pytest.mark.filterwarnings("ignore:Your big-M is active")
def test_one_guessed_big_m_is_enough_to_lose_the_proof():
    m = trap()
    result = bl.solve(m, method="kkt", encoding_for={m.f.row: bl.BigM(50)})
    assert (result.status, result.objective) == ("feasible", pytest.approx(1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoding_for": {"market.balance": "sos1"}}, "market.balance has no inequality"),
        ({"encoding_for": {"market.chep": "sos1"}}, "market.chep, which is not a constraint"),
        ({"encoding_for": {"market": "sos"}}, "nearest is 'sos1'"),
        ({"encoding_for": "sos1"}, "must map components"),
        ({"encoding": 1e4}, r"use BigM\(10000"),
        ({"expand": "sold"}, "takes a BinaryExpansion"),
    ],
)
def test_a_choice_that_would_do_nothing_is_refused(options, message):
    for call in (lambda m: bl.solve(m, method="kkt", **options), lambda m: bl.reformulate(m, **options)):
        with pytest.raises(bl.BilevelError, match=message):
            call(seller())


@pytest.mark.parametrize("bound", [0, -1, float("inf"), float("nan"), "1e4", True])
def test_a_big_m_is_a_positive_number(bound):
    with pytest.raises(bl.BilevelError, match="positive number"):
        bl.BigM(bound)


@pytest.mark.parametrize("solver", [None, pytest.param("gurobi", marks=needs_gurobi)])
def test_a_binary_expansion_finds_the_best_of_its_grid_and_says_that_it_is_one(solver):
    m = two_quantities()
    assert_optimal(bl.solve(m), 2000)
    result = bl.solve(m, method="kkt", expand=bl.BinaryExpansion(m.sold, step=15), solver=solver)
    assert (result.status, result.bound, result.discretised) == ("feasible", None, True)
    assert (result.objective, m.sold.value) == pytest.approx((1550, 30))
    assert "discretisation: sold is held to a grid of step 15" in str(result)


@pytest.mark.parametrize("form", ["kkt", "strong-duality"])
def test_an_exported_expansion_is_linear(form):
    m = two_quantities()
    single = bl.reformulate(m, form, expand=[bl.BinaryExpansion(m.sold, step=15), bl.BinaryExpansion(m.gift, bits=1)])
    assert single.objective.expr.polynomial_degree() == 1
    assert all(row.body.polynomial_degree() == 1 for row in single.component_data_objects(pyo.Constraint))
    pyo.SolverFactory("scip_direct").solve(single)
    assert pyo.value(single.objective) == pytest.approx(1550)
    assert single.origin.load().passed
    assert "discretisation" in single.origin.caveats[0]


def test_with_bounded_prices_strong_duality_and_expansion_give_a_milp_for_highs():
    m = two_quantities()
    m.cap = pyo.Constraint(expr=(0, bl.dual(m.market.balance), 100))
    expand = [bl.BinaryExpansion(m.sold, step=15), bl.BinaryExpansion(m.gift, step=5)]
    result = bl.solve(m, method="strong-duality", expand=expand, solver="highs")
    assert result.objective == pytest.approx(1550)


def test_expanding_an_integer_loses_nothing():
    m = two_quantities()
    m.sold.domain = pyo.Integers
    m.sold.setlb(3)
    result = bl.solve(m, method="kkt", expand=bl.BinaryExpansion(m.sold))
    assert_optimal(result, 2000)
    assert not result.discretised


@pytest.mark.parametrize(
    ("expansion", "message"),
    [
        (lambda m: bl.BinaryExpansion(m.f.y, bits=3), "is a follower's"),
        (lambda m: bl.BinaryExpansion(m.x), "needs a step or a number of bits"),
        (lambda m: bl.BinaryExpansion(m.x, step=1e-9), "needs 34 bits"),
        (lambda m: bl.BinaryExpansion(m.x, step=1, bits=3), "Give one"),
        (lambda m: bl.BinaryExpansion(m.free, bits=3), "needs a lower and an upper bound"),
        (lambda m: bl.BinaryExpansion(m.idle, bits=3), "is not used"),
        (lambda m: bl.BinaryExpansion(m.f), "Only a variable"),
    ],
)
def test_an_expansion_that_cannot_be_made_is_refused(expansion, message):
    m = two_levels(y=(0, 1))
    m.free, m.idle = pyo.Var(), pyo.Var(bounds=(0, 1))
    m.f.cost = minimise(m.f.y)
    m.gain = maximise(m.x * m.f.y - m.free**2)
    with pytest.raises(bl.BilevelError, match=message):
        bl.solve(m, method="kkt", expand=expansion(m))


def test_strong_duality_is_refused_where_the_follower_has_no_such_dual():
    m = two_levels(y=(0, 1))
    m.f.cost = minimise(pyo.exp(m.f.y))
    m.gain = maximise(m.x)
    with pytest.raises(bl.BilevelError, match=r"f\.cost of f is neither linear nor a quadratic"):
        bl.solve(m, method="strong-duality")
    m.f.cost.expr = -(m.f.y**2)
    with pytest.raises(bl.BilevelError, match="not known to be convex"):
        bl.reformulate(m, "strong-duality")
