"""Models with one very deep or very large expression, and jobs that try them."""

import pyomo.environ as pyo

import bilevel as bl
from small_models import minimise, two_levels


def _chain(step):
    def make(m, steps):
        expression = m.f.y
        for _ in range(steps):
            expression = step(expression, m.f.y)
        return expression

    return make


def _named(m, steps):
    m.e = pyo.Expression(range(steps))
    m.e[0] = 2 * m.f.y
    for i in range(1, steps):
        m.e[i] = m.e[i - 1]
    return m.e[steps - 1] - m.f.y


def _circular(m, _):
    m.e = pyo.Expression(expr=m.f.y)
    m.e.set_value(m.e + 1)
    return m.e


def _shared_parameter(m, steps):
    m.p = coefficient = pyo.Param(initialize=1.0, mutable=True)
    for _ in range(steps):
        coefficient = (coefficient + coefficient) / 2
    return coefficient * m.f.y + m.x


def _square(m, terms):
    m.z = pyo.Var(range(terms), bounds=(0, 1))
    return sum(m.z.values()) ** 2


SHAPES = {
    "scaled": _chain(lambda e, y: (e + y) / 2),
    "named": _named,
    "circular": _circular,
    "horner": _chain(lambda e, y: e * y + 1),
    "squared": _chain(lambda e, _: e * e),
    "sines": _chain(lambda e, _: pyo.sin(e)),
    "shared": _chain(lambda e, _: e / 4 + e * 0.75),
    "shared parameter": _shared_parameter,
    "shared functions": _chain(lambda e, y: pyo.sin(e * (y + 1))),
    "power": lambda m, exponent: m.f.y**exponent,
    "square": _square,
}


def deep(shape, size):
    """Where the follower's cost grows with y, it answers y = x, and the leader's y − 2x is least at 1, with −1."""
    m = two_levels(x=(0, 1), y=(0, 1))
    m.f.floor = pyo.Constraint(expr=m.f.y >= m.x)
    m.f.cost = minimise(SHAPES[shape](m, size))
    m.cost = minimise(m.f.y - 2 * m.x)
    return m


def _refusal(call, *arguments, **options):
    try:
        return call(*arguments, **options)
    except bl.BilevelError as error:
        return str(error)


def refusals(shape, size, file):
    m = deep(shape, size)
    yield [*(_refusal(call, m) for call in (bl.solve, bl.explain, bl.reformulate)), _refusal(bl.formats.write, m, file)]


def refusals_before_reading():
    """Of the calls that look into a row themselves."""
    m = deep("power", 1)
    m.f.row = pyo.Constraint(expr=SHAPES["shared"](m, 200) >= 0)
    yield _refusal(bl.price, m.f.row, of=m.x)
    game = two_levels()
    game.f.cost, game.row = minimise(game.f.y), pyo.Constraint(expr=SHAPES["shared"](game, 200) >= 0)
    yield _refusal(bl.solve, game)
    m = pyo.ConcreteModel()
    m.f = bl.pao.SubModel()
    m.f.y = pyo.Var()
    m.f.cost, m.row = minimise(m.f.y), pyo.Constraint(expr=SHAPES["shared"](m, 200) >= 0)
    yield _refusal(bl.pao.translate, m)


def answers(shape, size):
    m = deep(shape, size)
    result = bl.solve(m)
    yield result.status, result.objective, bl.explain(m, big_m=False).latex(), bl.reformulate(m).nconstraints()


def refusal_of_a_file(path):
    yield _refusal(bl.formats.read, path)
