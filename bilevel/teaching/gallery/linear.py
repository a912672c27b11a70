"""Problems whose follower is a linear program."""

import pyomo.environ as pyo

import bilevel as bl
from bilevel.teaching.gallery.example import example


@example(
    "anandalingam-white-1990",
    title="A linear problem in two variables",
    source="G. Anandalingam and D. J. White (1990). A solution method for the linear static Stackelberg problem "
    "using penalty functions. IEEE Transactions on Automatic Control 35(10), 1170–1173.",
    lesson="Though every function is linear, the inducible region is a bent line, which is not convex.",
    optimum=-49,
    pessimistic=-49,
)
def anandalingam_white() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("Anandalingam and White (1990)")
    m.x = pyo.Var(within=pyo.NonNegativeReals)

    m.follower = f = bl.Follower()
    f.y = pyo.Var(within=pyo.NonNegativeReals)
    f.cost = pyo.Objective(expr=-m.x + 3 * f.y)
    f.lower_left = pyo.Constraint(expr=m.x + 2 * f.y >= 10)
    f.lower_right = pyo.Constraint(expr=m.x - 2 * f.y <= 6)
    f.right = pyo.Constraint(expr=2 * m.x - f.y <= 21)
    f.upper_right = pyo.Constraint(expr=m.x + 2 * f.y <= 38)
    f.upper_left = pyo.Constraint(expr=-m.x + 2 * f.y <= 18)

    m.cost = pyo.Objective(expr=-m.x - 3 * f.y)
    return m


@example(
    "candler-townsley-1982",
    title="A linear problem in five variables",
    source="W. Candler and R. Townsley (1982). A linear two-level programming problem. "
    "Computers & Operations Research 9(1), 59–76.",
    lesson="The optimum is at a vertex of the constraint region, but not at the one that the leader likes best.",
    optimum=-29.2,
    pessimistic=-29.2,
)
def candler_townsley() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("Candler and Townsley (1982)")
    m.x = x = pyo.Var([1, 2], within=pyo.NonNegativeReals)

    m.follower = f = bl.Follower()
    f.y = y = pyo.Var([1, 2, 3], within=pyo.NonNegativeReals)
    f.cost = pyo.Objective(expr=x[1] + 2 * x[2] + y[1] + y[2] + 2 * y[3])
    f.own_limit = pyo.Constraint(expr=-y[1] + y[2] + y[3] <= 1)
    f.shared_with_x1 = pyo.Constraint(expr=2 * x[1] - y[1] + 2 * y[2] - 0.5 * y[3] <= 1)
    f.shared_with_x2 = pyo.Constraint(expr=2 * x[2] + 2 * y[1] - y[2] - 0.5 * y[3] <= 1)

    m.cost = pyo.Objective(expr=-8 * x[1] - 4 * x[2] + 4 * y[1] - 40 * y[2] - 4 * y[3])
    return m


@example(
    "pineda-morales-2019",
    title="The big-M trap",
    source="S. Pineda and J. M. Morales (2019). Solving linear bilevel problems using big-Ms: not all that glitters "
    "is gold. IEEE Transactions on Power Systems 34(3), 2469–2471.",
    lesson="The optimum needs a multiplier of 100, so a smaller big-M cuts it off and gives 1 with no sign of trouble.",
    optimum=102,
    pessimistic=102,
)
def pineda_morales() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("Pineda and Morales (2019)")
    m.x = pyo.Var(bounds=(0, 2))

    m.follower = f = bl.Follower()
    f.y = pyo.Var(within=pyo.NonNegativeReals)
    f.cost = pyo.Objective(expr=f.y)
    f.cover = pyo.Constraint(expr=m.x - 0.01 * f.y <= 1)

    m.gain = pyo.Objective(expr=m.x + f.y, sense=pyo.maximize)
    return m


@example(
    "mersha-dempe-2006",
    title="Coupling constraints",
    source="A. G. Mersha and S. Dempe (2006). Linear bilevel programming with upper level constraints depending on "
    "the lower level solution. Applied Mathematics and Computation 180(1), 247–254.",
    lesson="The leader's constraints cut the inducible region in two. As the follower's own, they would give −22.",
    optimum=-20,
    pessimistic=-20,
)
def mersha_dempe() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("Mersha and Dempe (2006)")
    m.x = pyo.Var()

    m.follower = f = bl.Follower()
    f.y = pyo.Var()
    f.cost = pyo.Objective(expr=-f.y)
    f.rising = pyo.Constraint(expr=f.y <= 3 * m.x - 3)
    f.falling = pyo.Constraint(expr=f.y <= 30 - 3 * m.x)

    m.left_coupling = pyo.Constraint(expr=-2 * m.x + 3 * f.y <= 12)
    m.right_coupling = pyo.Constraint(expr=m.x + f.y <= 14)
    m.cost = pyo.Objective(expr=-m.x - 2 * f.y)
    return m


@example(
    "lucchetti-1987",
    title="The leader sets the follower's cost",
    source="R. Lucchetti, F. Mignanego and G. Pieri (1987). Existence theorems of equilibrium points in Stackelberg. "
    "Optimization 18(6), 857–866. Example 4.1.",
    lesson="At the optimum the follower is indifferent, so the optimistic 0 turns into 1 in the worst case.",
    optimum=0,
    pessimistic=0.5,
)
def lucchetti() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("Lucchetti, Mignanego and Pieri (1987)")
    m.x = pyo.Var(bounds=(0, 1))

    m.follower = f = bl.Follower()
    f.y = pyo.Var(bounds=(0, 1))
    f.cost = pyo.Objective(expr=(m.x - 1) * f.y)

    m.cost = pyo.Objective(expr=0.5 * (1 - m.x) + m.x * f.y)
    return m
