"""Times `reformulate` on a sparse linear model, beside PAO 1.0.2 on the same model.

Both begin with the user's Pyomo model and end with a single-level Pyomo model of the KKT conditions: a
MILP with one given M, or one with Pyomo's Complementarity components.
Each figure comes from a process of its own.
"""

import argparse
import json
import random
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pao_environment import add_option, pao_python

_SMALL, _LARGE = 5_000, 50_000
_BIG_M = 1e5  # PAO's default
_ENTRIES = 4  # of the follower's variables in each row


def build(size: int, follower: Callable[[Any], Any]) -> Any:
    """A tenth of the variables are the leader's. All are bounded, and the follower has a row for every two."""
    draw, leaders = random.Random(0), size // 10
    followers = size - leaders
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(leaders), bounds=(0, 10))
    m.f = follower(m)
    m.f.y = pyo.Var(range(followers), bounds=(0, 10))
    m.f.cost = pyo.Objective(expr=sum(draw.uniform(1, 5) * y for y in m.f.y.values()))
    m.f.rows = pyo.ConstraintList()
    for row in range(followers // 2):
        supply = sum(draw.uniform(1, 2) * m.f.y[j] for j in draw.sample(range(followers), _ENTRIES))
        m.f.rows.add(supply + m.x[row % leaders] >= draw.uniform(5, 15))
    m.budget = pyo.Constraint(expr=sum(m.x.values()) <= leaders)
    m.cost = pyo.Objective(expr=sum(m.x.values()) + sum(draw.uniform(-1, 1) * y for y in m.f.y.values()))
    return m


def _ours(form: str) -> tuple[Callable[[Any], Any], Callable[[Any], Any]]:
    import bilevel as bl

    encoding = bl.BigM(_BIG_M) if form == "MILP" else "complementarity"
    return lambda _: bl.Follower(), lambda model: bl.reformulate(model, "kkt", encoding=encoding)


def _pao(form: str) -> tuple[Callable[[Any], Any], Callable[[Any], Any]]:
    from pao.mpr.convert_repn import convert_to_standard_form
    from pao.mpr.solvers.fa import LinearMultilevelSolver_FA
    from pao.mpr.solvers.reg import create_model_replacing_LL_with_kkt
    from pao.pyomo import SubModel
    from pao.pyomo.convert import convert_pyomo2MultilevelProblem

    def reformulate(model: Any) -> Any:
        """The steps that its solver pao.pyomo.FA takes before it calls a MILP solver."""
        matrices = convert_pyomo2MultilevelProblem(model, inequalities=True)[0]
        standard = convert_to_standard_form(matrices, inequalities=False)[0]
        if form == "MILP":
            return LinearMultilevelSolver_FA()._create_pyomo_model(standard, _BIG_M)
        return create_model_replacing_LL_with_kkt(standard)

    return lambda model: SubModel(fixed=model.x), reformulate


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _measure(tool: str, form: str, size: int) -> None:
    follower, reformulate = (_pao if tool == "pao" else _ours)(form)
    model = build(size, follower)
    before, began = _peak_mb(), time.perf_counter()
    reformulate(model)
    print(json.dumps([time.perf_counter() - began, _peak_mb() - before]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_option(parser)
    parser.add_argument("--repeats", type=int, default=3, help="the fastest counts")
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        _measure(options.measure[0], options.measure[1], int(options.measure[2]))
        return
    with pao_python(options.pao_python) as pao:

        def fastest(python: object, tool: str, form: str, size: int) -> list[float]:
            command = [str(python), __file__, "--measure", tool, form, str(size)]
            runs = (subprocess.run(command, check=True, stdout=subprocess.PIPE) for _ in range(options.repeats))
            return min(json.loads(run.stdout.splitlines()[-1]) for run in runs)

        print(f"| Form | PAO, {_SMALL:,} | bilevel, {_SMALL:,} | Times faster | bilevel, {_LARGE:,} | Growth |")
        print("|---|--:|--:|--:|--:|--:|")
        for form in ("MILP", "Complementarity"):
            peer = fastest(pao, "pao", form, _SMALL)
            small, large = (fastest(sys.executable, "bilevel", form, size) for size in (_SMALL, _LARGE))
            cells = [f"{seconds:.2f} s, {megabytes:.0f} MB" for seconds, megabytes in (peer, small, large)]
            growth = f"{large[0] / small[0]:.1f} in time, {large[1] / small[1]:.1f} in memory"
            print(
                f"| {form} | {cells[0]} | {cells[1]} | {peer[0] / small[0]:.1f} | {cells[2]} | {growth} |", flush=True
            )


if __name__ == "__main__":
    main()
