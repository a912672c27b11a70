"""Peak shaving and valley filling: a bound on the batteries' total power in each hour.

No objective of a single hour pays for charging, so without this a battery would mostly stand idle, and spend what it
holds in the first peak hour. In each hour, water-filling flattens the net demand of the rest of the day.
"""

import numpy as np
from numpy.typing import NDArray

from formulations.feeder.plans import Reals


def most_output_kw(
    net_kw: Reals,
    peaks: NDArray[np.bool_],
    charge_kw: Reals,
    discharge_kw: Reals,
    stored_kwh: Reals,
    room_kwh: Reals,
    efficiency: float,
) -> Reals:
    """Return each plan's output in the first of the remaining hours: positive at a peak, and negative to charge.

    The first four arguments are by plan and hour: net demand, whether it is a peak, and the two power bounds.
    """
    net, (take, give) = net_kw[:, None], ((~peaks * charge_kw)[:, None], (peaks * discharge_kw)[:, None])
    corners = np.sort(np.concatenate([net, net + take - give], axis=2), axis=2).swapaxes(1, 2)
    levels = corners[..., 0]
    filled = efficiency * np.clip(corners - net, 0, take).sum(axis=2)
    shaved = np.clip(net - corners, 0, give).sum(axis=2) / efficiency
    empty = _level(levels, stored_kwh[:, None] - shaved)
    full, flat = _level(levels, filled - room_kwh[:, None]), _level(levels, stored_kwh[:, None] + filled - shaved)
    now = net_kw[:, 0]
    return np.clip(now - empty, 0, give[:, 0, 0]) - np.clip(np.minimum(full, flat) - now, 0, take[:, 0, 0])


def _level(levels: Reals, surplus: Reals) -> Reals:
    """Return the level at which an increasing piecewise-linear surplus is 0, or else the nearer end of its range."""
    above = np.clip((surplus < 0).sum(axis=1, keepdims=True), 1, levels.shape[1] - 1)
    (low, high), (short, over) = (
        [np.take_along_axis(each, place, axis=1)[:, 0] for place in (above - 1, above)] for each in (levels, surplus)
    )
    share = np.divide(-short, over - short, out=1.0 * (short < 0), where=over > short)
    return np.asarray(low + np.clip(share, 0, 1) * (high - low))
