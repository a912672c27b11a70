"""The inner layer of the fuzzy study: the batteries' power in one hour, for a whole batch of plans.

It maximises the fuzzy score of loss, reverse flow and voltage deviation, whose extremes it first finds one by one.
In these few variables the power flow is very nearly quadratic. So a handful of flows give a model of it, and a pattern
search with a shrinking step tries a thousand points on that. The exact power flow then checks the constraints.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cache, cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from formulations.feeder.day import ROUNDING, Day
from formulations.feeder.fuzzy.membership import score
from formulations.feeder.plans import Reals
from networks.radial import Complex

_CLOUD = 64
_ROUNDS_FOR_EXTREMES, _ROUNDS_FOR_SCORE = 8, 11
_FIRST_STEP, _SHRINK = 0.4, 0.6  # as shares of the widest battery's range
_MARGIN = 2e-6  # by which a corrected model errs on the safe side
_CORRECTIONS, _CORRECTING_STEP = 3, 0.05
_REFITS = 6
_INFEASIBLE = 1e12  # an infeasible point's merit is this times (1 + its violation)
_TINY = 1e-30
_SENSES = np.array([1.0, -1.0])
Merit = Callable[[Reals], Reals]


@dataclass(frozen=True, eq=False)
class Hour:
    """One hour's dispatch problem. Each array's first axis is the plan, and power is positive toward the grid."""

    net_kva: Complex
    places: NDArray[np.intp]
    low_kw: Reals
    high_kw: Reals
    pv_kw: Reals
    """The upper bound on the batteries' total charging power."""
    most_kw: Reals
    """The upper bound on their total output. If it is negative, they must charge at least that much."""

    def __getitem__(self, plans: NDArray[np.bool_]) -> "Hour":
        return Hour(*(getattr(self, field.name)[plans] for field in fields(self)))

    @cached_property
    def rest_kw(self) -> Reals:
        """Return the feasible power that is nearest to zero."""
        return self.allowed(np.zeros_like(self.low_kw)[..., None])[..., 0]

    def samples(self) -> Reals:
        """Return trial points from all over the batteries' ranges."""
        spread = self.low_kw[..., None] + (self.high_kw - self.low_kw)[..., None] * _unit_samples(self.low_kw.shape[1])
        return self.allowed(np.concatenate([self.rest_kw[..., None], spread], axis=2))

    def allowed(self, trials: Reals) -> Reals:
        """Move trial points, indexed by plan, slot and trial, inside the batteries' bounds."""
        trials = np.minimum(np.maximum(trials, self.low_kw[..., None]), self.high_kw[..., None])
        spare = trials - self.low_kw[..., None]
        over = np.maximum(trials.sum(axis=1, keepdims=True) - self.most_kw[:, None, None], 0)
        trials -= spare * np.minimum(over / np.maximum(spare.sum(axis=1, keepdims=True), _TINY), 1)
        charge = np.minimum(trials, 0)
        taken, pv_kw = -charge.sum(axis=1, keepdims=True), self.pv_kw[:, None, None]
        return np.asarray(trials - charge * (np.maximum(taken - pv_kw, 0) / np.maximum(taken, _TINY)))


