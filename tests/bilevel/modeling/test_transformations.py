"""After any of Pyomo's own transformations, a model gets the right answer or a refusal that names the cause."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port

import bilevel as bl
from small_models import assert_optimal, maximise, minimise, seller, two_levels


def coupled():
    """The follower takes y = z = x, so the leader's y ≤ 4 holds x to 4. As the follower's bound, it would allow 10."""
    m = two_levels(y=(0, 20))
    m.f.z = pyo.Var(bounds=(0, 20))
    m.f.gain = maximise(m.f.y)
    m.f.cap = pyo.Constraint(expr=m.f.y <= m.x)
    m.f.same = pyo.Constraint(expr=m.f.y == m.f.z)
    m.limit = pyo.Constraint(expr=m.f.y <= 4)
    m.gain = maximise(m.x)
    return m, 4


def integer():
    """The follower takes y = x, so x − 2y is at most 0."""
    m = two_levels(y=(0, 10))
    m.x.domain = m.f.y.domain = pyo.Integers
    m.f.gain = maximise(m.f.y)
    m.f.cap = pyo.Constraint(expr=m.f.y <= m.x)
    m.gain = maximise(m.x - 2 * m.f.y)
    return m, 0


def complementary(level):
    """At most one of x and y is positive, on the unit square."""
    m = two_levels(x=(0, 1), y=(0, 1))
    m.f.gain = maximise(m.f.y)
    if level == "leader":
        m.w = pyo.Var(bounds=(0, 1))
        m.f.cap = pyo.Constraint(expr=m.f.y <= m.w)
    (m if level == "leader" else m.f).pair = Complementarity(expr=complements(m.x >= 0, m.f.y >= 0))
    m.gain = maximise(m.x + m.f.y)
    return m, 1


def disjunctive():
    """The leader wants y ≤ 3 or y ≥ 12 of a follower that takes y = x ≤ 10."""
    m, _ = coupled()
    m.limit.deactivate()
    m.either = Disjunction(expr=[[m.f.y <= 3], [m.f.y >= 12]])
    return m, 3


def logical(level):
    """A follower wants its Boolean true. The leader would have it false, and could, if it owned the binary."""
    m = two_levels(y=(0, 1))
    m.f.on, m.other = pyo.BooleanVar(), pyo.BooleanVar()
    (m if level == "leader" else m.f).rule = pyo.LogicalConstraint(expr=m.f.on.lor(m.other))
    m.other.fix(True)
    m.f.gain = maximise(m.f.y)
    m.gain = maximise(m.x - m.f.y)
    return m, 9


def switched():
    """A follower needs its own binary to take y = 5. The product's auxiliary variable must not go to the leader."""
    m = two_levels(y=(0, 5))
    m.f.on = pyo.Var(within=pyo.Binary)
    m.f.needs = pyo.Constraint(expr=m.f.on * m.f.y >= m.f.y / 2)
    m.f.gain, m.gain = maximise(m.f.y), maximise(m.x - m.f.y)
    return m, 5


def permitted(with_binary=False):
    """The follower takes y = 1, or y = 5 if the leader's Boolean allows it."""
    m = two_levels(y=(0, 5))
    m.allowed = pyo.BooleanVar()
    if with_binary:
        m.binary = pyo.Var(within=pyo.Binary)
        m.allowed.associate_binary_var(m.binary)
    m.f.either = Disjunction(expr=[[m.f.y <= 1], [m.f.y <= 5]])
    m.f.rule = pyo.LogicalConstraint(expr=m.f.either.disjuncts[1].indicator_var.implies(m.allowed))
    m.f.gain, m.gain = maximise(m.f.y), maximise(m.x - m.f.y)
    return m, 9


def dynamic():
    """The follower's level starts at 0 and rises at most at the rate x ≤ 10, for a time of 1."""
    m = two_levels(y=(0, 0))
    f = m.f
    f.t = ContinuousSet(bounds=(0, 1))
    f.level = pyo.Var(f.t)
    f.rate = DerivativeVar(f.level)
    f.level[0].fix(0)
    f.cap = pyo.Constraint(f.t, rule=lambda f, t: f.rate[t] <= m.x if t else pyo.Constraint.Skip)
    f.gain = maximise(f.level[1])
    m.gain = maximise(f.level[1])
    return m, 10


def connected():
    m, optimum = coupled()
    m.f.same.deactivate()
    m.f.out, m.f.into = Port(initialize={"flow": m.f.y}), Port(initialize={"flow": m.f.z})
    m.f.pipe = Arc(source=m.f.out, destination=m.f.into)
    return m, optimum


def scaled(*names):
    m = seller()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for name in names:
        m.scaling_factor[m.find_component(name)] = 100
    return m, 2000


