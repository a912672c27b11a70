"""Games among leaders, against closed forms and against each leader's problem solved separately."""

import itertools
import pickle
import signal

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel as bl
from bilevel.algorithms.settings import settings
from game_models import best_alone, cournot, outputs, pang_fukushima, traders

pytestmark = pytest.mark.slow


def figures(result, name):
    return [getattr(player, name) for player in result.players.values()]


def test_two_leaders_over_a_cournot_follower():
    """The follower sells (90 − Q) / 2, so the leaders' conditions are 2a + b = 90 and a + 2b = 70."""
    m = cournot([10, 20], bl.Leader, fringe=10)
    result = bl.solve(m)
    assert (result.status, result.bound, result.certificate.passed) == ("equilibrium", None, True)
    assert [*outputs(m), m.fringe.output.value] == pytest.approx([110 / 3, 50 / 3, 55 / 3], rel=1e-6)
    assert list(result.players) == ["firm[0]", "firm[1]"]
    assert figures(result, "objective") == pytest.approx([(110 / 3) ** 2 / 2, (50 / 3) ** 2 / 2])
    assert result.objective == pytest.approx(sum(figures(result, "objective")))
    assert 0 <= result.gap <= 1e-4
    assert "firm[1]: objective 138.88" in str(result)
    assert pickle.loads(pickle.dumps(result)).players == result.players


def test_a_lone_leader_block_is_the_leader():
    m = cournot([10], bl.Leader, fringe=10)
    m.cap = pyo.Var(bounds=(0, 40))
    m.within = pyo.Constraint(expr=m.firm[0].output <= m.cap)
    result = bl.solve(m)
    assert (result.status, result.objective, result.players) == ("optimal", pytest.approx(40 * 50 / 2), {})
    assert bl.explain(m).text()


def test_a_leader_with_fixed_variables_and_no_objective_has_left_the_game():
    m = cournot([10, 10], bl.Leader, fringe=10)
    m.firm[1].output.fix(30)
    m.firm[1].profit.deactivate()
    assert (bl.solve(m).status, m.firm[0].output.value) == ("optimal", pytest.approx(30))


def test_an_equilibrium_that_plain_best_responses_move_away_from():
    """The responses a = 3 − 2b and b = 2a − 1 cross at (1, 1), and each round multiplies the distance by −4."""
    m = pyo.ConcreteModel()
    m.a, m.b, m.f = bl.Leader(), bl.Leader(), bl.Follower()
    m.a.x, m.b.x, m.f.y = pyo.Var(bounds=(-50, 50)), pyo.Var(bounds=(-50, 50)), pyo.Var()
    m.f.least = pyo.Constraint(expr=m.f.y >= 2 * m.b.x)
    m.f.cost = pyo.Objective(expr=m.f.y)
    m.a.cost = pyo.Objective(expr=(m.a.x + m.f.y - 3) ** 2)
    m.b.cost = pyo.Objective(expr=(m.b.x - 2 * m.a.x + 1) ** 2)
    assert bl.solve(m).status == "equilibrium"
    assert (m.a.x.value, m.b.x.value) == pytest.approx((1, 1), abs=1e-5)


def test_without_an_equilibrium_the_regrets_are_those_of_the_point():
    m = pang_fukushima()
    result = bl.solve(m, starts=2)
    a, b, y = m.a.x.value, m.b.x.value, m.f.y.value
    assert (result.status, result.certificate.passed, y) == ("feasible", True, pytest.approx(max(0, 1 - a - b)))
    regrets = [a / 2 + y - (1 - b) / 2, -b / 2 - y + max(1 / 2, 1 - a)]
    assert figures(result, "gain") == pytest.approx(regrets, abs=1e-6)
    assert figures(result, "regret") == pytest.approx(regrets, abs=1e-4)
    assert result.gap == pytest.approx(max(regrets), abs=1e-4)
    assert result.gap < 0.3  # on the cycle of best responses, someone always regrets 0.5
    assert "2 cycled" in result.notes[0]


def test_a_seed_repeats_a_run():
    def run(seed):
        steps = []
        m = pang_fukushima()
        bl.solve(m, starts=2, seed=seed, progress=lambda state: steps.append(state.objective))
        return m.a.x.value, m.b.x.value, set(steps)

    assert run(1) == run(1) != run(2)


