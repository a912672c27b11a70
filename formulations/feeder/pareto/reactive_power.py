"""The batteries' reactive power in each hour: the nearest to a wanted output that holds the voltage band.

Where nothing is wanted, that is the least sum of squares. Voltages are linearised by the power flow itself, the nearest
point is found by least-distance programming (Lawson and Hanson, 1974), and both are repeated until they converge.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from formulations.feeder.day import ROUNDING, Day
from formulations.feeder.plans import Fleet, Reals
from networks.radial import Complex

_MARGIN_PU = 2e-7  # inside the band, so that any other power flow finds it held too
_PROBE_PU = 1e-4  # roughly how far a probe moves a voltage
_MOST_ROUNDS = 20
_SETTLED = 1e-3  # a step this share of the whole leaves an error of about its square
_DEAF = 1e-5  # as a share of the band, at full output
_FLAT = 1e-9  # as a share of the band
_PRICE_OF_VIOLATION = 1e3


def holding_band(day: Day, net_kva: Complex, batteries: Fleet, p_kw: Reals, wanted: Reals, max_kvar: float) -> Reals:
    """Return the reactive power by plan, hour and slot. If the band cannot be held, minimise the worst violation."""
    q_kvar = wanted.copy()
    voltage = np.abs(day.flow(net_kva, batteries.places, p_kw + 1j * q_kvar).voltage_pu)
    plans, hours = np.nonzero(~_held(voltage, day) & batteries.kw.any(axis=1, keepdims=True) & (max_kvar > 0))
    voltage, slots = voltage[plans, hours], p_kw.shape[-1]
    slopes, moving = np.zeros((*voltage.shape, slots)), np.ones(len(plans), dtype=bool)
    probe = _PROBE_PU * min(max_kvar, day.scale_kw) / day.band_pu

    def voltages(rows: NDArray[np.bool_] | slice, changes: Reals) -> Reals:
        at = plans[rows], hours[rows]
        output = (p_kw[at] + 1j * q_kvar[at])[:, None] + 1j * changes
        return np.abs(day.flow(net_kva[at][:, None], batteries.places[at[0]], output).voltage_pu)

    for _ in range(_MOST_ROUNDS):
        slopes[moving] = (voltages(moving, probe * np.eye(slots)) - voltage[moving, None]).swapaxes(1, 2) / probe
        slopes *= batteries.kw[plans, None] > 0
        alive = np.isfinite(slopes).all(axis=(1, 2))
        plans, hours, voltage, slopes = plans[alive], hours[alive], voltage[alive], slopes[alive]
        if not len(plans):
            break
        now, aim = q_kvar[plans, hours], wanted[plans, hours]
        at_aim = voltage + np.einsum("rbs,rs->rb", slopes, aim - now)
        shares, possible = _nearest(at_aim, slopes * max_kvar, aim / max_kvar, day.band_pu - _MARGIN_PU)
        q_kvar[plans, hours] = new = np.clip(aim + shares * max_kvar, -max_kvar, max_kvar)
        voltage = voltages(slice(None), np.zeros((1, slots)))[:, 0]
        moving = np.abs(new - now).max(axis=1) > _SETTLED * np.abs(new - aim).max(axis=1)
        again = moving | (possible & ~_held(np.where(_responsive(slopes * max_kvar / day.band_pu), voltage, 1.0), day))
        plans, hours, voltage, slopes, moving = (each[again] for each in (plans, hours, voltage, slopes, moving))
    return q_kvar


def _held(voltage: Reals, day: Day) -> NDArray[np.bool_]:
    return np.asarray(np.abs(voltage - 1).max(axis=-1) <= day.band_pu * (1 + ROUNDING))


def _responsive(slopes: Reals) -> NDArray[np.bool_]:
    """The source's voltage is beyond the batteries' reach, and so is that of any lateral of its own."""
    return np.asarray(np.abs(slopes).max(axis=-1) > _DEAF)


def _nearest(voltage: Reals, slopes: Reals, start: Reals, band_pu: float) -> tuple[Reals, NDArray[np.bool_]]:
    """For each row, the shortest step from `start` within ±1 that holds the linear voltages, and whether one does."""
    count, buses, slots = slopes.shape
    voltage = np.where(_responsive(slopes / band_pu), voltage, 1.0)
    box = np.broadcast_to(np.eye(slots), (count, slots, slots))
    normals = np.concatenate([slopes / band_pu, -slopes / band_pu, box, -box], axis=1)
    sides = np.concatenate([(1 - voltage) / band_pu - 1, (voltage - 1) / band_pu - 1, -1 - start, start - 1], axis=1)
    # Most often one bus decides, and the step to its limit holds all the others.
    lengths, rows = np.maximum((normals**2).sum(axis=2), _FLAT**2), np.arange(count)
    worst = (sides / np.sqrt(lengths)).argmax(axis=1)
    steps = normals[rows, worst] * (np.maximum(sides, 0) / lengths)[rows, worst, None]
    possible = (np.einsum("rcs,rs->rc", normals, steps) >= sides - _FLAT).all(axis=1)
    violation = np.repeat([1 / _PRICE_OF_VIOLATION, 0.0], [2 * buses, 2 * slots])
    for row in np.flatnonzero(~possible):
        step = _least_distance(np.vstack([normals[row].T, sides[row]]), longest=2 * slots**0.5)
        possible[row] = step is not None
        if step is None:
            step = _least_distance(
                np.vstack([normals[row].T, violation, sides[row]]), longest=1e3 * _PRICE_OF_VIOLATION
            )
        steps[row] = 0.0 if step is None else step[:slots]
    return steps, possible


def _least_distance(system: Reals, longest: float) -> Reals | None:
    """The shortest x with `system[:-1].T @ x >= system[-1]`, unless that is over `longest` or there is none."""
    target = np.zeros(len(system))
    target[-1] = 1.0
    try:
        residual = system @ nnls(system, target)[0] - target
    except RuntimeError:  # it did not converge
        return None
    return residual[:-1] / -residual[-1] if -residual[-1] * (1 + longest**2) > 0.5 else None
