"""The solvers by name, and the choice of one that can take a program."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bilevel.algebra.program import Need, Program
from bilevel.errors import BilevelError, check_choice
from bilevel.solvers.cyipopt import Cyipopt
from bilevel.solvers.gurobi import Gurobi
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Solver
from bilevel.solvers.ipopt import Ipopt
from bilevel.solvers.scip import Scip
from bilevel.solvers.through_pyomo import ThroughPyomo, pyomo_knows, pyomo_names

_SOLVERS: dict[str, type[Solver]] = {solver.name: solver for solver in (Highs, Scip, Gurobi, Ipopt, Cyipopt)}
_WHY = {
    Need.NONLINEAR: ", and this model keeps some after price × quantity is made linear",
    Need.SOS1: ", which are how complementarity without a proved big-M is written",
}


@dataclass(frozen=True)
class SolverInfo:
    """One solver that `solve` can be asked for by `name`."""

    name: str
    version: str | None
    """Of its Python package; None if that is not installed."""
    unavailable: str | None
    """Why it cannot be used here; None if it can."""
    handles: tuple[str, ...]


def available_solvers() -> tuple[SolverInfo, ...]:
    """Every solver that the toolkit runs directly, whether it can be used here, and what it can do."""
    return tuple(_describe(kind()) for kind in _SOLVERS.values())


def _describe(solver: Solver) -> SolverInfo:
    reach = "global" if solver.is_global else "local"
    words = {Need.INTEGER: "MILP", Need.SOS1: "SOS1", Need.INDICATOR: "indicator", Need.NONLINEAR: f"{reach} nonlinear"}
    handles = ["LP"] * solver.is_global + [word for need, word in words.items() if need in solver.takes]
    return SolverInfo(solver.name, solver.version(), solver.unavailable(), tuple(handles))


def named(name: str, options: Mapping[str, Any] | None = None) -> Solver:
    """A solver that can be used here, and that has accepted its options."""
    if isinstance(name, str) and name.lower() in _SOLVERS:
        solver = _SOLVERS[name.lower()](options)
    elif isinstance(name, str) and pyomo_knows(name):
        solver = ThroughPyomo(name, options)
    else:
        check_choice("solver", name, _SOLVERS, also=pyomo_names())
    if reason := solver.unavailable():
        others = 'solver="highs" or solver="scip"' if solver.is_global else 'solver="ipopt" or solver="scip"'
        raise BilevelError(f"{solver.title} is {reason}. Use {others}, or name none.")
    if options:
        try:
            solver.warm_up()
        except (ArithmeticError, NotImplementedError, TypeError, ValueError) as error:  # from its Python bindings
            raise solver.bad_options(f"it cannot take one of {dict(options)!r:.200}") from error
    return solver


def choose(program: Program, wanted: Solver | None) -> Solver:
    """The wanted solver if it can take the program; with none wanted, the best free one that can."""
    if wanted is None:
        return Highs() if set(program.needs) <= Highs.takes else Scip()
    for need in program.needs:
        if need not in wanted.takes:
            raise BilevelError(
                f"{wanted.title} cannot take {need.value}{_WHY.get(need, '')}. "
                'Use solver="scip" or solver="gurobi", or name none.'
            )
    return wanted
