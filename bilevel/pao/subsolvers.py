"""The ordinary solvers that a PAO program names, and what they mean for a solve here."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo

from bilevel.errors import BilevelError, check_choice
from bilevel.solvers.through_pyomo import pyomo_knows, pyomo_names

_PLACES = ("executable", "server", "email")
_TIME_LIMITS = ("timelimit", "time_limit", "tmlim", "sec", "seconds", "limits/time", "max_cpu_time", "max_wall_time")
_DIRECT = ("gurobi", "highs", "scip")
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
        return "server" not in self.config and bool(self.solver.available(exception_flag=False))

    def solve(self, model: Any, **options: Any) -> Any:
        """Solve a model of one level. The results are Pyomo's."""
        if not self.available():
            raise BilevelError(f'{self.name} is not installed here. Install it, or use Solver("highs").')
        settings = {
            key: options.pop(key, self.config.get(key, on)) for key, on in (("tee", False), ("load_solutions", True))
        }
        return self.solver.solve(model, options={**self.all_options, **options}, **settings)

    def __exit__(self, *_: object) -> None:
        """There is nothing to release."""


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
