"""A leader with few decisions has each of them tried."""

from dataclasses import replace
from itertools import combinations, product

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel as bl
from bilevel.algorithms.methods.enumeration import few_decisions, run
from lone_methods import bound_and_best, search_for
from random_problems import as_model, draw, enumerate_optimum
from small_models import minimise, seller


def layered_network(layers, width):
    nodes = [["source"], *([f"{i}.{j}" for j in range(width)] for i in range(layers)), ["sink"]]
    arcs = [arc for i in range(layers + 1) for arc in product(nodes[i], nodes[i + 1])]
    sizes = np.random.default_rng(0).integers(5, 30, len(arcs)).tolist()
    return {arc: size * (width if {"source", "sink"} & set(arc) else 1) for arc, size in zip(arcs, sizes, strict=True)}


def interdiction(capacities, cuts):
    m = pyo.ConcreteModel()
    m.cut = pyo.Var(list(capacities), domain=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.cut.values()) <= cuts)
    f = m.shipper = bl.Follower()
    f.flow, f.rows = pyo.Var(list(capacities), bounds=(0, None)), pyo.ConstraintList()
    for arc, capacity in capacities.items():
        f.rows.add(f.flow[arc] <= capacity * (1 - m.cut[arc]))
    for node in sorted({end for _, end in capacities} - {"sink"}):
        f.rows.add(sum(f.flow[:, node]) == sum(f.flow[node, :]))
    f.shipped = pyo.Objective(expr=sum(f.flow[:, "sink"]), sense=pyo.maximize)
    m.least = minimise(f.shipped.expr)
    return m


def test_the_two_arcs_whose_loss_leaves_the_least_flow():
    capacities = layered_network(3, 3)

    def flow_without(cut):
        graph = nx.DiGraph([(*arc, {"capacity": size * (arc not in cut)}) for arc, size in capacities.items()])
        return nx.maximum_flow_value(graph, "source", "sink")

    result = bl.solve(interdiction(capacities, 2))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(map(flow_without, combinations(capacities, 2))))


def test_the_decisions_are_those_within_the_budget():
    assert len(few_decisions(search_for(interdiction(layered_network(3, 3), 2)).structure)) == 1 + 24 + 24 * 23 // 2
    assert few_decisions(search_for(interdiction(layered_network(3, 3), 12)).structure) is None


def test_a_continuous_decision_that_a_follower_sees_is_not_enumerated():
    m = seller()
    m.on = pyo.Var(domain=pyo.Binary)
    m.only_if_on = pyo.Constraint(expr=m.sold <= 80 * m.on)
    assert few_decisions(search_for(m).structure) is None


@pytest.mark.slow
def test_random_problems_with_ties_duals_and_leader_rows():
    proved = 0
    for seed in range(70):
        if (instance := draw(seed)).leaders == 1:
            instance = replace(instance, integer=True)
            instance.lower[0], instance.upper[0] = 0, 2
            model, factor = as_model(instance, seed if seed % 2 else None)
            search, optimum = search_for(model), enumerate_optimum(instance)
            if few_decisions(search.structure) is not None:
                run(search, search.deadline)
                bound, best = bound_and_best(search, factor)
                assert bound == pytest.approx(optimum, abs=1e-6), seed
                assert optimum == -np.inf or best == pytest.approx(optimum, abs=1e-6), seed
                proved += search.state.is_proved
    assert proved >= 20


def test_a_product_of_two_decisions_in_a_follower_is_enumerated():
    m = interdiction(dict.fromkeys([("source", "a"), ("a", "sink"), ("source", "sink")], 5), 2)
    m.cut["source", "sink"].fix(0)
    m.shipper.rows.add(m.shipper.flow["source", "sink"] <= 5 - 3 * m.cut["source", "a"] * m.cut["a", "sink"])
    run(search := search_for(m), search.deadline)
    assert bound_and_best(search) == pytest.approx((2, 2))
