"""Maps a solution of a single-level model back to the bilevel model."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bilevel.certificate.check import Certificate, certify
from bilevel.errors import BilevelError
from bilevel.modeling.reader import load, read
from bilevel.reformulations.kkt import Conditions


@dataclass(frozen=True, eq=False)
class Origin:
    """Stands at `origin` on a reformulated model."""

    caveats: tuple[str, ...]
    """Why the single-level optimum may not be the bilevel one. Empty if it is."""
    _conditions: Conditions
    _columns: dict[int, Any]
    _replaced: tuple[Any, ...] = ()
    """After a transformation in place: the single-level block, and then what was deactivated for it."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "Origin":
        """A clone of a new model leads back to the same original; one transformed in place takes its original along."""
        if self._replaced:
            return Origin(self.caveats, *deepcopy((self._conditions, self._columns, self._replaced), memo))
        return replace(self, _columns=deepcopy(self._columns, memo))

    def load(self) -> Certificate:
        """Load the single-level model's values into the original's variables and duals, and check them.

        The certificate says whether the point is feasible for the bilevel model, not whether it is the best.
        """
        if all(variable.value is None for variable in self._columns.values()) and self._columns:
            raise BilevelError("The single-level model has no values yet. Solve it first.")
        with self._as_declared():
            if read(self._conditions.problem.leader.block).content() != self._conditions.problem.content():
                raise BilevelError("The bilevel model has changed since it was reformulated. Reformulate it again.")
            # A solver leaves out a variable that no constraint needs; any value within its bounds will do.
            point = np.array([min(max(0.0, column.lower), column.upper) for column in self._conditions.columns])
            for column, variable in self._columns.items():
                if variable.value is not None:
                    point[column] = variable.value
            solution = self._conditions.to_problem(point)
            load(self._conditions.problem, solution)
            return certify(self._conditions.problem, solution)

    @contextmanager
    def _as_declared(self) -> Iterator[None]:
        def toggle() -> None:
            for component in self._replaced:
                (component.deactivate if component.active else component.activate)()

        toggle()
        try:
            yield
        finally:
            toggle()
