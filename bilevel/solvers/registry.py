"""The solvers by name, and the choice of one that can take a program."""

from dataclasses import dataclass

from bilevel.algebra.program import Program
from bilevel.errors import BilevelError, check_choice
from bilevel.solvers.gurobi import Gurobi
from bilevel.solvers.highs import Highs
from bilevel.solvers.interface import Solver
from bilevel.solvers.scip import Scip

_SOLVERS: dict[str, Solver] = {solver.name: solver for solver in (Highs(), Scip(), Gurobi())}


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
    """Every solver that the toolkit knows, whether it can be used here, and what it can do."""
    return tuple(
        SolverInfo(
            solver.name,
            solver.version(),
            solver.unavailable(),
            ("LP", "MILP", *["SOS1"] * solver.takes_sos1, *["global nonlinear"] * solver.takes_nonlinear),
        )
        for solver in _SOLVERS.values()
    )


def named(name: str) -> Solver:
    check_choice("solver", name, _SOLVERS)
    solver = _SOLVERS[name]
    if reason := solver.unavailable():
        raise BilevelError(f'{solver.title} is {reason}. Use solver="highs" or solver="scip", or name none.')
    return solver


def choose(program: Program, wanted: Solver | None) -> Solver:
    """The wanted solver if it can take the program; with none wanted, the best free one that can."""
    needs_sos1 = len(program.sos1) > 0
    if wanted is None:
        return _SOLVERS["highs" if program.is_linear and not needs_sos1 else "scip"]
    if not program.is_linear and not wanted.takes_nonlinear:
        lack = "nonlinear terms, and this model keeps some after price × quantity is made linear"
    elif needs_sos1 and not wanted.takes_sos1:
        lack = "SOS1 constraints, which are how complementarity without a proved big-M is written"
    else:
        return wanted
    raise BilevelError(f'{wanted.title} cannot take {lack}. Use solver="scip" or solver="gurobi", or name none.')
