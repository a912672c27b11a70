"""Runs the same PAO programs on PAO 1.0.2 and on `bilevel.pao`, and shows their answers and times side by side.

Both get `Solver("pao.pyomo.FA")`. PAO uses its defaults: a big-M of 1e5, and GLPK, whose `glpsol` must be installed.
A time is that of `solve` alone, after one solve to warm up. The exit code is 1 if an answer of ours is false.
"""

import argparse
import importlib
import json
import math
import random
import shutil
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pao_environment import add_option, pao_python
from pyomo.contrib.solver.common.factory import SolverFactory

Problem = dict[str, Any]
"""A `name`, a `leader`, `followers` and perhaps the `optimum`, which is None if there is no feasible point."""

_TOLERANCE = 2e-4
_FUNCTIONS = {name: getattr(pyo, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
_DOMAINS = {"C": pyo.Reals, "I": pyo.Integers, "B": pyo.Binary}


def level(bounds: dict[str, Any], sense: str, objective: str, *rows: str) -> dict[str, Any]:
    variables = {name: [*limits, "C"] for name, limits in bounds.items()}
    return {"vars": variables, "sense": sense, "objective": objective, "constraints": rows}


def published() -> Iterator[Problem]:
    def problem(name: str, optimum: float, leader: Any, *followers: Any) -> Problem:
        return {"name": name, "optimum": optimum, "leader": leader, "followers": followers}

    def recurring(x: str, z: str) -> dict[str, Any]:
        return level({z: plus}, "max", z, f"{x} + {z} <= 8", f"{x} + 4*{z} >= 8", f"{x} + 2*{z} <= 13")

    plus, free = (0, None), (None, None)
    pair = {"x": (2, 6), "y": free}
    yield problem("PAO's manual, PAO1", 12, level(pair, "min", "x + 3*z", "x + y == 10"), recurring("x", "z"))
    leader = level(pair, "min", "x + 3*z + 3*w", "x + y == 10")
    yield problem("PAO's manual, PAO2", 18.5, leader, recurring("x", "z"), recurring("y", "w"))
    follower = level({"y": plus}, "min", "y", "x + y >= 3", "y <= 2*x", "2*x + y <= 12", "3*x - 2*y <= 4")
    yield problem("Bard (1998), 5.1.1", -12, level({"x": plus}, "min", "x - 4*y"), follower)
    leader = level({"x": free}, "min", "-x - 2*y", "3*y - 2*x <= 12", "x + y <= 14")
    follower = level({"y": free}, "max", "y", "y <= 3*x - 3", "3*x + y <= 30")
    yield problem("Mersha and Dempe (2006)", -20, leader, follower)
    for weight in (1, 2_000, 1_000_000):  # the optimum needs a multiplier of 100 times this
        follower = level({"y": plus}, "min", f"{weight}*y", "x - 0.01*y <= 1")
        name = f"Pineda and Morales (2019), cost × {weight:,}"
        yield problem(name, 102, level({"x": (0, 2)}, "max", "x + y"), follower)


def drawn(size: int) -> Problem:
    """The follower has `size` variables and half as many rows to cover, and the leader can relieve each row."""
    draw = random.Random(size)
    xs, ys = [f"x{i}" for i in range(size // 5)], [f"y{j}" for j in range(size)]

    def total(names: list[str], low: float, high: float) -> str:
        return " + ".join(f"{draw.uniform(low, high):.2f}*{name}" for name in names)

    rows = [f"{total(draw.sample(ys, 4), 1, 2)} + {draw.choice(xs)} >= {draw.randint(5, 15)}" for _ in ys[::2]]
    follower = level(dict.fromkeys(ys, (0, 10)), "min", total(ys, 1, 5), *rows)
    cost, budget = f"{total(xs, 0, 0.5)} + {total(ys, -1, 1)}", f"{' + '.join(xs)} <= {3 * len(xs)}"
    leader = level(dict.fromkeys(xs, (0, 10)), "min", cost, budget)
    return {"name": f"Random, {len(xs)} + {size} variables", "leader": leader, "followers": [follower]}


def build(problem: Problem, submodel: Any) -> Any:
    """As a user of PAO would: all variables on the model, and in `fixed` all that a follower does not decide."""
    m, names = pyo.ConcreteModel(), {}
    for each in (problem["leader"], *problem["followers"]):
        for name, (lower, upper, kind) in each["vars"].items():
            names[name] = pyo.Var(bounds=(lower, upper), domain=_DOMAINS[kind])
            m.add_component(f"v_{name}", names[name])
    levels = [(m, problem["leader"])]
    for number, each in enumerate(problem["followers"]):
        block = submodel(fixed=[variable for name, variable in names.items() if name not in each["vars"]])
        m.add_component(f"follower{number}", block)
        levels.append((block, each))
    for block, each in levels:
        sense = pyo.minimize if each["sense"] == "min" else pyo.maximize
        block.objective = pyo.Objective(expr=eval(each["objective"], _FUNCTIONS, names), sense=sense)
        block.rows, rows = pyo.ConstraintList(), each["constraints"]
        for row in rows.values() if isinstance(rows, dict) else rows:
            block.rows.add(eval(row, _FUNCTIONS, names))
    return m


def is_linear(problem: Problem) -> bool:
    """And free of duals, and with continuous followers: what pao.pyomo.FA is for."""
    if problem["kind"] != "lp" or "dual_" in json.dumps([problem["leader"], problem["followers"]]):
        return False
    parts = build(problem, lambda fixed: pyo.Block()).component_data_objects((pyo.Objective, pyo.Constraint))
    return all(
        (each.body if each.ctype is pyo.Constraint else each.expr).polynomial_degree() in (0, 1) for each in parts
    )


class Answer(NamedTuple):
    ending: str
    objective: float | None
    seconds: float
    values: dict[str, float]


def _answers(module: str, problems: list[Problem], seconds: int) -> Iterator[Answer]:
    pao = importlib.import_module(module)
    glpk = pyo.SolverFactory("glpk", options={"tmlim": seconds})
    limit = {"mip_solver": glpk} if module == "pao" else {"time_limit": seconds}
    for problem in problems:
        model, began = build(problem, pao.pyomo.SubModel), time.perf_counter()
        try:
            ending = pao.Solver("pao.pyomo.FA", **limit).solve(model).solver.termination_condition.name
        except Exception as error:  # a failure of either tool is a result
            ending = f"raises {type(error).__name__}"
        took = time.perf_counter() - began
        values = {variable.name: variable.value for variable in model.component_data_objects(pyo.Var)}
        yield Answer(ending, pyo.value(model.objective, exception=False), took, values)


def _measure(python: object, module: str, problems: list[Problem], seconds: int) -> list[Answer]:
    command = [str(python), __file__, "--measure", module, "--time-limit", str(seconds)]
    given = json.dumps(problems[:1] + problems)
    done = subprocess.run(command, input=given, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{module} did not run on {python}:\n{done.stderr}")
    return [Answer(*answer) for answer in json.loads(done.stdout.splitlines()[-1])[1:]]


def _is_near(value: float | None, target: float) -> bool:
    return value is not None and abs(value - target) <= _TOLERANCE * max(1, abs(target))


def _followers_agree(problem: Problem, answer: Answer) -> bool:
    """Whether each follower, solved alone by HiGHS at the answer, does no better. Neither tool takes part."""
    for number, each in enumerate(problem["followers"]):
        model = build(problem, lambda fixed: pyo.Block())
        for variable in model.component_data_objects(pyo.Var):
            variable.set_value(answer.values[variable.name] or 0, skip_validation=True)
            variable.fixed = variable.name.removeprefix("v_") not in each["vars"]
        follower = model.component(f"follower{number}")
        claimed = pyo.value(follower.objective)
        alone = SolverFactory("highs").solve(follower, load_solutions=False, raise_exception_on_nonoptimal_result=False)
        if not _is_near(alone.incumbent_objective, claimed):
            return False
    return True


def fault(problem: Problem, answer: Answer) -> str | None:
    """What is false in an answer. One that claims no proof can be false only in its point."""
    if answer.objective is not None and not _followers_agree(problem, answer):
        return "the follower would not answer so"
    if "optimum" not in problem or answer.ending not in ("optimal", "infeasible", "unbounded"):
        return None
    if problem["optimum"] is None:
        return None if answer.ending == "infeasible" else "wrong"
    return None if answer.ending == "optimal" and _is_near(answer.objective, problem["optimum"]) else "wrong"


def _report(problems: list[Problem], answers: dict[str, list[Answer]]) -> Counter[tuple[str, str]]:
    tally: Counter[tuple[str, str]] = Counter()
    print("| Problem | Optimum | PAO | Seconds | bilevel | Seconds |\n|---|--:|---|--:|---|--:|")
    for place, problem in enumerate(problems):
        optimum = problem.get("optimum", math.nan)
        cells = [problem["name"], "none" if optimum is None else "" if math.isnan(optimum) else f"{optimum:,.8g}"]
        for tool in answers:
            answer = answers[tool][place]
            text = answer.ending + ("" if answer.objective is None else f", {answer.objective + 0.0:,.6g}")
            false = fault(problem, answer)
            tally[tool, "false" if false else "solved" if answer.ending in ("optimal", "infeasible") else "open"] += 1
            cells += [f"**{text}: {false}**" if false else text, f"{answer.seconds:.2f}"]
        print(f"| {' | '.join(cells)} |")
    print()
    for tool in answers:
        print(f"{tool}: " + ", ".join(f"{tally[tool, kind]} {kind}" for kind in ("solved", "open", "false")))
    return tally


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add_option(parser)
    parser.add_argument("--time-limit", type=int, default=10, help="seconds for each solve")
    parser.add_argument(
        "--problems", type=Path, help="a trusted JSON list, whose linear problems replace the built-in ones"
    )
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(list(_answers(options.measure, json.load(sys.stdin), options.time_limit))))
        return 0
    if not shutil.which("glpsol"):
        parser.error("PAO needs GLPK's glpsol, which is not installed")
    if options.problems:
        problems = list(filter(is_linear, json.loads(options.problems.read_text(encoding="utf-8"))))
    else:
        problems = [*published(), *map(drawn, (10, 20, 25, 30, 40, 50))]
    with pao_python(options.pao_python) as python:
        theirs = _measure(python, "pao", problems, options.time_limit)
    ours = _measure(sys.executable, "bilevel.pao", problems, options.time_limit)
    return 1 if _report(problems, {"PAO": theirs, "bilevel": ours})["bilevel", "false"] else 0


if __name__ == "__main__":
    sys.exit(main())
