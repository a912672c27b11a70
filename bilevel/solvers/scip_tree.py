"""SCIP's branch and cut on a MILP with one more constraint, which a handler in Python enforces.

The handler keeps the incumbent. SCIP accepts no solution of its own, and knows only a limit on the objective.
It runs on the caller's thread, where the callbacks hear Ctrl-C.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Vector
from bilevel.algebra.program import Program
from bilevel.deadline import Deadline
from bilevel.solvers.interface import Controls, reported_bound
from bilevel.solvers.scip import Scip

_LAST = -9_999_999  # a priority after those of SCIP's own constraint handlers
_LP_OPTIMAL = 1
_REPORT_SECONDS = 0.1
# SCIP does not see the handler's constraint, so it must draw no conclusion from having seen them all. Of its
# presolving only that of the linear constraints runs, which heeds the handler's locks on the variables.
_WITH_UNSEEN_CONSTRAINT = {
    "misc/allowstrongdualreds": False,
    "misc/usesymmetry": 0,
    "constraints/components/propfreq": -1,
    "presolving/maxrounds": -1,
    "presolving/trivial/maxrounds": -1,
    **{f"constraints/{name}/maxprerounds": -1 for name in ("linear", "knapsack", "setppc", "logicor", "varbound")},
    # The handler reads bounds and bases, so each variable must stay a column of the LP.
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
    "estimation/ssg/nminnodeslastsplit": 2**60,  # this estimate crashes when the objective limit changes in a node
}

Terms = Iterable[tuple[int, float]]


class Handler(ABC):
    objective_limit = math.inf
    """Nodes that cannot be better are pruned."""

    @abstractmethod
    def enforce(self, tree: "ScipTree") -> None:
        """At an LP solution that meets the whole MILP. If this does nothing, the node is a leaf with its LP's bound."""

    @abstractmethod
    def report(self, bound: float, new_nodes: int) -> bool:
        """Called now and then, and at the end. Says whether to go on."""

    def separate(self, tree: "ScipTree") -> None:  # noqa: B027
        """At any LP solution."""

    def consider(self, point: Vector) -> None:  # noqa: B027
        """A solution of the MILP from SCIP's heuristics. These run only while there is no objective limit."""


