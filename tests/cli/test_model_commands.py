"""`solve`, `explain`, `compare` and `gallery`, run as a user runs them."""

import json
import subprocess
import sys

import pandas as pd
import pytest

import bilevel as bl
from bilevel_cli.inputs.solve_options import SolveOptions, parse_options

SELLER = """
import atexit, os
import pyomo.environ as pyo
import bilevel as bl

print("from Python")
os.write(1, b"from a library")
atexit.register(print, "at the end")

model = m = pyo.ConcreteModel()
m.sold = pyo.Var(bounds=(0, 80))
m.unused = pyo.Var()
m.market = bl.Follower()
m.market.cheap = pyo.Var(bounds=(0, 60))
m.market.peaker = pyo.Var(bounds=(0, 100))
m.market.cost = pyo.Objective(expr=10 * m.market.cheap + 50 * m.market.peaker)
m.market.balance = pyo.Constraint(expr=m.market.cheap + m.market.peaker + m.sold == 100)
m.profit = pyo.Objective(expr=bl.price(m.market.balance, of=m.sold) * m.sold, sense=pyo.maximize)
"""


def test_solve_takes_the_pessimists_view(bilevel):
    result = json.loads(bilevel("solve", "lucchetti-1987", "--pessimistic", "--json").stdout)
    assert (result["status"], result["objective"]) == ("optimal", pytest.approx(0.5))


def test_solve_gives_one_json_object_whatever_the_file_prints(bilevel, tmp_path):
    (tmp_path / "my seller.py").write_text(SELLER)
    done = bilevel("solve", "my seller.py", "--json")
    result, folder = json.loads(done.stdout), tmp_path / "results" / "my seller-solve"
    assert (done.returncode, result) == (0, json.loads((folder / "result.json").read_text()))
    assert all(text in done.stderr for text in ("from Python", "from a library", "at the end"))
    assert (result["status"], result["certificate"]["passed"], result["assumptions"]) == ("optimal", True, [])
    assert [result["objective"], result["bound"]] == pytest.approx([2000, 2000])
    assert result["values"] == pytest.approx({"sold": 40, "unused": None, "market.cheap": 60, "market.peaker": 0})
    assert result["duals"] == pytest.approx({"market.balance": 50})
    assert pd.read_csv(folder / "values.csv").level.tolist() == ["leader", "leader", "market", "market"]


@pytest.mark.slow
def test_solve_prints_a_summary_and_draws(bilevel, tmp_path):
    done = bilevel("solve", "bard-1988", "--plot", "figures/bard.svg")
    assert (done.returncode, done.stderr) == (0, "")
    assert "optimal (proved)" in done.stdout
    assert ["Objective", "17"] in [line.split() for line in done.stdout.splitlines()]
    assert "inducible region" in (tmp_path / "figures" / "bard.svg").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "answer"),
    [
        (["solve", "bard-1988"], "optimal objective is 17. That is proved."),
        (["solve", "pineda-morales-2019", "--big-m", "50"], "has the objective 1. It is not proved best."),
        (["compare", "bard-1988", "--route", "auto", "--route", "expansion"], "is 17. Of 1 run, 1 proved it"),
    ],
)
def test_a_models_page_leads_with_the_answer_and_needs_no_matplotlib(tmp_path, arguments, answer):
    command = [sys.executable, "-X", "importtime", "-m", "bilevel_cli", *arguments, "--out", tmp_path]
    imports = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stderr
    assert "jinja2" in imports and "matplotlib" not in imports
    assert answer in (tmp_path / "report.html").read_text("utf-8").partition("What is proved")[0]


def test_verbose_prints_the_log_on_standard_error_and_leaves_the_json_whole(bilevel):
    done = bilevel("solve", "bard-1988", "--verbose", "--json")
    assert (done.returncode, json.loads(done.stdout)["objective"]) == (0, pytest.approx(17, rel=1e-4))
    assert done.stderr.count("Followers (1 convex quadratic)") == 1
    assert all(text in done.stderr for text in ("Presolve, ", "Skipping ", "Running ", "Incumbent", "Stages"))


@pytest.mark.slow
def test_a_guessed_big_m_proves_nothing(bilevel):
    result = json.loads(bilevel("solve", "pineda-morales-2019", "--big-m", 50, "--json").stdout)
    assert (result["status"], result["objective"], result["settings"]["big_m"]) == ("feasible", pytest.approx(1), 50)


def test_no_answer_is_exit_code_1(bilevel, tmp_path):
    (tmp_path / "none.py").write_text(SELLER + "m.more = pyo.Constraint(expr=m.sold >= 90)")
    done = bilevel("solve", "none.py")
    result = json.loads((tmp_path / "results" / "none-solve" / "result.json").read_text())
    assert (done.returncode, result["status"], result["values"]) == (1, "infeasible", {})
    assert result["files"] == ["report.html"]
    assert "The model has no solution" in (tmp_path / "results" / "none-solve" / "report.html").read_text("utf-8")
    assert "infeasible" in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "bad.py"], "error: bad.py, line 2: NameError"),
        (["solve", "conejo-2016", "--plot", "plot.png"], "one variable at each level"),
        (["explain", "bard-1988", "--out", "bad.py"], "not Python"),
    ],
)
def test_bad_input_is_one_error_and_writes_nothing(bilevel, tmp_path, arguments, message):
    (tmp_path / "bad.py").write_text("\nmodel = absent")
    done = bilevel(*arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"bad.py", "tiny"}


def test_solver_options_get_their_types():
    options = parse_options(["threads=1", "tol = 1e-9", "presolve=off", "log=False", "a/b=c=d"])
    assert repr(options) == repr({"threads": 1, "tol": 1e-9, "presolve": "off", "log": False, "a/b": "c=d"})
    with pytest.raises(bl.BilevelError, match="NAME=VALUE"):
        parse_options(["threads"])
    with pytest.raises(bl.BilevelError, match="Give only one"):
        SolveOptions(None, "sos1", 10.0, None, {}).arguments()


def test_compare_writes_its_routes(bilevel, tmp_path):
    done = bilevel("compare", "pineda-morales-2019", "--big-m", 50, "--solver", "highs", "--out", "out")
    routes = pd.read_csv(tmp_path / "out" / "routes.csv")
    assert (done.returncode, done.stderr) == (0, "")
    assert set(routes[routes.status == "optimal"].objective.round(3)) == {102}
    assert 1 in set(routes[routes.status == "feasible"].objective.round(3))
    assert len(json.loads((tmp_path / "out" / "result.json").read_text())["routes"]) == len(routes)


def test_explain_prints_a_study_and_writes_latex(bilevel, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    printed = bilevel("explain", "tiny", "--no-big-m").stdout
    assert "balance" in printed and "≤" in printed
    assert bilevel("explain", "pineda-morales-2019", "--out", "kkt.tex").returncode == 0
    assert "\\begin{" in (tmp_path / "kkt.tex").read_text("utf-8")


def test_gallery(bilevel):
    assert set(bl.gallery) <= set(bilevel("gallery").stdout.split())