@pytest.mark.parametrize(
    ("sold", "bought", "price", "regrets"),
    [(50, 10, 50, [0, 400]), (10, 30, 10, [400, 0]), (10, 10, 30, [200, 200])],
    ids=["net seller", "net buyer", "equal totals"],
)
def test_tied_prices_give_the_best_total_and_then_the_least_regret(sold, bought, price, regrets):
    """The market stands on its step, where any price from 10 to 50 clears it. The buyer values a unit at 60."""
    m = traders(60 + sold - bought, ((sold, sold), 0), ((-bought, -bought), 60))
    result = bl.solve(m, starts=1)
    assert (result.status, bl.dual(m.market.balance).value) == ("feasible", pytest.approx(price))
    assert figures(result, "objective") == pytest.approx([price * sold, (60 - price) * bought])
    assert figures(result, "regret") == pytest.approx(regrets, abs=0.1)
    assert [best_alone(m, name) for name in result.players] == pytest.approx([50 * sold, 50 * bought])


def test_sellers_agree_on_a_tied_price():
    """Together they hold back to 40, which keeps the price at 50. At the other end of the tie it is 10."""
    m = traders(100, ((0, 30), 0), ((0, 30), 0))
    result = bl.solve(m)
    assert (result.status, result.objective) == ("equilibrium", pytest.approx(2000))
    assert result.worst_case().objective == pytest.approx(400)


def test_the_values_in_the_model_are_the_first_start():
    m = traders(100, ((0, 30), 0), ((0, 30), 0))
    m.trader[0].sold.value, m.trader[1].sold.value = 17, 23
    assert figures(bl.solve(m), "objective") == pytest.approx([850, 1150])


def test_a_shared_row_binds_every_leader_and_an_own_row_only_its_leader():
    m = traders(150, ((0, 30), 0), ((0, 30), 0))
    m.line = pyo.Constraint(expr=m.trader[0].sold + m.trader[1].sold <= 45)
    result = bl.solve(m)
    assert (result.status, result.objective) == ("equilibrium", pytest.approx(45 * 50))
    m.del_component(m.line)
    m.trader[0].line = pyo.Constraint(expr=m.trader[0].sold + m.trader[1].sold <= 45)
    assert figures(bl.solve(m), "objective") == pytest.approx([15 * 50, 30 * 50])


def test_a_variable_that_a_row_ties_to_the_price_follows_the_others_moves():
    m = traders(100, ((0, 30), 0), ((0, 30), 0))
    for trader in m.trader.values():
        trader.revenue = pyo.Var(bounds=(0, 5000))
        trader.earned = pyo.Constraint(expr=trader.revenue == trader.profit.expr)
        trader.profit.expr = trader.revenue
    result = bl.solve(m)
    assert (result.status, result.objective) == ("equilibrium", pytest.approx(2000))


def test_an_objective_of_the_other_sense_counts_negatively_in_the_total():
    m = traders(150, ((0, 30), 0), ((0, 20), 0))
    m.trader[1].profit.expr, m.trader[1].profit.sense = -m.trader[1].profit.expr, pyo.minimize
    result = bl.solve(m)
    assert (figures(result, "objective"), result.objective) == (pytest.approx([1500, -1000]), pytest.approx(2500))


@pytest.mark.parametrize("seed", range(8))
def test_regrets_bound_what_separate_solves_find(seed):
    random = np.random.default_rng(seed)
    ranges = [(-int(random.integers(0, 20)), int(random.integers(5, 30))) for _ in range(3)]
    m = traders(int(random.integers(50, 100)), *((each, int(random.integers(0, 70))) for each in ranges))
    m.trader[2].sold.domain = pyo.Integers
    result = bl.solve(m, starts=2)
    gains = [best_alone(m, name) - player.objective for name, player in result.players.items()]
    for gain, player in zip(gains, result.players.values(), strict=True):
        assert player.gain - 1e-5 <= gain <= player.regret + 1e-5
    content = all(
        gain <= 1e-4 * max(1, abs(own)) for gain, own in zip(gains, figures(result, "objective"), strict=True)
    )
    assert result.status == ("equilibrium" if content else "feasible")