class ScipTree:
    """Its methods, other than `search`, are for the handler, and refer to the current node."""

    def __init__(self, program: Program, handler: Handler, deadline: Deadline, branch_first: Iterable[int] = ()):
        import pyscipopt

        self._handler, self._deadline, self._width = handler, deadline.part(), program.width
        self._results = pyscipopt.SCIP_RESULT
        self._model, self._variables = model, _ = Scip().build(program, Controls(deadline))
        self._idle = model.addVar(ub=1)  # if presolving fixed all variables, SCIP would not call `enforce`
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setSeparating(pyscipopt.SCIP_PARAMSETTING.FAST)
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.FAST)
        model.setParams(_WITH_UNSEEN_CONSTRAINT)
        for column in branch_first:
            model.chgVarBranchPriority(self._variables[column], 1)
        self._result: Any = None
        self._error: BaseException | None = None
        self._leaf_bound = self._limit = math.inf
        self._reported_nodes, self._next_report = 0, deadline.part(at_most=_REPORT_SECONDS)
        self._node = self.rounds = 0
        """How often the handler has separated at this node before."""

    def search(self) -> None:
        """An exception in a callback ends the search, and is raised here."""
        import pyscipopt

        model, results = self._model, self._results
        callbacks = {
            "conslock": self._guarded(self._lock, None),
            "conscheck": self._guarded(self._check, results.INFEASIBLE),
            "conssepalp": self._guarded(self._separate, results.DIDNOTFIND),
            "consenfolp": self._guarded(self._enforce, results.CUTOFF),
            "consenfops": self._guarded(self._enforce_without_lp, results.CUTOFF),
        }
        plugin = type("Plugin", (pyscipopt.Conshdlr,), callbacks)()
        model.includeConshdlr(plugin, "bilevel", "", 0, _LAST, _LAST, sepafreq=1, needscons=False)
        try:
            self._limit_objective()
            with self._deadline.cancelling(model.interruptSolve):
                model.optimizeNogil()
            if self._error is None:
                self._report()
        except Exception as error:  # PySCIPOpt raises a plain Exception when SCIP gives up; the last bound then stands
            if not str(error).startswith("SCIP"):
                raise
        finally:
            model.free()
        if self._error is not None:
            raise self._error

    @property
    def point(self) -> Vector:
        return np.array([variable.getLPSol() for variable in self._variables])

    @property
    def depth(self) -> int:
        return int(self._model.getDepth())

    def bounds(self, columns: Iterable[int]) -> tuple[Vector, Vector]:
        variables = [self._variables[j] for j in columns]
        return np.array([v.getLbLocal() for v in variables]), np.array([v.getUbLocal() for v in variables])

    def cone(self) -> tuple[Vector, Vector] | None:
        """The constraints N·z ≥ n that are nonbasic in the LP, as a square matrix and a vector. None if one is free."""
        model, point, normals = self._model, self.point, np.eye(self._width + 1, self._width)
        if not model.isLPSolBasic():
            return None
        columns = model.getLPColsData()
        places = [self._places[column.getVar().getIndex()] for column in columns]
        statuses = [column.getBasisStatus() for column in columns]
        basic = [j for j, status in zip(places, statuses, strict=True) if status == "basic"]
        rows = [(row, status) for row in model.getLPRowsData() if (status := row.getBasisStatus()) != "basic"]
        lower, upper = self.bounds(set(range(self._width)).difference(places))
        if "zero" in statuses or len(rows) != len(basic) or (lower < upper).any():
            return None
        normals[[j for j, status in zip(places, statuses, strict=True) if status == "upper"]] *= -1
        normals[basic] = 0.0
        for j, (row, status) in zip(basic, rows, strict=True):
            normals[j, [places[column.getLPPos()] for column in row.getCols()]] = row.getVals()
            normals[j] *= 1 if status == "lower" else -1
        return normals[:-1], normals[:-1] @ point

    def add_constraint(self, terms: Terms, least: float, local: bool = False) -> None:
        """Σ terms ≥ least, in the whole tree or below this node."""
        import pyscipopt

        constraint = pyscipopt.quicksum(a * self._variables[j] for j, a in terms if a) >= least
        if local:
            self._model.addConsLocal(constraint)
        else:
            self._model.addCons(constraint, removable=True)
        self._result = self._results.CONSADDED

    def add_cut(self, coefficients: Vector, least: float, local: bool = False) -> None:
        """The same as a row of the LP, which SCIP may drop again. It is for `separate`."""
        model = self._model
        row = model.createEmptyRowUnspec(lhs=least, local=local)
        model.cacheRowExtensions(row)
        for j in np.flatnonzero(coefficients).tolist():
            model.addVarToRow(row, self._variables[j], coefficients.item(j))
        model.flushRowExtensions(row)
        if not local:
            model.addPoolCut(row)
        if model.isCutEfficacious(row) and self._result != self._results.CUTOFF:
            self._result = self._results.CUTOFF if model.addCut(row) else self._result or self._results.SEPARATED
        model.releaseRow(row)

    def tighten_upper(self, column: int, value: float) -> bool:
        """Below this node. Says whether that removes the LP's solution, which `separate` may then no longer read."""
        variable = self._variables[column]
        if value >= variable.getLPSol() - tolerances.CLEARLY_NONZERO:
            return False
        is_infeasible, is_tighter = self._model.tightenVarUb(variable, value)
        if is_infeasible or is_tighter:
            self._result = self._results.CUTOFF if is_infeasible else self._results.REDUCEDDOM
        return bool(is_infeasible or is_tighter)

    def branch(self, column: int, value: float) -> None:
        """Below, at and above a whole value."""
        self._model.branchVarVal(self._variables[column], value)
        self._result = self._results.BRANCHED

    def cut_off(self) -> None:
        self._result = self._results.CUTOFF

    def stop(self) -> None:
        """End the search with the bound that it has."""
        self._deadline.stop()

    def _guarded(self, callback: Callable[..., None], default: Any) -> Callable[..., dict[str, Any]]:
        def guarded(_: object, *arguments: Any) -> dict[str, Any]:
            self._result = None
            try:
                if self._error is None:
                    callback(*arguments)
            except BaseException as error:  # PySCIPOpt would print it and go on
                self._error = error
            if self._error is not None or self._deadline.expired:
                self._interrupt()
            return {"result": self._result or default}

        return guarded

    def _interrupt(self) -> None:
        if self._model.getStageName() in ("PRESOLVING", "SOLVING"):
            self._model.interruptSolve()

    def _lock(self, _: object, kind: int, down: int, up: int) -> None:
        if down + up > 0:
            self._variables = [self._model.getTransformedVar(variable) for variable in self._variables]
            locked = [*self._variables, self._model.getTransformedVar(self._idle)]
            self._places = {variable.getIndex(): j for j, variable in enumerate(locked)}
            for variable in locked:
                self._model.addVarLocksType(variable, kind, down + up, down + up)

    def _check(self, _: object, solution: Any, *__: object) -> None:
        follows_lp = self._model.getStageName() == "SOLVING" and self._model.getNLPs()  # earlier guesses are poor
        if follows_lp and self._handler.objective_limit == math.inf:
            self._handler.consider(np.array([solution[variable] for variable in self._variables]))

    def _separate(self, *_: object) -> None:
        node = self._model.getNNodes()
        self._node, self.rounds = node, (self.rounds + 1) * (node == self._node)
        if self._has_solved_lp():
            self._handler.separate(self)
        self._keep_up()

    def _enforce(self, _: object, __: int, is_infeasible: bool) -> None:
        if is_infeasible:
            self._result = self._results.INFEASIBLE
            return
        if self._has_solved_lp():
            self._handler.enforce(self)
        if self._result is None:
            self._leaf_bound = min(self._leaf_bound, self._node_bound())
        self._keep_up()

    def _enforce_without_lp(self, *_: object) -> None:
        if self._model.getPseudoBranchCands()[1]:
            self._result = self._results.INFEASIBLE
        else:
            self._leaf_bound = min(self._leaf_bound, self._node_bound())

    def _has_solved_lp(self) -> bool:
        return bool(self._model.getLPSolstat() == _LP_OPTIMAL)

    def _node_bound(self) -> float:
        """In the program's own terms. SCIP's node has it only in those of its transformed objective."""
        model = self._model
        return float(model.getSolObjVal(None)) if self._has_solved_lp() else reported_bound(model.getDualbound())

    def _keep_up(self) -> None:
        if self._result != self._results.BRANCHED:  # or the limit could remove the children that SCIP expects
            self._limit_objective()
        if self._next_report.expired:
            if not self._report():
                self._interrupt()
            self._next_report = self._deadline.part(at_most=_REPORT_SECONDS)

    def _limit_objective(self) -> None:
        import pyscipopt

        if (limit := self._handler.objective_limit) < self._limit:
            if self._limit == math.inf:
                self._model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
            self._model.setObjlimit(limit)
            self._limit = limit

    def _report(self) -> bool:
        model, before = self._model, self._reported_nodes
        self._reported_nodes = model.getNTotalNodes()
        bound = math.inf if model.getStatus() == "infeasible" else reported_bound(model.getDualbound())
        return self._handler.report(min(bound, self._leaf_bound, self._limit), self._reported_nodes - before)