def best_power_kw(day: Day, hour: Hour) -> tuple[Reals, NDArray[np.bool_]]:
    """Return the best power by plan and slot, and whether it is feasible. If none is, return the least infeasible."""
    model, plans, cloud = _Surrogate(day, hour), len(hour.places), hour.samples()

    def each_alone(figures: Reals) -> Reals:
        """Six goals: the least and the most of each figure. Each has its own trials, or all have the same."""
        own = np.broadcast_to(figures, (4, plans, 6, figures.shape[-1]))
        merits = np.stack([own[goal // 2, :, goal] * _SENSES[goal % 2] for goal in range(6)], axis=1)
        return _penalised(merits, own[3])

    ends = _searched(model, cloud, each_alone, _ROUNDS_FOR_EXTREMES)
    reached = _objectives(model.figures(ends))
    best, worst = (extreme(axis=-1)[..., None, None] for extreme in (reached.min, reached.max))

    def together(figures: Reals) -> Reals:
        return _penalised(-score(_objectives(figures), best, worst), figures[3])

    return _confirmed(model, np.concatenate([cloud, ends], axis=2), together)


def nearest_power_kw(day: Day, hour: Hour, aim_kw: Reals) -> tuple[Reals, NDArray[np.bool_]]:
    """Like `best_power_kw`, but return the feasible power whose import is nearest to that of `aim_kw`."""
    model = _Surrogate(day, hour)
    aim = model.figures(aim_kw[..., None])[1, ..., None]
    return _confirmed(model, hour.samples(), lambda figures: _penalised(np.abs(figures[1] - aim), figures[3]))


def _confirmed(model: "_Surrogate", starts: Reals, merit: Merit) -> tuple[Reals, NDArray[np.bool_]]:
    chosen = _searched(model, starts, merit, _ROUNDS_FOR_SCORE)
    for left in reversed(range(_CORRECTIONS + 1)):
        held, misled = model.correct(chosen)
        if not (left and misled.any()):
            break
        again = _searched(model, chosen, merit, _ROUNDS_FOR_SCORE, _CORRECTING_STEP)
        chosen = np.where(misled[:, None, None], again, chosen)
    return chosen[..., 0], held


def _objectives(figures: Reals) -> Reals:
    """The search follows the import itself, which still has a slope where nothing flows upstream."""
    return np.stack([figures[0], np.maximum(-figures[1], 0), figures[2]])


def _penalised(merits: Reals, violation: Reals) -> Reals:
    return np.where(violation > ROUNDING, _INFEASIBLE * (1 + violation), merits)


def _searched(model: "_Surrogate", starts: Reals, merit: Merit, rounds: int, step: float = _FIRST_STEP) -> Reals:
    """Run the pattern search, and return the best point by plan, slot and goal. It minimises `merit`."""
    hour, (plans, slots, _) = model.hour, starts.shape
    best = np.take_along_axis(starts, merit(model.figures(starts)[:, :, None]).argmin(axis=-1)[:, None], axis=2)
    reach, goals = (hour.high_kw - hour.low_kw).max(axis=1)[:, None, None, None], best.shape[-1]
    for number in range(rounds):
        moves = step * _SHRINK**number * _pattern(slots, number, richer=goals == 1)[:, None]
        trials = hour.allowed((best[..., None] + reach * moves).reshape(plans, slots, -1))
        winners = merit(model.figures(trials).reshape(4, plans, goals, -1)).argmin(axis=-1)
        best = np.take_along_axis(trials, (winners + moves.shape[-1] * np.arange(goals))[:, None], axis=2)
    return best


@cache
def _unit_samples(slots: int) -> Reals:
    """Return sample points as shares of each range: the corners, where the worst values lie, and points between."""
    random = np.random.default_rng(0)
    few = 2**slots <= _CLOUD
    corners = np.array(list(product((0, 1), repeat=slots))).T if few else random.integers(0, 2, (slots, _CLOUD))
    return np.hstack([np.zeros((slots, 1)), np.ones((slots, 1)), corners, random.random((slots, _CLOUD))])


@cache
def _pattern(slots: int, number: int, richer: bool) -> Reals:
    """Return the search directions: none, one battery alone, a transfer, and oblique ones along voltage bounds."""
    axes = np.eye(slots)
    exchanges = axes - np.roll(axes, 1 + number % max(1, slots - 1), axis=0)
    oblique = np.random.default_rng(number).normal(size=(slots, slots * (4 if richer else 1))) / slots**0.5
    moves = np.hstack([axes, exchanges, oblique])
    return np.hstack([np.zeros((slots, 1)), moves, -moves])


class _Surrogate:
    """A quadratic surrogate, in the batteries' power, of loss, import, voltages and squared branch loadings."""

    def __init__(self, day: Day, hour: Hour) -> None:
        self.hour, self._day, slots = hour, day, hour.low_kw.shape[1]
        self._rest, self._pairs = hour.rest_kw[..., None], np.triu_indices(slots)
        self._rated = np.flatnonzero(np.isfinite(day.feeder.limit_kva))
        down, up = hour.low_kw - hour.rest_kw, hour.high_kw - hour.rest_kw
        reach, axes = np.where(up > -down, up, down)[..., None], np.eye(slots)
        design = np.hstack([np.zeros((slots, 1)), axes / 2, (axes[:, self._pairs[0]] + axes[:, self._pairs[1]]) / 2])
        for _ in range(_REFITS):  # on a smaller range, where a flow at the edge of this one does not converge
            values = self._flows(self._rest + reach * design)
            lost = np.isnan(values).any(axis=(1, 2), keepdims=True)
            if not lost.any():
                break
            reach = np.where(lost, reach / 4, reach)
        self._per_kw = np.divide(1, reach, out=np.zeros_like(reach), where=reach != 0)
        self._weights = np.where(lost, 0.0, values) @ np.linalg.inv(self._terms(design[None])[0])

    def figures(self, trials: Reals) -> Reals:
        """Return the loss, import, voltage deviation and worst relative violation, each by plan and trial."""
        return self._summed(self._weights @ self._terms((trials - self._rest) * self._per_kw))

    def correct(self, points: Reals) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Correct the surrogate at one point a plan.

        Return whether the point is feasible, and whether it only seemed so.
        """
        modelled, true = self._weights @ self._terms((points - self._rest) * self._per_kw), self._flows(points)
        violation = self._summed(true.copy())[3, :, 0]
        misled = (self._summed(modelled.copy())[3, :, 0] <= ROUNDING) & (violation > ROUNDING)
        error = (true - modelled)[misled, :, 0]
        self._weights[misled, :, 0] += error + _MARGIN * np.sign(error) * (np.abs(error) > ROUNDING)
        return violation <= ROUNDING, misled

    def _flows(self, trials: Reals) -> Reals:
        """Return exact power flows by plan, quantity and trial. Voltages are differences from the source's."""
        feeder = self._day.feeder
        flow = self._day.flow(self.hour.net_kva[:, None], self.hour.places, trials.swapaxes(1, 2))
        powers = np.stack([flow.loss_kva.real, flow.import_kva.real], axis=-1)
        loading = (flow.branch_kva[..., self._rated] / feeder.limit_kva[self._rated]) ** 2
        return np.concatenate([powers, np.abs(flow.voltage_pu) - feeder.source_pu, loading], axis=-1).swapaxes(1, 2)

    def _terms(self, shares: Reals) -> Reals:
        products = shares[:, self._pairs[0]] * shares[:, self._pairs[1]]
        return np.concatenate([np.ones_like(shares[:, :1]), shares, products], axis=1)

    def _summed(self, values: Reals) -> Reals:
        """Reduce the modelled quantities to the four results of `figures`. This overwrites `values`."""
        day, last = self._day, 2 + len(self._day.feeder.buses)
        voltages, offset = values[:, 2:last], day.feeder.source_pu - 1
        violation = np.maximum(voltages.max(axis=1) + offset, -offset - voltages.min(axis=1)) / day.band_pu - 1
        if len(self._rated):
            violation = np.maximum(violation, values[:, last:].max(axis=1) - 1)
        return np.stack([values[:, 0], values[:, 1], np.abs(voltages, out=voltages).sum(axis=1), violation])
