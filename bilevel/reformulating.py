"""`reformulate`: from a bilevel Pyomo model to a single-level one."""

from functools import partial
from typing import Any

import numpy as np

from bilevel.algorithms.choice import ENCODINGS, Plan
from bilevel.algorithms.encoded import find_incumbent, with_proved_bounds
from bilevel.algorithms.search import Search
from bilevel.certificate import certify
from bilevel.clock import Clock
from bilevel.errors import BilevelError, check_choice, check_options
from bilevel.modeling.reader import read
from bilevel.reformulations import big_m
from bilevel.reformulations.conditions import Conditions, derive, require_linear
from bilevel.reformulations.export import Bounds, name_of, to_pyomo
from bilevel.reformulations.mpec import Mpec
from bilevel.reformulations.products import linearise


def reformulate(model: Any, form: str = "kkt", *, encoding: str = "sos1", **unknown: Any) -> Any:
    """A new, plain Pyomo model with the same optimum, for any solver or writer. `model` is not changed.

    Price × quantity terms are made linear where that is exact. Once the new model is solved, its
    `origin.load()` carries the answer back into `model` and returns the certificate.

    Args:
        model: A Pyomo model with `Follower` blocks.
        form: "kkt", which replaces each follower by its Karush–Kuhn–Tucker conditions.
        encoding: "sos1" keeps every feasible point. "big-m" suits solvers without SOS constraints;
            its bounds are proved for this objective, and keep every optimal point.
    """
    check_options(reformulate, unknown)
    check_choice("form", form, ("kkt",))
    check_choice("encoding", encoding, ENCODINGS)
    problem = read(model)
    require_linear(problem)
    conditions = linearise(derive(problem), Clock())
    return to_pyomo(conditions, _proved_bounds(conditions) if encoding == "big-m" else None)


def _proved_bounds(conditions: Conditions) -> Bounds:
    mpec = Mpec.of(conditions)
    search = Search(mpec, Clock(), Plan().gap, partial(certify, conditions.problem))
    find_incumbent(search, None, search.clock)
    program, pairs, units = with_proved_bounds(search, search.clock).program, mpec.pairs, mpec.scaling.columns
    slacks, multipliers = np.maximum(pairs.slack_range(program)[1], 0.0), program.upper[pairs.multiplier]
    if len(lacking := np.flatnonzero(~big_m.applies(program, pairs))):
        raise BilevelError(
            f"No big-M can be proved for {name_of(conditions.pairs[lacking[0]])} ({len(lacking)} of {len(pairs)} "
            'pairs lack one), and none is ever guessed. Use encoding="sos1", or bilevel.solve.'
        )
    bounds = zip((slacks * units[pairs.column]).tolist(), (multipliers * units[pairs.multiplier]).tolist(), strict=True)
    return dict(zip(pairs.multiplier.tolist(), bounds, strict=True))