def lots(domain):
    """The follower makes as many whole lots of 2 as the leaders' supplies allow."""
    m = pyo.ConcreteModel()
    m.a, m.b, m.f = bl.Leader(), bl.Leader(), bl.Follower()
    m.a.x, m.b.x = (pyo.Var(bounds=(0, 4), within=domain) for _ in range(2))
    m.f.y = pyo.Var(bounds=(0, 10), within=pyo.Integers)
    m.f.room = pyo.Constraint(expr=2 * m.f.y <= m.a.x + m.b.x)
    m.f.made = pyo.Objective(expr=m.f.y, sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    ("first", "second"), [((3, -1), (-5, 2)), ((3, -1), (3, -2)), ((-3, 1), (5, -2)), ((-3, 2), (-3, 2))]
)
def test_leaders_over_an_integer_follower_against_enumeration(first, second):
    """Each leader has a value for a lot, and one for a unit of its own supply."""
    m = lots(pyo.Integers)
    for leader, (lot, unit) in ((m.a, first), (m.b, second)):
        leader.gain = pyo.Objective(expr=lot * m.f.y + unit * leader.x, sense=pyo.maximize)

    def regret(values, own, other):
        gains = [values[0] * ((x + other) // 2) + values[1] * x for x in range(5)]
        return max(gains) - gains[own]

    regrets = {(a, b): [regret(first, a, b), regret(second, b, a)] for a, b in itertools.product(range(5), repeat=2)}
    result = bl.solve(m)
    a, b = round(m.a.x.value), round(m.b.x.value)
    assert (result.status, m.f.y.value) == ("equilibrium" if [0, 0] in regrets.values() else "feasible", (a + b) // 2)
    assert figures(result, "regret") == pytest.approx(regrets[a, b], abs=1e-3)
    assert result.worst_case().objective == pytest.approx(result.objective)


def test_an_equilibrium_just_short_of_a_jump_says_to_what_tolerance_it_holds():
    """The first leader supplies 4. The second gains 2 a unit and loses 5 a lot, so it stops just short of 2."""
    m = lots(pyo.Reals)
    m.a.gain = pyo.Objective(expr=m.f.y + 2 * m.a.x, sense=pyo.maximize)
    m.b.gain = pyo.Objective(expr=2 * m.b.x - 5 * m.f.y, sense=pyo.maximize)
    result = bl.solve(m)
    assert (result.status, m.f.y.value, m.b.x.value) == ("equilibrium", 2, pytest.approx(2, abs=1e-3))
    assert result.players["b"].objective + result.players["b"].regret >= -6 - 1e-9
    assert any("regret of b" in note and "tolerance of 1e-05" in note for note in result.notes)


def test_rivals_in_price_at_the_cost_of_the_dearer():
    """Bertrand's equilibrium. At equal offers of 20, the best total gives all 80 to the one whose cost is 10."""
    m = pyo.ConcreteModel()
    m.firm, m.market = bl.Leader([10, 20]), bl.Follower()
    m.market.bought = pyo.Var(list(m.firm), bounds=(0, 100))
    m.market.balance = pyo.Constraint(expr=sum(m.market.bought.values()) == 80)
    for cost, firm in m.firm.items():
        firm.offer, sold = pyo.Var(bounds=(0, 100), initialize=20), m.market.bought[cost]
        firm.profit = pyo.Objective(expr=(bl.price(m.market.balance, of=sold) - cost) * sold, sense=pyo.maximize)
    m.market.cost = pyo.Objective(expr=sum(firm.offer * m.market.bought[cost] for cost, firm in m.firm.items()))
    result = bl.solve(m)
    assert (result.status, figures(result, "objective")) == ("equilibrium", pytest.approx([800, 0], abs=1e-6))


def test_a_game_ends_where_the_leaders_own_problems_do_not(monkeypatch):
    monkeypatch.setattr(settings, "open_ended_seconds", 0.0)
    steps = set()
    result = bl.solve(cournot([10, 20], bl.Leader, fringe=10), progress=lambda state: steps.add(state.step))
    assert (result.status, result.gap, result.certificate.passed) == ("feasible", None, True)
    assert result.notes[0].startswith("The game was stopped")
    assert len([step for step in steps if step.endswith("responds")]) == 4


@pytest.mark.parametrize("route", [{"method": "local"}, {"method": "kkt", "encoding": bl.BigM(1000)}])
def test_a_route_that_proves_nothing_gives_no_equilibrium(route):
    result = bl.solve(traders(150, ((0, 30), 0), ((0, 20), 0)), **route)
    assert (result.status, result.objective, result.gap) == ("feasible", pytest.approx(2500), None)
    assert figures(result, "regret") == [None, None]
    assert "none is ruled out" in result.notes[0]


def test_a_route_is_that_of_each_leaders_problem():
    m = traders(100, ((0, 30), 0), ((0, 30), 0))
    result = bl.solve(m, method="kkt", encoding_for={"market.cheap": "indicator"}, solver="scip")
    assert (result.status, result.objective) == ("equilibrium", pytest.approx(2000))


def test_rows_that_no_decisions_meet():
    m = traders(100, ((0, 30), 0), ((0, 30), 0))
    m.idle = pyo.Constraint(expr=m.market.cheap <= 10)
    result = bl.solve(m, starts=1)
    assert (result.status, result.players, m.trader[0].sold.value) == ("infeasible", {}, None)
    assert "idle" in result.notes[0]


def test_a_leader_that_can_gain_without_limit():
    m = traders(150, ((0, 30), 0), ((0, 20), 0))
    m.trader[0].gift = pyo.Var(bounds=(0, None))
    m.trader[0].profit.expr += m.trader[0].gift
    result = bl.solve(m, starts=1)
    assert (result.status, result.gap, result.players["trader[0]"].regret) == ("feasible", None, None)
    assert "trader[0] can gain without limit." in result.notes


def test_ctrl_c_gives_the_best_point_so_far():
    sent = []

    def interrupt(state):
        if "round 2" in state.step and not sent:
            sent.append(signal.raise_signal(signal.SIGINT))

    m = cournot([10, 20], bl.Leader, fringe=10)
    result = bl.solve(m, progress=interrupt)
    assert (result.status, result.interrupted, result.certificate.passed) == ("feasible", True, True)
    assert result.notes[0] == "Interrupted."
    assert result.objective == pytest.approx(sum(pyo.value(firm.profit) for firm in m.firm.values()))


@pytest.mark.parametrize("kind", [bl.Leader, bl.Follower])
def test_no_time_gives_no_answer(kind):
    m = cournot([10, 20], kind, fringe=10)
    result = bl.solve(m, time_limit=0)
    assert (result.status, result.notes, outputs(m)) == ("unknown", ("The time limit was reached.",), [None, None])


@pytest.mark.parametrize("count", [1, 2])
def test_an_ordinary_solver_or_writer_refuses_a_leader(count, tmp_path):
    m = cournot([10] * count, bl.Leader)
    with pytest.raises((bl.BilevelError, ValueError, RuntimeError), match=r"Leader|NeedsBilevelSolve"):
        m.write(str(tmp_path / "game.lp"))
    for firm in list(m.firm.values())[1:]:
        firm.profit.deactivate()
    with pytest.raises(bl.BilevelError, match=r"firm\[0\] is a Leader"):
        pyo.SolverFactory("highs").solve(m)


@pytest.mark.parametrize("tool", [lambda m: bl.reformulate(m, "kkt"), bl.explain, bl.compare, bl.plot])
@pytest.mark.parametrize("kind", [bl.Leader, bl.Follower])
def test_the_tools_for_one_leader_refuse_a_game(tool, kind):
    with pytest.raises(bl.BilevelError, match=r"a game, which only bilevel\.solve takes"):
        tool(cournot([10, 20], kind, fringe=10))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.add_component("welfare", pyo.Objective(expr=0)), "welfare is an objective outside every Leader"),
        (lambda m: m.firm[1].profit.deactivate(), r"leader firm\[1\] has no active objective"),
        (lambda m: m.firm[1].add_component("more", pyo.Objective(expr=0)), "2 active objectives"),
        (lambda m: m.fringe.add_component("inner", bl.Leader()), "Leader inside the Follower fringe"),
        (lambda m: m.firm[0].add_component("inner", bl.Leader()), r"Leader inside the Leader firm\[0\]"),
        (lambda m: m.firm[2].deactivate(), r"firm\[2\].output is a variable outside every active Leader"),
    ],
)
def test_a_faulty_game_is_refused(change, message):
    m = cournot([10, 20, 30], bl.Leader, fringe=10)
    change(m)
    with pytest.raises(bl.BilevelError, match=message):
        bl.solve(m)


@pytest.mark.parametrize(
    ("costs", "options", "message"),
    [
        ([10, 20], {"starts": 0}, "starts is 0"),
        ([10, 20], {"seed": "a"}, "seed is 'a'"),
        ([10], {"starts": 2}, "starts belongs to a game"),
    ],
)
def test_bad_options_are_refused(costs, options, message):
    with pytest.raises(bl.BilevelError, match=message):
        bl.solve(cournot(costs, bl.Leader, fringe=10), **options)
