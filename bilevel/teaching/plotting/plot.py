"""`plot`: from a Pyomo model to a Matplotlib figure."""

import math
from typing import TYPE_CHECKING, Any

from bilevel.errors import BilevelError, check_options
from bilevel.teaching.plotting.plane import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot(
    model: Any, *, ax: "Axes | None" = None, xlim: Interval | None = None, ylim: Interval | None = None, **unknown: Any
) -> "Figure":
    """Draw a model that has one variable at each level. The model is solved for this, and left unchanged.

    The figure shows the constraint region, the follower's reaction, the inducible region, the optimum, the
    pessimistic one if it differs, and the false optimum of the relaxation in which the follower does not optimise.

    Args:
        model: A Pyomo model with one `Follower`. Fixed variables do not count.
        ax: Axes to draw on. Without them the figure is new and unknown to pyplot: save it, or show it in a notebook.
        xlim: The range of the leader's variable to show. By default, one that holds every corner.
        ylim: The same for the follower's variable.
    """
    # Matplotlib is slow to import, and most programs never plot.
    from matplotlib.axes import Axes

    from bilevel.teaching.plotting.drawing import draw
    from bilevel.teaching.plotting.geometry import measure

    check_options(plot, unknown)
    if ax is not None and not isinstance(ax, Axes):
        raise BilevelError(f"ax is of type {type(ax).__name__}, but must be one Matplotlib Axes. Omit it for new ones.")
    return draw(measure(model, _limits("xlim", xlim), _limits("ylim", ylim)), ax)


def _limits(name: str, limits: Any) -> Interval | None:
    if limits is None:
        return None
    try:
        low, high = (limit + 0.0 for limit in limits)
        if -math.inf < low < high < math.inf:
            return float(low), float(high)
    except (TypeError, ValueError):
        pass
    raise BilevelError(f"{name} is {limits!r}, but must be two finite numbers, the lower first, such as (0, 10).")
