"""The presolve steps, in the order in which they run: on the bilevel problem, and then on its KKT reformulation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic

from bilevel.algebra.function import Vector
from bilevel.algorithms.log import Log
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.presolve.binary_products import BINARY_PRODUCTS
from bilevel.algorithms.presolve.coefficient_tightening import COEFFICIENT_TIGHTENING, INTEGER_ROUNDING
from bilevel.algorithms.presolve.cones import CONES
from bilevel.algorithms.presolve.dualised_followers import DUALISED_FOLLOWERS
from bilevel.algorithms.presolve.independent_followers import INDEPENDENT_FOLLOWERS
from bilevel.algorithms.presolve.merged_followers import MERGED_FOLLOWERS
from bilevel.algorithms.presolve.reduction import Form, Postsolve, Reduction
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Problem
from bilevel.reformulations.mpec import Mpec

PROBLEM_STEPS: tuple[Reduction[Problem], ...] = (CONES, MERGED_FOLLOWERS, COEFFICIENT_TIGHTENING, INTEGER_ROUNDING)
KKT_STEPS: tuple[Reduction[Mpec], ...] = (BINARY_PRODUCTS, DUALISED_FOLLOWERS, INDEPENDENT_FOLLOWERS)


@dataclass(frozen=True)
class Presolved(Generic[Form]):
    form: Form
    with_same_responses: Form
    """As it was before any step that does not keep the followers' responses."""
    postsolves: tuple[Postsolve, ...] = ()

    def postsolve(self, solution: Vector) -> Vector:
        for step in reversed(self.postsolves):
            solution = step(solution)
        return solution


def presolve(
    form: Form,
    steps: Sequence[Reduction[Form]],
    describe: Callable[[Form, Form], str],
    options: SolveOptions,
    deadline: Deadline,
    log: Log,
) -> Presolved[Form]:
    """`describe` words the change from one form to the next, for the log."""
    done = Presolved(form, form)
    for step in steps:
        if deadline.expired:
            break
        if reason := step.why_not(done.form, options):
            log.line(f"Presolve, {step.name}: skipped, as {reason}.")
        elif (reduced := step.apply(done.form, deadline)) is None:
            log.line(f"Presolve, {step.name}: nothing to reduce.")
        else:
            if log.is_written:
                log.line(f"Presolve, {step.name}: {describe(done.form, reduced.form)}.")
            postsolves = (*done.postsolves, reduced.postsolve) if reduced.postsolve else done.postsolves
            done = Presolved(
                reduced.form, reduced.form if step.keeps_responses else done.with_same_responses, postsolves
            )
    return done
