"""Interdiction in an ordinary model: its recognition, cuts, lifting and dominance, against enumeration."""

import itertools

import numpy as np
import pytest

import bilevel as bl
from bilevel.algorithms.methods.integer.high_point import HighPoint
from bilevel.algorithms.methods.integer.interdiction import InterdictionCuts, recognise
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.search import Search
from bilevel.deadline import Deadline
from bilevel.modeling.reader import read
from integer_problems import assert_agrees, by_enumeration, by_linear_programs, draw_interdiction

FAMILIES = {
    "knapsack": ({"items": 7}, by_enumeration, 15),
    "two knapsacks": ({"knapsacks": 2}, by_enumeration, 10),
    "general integers": ({"items": 4, "knapsacks": 2, "most": 3}, by_enumeration, 10),
    "continuous items": ({"items": 4, "continuous": (5, 6, 7)}, by_linear_programs, 6),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_random_games_agree_with_enumeration(family):
    shape, enumerate_all, count = FAMILIES[family]
    for seed in range(count):
        case = draw_interdiction(seed, **shape)
        result = bl.solve(case.model(unit=(1, 1e5)[seed % 2], origin=(0, 0, 0, 5_000_000)[seed % 4]))
        assert_agrees(result, enumerate_all(case), seed)
        assert result.method == "interdiction cuts", seed


@pytest.mark.parametrize("change", ["coupling", "another objective", "a negative weight", "a quota", "half blocked"])
def test_what_only_looks_like_interdiction(change):
    for seed in (1, 2, 4, 5):
        case = draw_interdiction(seed, items=5)
        leader, (follower,) = case.leader, case.followers
        if change == "coupling":
            leader.rows[0, 5:7] = 1
        elif change == "another objective":
            leader.cost[5] -= 6
        elif change == "a negative weight":
            follower.rows[0, 5] = -3
        elif change == "a quota":
            follower.lower[0] = 3
        else:
            case.high[5] = 2
            follower.upper[1] += 1
        result = bl.solve(case.model())
        assert_agrees(result, by_enumeration(case), seed)
        assert result.method != "interdiction cuts", seed


def test_a_lifted_cut_never_exceeds_the_followers_gain():
    items, checked = 6, 0
    subsets = np.array(list(itertools.product((0.0, 1.0), repeat=items)))
    for seed in range(12):
        case, rng = draw_interdiction(seed, items, knapsacks=1 + seed % 2), np.random.default_rng(seed)
        (follower,) = case.followers
        points = np.array([[*x, *y] for x in subsets for y in subsets]).reshape(len(subsets), len(subsets), -1)
        gains = np.where(follower.admits(points), -follower.value(points), -np.inf).max(axis=1)
        search = Search(problem := read(case.model()), SolveOptions(), Deadline())
        order = np.array([problem.sources[j].index() for j in problem.variables])
        decisions = np.column_stack([subsets[:, order[order < items]], gains])
        relaxation = HighPoint(search.structure)
        handler = InterdictionCuts(search, relaxation, recognise(relaxation), Deadline())
        for point in rng.permutation(points[follower.admits(points)])[:15]:
            if cut := handler._cut(point[order][relaxation.follower.own], np.append(rng.random(items), -100.0)):
                assert (decisions @ cut[0] >= cut[1] - 1e-9).all()
                checked += 1
    assert checked > 100


def test_dominance_leaves_an_optimum_among_equal_items():
    for seed in range(8):
        case = draw_interdiction(3 * seed + 1, items=6)
        for row in (case.leader.cost, case.followers[0].cost, case.followers[0].rows[0]):
            row[6:] = np.tile(row[6:8], 3)
        case.leader.rows[0] = np.sign(case.leader.rows[0])
        assert_agrees(bl.solve(case.model()), by_enumeration(case), seed)
