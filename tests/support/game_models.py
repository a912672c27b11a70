"""Small games with known answers, and a player's regret found as a user would."""

import pyomo.environ as pyo

import bilevel as bl


def cournot(costs, kind=bl.Follower, fringe=None, domain=pyo.NonNegativeReals):
    """The price is 100 less all output. A `fringe` firm, with that unit cost, follows."""
    m = pyo.ConcreteModel()
    m.firm = kind(range(len(costs)))
    for firm in m.firm.values():
        firm.output = pyo.Var(within=domain)
    m.total = pyo.Expression(expr=sum(firm.output for firm in m.firm.values()))
    price = 100 - m.total
    if fringe is not None:
        m.fringe = bl.Follower()
        m.fringe.output = pyo.Var(within=pyo.NonNegativeReals)
        price -= m.fringe.output
        m.fringe.profit = pyo.Objective(expr=(price - fringe) * m.fringe.output, sense=pyo.maximize)
    for firm, cost in zip(m.firm.values(), costs, strict=True):
        firm.profit = pyo.Objective(expr=(price - cost) * firm.output, sense=pyo.maximize)
    return m


def outputs(m):
    return [firm.output.value for firm in m.firm.values()]


def pang_fukushima():
    """Two leaders with no equilibrium (Pang and Fukushima, 2005). The follower answers max(0, 1 − a − b)."""
    m = pyo.ConcreteModel()
    m.a, m.b, m.f = bl.Leader(), bl.Leader(), bl.Follower()
    m.a.x, m.b.x, m.f.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, None))
    m.f.cost = pyo.Objective(expr=m.f.y * (m.a.x + m.b.x - 1) + m.f.y**2 / 2)
    m.a.cost = pyo.Objective(expr=m.a.x / 2 + m.f.y)
    m.b.cost = pyo.Objective(expr=-m.b.x / 2 - m.f.y)
    return m


def traders(demand, *ranges_and_values):
    """Each trader sells within a range, or buys if that is negative, at a unit cost or value of its own.

    The market has 60 at a price of 10, and then 100 more at 50.
    """
    m = pyo.ConcreteModel()
    m.trader, m.market = bl.Leader(range(len(ranges_and_values))), bl.Follower()
    for trader, (limits, _) in zip(m.trader.values(), ranges_and_values, strict=True):
        trader.sold = pyo.Var(bounds=limits)
    market, sold = m.market, sum(trader.sold for trader in m.trader.values())
    market.cheap, market.peaker = pyo.Var(bounds=(0, 60)), pyo.Var(bounds=(0, 100))
    market.cost = pyo.Objective(expr=10 * market.cheap + 50 * market.peaker)
    market.balance = pyo.Constraint(expr=market.cheap + market.peaker + sold == demand)
    for trader, (_, value) in zip(m.trader.values(), ranges_and_values, strict=True):
        margin = bl.price(market.balance, of=trader.sold) - value
        trader.profit = pyo.Objective(expr=margin * trader.sold, sense=pyo.maximize)
    return m


def best_alone(model, name):
    """One leader's optimum, with the other leaders fixed where they are."""
    m = model.clone()
    for block in list(m.block_data_objects()):
        if isinstance(block.parent_component(), bl.Leader) and block.name != name:
            block.fix_all_vars()
            block.deactivate()
    result = bl.solve(m, gap=1e-7)
    assert result.status == "optimal"
    return result.objective
