"""States Pyomo's `Complementarity` conditions in terms that the engine knows.

Each has the form lower ≤ g ≤ upper ⟂ f: f is at least zero where g is at its lower bound, at most zero where it is at
its upper bound, and zero between. That is just what holds for the dual of a constraint lower ≤ g ≤ upper. So a family
of conditions becomes a follower without variables, which has those constraints, and equations between their duals and
the f. Its KKT conditions are the user's conditions, and every method then treats them as it does any follower's.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import Constraint, ConstraintList, Objective, SOSConstraint, VarList
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.mpec import Complementarity

from bilevel import tolerances
from bilevel.errors import BilevelError
from bilevel.modeling.auxiliary import AuxiliaryBlock, ComplementarityFollower
from bilevel.modeling.duals import dual
from bilevel.modeling.expressions import number
from bilevel.modeling.size_limits import naming_errors
from bilevel.modeling.transformations import refuse_stale_condition

_Bounded = tuple[Any, Any, Any]
"""A lower bound, an expression and an upper bound. A bound may be None."""


def conditions_in(block: Any) -> list[Any]:
    """The active conditions that are declared on this very block. One that was never given a value is none."""
    families = list(block.component_objects(Complementarity, active=True, descend_into=False))
    for family in families:
        refuse_stale_condition(family)
    return [each for family in families for each in family.values() if each.active and hasattr(each, "_args")]


def as_followers(conditions: Iterable[Any]) -> list[ComplementarityFollower]:
    """One for each family. Its constraints are `bounds`, then the `complement` of each, and then any `equation`s."""
    families = defaultdict(list)
    for condition in conditions:
        families[id(condition.parent_component())].append(condition)
    return [_as_follower(members) for members in families.values()]


def _as_follower(conditions: list[Any]) -> ComplementarityFollower:
    family = conditions[0].parent_component()
    options: dict[str, Any] = {"name": family.local_name}
    block = ComplementarityFollower(**options).within(family.parent_block())
    block.construct()
    block.family, block.objective = (family,), Objective(expr=0)
    for name in ("bounds", "complement", "equation"):
        block.add_component(name, Constraint(family.index_set()) if family.is_indexed() else Constraint())
    for condition in conditions:
        index, (bounded, complement) = condition.index(), _standard_form(condition)
        with naming_errors(condition):
            if complement is None:
                block.equation[index] = bounded
            else:
                block.bounds[index] = bounded
                block.complement[index] = 0, complement - dual(block.bounds[index]), 0
    return block


def with_sets(condition: Any) -> Any:
    """A block with SOS1 constraints, for a condition among the constraints under which one player optimises."""
    block = AuxiliaryBlock(name=condition.getname(), concrete=True).within(condition.parent_block())
    bounded, complement = _standard_form(condition)
    block.row = ConstraintList()
    with naming_errors(condition):
        block.row.add(bounded)
        if complement is None:
            return block
        lower, body, upper = bounded
        least, most = compute_bounds_on_expr(complement)
        for name, sign, bound, reach in (("lower", 1, lower, most), ("upper", -1, upper, least)):
            if bound is not None and sign * number(bound) > -tolerances.INFINITY:
                pair = VarList(bounds=(0, None))
                block.add_component(name, pair)
                block.row.add(pair.add() == sign * (body - bound))
                complement = complement - sign * pair.add()
                pair[2].setub(None if reach is None else max(0, sign * reach))
                block.add_component(f"{name}_set", SOSConstraint(var=pair, sos=1))
        block.row.add((0, complement, 0))
    return block


def _standard_form(condition: Any) -> tuple[_Bounded, Any]:
    """The bounded expression g, and its complement f. That is None beside an equation, as Pyomo then ignores it."""
    sides = [_bounded(condition, argument) for argument in condition._args]
    for argument, side in zip(condition._args, sides, strict=True):
        if isinstance(argument, EqualityExpression):
            return side, None
    counts = [(lower is not None) + (upper is not None) for lower, _, upper in sides]
    if sum(counts) != 2:
        raise BilevelError(
            f"{condition.name} has {sum(counts)} bounds, and a Complementarity needs two. Write complements(x >= 0, "
            "f >= 0), or complements(inequality(lower, x, upper), f), or complements(f == 0, x) for a free x."
        )
    if counts[0] != 1:
        return sides[counts.index(2)], sides[counts.index(0)][1]
    # A lone variable is the better g, as its pair is then about a bound.
    first, second = sorted(sides, key=lambda side: not getattr(side[1], "is_variable_type", bool)())
    return _as_lower_bound(first), _slack(second)


def _bounded(condition: Any, argument: Any) -> _Bounded:
    if isinstance(argument, RangedExpression):
        return tuple(argument.args)
    if isinstance(argument, EqualityExpression):
        return 0, argument.arg(0) - argument.arg(1), 0
    if isinstance(argument, InequalityExpression):
        less, more = argument.args
        if _is_constant(less):
            return less, more, None
        return (None, less, more) if _is_constant(more) else (0, more - less, None)
    if type(argument) not in native_numeric_types and not getattr(argument, "is_numeric_type", bool)():
        raise BilevelError(
            f"{condition.name} has the side {argument}, which is no expression, inequality or equation. "
            "If that side holds no variable, state the other as a Constraint."
        )
    return None, argument, None


def _is_constant(expression: Any) -> bool:
    return type(expression) in native_numeric_types or not expression.is_potentially_variable()


def _slack(side: _Bounded) -> Any:
    lower, body, upper = side
    return upper - body if lower is None else body - lower


def _as_lower_bound(side: _Bounded) -> _Bounded:
    """So that its dual is not negative."""
    return (0, _slack(side), None) if side[0] is None else side
