"""`reformulate`: from a bilevel Pyomo model to a single-level one. Also as Pyomo transformations."""

import warnings
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from bilevel.algorithms.methods.single_level import with_needed_bounds
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.search import MpecState, Search
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError, check_choice, check_options
from bilevel.garbage import collection_paused
from bilevel.modeling.classification import LACKS_MULTIPLIERS, classify_followers, require_continuous
from bilevel.modeling.reader import declared_levels, read
from bilevel.reformulations import numerical_caveats, to_pyomo
from bilevel.reformulations.binary_expansion import grids_of
from bilevel.reformulations.encodings import big_m
from bilevel.reformulations.encodings.user_big_m import BigM
from bilevel.reformulations.kkt import Conditions, derive
from bilevel.reformulations.mpec import Mpec
from bilevel.reformulations.options import Expansions, Particular, ReformulationOptions
from bilevel.reformulations.price_linearisation import linearise
from bilevel.reformulations.single_level import Reformulation, usable_ranges
from bilevel.reformulations.solution_map import Origin
from bilevel.reformulations.strong_duality import require_duals

_FORMS = {"kkt": "KKT", "strong-duality": "Strong-duality", "fritz-john": "Fritz John"}


def reformulate(
    model: Any,
    form: str = "kkt",
    *,
    encoding: str | BigM | None = None,
    encoding_for: Particular | None = None,
    expand: Expansions | None = None,
    **unknown: Any,
) -> Any:
    """A new, plain Pyomo model for any solver or writer. `model` is not changed.

    Price × quantity terms are made linear where that is exact. Once the new model is solved, its
    `origin.load()` carries the solution back into `model` and returns the certificate. It has the same
    optimum, unless `origin.caveats` says why not; a caveat about a follower is also a warning.

    Args:
        model: A Pyomo model with `Follower` blocks.
        form: "kkt", "strong-duality", or "fritz-john", which holds even where no multipliers exist.
        encoding: How complementarity is written: "sos1" (the default), "big-m" with proved bounds, a `BigM`,
            "indicator", "complementarity", "product", "scholtes", "fischer-burmeister" or "penalty".
        encoding_for: Other encodings for some constraints, variables or blocks, or for their names.
        expand: One `BinaryExpansion` or several.
    """
    check_options(reformulate, unknown)
    check_choice("form", form, _FORMS)
    single = pyo.ConcreteModel(f"{_FORMS[form]} form of {getattr(model, 'name', '')}")
    _fill(single, model, form, encoding, encoding_for, expand, in_place=False)
    return single


def _fill(
    block: Any,
    model: Any,
    form: str,
    encoding: str | BigM | None = None,
    encoding_for: Particular | None = None,
    expand: Expansions | None = None,
    *,
    in_place: bool,
) -> None:
    if form == "strong-duality" and not (encoding is None and encoding_for is None):
        raise BilevelError('Strong duality has no complementarity to encode. Omit the encoding, or use "kkt".')
    options = ReformulationOptions.of(None if form == "strong-duality" else encoding or "sos1", encoding_for, expand)
    with collection_paused():
        problem = read(model)
        require_continuous(problem, "It has no single-level model. Use bilevel.solve, which takes integer followers.")
        classes = classify_followers(problem)
        if options.default is None:
            require_duals(problem, classes)
        conditions = linearise(derive(problem, fritz_john=form == "fritz-john"), Deadline())
        encodings = None if options.default is None else options.by_pair(conditions)
        reformulation = Reformulation(encodings, grids_of(problem, options.expansions))
        columns = to_pyomo.write(block, conditions, reformulation, _ranges(conditions, reformulation), in_place)
    spurious = "may have Fritz John points that need not be optimal: those where its objective's multiplier is zero."
    of_followers = [
        caveat if follower.weight is None else caveat.replace(LACKS_MULTIPLIERS, spurious)
        for follower_class, follower in zip(classes, conditions.followers, strict=True)
        for caveat in follower_class.caveats
    ]
    of_followers += numerical_caveats.small_multipliers(conditions)
    for caveat in of_followers:
        warnings.warn(f"The single-level model may not have the bilevel optimum. {caveat}", stacklevel=3)
    replaced: tuple[Any, ...] = ()
    if in_place:
        outside, _, followers = declared_levels(model)
        replaced = (block, *outside.objectives, *outside.rows, *outside.sets, *outside.conditions)
        replaced += tuple(each.block for each in followers)
        for component in replaced[1:]:
            component.deactivate()
    inexact = [
        f"With {each.title}, complementarity holds only in the limit." for each in options.encodings if each.approximate
    ]
    if options.default is None and not reformulation.grids:
        inexact += numerical_caveats.unbounded_products(conditions)
    caveats = tuple(dict.fromkeys([*of_followers, *reformulation.caveats(), *inexact]))
    block.origin = Origin(caveats, conditions, columns, replaced)


def _ranges(conditions: Conditions, reformulation: Reformulation) -> to_pyomo.Ranges | None:
    wanted = np.array([each is big_m.BIG_M for each in reformulation.encodings or ()], dtype=bool)
    if not wanted.any() and not reformulation.grids:
        return None
    mpec, deadline = reformulation.restrict(Mpec.of(conditions)), Deadline()
    search = Search(conditions.problem, SolveOptions(only_as_asked=True), deadline, reductions=())
    tight = with_needed_bounds(MpecState(search, mpec, reformulation), bool(wanted.any()), deadline)
    pairs, units = mpec.pairs, mpec.scaling.columns
    if wanted.any() and len(lacking := np.flatnonzero(wanted & ~big_m.applies(tight.program, pairs))):
        raise BilevelError(
            f"No big-M can be proved for {conditions.pairs[lacking[0]].name} ({len(lacking)} of {wanted.sum()} "
            'pairs lack one), and none is ever guessed. Use encoding="sos1", or bilevel.solve.'
        )
    lower, upper = usable_ranges(tight)
    slacks = np.maximum(pairs.slack_range(tight.program)[1], 0.0) * units[pairs.column]
    return to_pyomo.Ranges((lower * units, upper * units), slacks, (tight.program.upper * units)[pairs.multiplier])


class _ToSingleLevel(pyo.Transformation):
    """`create_using` is `reformulate`. `apply_to` deactivates the two levels, and adds the block `single_level`."""

    form: str

    def _create_using(self, model: Any, **options: Any) -> Any:
        return reformulate(model, self.form, **options)

    def _apply_to(self, model: Any, **options: Any) -> None:
        check_options(reformulate, options.keys() - {"encoding", "encoding_for", "expand"})
        block = pyo.Block(concrete=True)
        _fill(block, model, self.form, in_place=True, **options)
        model.add_component(unique_component_name(model, "single_level"), block)


@pyo.TransformationFactory.register("bilevel.kkt", doc="Replace each follower by its KKT conditions.")
class Kkt(_ToSingleLevel):
    form = "kkt"


@pyo.TransformationFactory.register("bilevel.strong_duality", doc="Replace each follower by strong duality.")
class StrongDuality(_ToSingleLevel):
    form = "strong-duality"
