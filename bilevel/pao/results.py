"""What a solve returns, in PAO's terms."""

from collections.abc import Iterable
from enum import Enum, StrEnum
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import Bunch

from bilevel.errors import BilevelError
from bilevel.pao.translation import Translation
from bilevel.result import Result, Status


class TerminationCondition(StrEnum):
    """PAO's conditions. Each also equals its name, and so Pyomo's condition of that name."""

    unknown = "unknown"
    maxTimeLimit = "maxTimeLimit"
    maxIterations = "maxIterations"
    objectiveLimit = "objectiveLimit"
    minStepLength = "minStepLength"
    optimal = "optimal"
    locallyOptimal = "locallyOptimal"
    globallyOptimal = "globallyOptimal"
    unbounded = "unbounded"
    infeasible = "infeasible"
    infeasibleOrUnbounded = "infeasibleOrUnbounded"
    error = "error"
    interrupted = "interrupted"
    licensingProblems = "licensingProblems"

    __str__ = Enum.__str__
    __format__ = Enum.__format__


_PROVED = {
    Status.OPTIMAL: TerminationCondition.optimal,
    Status.INFEASIBLE: TerminationCondition.infeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
}


class Results:
    """`solver` and `problem` have PAO's fields. `result` is the engine's own `Result`, with its certificate."""

    def __init__(self, name: str, translation: Translation, result: Result, notes: list[str], seconds: float) -> None:
        self.result = result
        self._model = translation.leader.block
        free = [(variable, copy) for variable, copy in translation.variables.values() if not variable.fixed]
        self._values = [(variable, _value(copy)) for variable, copy in free if self.found_feasible_solution()]
        self.solver = Bunch(
            name=name,
            termination_condition=_condition(result),
            status=pyo.SolverStatus.ok if result.status == Status.OPTIMAL else pyo.SolverStatus.warning,
            best_feasible_objective=result.objective,
            best_objective_bound=result.bound,
            solver_time=result.seconds,
            wallclock_time=seconds,
            message=" ".join([*result.notes, *notes]),
            rc=0,
        )
        minimises = all(objective.is_minimizing() for objective in translation.leader.objectives)
        integers = [variable for variable, _ in free if variable.is_integer()]
        binaries = sum(variable.is_binary() for variable in integers)
        self.problem = Bunch(
            name=self._model.name,
            sense="minimize" if minimises else "maximize",
            lower_bound=result.bound if minimises else result.objective,
            upper_bound=result.objective if minimises else result.bound,
            number_of_objectives=sum(len(level.objectives) for level in translation.levels),
            number_of_constraints=sum(len(level.rows) for level in translation.levels),
            number_of_variables=len(free),
            number_of_binary_variables=binaries,
            number_of_integer_variables=len(integers) - binaries,
            number_of_continuous_variables=len(free) - len(integers),
        )

    def check_optimal_termination(self) -> bool:
        """Whether the solution is a proved optimum. Unlike in PAO, a local one does not count."""
        return self.result.status == Status.OPTIMAL

    def found_feasible_solution(self) -> bool:
        """Whether there is a certified point."""
        return self.result.objective is not None

    def store_to(self, model: Any) -> None:
        """Load the solution into the model that was solved, as after `load_solutions=False`."""
        if model is not self._model:
            raise BilevelError(f"These results are those of {self._model.name}. Pass the model that was solved.")
        self.load_vars()

    load_solution = store_to

    def load_vars(self, vars_to_load: Iterable[Any] | None = None) -> None:
        """Load the solution into some of the model's variables, or into all."""
        if not self.found_feasible_solution():
            raise BilevelError(f"The solve ended as {self.result.status}, so it has no solution to load.")
        wanted = {id(each) for each in vars_to_load or ()}
        for variable, value in self._values:
            if value is not None and (vars_to_load is None or wanted & {id(variable), id(variable.parent_component())}):
                variable.set_value(value, skip_validation=True)

    def __str__(self) -> str:
        parts = {"Problem": self.problem, "Solver": self.solver}
        return "\n".join(
            f"{title}:\n" + "\n".join(f"  {key}: {value}" for key, value in fields.items() if value != "")
            for title, fields in parts.items()
        )


def _value(variable: Any) -> float | None:
    """PAO gives an integer variable a Python int."""
    value: float | None = variable.value
    return round(value) if value is not None and variable.is_integer() else value


def _condition(result: Result) -> TerminationCondition:
    if result.status in _PROVED:
        return _PROVED[result.status]
    if result.interrupted:
        return TerminationCondition.interrupted
    if result._is_out_of_time:
        return TerminationCondition.maxTimeLimit
    return TerminationCondition.locallyOptimal if result.status == Status.LOCAL else TerminationCondition.unknown
