"""`dual` and `price`: a follower's shadow prices, as expressions for the leader to use.

Both are placeholders that live beside their constraint. They have a component type of their own, so a
loop over the model's variables does not meet them. What they stand for is worked out at each
solve, so they stay right when a constraint or an objective's sense is changed later.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from pyomo.core import Any as AnyIndex
from pyomo.core import Constraint, Objective, Var
from pyomo.core.base.var import IndexedVar, ScalarVar
from pyomo.core.expr.visitor import identify_variables

from bilevel.algebra.function import Function
from bilevel.errors import BilevelError
from bilevel.modeling.expressions import Translator, number
from bilevel.modeling.follower import FollowerData, follower_of
from bilevel.modeling.size_limits import Untranslatable, check_size


class Dual:
    """The component type of the duals of `constraint`, which for reduced costs is a variable."""

    constraint: Any


class Price:
    """The component type of prices. `sources` maps each index to its constraint and variable."""

    sources: dict[tuple[str, str], tuple[Any, Any]]


class ScalarDual(ScalarVar, Dual):
    pass


class IndexedDual(IndexedVar, Dual):
    def _getitem_when_not_present(self, index: Any) -> Any:
        if index not in self.constraint:
            raise BilevelError(f"{self.constraint.name} has no constraint {index!r} (skipped?), so it has no dual.")
        placeholder = super()._getitem_when_not_present(index)
        placeholder.value = _solved_dual(self.constraint[index])
        return placeholder


class IndexedPrice(IndexedVar, Price):
    pass


def dual(constraint: Any) -> Any:
    """The dual of a follower's constraint, or the reduced cost of its variable, as an expression indexed alike.

    Its sign is that of Pyomo's `dual` suffix: the change of the follower's optimal objective per
    unit of the constraint's bound, in the form in which Pyomo stores the constraint. `price` does not depend on
    that form. A reduced cost is that change per unit of the variable's active bound.
    After a solve, `pyomo.environ.value` gives its value.
    """
    for variable in getattr(_owner(constraint, "dual"), "_solved_integers", ()):
        if variable.is_integer() and not variable.fixed:
            raise no_duals(constraint, variable)
    component = constraint.parent_component()
    block, name = component.parent_block(), f"_dual_{component.local_name}"
    duals = block.component(name)
    if duals is None or duals.constraint is not component:
        block.del_component(name)
        if component.is_indexed():
            duals = IndexedDual(component.index_set(), dense=False, ctype=Dual)
        else:
            duals = ScalarDual(ctype=Dual)
        duals.constraint = component
        block.add_component(name, duals)
        if not component.is_indexed():
            duals.value = _solved_dual(component)
    if not component.is_indexed():
        return duals
    if constraint is not component:
        return duals[constraint.index()]
    for index in component:
        duals[index]  # an entry is made when first asked for
    return duals


def price(constraint: Any, *, of: Any) -> Any:
    """What one unit of the variable `of` earns in a follower's constraint, as an expression.

    It is the dual times the variable's coefficient, negated where the follower maximises, and so is
    the same however the constraint is arranged or scaled. An indexed constraint gives a dictionary with its
    indices, and `of` is then one variable or is indexed alike.
    """
    follower = _owner(constraint, "price")
    if getattr(of, "ctype", None) is not Var:
        raise BilevelError(
            f"The price in {constraint.name} must be that of a variable, and {of} is not one. "
            "Name a variable that appears in the constraint."
        )
    if of.is_indexed() and not (constraint.is_indexed() and all(index in of for index in constraint)):
        raise BilevelError(
            f"{of.name} is not indexed like {constraint.name}. Take one constraint and one variable at a time, "
            "as in price(m.market.balance[bus, hour], of=m.sold[hour])."
        )
    if constraint.is_indexed():
        return {i: price(row, of=of[i] if of.is_indexed() else of) for i, row in constraint.items()}
    check_size(constraint)
    if not any(variable is of for variable in identify_variables(constraint.body)):
        raise BilevelError(
            f"{of.name} does not appear in {constraint.name}, so it has no price there. "
            "Name a variable that appears in the constraint."
        )
    dual(constraint)
    prices = follower.component("_price")
    if prices is None:
        prices = IndexedPrice(AnyIndex, dense=False, ctype=Price)
        prices.sources = {}
        follower.add_component("_price", prices)
    key = constraint.getname(fully_qualified=True, relative_to=follower), of.name
    while not _same(prices.sources.setdefault(key, (constraint, of)), (constraint, of)):
        key = key[0] + "'", key[1]  # a replaced component has had this name
    _update_price(prices[key])
    return prices[key]


def no_duals(constraint: Any, integer: Any) -> BilevelError:
    """The refusal of a dual in a follower that has this integer variable."""
    return BilevelError(
        f"{constraint.name} has no dual or price: {integer.name} is an integer, and so its follower has none. "
        'Relax or fix the follower\'s integers, or declare it with Follower(pricing="fixed"): the continuous rest then '
        "has prices at the optimal integers."
    )


def row_of(placeholder: Any) -> Any:
    """The constraint of a dual or price; None if it has been deleted."""
    component = placeholder.parent_component()
    if component.ctype is Price:
        return component.sources[placeholder.index()][0]
    constraint, index = component.constraint, placeholder.index()
    return constraint[index] if index in constraint else None  # noqa: SIM401 (Pyomo has no get)


def price_per_dual(placeholder: Any, variable: Callable[[Any], Function]) -> Function:
    """The factor from a dual to its price, in the model as it stands now. `variable` is as for `Translator`."""
    row, priced = placeholder.parent_component().sources[placeholder.index()]
    objectives = _owner(row, "price").component_data_objects(Objective, active=True)
    sign = 1 if all(objective.is_minimizing() for objective in objectives) else -1
    free = -1  # a column of its own, as the priced variable may be fixed
    body = Translator(lambda each: Function.column(free) if each is priced else variable(each)).translate(row.body)
    return body.gradient({free}).get(free, Function()).substitute({free: variable(priced)}) * sign


def load_duals(follower: FollowerData, duals: list[tuple[Any, float]], prices: Mapping[int, float] = {}) -> None:
    """Keep a solve's duals with their follower, and give its placeholders their values. Some `prices` are known."""
    follower._solved_duals.clear()
    follower._solved_duals.update(duals)
    for placeholder in follower.component_data_objects(Dual):
        row = row_of(placeholder)
        placeholder.value = None if row is None else follower._solved_duals.get(row)
    for placeholder in follower.component_data_objects(Price):
        if math.isnan(known := prices.get(id(placeholder), math.nan)):
            _update_price(placeholder)
        else:
            placeholder.value = known + 0.0


