"""The command on a follower with integers, which has no duals to report."""

import json

import pytest

import bilevel as bl

MODEL = """
import pyomo.environ as pyo
import bilevel as bl

model = m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(0, 7), within=pyo.Integers)
m.f = bl.Follower()
m.f.y = pyo.Var(within=pyo.NonNegativeIntegers)
m.f.gain = pyo.Objective(expr=m.f.y, sense=pyo.maximize)
m.f.room = pyo.Constraint(expr=3 * m.f.y <= m.x)
m.gain = pyo.Objective(expr=m.x - 4 * m.f.y, sense=pyo.maximize)
"""


def test_solve_reports_the_values_and_no_duals(bilevel, tmp_path):
    (tmp_path / "lots.py").write_text(MODEL)
    done = bilevel("solve", "lots.py", "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["status"], result["objective"]) == (0, "optimal", 2)
    assert (result["values"], result["duals"]) == ({"x": 2, "f.y": 0}, {"f.room": None})


@pytest.mark.slow
def test_an_instance_is_explained_and_compared(bilevel, tmp_path):
    exec(MODEL, names := {})
    bl.formats.write(names["model"], tmp_path / "lots.aux")
    assert "VALUE FUNCTION" in bilevel("explain", "lots.aux").stdout
    routes = json.loads(bilevel("compare", "lots.aux", "--json").stdout)["routes"]
    assert {each["route"]: each["objective"] for each in routes if each["status"] == "optimal"} == {
        "auto": 2,
        "branching": 2,
    }
    assert "is an integer, so KKT conditions do not describe its follower." in json.dumps(routes)
