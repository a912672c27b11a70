"""Each primal heuristic alone, and their schedule, against optima that are known by enumeration or by hand."""

import itertools
import math
import time

import pyomo.environ as pyo
import pytest

import bilevel as bl
from bilevel.algorithms.auto import _solve, solve_part
from bilevel.algorithms.heuristics import schedule
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.modeling.reader import read
from random_problems import as_model, draw, optimum_of
from small_models import maximise, minimise, seller, toll, trap

HOURS = [(60, 100), (30, 90), (80, 85), (45, 70), (20, 95), (70, 120)]
CAPACITIES = [13, 4, 9, 21, 6, 17, 8, 11, 3, 15, 19, 5]


def search_for(model):
    return Search(read(model), SolveOptions(), Deadline(), solve_part=solve_part, run_methods=_solve)


def reaches(search, step, optimum, steps=300):
    for _ in range(steps):
        step(search, Deadline())
        if search.state.objective <= optimum + 1e-4 * max(1, abs(optimum)):
            break
    return search.state.objective == pytest.approx(optimum, rel=1e-4, abs=1e-4)


def daily_seller():
    """Each hour it sells either what leaves the peaker's price of 50, or all of its 80 units at 10."""
    m = pyo.ConcreteModel()
    m.sold = pyo.Var(range(len(HOURS)), bounds=(0, 80))

    def market(f, t):
        f.cheap, f.peaker = pyo.Var(bounds=(0, HOURS[t][0])), pyo.Var(bounds=(0, 200))
        f.cost = minimise(10 * f.cheap + 50 * f.peaker)
        f.balance = pyo.Constraint(expr=f.cheap + f.peaker + m.sold[t] == HOURS[t][1])

    m.market = bl.Follower(range(len(HOURS)), rule=market)
    m.profit = maximise(sum(bl.price(m.market[t].balance, of=m.sold[t]) * m.sold[t] for t in m.sold))
    return m, sum(max(50 * min(80, load - cheap), 10 * min(80, load)) for cheap, load in HOURS)


def attack():
    """Four of twelve links are cut, in a product with the flow. The load is 100."""
    m = pyo.ConcreteModel()
    m.cut = pyo.Var(range(len(CAPACITIES)), within=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.cut.values()) <= 4)
    m.f = bl.Follower()
    m.f.flow = pyo.Var(range(len(CAPACITIES)), bounds=lambda f, k: (0, CAPACITIES[k]))
    m.f.shed = pyo.Var(bounds=(0, 100))
    m.f.balance = pyo.Constraint(expr=sum((1 - m.cut[k]) * m.f.flow[k] for k in m.cut) + m.f.shed == 100)
    m.f.cost, m.damage = minimise(m.f.shed), maximise(m.f.shed)
    return m, max(100 - sum(CAPACITIES) + sum(cut) for cut in itertools.combinations(CAPACITIES, 4))


@pytest.mark.parametrize("heuristic", schedule.HEURISTICS, ids=lambda each: each.name)
@pytest.mark.parametrize("seed", range(5))
def test_no_heuristic_beats_the_optimum_or_claims_a_bound(heuristic, seed):
    search, optimum = search_for(as_model(draw(seed))[0]), optimum_of(seed)
    for _ in range(0 if heuristic.why_not(search) else 1 + 2 * heuristic.repeats):
        heuristic.step(search, Deadline())
    assert search.state.objective >= optimum - (1e-5 * max(1, abs(optimum)) if math.isfinite(optimum) else 0)
    assert search.state.bound == -math.inf


@pytest.mark.parametrize("heuristic", [schedule.NEIGHBOURHOOD_SEARCH, schedule.LOCAL_SEARCH, schedule.GUESSED_BIG_M])
def test_each_search_climbs_from_the_obvious_decisions_to_the_optimum(heuristic):
    model, profit = daily_seller()
    search = search_for(model)
    schedule.OBVIOUS_DECISIONS.step(search, Deadline())
    assert -search.state.objective < profit - 1
    assert reaches(search, heuristic.step, -profit)


def test_local_search_swaps_within_a_budget():
    model, shed = attack()
    assert reaches(search_for(model), schedule.LOCAL_SEARCH.step, -shed)


def test_a_guess_that_is_too_small_grows():
    assert reaches(search_for(trap(1e3)), schedule.GUESSED_BIG_M.step, -102, steps=6)


def test_the_local_route_gives_a_point_and_leaves_no_label():
    search = search_for(toll())
    schedule.LOCAL_NLP.step(search, Deadline())
    assert -7 - 1e-5 <= search.state.objective <= 1e-5
    assert search.state.result("").status == "feasible"


def test_the_schedule_goes_on_where_it_stopped():
    model, shed = attack()
    assert reaches(search_for(model), lambda search, _: schedule.improve(search, Deadline(0.05)), -shed)


def test_a_gap_that_heuristics_close_ends_the_method_beside_them(monkeypatch):
    monkeypatch.setattr(settings, "background_delay_seconds", 0.0)
    search, deadline = search_for(seller()), Deadline(60)
    search.state.submit_bound(-2000, "hand")
    with schedule.beside(search, deadline):
        while not deadline.expired:
            time.sleep(0.01)
    assert search.state.objective == pytest.approx(-2000)
