"""`Solver`: PAO's solver names and options, each of which leads to `solve`."""

import sys
import warnings
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import Any

from pyomo.common.config import ConfigDict, ConfigValue

from bilevel.api.solve import solve
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError, check_choice, check_time_limit
from bilevel.pao.results import Results
from bilevel.pao.subsolvers import OrdinarySolver, SubSolver, check_known
from bilevel.pao.translation import Translation
from bilevel.result import Result

_NAMES = ("pao.pyomo.FA", "pao.pyomo.MIBS", "pao.pyomo.PCCG", "pao.pyomo.REG")
_NOT_NEEDED = ("bigm", "linearize_bigm", "rho", "epsilon", "atol", "executable")
"""The guesses and tolerances of PAO's algorithms, and the path of MibS. A proof here rests on none of them."""
_NOT_FOLLOWED = ("maxit", "param_file")
_DEFAULTS: dict[str, Any] = {
    **{"tee": False, "quiet": True, "load_solutions": True, "method": "auto"},
    **dict.fromkeys(("time_limit", "gap", "rtol", "mip_solver", "mip_options", "nlp_solver", "nlp_options", "solver")),
    **dict.fromkeys((*_NOT_NEEDED, *_NOT_FOLLOWED)),
}


class BilevelSolver:
    """What `Solver("pao.pyomo.FA", ...)` gives. Its options are in `config`."""

    def __init__(self, name: str, options: Mapping[str, Any]) -> None:
        self.name = name
        self.config = ConfigDict()
        for option, default in _DEFAULTS.items():
            self.config.declare(option, ConfigValue(default))
        for option, value in self._checked(options).items():
            self.config[option] = value

    def solve(self, model: Any, **options: Any) -> Results:
        """Solve a model with SubModels, and load the solution into it. `options` override `config` for this call."""
        settings = {**dict(self.config.items()), **self._checked(options)}
        mip = _sub_solver(settings, "mip", settings["solver"])
        nlp = _sub_solver(settings, "nlp", None)
        limits = [settings["time_limit"], *(each.time_limit for each in (mip, nlp) if each)]
        for limit in limits:
            check_time_limit(limit)
        limit = min((each for each in limits if each is not None), default=None)
        deadline, translation = Deadline(limit), Translation(model)
        tee = settings["tee"] or not settings["quiet"]
        arguments = {"method": settings["method"], "tee": bool(tee)}
        if gaps := [settings[name] for name in ("gap", "rtol") if settings[name] is not None]:
            arguments["gap"] = gaps[0]

        def run(**solver: Any) -> Result:
            return solve(translation.model, time_limit=deadline.time_limit, **arguments, **solver)

        notes = [f"{name} is not needed, and was not used." for name in _NOT_NEEDED if settings[name] is not None]
        unheeded = [f"{name} has no effect here." for name in _NOT_FOLLOWED if settings[name] is not None]
        result, passed_over = None, [(nlp, "it would prove nothing")] if nlp else []
        if mip and mip.elsewhere:
            passed_over.append((mip, "only a solver that Pyomo finds on this machine is run"))
        elif mip:
            try:
                result = run(solver=mip.name, solver_options=mip.options or None)
            except BilevelError as refusal:  # if the model is at fault, the next run says so
                passed_over.append((mip, str(refusal).split(". ")[0]))
        result = result or run()
        for each, why in passed_over:
            lost = f" Its options {', '.join(map(str, each.options))} have no effect." if each.options else ""
            (unheeded if lost else notes).append(f"The built-in solvers took the place of {each.name} ({why}).{lost}")
        for note in unheeded:
            warnings.warn(note, stacklevel=2)
        results = Results(self.name, translation, result, notes + unheeded, deadline.elapsed)
        if settings["load_solutions"] and results.found_feasible_solution():
            results.load_vars()
        if tee:
            sys.stdout.write(f"{result}\n")
        return results

    def _checked(self, options: Mapping[str, Any]) -> Mapping[str, Any]:
        for option in options:
            check_choice(f"option of {self.name} named", option, _DEFAULTS)
        return options

    def available(self) -> bool:
        """Always, as the solvers that it needs come with the package."""
        return True

    valid_license = available

    def is_persistent(self) -> bool:
        return False

    def version(self) -> tuple[str, ...]:
        return tuple(metadata.version("bilevel").split("."))

    def __enter__(self) -> "BilevelSolver":
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to release."""


def _sub_solver(settings: Mapping[str, Any], kind: str, otherwise: Any) -> SubSolver | None:
    given, options = settings[f"{kind}_solver"], settings[f"{kind}_options"]
    given = otherwise if given is None else given
    if given is None and options is None:
        return None
    return SubSolver.of({"mip": "glpk", "nlp": "ipopt"}[kind] if given is None else given, options)


class _Factory:
    """Call it with a solver's name and options. Iterating over it gives PAO's names."""

    def __call__(self, name: str, **options: Any) -> Any:
        if name in _NAMES:
            return BilevelSolver(name, options)
        if isinstance(name, str) and name.startswith("pao.mpr."):
            raise BilevelError(
                f"{name} is for PAO's matrix form, which is not offered. Write the model in Pyomo with a "
                f"SubModel, and use {name.replace('.mpr.', '.pyomo.')}."
            )
        if not (options.get("executable") or options.get("server")) or str(name).startswith("pao."):
            check_known(name, _NAMES)
        return OrdinarySolver(name, options)

    def __iter__(self) -> Iterator[str]:
        return iter(_NAMES)

    def description(self, name: str) -> str:
        check_choice("solver", name, _NAMES)
        return "Solves a Pyomo model with SubModels by bilevel.solve, which guesses no big-M."

    def summary(self) -> None:
        sys.stdout.writelines(f"{name}\n    {self.description(name)}\n\n" for name in self)


Solver = _Factory()
