"""Rescales a program so that solvers' absolute tolerances mean the same whatever the user's units.

Row and column factors bring the coefficients near 1, and bounds and right-hand sides near one
typical size, in the manner of Curtis and Reid (1972). The fit is reweighted toward least absolute
deviation, so that one huge bound does not drag the rest. Factors are powers of two: nothing is rounded.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from bilevel import tolerances
from bilevel.algebra.function import Atom, Function, Vector
from bilevel.algebra.program import Program

_TYPICAL_SIZE = 4.0  # log2 of what bounds and right-hand sides are brought toward
_BOUND_WEIGHT = 0.25  # a bound says less about a column's size than a row does: it may be a mere safeguard
_REWEIGHTINGS = 6
_COST_WEIGHT = 0.02  # a cost decides a column's size only where nothing else does
_LARGEST_COST, _SMALLEST_COST, _LARGEST_COST_EVER = (0.0, 16.0), -10.0, 26.0  # log2


@dataclass(frozen=True)
class Scaling:
    """An original value is the scaled one times its factor."""

    columns: Vector
    objective: float


def balance(program: Program) -> tuple[Program, Scaling]:
    """The scaled program, and the factors that map its answers back."""
    row_factors, factors = _fit(program)
    changed = {j: Function.column(j, factors.item(j)) for j in np.flatnonzero(factors != 1).tolist()}
    cost, nonlinear_cost = program.cost * factors, program.nonlinear_cost.substitute(changed)
    unit = _cost_unit(np.abs(np.concatenate([cost[cost != 0], list(nonlinear_cost.terms.values())])))
    scaled = replace(
        program,
        lower=program.lower / factors,
        upper=program.upper / factors,
        matrix=sparse.csr_array(sparse.diags_array(row_factors) @ program.matrix @ sparse.diags_array(factors)),
        row_lower=program.row_lower * row_factors,
        row_upper=program.row_upper * row_factors,
        cost=cost / unit,
        offset=program.offset / unit,
        nonlinear_cost=nonlinear_cost * (1 / unit),
        nonlinear_rows={
            row: function.substitute(changed) * row_factors.item(row)
            for row, function in program.nonlinear_rows.items()
        },
    )
    return scaled, Scaling(factors, unit)


def _cost_unit(costs: Vector) -> float:
    """The objective keeps the user's units unless its costs would be too large, or lost in a tolerance."""
    if not len(costs):
        return 1.0
    smallest, largest = np.floor(np.log2([costs.min(), costs.max()]))
    comfortable = min(largest - np.clip(largest, *_LARGEST_COST), smallest - _SMALLEST_COST)
    return float(2.0 ** max(comfortable, largest - _LARGEST_COST_EVER))


def _fit(program: Program) -> tuple[Vector, Vector]:
    """Row and column factors. Each equation of the fit wants a sum of exponents to equal a target."""
    height = program.height + 1  # the objective counts as a last row
    size = height + program.width
    pinned = program.integer.copy()
    blocks, targets, weights = [], [], []

    def want(target: Vector, weight: float, *unknowns: np.ndarray) -> None:
        places = np.tile(np.arange(len(target)), len(unknowns)), np.concatenate(unknowns)
        blocks.append(sparse.csr_array((np.ones(len(places[0])), places), shape=(len(target), size)))
        targets.append(target)
        weights.append(np.full(len(target), weight))

    entries = program.matrix.tocoo()
    nonzero = entries.data != 0
    want(-np.log2(np.abs(entries.data[nonzero])), 1.0, entries.row[nonzero], height + entries.col[nonzero])
    costly = np.flatnonzero(program.cost)
    want(-np.log2(np.abs(program.cost[costly])), _COST_WEIGHT, np.full(len(costly), height - 1), height + costly)
    rows, sizes = _sizes(program.row_lower, program.row_upper)
    want(_TYPICAL_SIZE - sizes, 1.0, rows)
    columns, sizes = _sizes(program.lower, program.upper)
    want(sizes - _TYPICAL_SIZE, _BOUND_WEIGHT, height + columns)
    products: dict[int, list[tuple[float, ...]]] = {}
    for row, function in [(-1, program.nonlinear_cost), *program.nonlinear_rows.items()]:
        for monomial, value in function.terms.items():
            plain = [height + factor for factor in monomial if not isinstance(factor, Atom)]
            for factor in monomial:
                if isinstance(factor, Atom):  # exp(x) has a scale of its own, so x keeps its units
                    pinned[list(factor.columns)] = True
            if row >= 0:
                products.setdefault(len(plain), []).append((-np.log2(abs(value)), row, *plain))
    for table in map(np.array, products.values()):
        want(table[:, 0], 1.0, *table[:, 1:].T.astype(np.intp))

    movable = sparse.diags_array(np.concatenate([np.ones(height), ~pinned]))
    system, target, weight = sparse.vstack(blocks) @ movable, np.concatenate(targets), np.concatenate(weights)
    exponents, trust = np.zeros(size), weight
    for _ in range(_REWEIGHTINGS):
        normal = system.T @ sparse.diags_array(trust) @ system + 1e-9 * sparse.eye_array(size)
        jacobi = sparse.diags_array(1 / normal.diagonal())
        exponents = cg(normal, system.T @ (trust * target), exponents, rtol=1e-5, maxiter=300, M=jacobi)[0]
        trust = weight / np.maximum(1.0, np.abs(system @ exponents - target))
    factors = 2.0 ** np.round(exponents)
    return factors[: height - 1], factors[height:]


def _sizes(lower: Vector, upper: Vector) -> tuple[np.ndarray, Vector]:
    """Where there is a finite, nonzero bound, and log2 of the largest such."""
    bounds = np.abs(np.stack([lower, upper]))
    largest = np.where(np.isfinite(bounds), bounds, 0.0).max(axis=0)
    places = np.flatnonzero(largest > tolerances.NOISE)
    return places, np.log2(largest[places])