MIXED = "treats all levels as one"
CASES = [
    (coupled, "contrib.aggregate_vars", MIXED),
    (coupled, "contrib.constraints_to_var_bounds", MIXED),
    (coupled, "contrib.deactivate_trivial_constraints", None),
    (coupled, "contrib.detect_fixed_vars", None),
    (coupled, "contrib.induced_linearity", MIXED),
    (coupled, "contrib.init_vars_midpoint", None),
    (coupled, "contrib.init_vars_zero", None),
    (coupled, "contrib.propagate_eq_var_bounds", MIXED),
    (coupled, "contrib.propagate_fixed_vars", MIXED),
    (coupled, "contrib.propagate_zero_sum", MIXED),
    (coupled, "contrib.remove_zero_terms", None),
    (coupled, "contrib.strip_var_bounds", None),
    (coupled, "core.expand_connectors", None),
    (coupled, "core.tighten_constraints_from_vars", MIXED),
    (integer, "contrib.integer_to_binary", MIXED),
    (integer, "core.relax_integer_vars", None),
    (disjunctive, "", "gdp.bigm"),
    (disjunctive, "gdp.bigm", None),
    (disjunctive, "gdp.hull", None),
    (disjunctive, "gdp.binary_multiplication", None),
    (disjunctive, "gdp.bound_pretransformation gdp.bigm", MIXED),
    (switched, "", None),
    (switched, "gdp.bilinear gdp.bigm", MIXED),
    (permitted, "gdp.bigm", "allowed and its binary"),
    (lambda: permitted(with_binary=True), "gdp.bigm", None),
    (disjunctive, "contrib.compute_disj_var_bounds gdp.bigm", MIXED),
    (lambda: logical("follower"), "", "contrib.logical_to_disjunctive"),
    (lambda: logical("follower"), "contrib.logical_to_disjunctive gdp.bigm", None),
    (lambda: logical("leader"), "contrib.logical_to_disjunctive gdp.bigm", "f.on and its binary"),
    (dynamic, "", "dae.finite_difference"),
    (dynamic, "dae.finite_difference", None),
    (dynamic, "dae.collocation", None),
    (connected, "", "network.expand_arcs"),
    (connected, "network.expand_arcs", None),
    (lambda: scaled("sold"), "core.scale_model", "core.scale_model has changed"),
    (lambda: scaled("market.cost"), "core.scale_model", "core.scale_model has changed"),
    (lambda: scaled("market.balance", "market.cheap"), "core.scale_model", None),
    (lambda: scaled("sold", "market.cost"), "core.scale_model", None),
    *(
        (lambda level=level: complementary(level), names, refusal)
        for level in ("leader", "follower")
        for names, refusal in [
            ("", None),
            ("mpec.standard_form", "pair is a Complementarity after"),
            ("mpec.nl", "pair is a Complementarity after"),
            ("mpec.simple_disjunction gdp.bigm", None),
            ("mpec.simple_nonlinear", None),
        ]
    ),
]


@pytest.mark.parametrize(("build", "names", "refusal"), CASES)
def test_a_transformed_model_is_solved_or_refused(build, names, refusal):
    m, optimum = build()
    for name in names.split():
        pyo.TransformationFactory(name).apply_to(m)
    if refusal is None:
        assert_optimal(bl.solve(m, time_limit=10), optimum)
    else:
        with pytest.raises(bl.BilevelError, match=refusal):
            bl.solve(m)


@pytest.mark.parametrize("name", ["contrib.constraints_to_var_bounds", "core.nonnegative_vars"])
def test_only_the_transformed_copy_is_refused(name):
    m = seller()
    with pytest.raises(bl.BilevelError, match=name):
        bl.solve(pyo.TransformationFactory(name).create_using(m))
    assert_optimal(bl.solve(m), 2000)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("core.add_slack_variables", "core.kkt", "core.lp_dual")),
        ("contrib.fourier_motzkin_elimination", {"vars_to_eliminate": []}),
    ],
)
def test_a_transformation_that_needs_a_single_level_refuses_by_itself(name, options):
    transformation = pyo.TransformationFactory(name)
    apply = transformation.create_using if name == "core.lp_dual" else transformation.apply_to
    with pytest.raises((RuntimeError, ValueError), match=r"NeedsBilevelSolve|objective"):
        apply(coupled()[0], **options)


def test_bound_propagation_across_levels_is_refused():
    m, _ = coupled()
    fbbt(m)
    with pytest.raises(bl.BilevelError, match=MIXED):
        bl.solve(m)


def test_a_binary_declared_in_the_follower_keeps_its_boolean_there():
    m, optimum = logical("leader")
    m.f.binary = pyo.Var(within=pyo.Binary)
    m.f.on.associate_binary_var(m.f.binary)
    m.f.needs = pyo.Constraint(expr=m.f.y <= m.f.binary)
    for name in ("contrib.logical_to_disjunctive", "gdp.bigm"):
        pyo.TransformationFactory(name).apply_to(m)
    assert_optimal(bl.solve(m), optimum)


def test_a_dual_is_refused_once_its_constraint_is_rescaled():
    m, _ = scaled("market.balance")
    m.profit.expr = bl.dual(m.market.balance) * m.sold
    pyo.TransformationFactory("core.scale_model").apply_to(m)
    with pytest.raises(bl.BilevelError, match="scale_model"):
        bl.solve(m)


def test_a_condition_on_a_variable_is_refused():
    m = two_levels(y=(0, 1))
    m.f.cost = minimise(m.f.y)
    m.cost = minimise(pyo.Expr_if(m.x >= 1, m.x, 3))
    with pytest.raises(bl.BilevelError, match=r"cost has a condition on a variable.*Expr_if"):
        bl.solve(m)
