"""The commands on games."""

import json

import pytest

from studies import TWO_OWNERS, write_study

COURNOT = """
import pyomo.environ as pyo
import bilevel as bl

model = pyo.ConcreteModel()
model.firm = bl.Leader(["a", "b"])
for firm in model.firm.values():
    firm.output = pyo.Var(bounds=(0, 100))
price = 100 - sum(firm.output for firm in model.firm.values())
for firm, cost in zip(model.firm.values(), (10, 40)):
    firm.profit = pyo.Objective(expr=(price - cost) * firm.output, sense=pyo.maximize)
"""


def test_solve_gives_each_players_objective_and_regret(bilevel, tmp_path):
    """The firms sell 40 and 10, at a price of 50."""
    (tmp_path / "cournot.py").write_text(COURNOT)
    done = bilevel("solve", "cournot.py", "--out", "out", "--starts", "2")
    assert (done.returncode, done.stderr) == (0, "")
    for text in ("equilibrium (proved", "Regret, at most", "firm[a]", "1,600"):
        assert text in done.stdout
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    assert [each["objective"] for each in result["players"].values()] == pytest.approx([1600, 100])
    assert "firm[b].output,firm[b]," in (tmp_path / "out" / "values.csv").read_text()
    assert "is an equilibrium" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_storage_sets_the_game_beside_one_owner_and_competition(bilevel, tmp_path):
    """Neither owner gains by pushing the total past the 20 MWh that keep the peaker's price."""
    write_study(tmp_path / "rivals", storage=TWO_OWNERS)
    done = bilevel("storage", "rivals", "--seed", "3", "--starts", "2")
    assert (done.returncode, done.stderr) == (0, "")
    for text in ("equilibrium (proved", "Ash & Co", "760.00", "rival owners", "one owner", "competitive"):
        assert text in done.stdout
