"""Problems whose follower is convex, but not linear."""

import pyomo.environ as pyo

import bilevel as bl
from bilevel.teaching.gallery.example import example


@example(
    "bard-1988",
    title="A convex quadratic follower",
    source="J. F. Bard (1988). Convex two-level optimization. Mathematical Programming 40(1), 15–27.",
    lesson="Both levels are convex, yet the problem has a local optimum of 25 at (5, 2) beside the global one.",
    optimum=17,
    pessimistic=17,
)
def bard() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("Bard (1988)")
    m.x = pyo.Var(within=pyo.NonNegativeReals)

    m.follower = f = bl.Follower()
    f.y = pyo.Var(within=pyo.NonNegativeReals)
    f.cost = pyo.Objective(expr=(f.y - 1) ** 2 - 1.5 * m.x * f.y)
    f.left = pyo.Constraint(expr=3 * m.x - f.y >= 3)
    f.right = pyo.Constraint(expr=m.x - 0.5 * f.y <= 4)
    f.total = pyo.Constraint(expr=m.x + f.y <= 7)

    m.cost = pyo.Objective(expr=(m.x - 5) ** 2 + (2 * f.y + 1) ** 2)
    return m


@example(
    "shimizu-aiyoshi-1981",
    title="A quadratic follower under a coupling constraint",
    source="K. Shimizu and E. Aiyoshi (1981). A new computational method for Stackelberg and min-max problems by use "
    "of a penalty method. IEEE Transactions on Automatic Control 26(2), 460–466. Example 1.",
    lesson="At the optimum the follower's constraint binds with a multiplier of zero: strict complementarity fails.",
    optimum=100,
    pessimistic=100,
)
def shimizu_aiyoshi() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("Shimizu and Aiyoshi (1981)")
    m.x = pyo.Var(bounds=(0, 15))

    m.follower = f = bl.Follower()
    f.y = pyo.Var(bounds=(0, 20))
    f.cost = pyo.Objective(expr=(m.x + 2 * f.y - 30) ** 2)
    f.total = pyo.Constraint(expr=m.x + f.y <= 20)

    m.coupling = pyo.Constraint(expr=f.y <= m.x)
    m.cost = pyo.Objective(expr=m.x**2 + (f.y - 10) ** 2)
    return m


@example(
    "clark-westerberg-1990",
    title="Three local optima",
    source="P. A. Clark and A. W. Westerberg (1990). Bilevel programming for steady-state chemical process design, "
    "I: fundamentals and algorithms. Computers & Chemical Engineering 14(1), 87–97. Section 3.2.",
    lesson="Each piece of the reaction has a local optimum (5, 9 and 9.8), so a local method depends on its start.",
    optimum=5,
    pessimistic=5,
)
def clark_westerberg() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("Clark and Westerberg (1990)")
    m.x = pyo.Var(bounds=(0, 8))

    m.follower = f = bl.Follower()
    f.y = pyo.Var()
    f.cost = pyo.Objective(expr=(f.y - 5) ** 2)
    f.left = pyo.Constraint(expr=f.y <= 2 * m.x + 1)
    f.floor = pyo.Constraint(expr=2 * f.y >= m.x + 2)
    f.right = pyo.Constraint(expr=m.x + 2 * f.y <= 14)

    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + (f.y - 2) ** 2)
    return m


@example(
    "colson-2002",
    title="A smooth convex follower",
    source="B. Colson (2002). BIPA (BIlevel Programming with Approximation methods): software guide and test "
    "problems. Cahiers du GERAD G-2002-37. Problem BIPA5.",
    lesson="With nonlinear constraints, KKT conditions describe the follower only under a constraint qualification.",
    optimum=2.7497676,
)
def colson() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("Colson (2002)")
    m.x = pyo.Var(bounds=(0, 10))

    m.follower = f = bl.Follower()
    f.y = y = pyo.Var([1, 2], bounds={1: (0, 4), 2: (0, 2)})
    f.cost = pyo.Objective(expr=2 * m.x + pyo.exp(y[1]) + y[1] ** 2 + 4 * y[1] + 2 * y[2] ** 2 - 6 * y[2])
    f.exponential = pyo.Constraint(expr=6 * m.x + y[1] ** 2 + pyo.exp(y[2]) <= 15)
    f.quartic = pyo.Constraint(expr=5 * m.x + y[1] ** 4 - y[2] <= 25)

    m.cost = pyo.Objective(expr=(m.x - y[2]) ** 4 + (y[1] - 1) ** 2 + (y[1] - y[2]) ** 2)
    return m


@example(
    "dempe-dutta-2012",
    title="A follower without multipliers",
    source="S. Dempe and J. Dutta (2012). Is bilevel programming a special case of a mathematical program with "
    "complementarity constraints? Mathematical Programming 131, 37–48. Example 2.4.",
    lesson="KKT multipliers exist only at x = 0, worth 1; it takes Fritz John's conditions to reach x = 1.",
    optimum=0,
)
def dempe_dutta() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("Dempe and Dutta (2012)")
    m.x = pyo.Var(bounds=(-10, 10))

    m.follower = f = bl.Follower()
    f.y = pyo.Var(bounds=(-10, 10))
    f.cost = pyo.Objective(expr=m.x**2 * f.y)
    f.no_interior = pyo.Constraint(expr=f.y**2 <= 0)

    m.cost = pyo.Objective(expr=(m.x - 1) ** 2 + f.y**2)
    return m
