"""Where a solver's absolute tolerances can change the optimum of an exported model, which keeps the user's units."""

from collections.abc import Iterator

from bilevel import tolerances
from bilevel.reformulations.kkt import Conditions
from bilevel.reformulations.price_linearisation import duality_gap


def small_multipliers(conditions: Conditions) -> Iterator[str]:
    """A multiplier is about a cost over a coefficient. It, or a slack, may be too small to tell from zero."""
    for follower in conditions.followers:
        multipliers, sizes = {side.multiplier for side in follower.sides}, []
        for slope in follower.stationarity.values():
            costs = [abs(a) for key, a in slope.terms.items() if multipliers.isdisjoint(key)]
            coefficients = [abs(a) for key, a in slope.terms.items() if not multipliers.isdisjoint(key)]
            if costs:
                sizes.append((max(costs) / max(coefficients, default=1.0), follower.level.objective_source))
        for side in follower.pairs:
            sizes.append((max(map(abs, side.slack.terms.values()), default=1.0), side.source))
        size, source = min(sizes, key=lambda each: each[0], default=(1.0, None))
        if source is not None and size < tolerances.LOST_IN_EXPORT:
            yield (
                f"{source.name} has terms of about {size:.0e} a unit, which a solver may take for zero. Multiply it by "
                f"{1 / size:.0e}, or use bilevel.solve, which scales the model."
            )


def unbounded_products(conditions: Conditions) -> Iterator[str]:
    """In a strong-duality constraint, a huge multiplier times the error of another constraint can cancel a true gap."""
    for follower in conditions.followers:
        if not duality_gap(conditions, follower).is_linear:
            yield (
                f"The strong-duality constraint of {follower.level.block.name} is nonlinear and its multipliers have "
                "no bounds, so a solver can meet it by its tolerance alone, far from any true solution. Check the "
                'point with origin.load(), or use "kkt".'
            )
