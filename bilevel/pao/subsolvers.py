"""The ordinary solvers that a PAO program names, and what they mean for a solve here."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common import Executable
from pyomo.opt import SolverResults

from bilevel.algebra.program import Program
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError, check_choice
from bilevel.modeling.reader import load, read
from bilevel.solvers.interface import Controls, Stop
from bilevel.solvers.registry import choose, named
from bilevel.solvers.through_pyomo import pyomo_knows, pyomo_names

_PLACES = ("executable", "server", "email")
_TIME_LIMITS = ("timelimit", "time_limit", "tmlim", "sec", "seconds", "limits/time", "max_cpu_time", "max_wall_time")
_DIRECT = ("gurobi", "highs", "scip")
_BUILT_IN = ("ipopt", "scip")  # Pyomo wants their programs, and the install brings only their libraries
_ENDINGS = {Stop.OPTIMAL: "optimal", Stop.CONVERGED: "optimal", Stop.LIMIT: "maxTimeLimit"}
_ENDINGS |= {Stop.INFEASIBLE: "infeasible", Stop.UNBOUNDED: "unbounded"}
# Pyomo runs these through its interface to AMPL, and knows them only where they are installed.
_AMPL = ("bonmin", "conopt", "couenne", "knitro", "knitroampl", "minos", "snopt")


def check_known(name: object, others: tuple[str, ...] = ()) -> None:
    if not (isinstance(name, str) and (name in _AMPL or pyomo_knows(name))):
        check_choice("solver", name, others or ("glpk", "cbc", *_DIRECT), also=pyomo_names())


class OrdinarySolver(AbstractContextManager["OrdinarySolver"]):
    """What `Solver("glpk", ...)` gives: a Pyomo solver with options, mostly to be passed as `mip_solver`."""

    def __init__(self, name: str, options: Mapping[str, Any]) -> None:
        self.name = name
        self.config = {key: options[key] for key in ("tee", "load_solutions", *_PLACES) if key in options}
        self.options = {key: value for key, value in options.items() if key not in self.config}
        self._solver: Any = None

    @property
    def solver(self) -> Any:
        """Pyomo's own solver. It is made late, as Pyomo complains of one that is not installed."""
        if self._solver is None:
            executable = self.config.get("executable")
            self._solver = pyo.SolverFactory(self.name, **({"executable": executable} if executable else {}))
        return self._solver

    @property
    def all_options(self) -> dict[str, Any]:
        return {**self.options, **getattr(self._solver, "options", {})}

    def available(self) -> bool:
        return self._is_built_in or ("server" not in self.config and bool(self.solver.available(exception_flag=False)))

    @property
    def _is_built_in(self) -> bool:
        is_here = not any(self.config.get(key) for key in _PLACES)
        return self.name in _BUILT_IN and is_here and not Executable(self.name).available()

    def solve(self, model: Any, **options: Any) -> Any:
        """Solve a model of one level. The results are Pyomo's."""
        if not self.available():
            raise BilevelError(f'{self.name} is not installed here. Install it, or use Solver("highs").')
        settings = {
            key: options.pop(key, self.config.get(key, on)) for key, on in (("tee", False), ("load_solutions", True))
        }
        if self._is_built_in:
            return _solve_directly(self.name, model, {**self.all_options, **options}, settings["load_solutions"])
        return self.solver.solve(model, options={**self.all_options, **options}, **settings)

    def __exit__(self, *_: object) -> None:
        """There is nothing to release."""


def _solve_directly(name: str, model: Any, options: Mapping[str, Any], load_solutions: bool) -> Any:
    problem, results = read(model), SolverResults()
    if problem.followers or not load_solutions:
        raise BilevelError(f"The built-in {name} takes a model of one level, and always loads its solution.")
    program = Program.assemble(problem.columns, problem.rows, problem.leader.objective)
    controls = Controls(Deadline(), start=np.nan_to_num(problem.start))
    outcome = choose(program, named(name, options)).solve(program, controls)
    ending = getattr(pyo.TerminationCondition, _ENDINGS.get(outcome.stop, "other"))
    results.solver.termination_condition, results.solver.message = ending, outcome.verdict
    results.solver.status = pyo.TerminationCondition.to_solver_status(ending)
    if outcome.point is not None and outcome.stop in (Stop.OPTIMAL, Stop.CONVERGED, Stop.LIMIT):
        load(problem, outcome.point)
    return results


@dataclass
class SubSolver:
    name: str
    options: dict[str, Any] = field(default_factory=dict)
    """Without its time limit, which here is that of the whole solve."""
    time_limit: Any = None
    elsewhere: bool = False
    """Whether it is to run from a given executable or on a server."""

    @staticmethod
    def of(given: Any, more: Any) -> "SubSolver":
        """From a name, an `OrdinarySolver` or a solver of Pyomo's, and further options for it."""
        if more is not None and not isinstance(more, Mapping):
            raise BilevelError(f"The solver's options are {more!r}, but must map its option names to values.")
        elsewhere = isinstance(given, OrdinarySolver) and any(given.config.get(key) for key in _PLACES)
        if isinstance(given, OrdinarySolver):
            name, options = given.name, given.all_options
        elif hasattr(given, "solve") and hasattr(given, "options"):
            name = str(getattr(given, "name", None) or _class_name(given)).lower()
            options = {key: value for key, value in dict(given.options).items() if key != "solver"}
        else:
            check_known(given)
            name, options = given, {}
        options.update(more or {})
        limits = [options.pop(key) for key in list(options) if str(key).lower() in _TIME_LIMITS]
        direct = next((each for each in _DIRECT if each in name), name)
        return SubSolver(direct, options, _seconds(limits[-1]) if limits else None, elsewhere)


def _class_name(solver: Any) -> str:
    """Pyomo's factory wraps an APPSI solver in a class whose own name says nothing."""
    return next(each.__name__ for each in type(solver).__mro__ if not each.__name__.startswith("Legacy"))


def _seconds(limit: Any) -> Any:
    """Options are often given as text."""
    try:
        return float(limit)
    except (TypeError, ValueError):
        return limit