def _update_price(placeholder: Any) -> None:
    placeholder.value = None
    row = row_of(placeholder)
    if (solved := _solved_dual(row)) is not None:
        with suppress(Untranslatable, ArithmeticError, ValueError):  # a variable of the constraint has no value
            factor = price_per_dual(placeholder, lambda variable: Function.number(number(variable)))
            placeholder.value = solved * factor.constant + 0.0


def _solved_dual(row: Any) -> float | None:
    follower = follower_of(row)
    return None if follower is None else follower._solved_duals.get(row)


def _same(left: tuple[Any, Any], right: tuple[Any, Any]) -> bool:
    return left[0] is right[0] and left[1] is right[1]


def _owner(constraint: Any, wanted: str) -> FollowerData:
    ctype = getattr(constraint, "ctype", None)
    if ctype is not Constraint and not (wanted == "dual" and ctype is Var and follower_of(constraint) is not None):
        raise BilevelError(
            f"Only a Constraint has a {wanted}, and {constraint} is not one. "
            "For a reduced cost, give bilevel.dual a variable that is declared in a Follower."
        )
    follower = follower_of(constraint)
    if follower is None:
        raise BilevelError(
            f"{constraint.name} is not inside a Follower, so it has no {wanted}. "
            "Declare the constraint on a bilevel.Follower block first."
        )
    if not constraint.is_indexed() and constraint.index() not in constraint.parent_component():
        raise BilevelError(f"{constraint.name} is empty (skipped?), so it has no {wanted}.")
    return follower
