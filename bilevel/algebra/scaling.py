"""Rescales a program so that solvers' absolute tolerances mean the same whatever the user's units.

Row and column factors bring the coefficients near 1, and bounds and right-hand sides near one
typical size, in the manner of Curtis and Reid (1972). The fit is reweighted toward least absolute
deviation, so that one huge bound does not drag the rest. Factors are powers of two: nothing is rounded.

A power's base has a unit too, as (u·z)ᵖ = uᵖ·zᵖ. Columns inside powers keep the user's units unless those
are far off, and columns inside any other atom always do: exp(x) has a scale of its own.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, spsolve

from bilevel import tolerances
from bilevel.algebra.function import Atom, Function, Monomial, Vector
from bilevel.algebra.program import Indices, Mask, Program

_TYPICAL_SIZE = 4.0  # log2 of what bounds and right-hand sides are brought toward
_BOUND_WEIGHT = 0.25  # a bound says less about a column's size than a row does: it may be a mere safeguard
_REWEIGHTINGS = 6
_HALF_WEIGHT_SIZE = 10.0  # log2 of a bound that gets half the weight
_BIG_M = 14.0  # log2 of how far an integer's coefficient must stand out to be a switch, which says nothing of size
_LARGEST_DIRECT = 2000  # unknowns of the fit, beyond which it is solved iteratively
_LARGEST_DENSE = 100  # and up to which sparse matrices cost more than they save, as for one hour of a market
_COST_WEIGHT = 0.002  # a cost decides a column's size only where nothing else does
_KEEP_WEIGHT = 0.3  # of the user's unit for a column inside a power: more than a bound alone can outweigh
_FAR_OFF = 5.0  # log2 of how far that unit must be off to be changed
_LARGEST_COST, _SMALLEST_COST, _LARGEST_COST_EVER = (0.0, 16.0), -10.0, 26.0  # log2


@dataclass(frozen=True)
class Scaling:
    """An original value is the scaled one times its factor."""

    columns: Vector
    objective: float
    rows: Vector
    """The same for the rows' bodies."""


def balance(program: Program) -> tuple[Program, Scaling]:
    """The scaled program, and the factors that map its solutions back."""
    row_factors, factors, bases = _fit(program)
    units = factors.tolist()
    cost, nonlinear_cost = program.cost * factors, _in_units(program.nonlinear_cost, units, bases, 1.0)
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
            row: _in_units(function, units, bases, row_factors.item(row))
            for row, function in program.nonlinear_rows.items()
        },
    )
    return scaled, Scaling(factors, unit, 1 / row_factors)


def _in_units(function: Function, units: Sequence[float], bases: Mapping[Atom, float], factor: float) -> Function:
    """`factor` times the function, where columns and the bases of some powers count in these units."""
    terms = []
    for monomial, value in function.terms.items():
        value = math.prod((units[j] for j in monomial if isinstance(j, int)), start=value * factor)
        if bases and (powers := [each for each in monomial if isinstance(each, Atom) and each in bases]):
            value *= math.prod(bases[atom] ** atom.exponent for atom in powers)
            new = [Atom(a.name, _in_units(a.argument, units, bases, 1 / bases[a]), a.exponent) for a in powers]
            monomial = tuple(sorted([*(each for each in monomial if each not in powers), *new], key=hash))
        terms.append((monomial, value))
    return Function.collect(terms) if bases else Function(dict(terms))


def _cost_unit(costs: Vector) -> float:
    """The objective keeps the user's units unless its costs would be too large, or lost in a tolerance."""
    if not len(costs):
        return 1.0
    smallest, largest = np.floor(np.log2([costs.min(), costs.max()]))
    comfortable = min(largest - np.clip(largest, *_LARGEST_COST), smallest - _SMALLEST_COST)
    return float(2.0 ** max(comfortable, largest - _LARGEST_COST_EVER))


def _fit(program: Program) -> tuple[Vector, Vector, dict[Atom, float]]:
    """Factors for rows, for columns, and for the bases of the powers whose columns may change units."""
    atoms = [atom for f in program.nonlinear_parts for atom in f.atoms()]
    inside, held = np.zeros(program.width, dtype=bool), program.integer.copy()
    inside[[j for atom in atoms for j in atom.columns]] = True
    held[[j for atom in atoms if atom.name != "power" for j in atom.columns]] = True
    if (free := inside & ~held).any():
        powers = list(dict.fromkeys(atom for atom in atoms if free[list(atom.columns)].any()))
        rows, columns, bases = _factors(program, held, powers)
        if (np.abs(np.log2(columns[free])) > _FAR_OFF).any():
            return rows, columns, dict(zip(powers, bases.tolist(), strict=True))
    return *_factors(program, held | inside, [])[:2], {}


def _factors(program: Program, held: Mask, powers: list[Atom]) -> tuple[Vector, Vector, Vector]:
    """The unknowns are their exponents: the rows', the objective's, the columns', then the bases'."""
    first, last = program.height + 1, program.height + 1 + program.width
    fit, bases = _LeastSquares(last + len(powers)), {atom: last + k for k, atom in enumerate(powers)}
    _add_linear_terms(fit, program, first)
    terms = ((row, 1.0, key, a) for row, body in program.nonlinear_rows.items() for key, a in body.terms.items())
    _add_terms(fit, terms, first, bases)
    if powers:
        _add_powers(fit, program, first, bases)
    fixed = np.concatenate([np.zeros(first, dtype=bool), held, np.zeros(len(powers), dtype=bool)])
    exponents = fit.solve(np.zeros(len(fixed)), fixed)
    # A column whose whole range fell below 1 would vanish in a tolerance, so that is not left to the fit.
    bounded, sizes = _sizes(program.lower, program.upper)
    ceilings = np.full(len(fixed), np.inf)
    ceilings[first + bounded] = np.where(np.isfinite(program.upper - program.lower)[bounded], np.floor(sizes), np.inf)
    if (over := ~fixed & (exponents > ceilings + 1)).any():
        refitted = fit.solve(np.where(over, ceilings, 0.0), fixed | over)
        exponents = np.minimum(refitted, np.where(fixed, 0, ceilings + 1))
    factors = 2.0 ** np.round(exponents)
    return factors[: program.height], factors[first:last], factors[last:]


def _add_linear_terms(fit: "_LeastSquares", program: Program, first: int) -> None:
    entries = program.matrix.tocoo()
    rows, columns, values = (each[entries.data != 0] for each in (entries.row, entries.col, entries.data))
    sizes, whole = np.log2(np.abs(values)), program.integer[columns]
    counts = np.bincount(rows[~whole], minlength=first)
    usual = np.bincount(rows[~whole], sizes[~whole], first) / np.maximum(counts, 1)  # each row's usual coefficient
    big_m = whole & (counts[rows] > 0) & (sizes - usual[rows] > _BIG_M)
    fit.add(-sizes[~big_m], 1.0, rows[~big_m], first + columns[~big_m])

    costly = np.flatnonzero(program.cost)
    fit.add(-np.log2(np.abs(program.cost[costly])), _COST_WEIGHT, np.full(len(costly), first - 1), first + costly)

    limited, sizes = _sizes(program.row_lower, program.row_upper)
    holds_m = np.isin(limited, rows[big_m])
    fit.add(_TYPICAL_SIZE - sizes, _bound_weights(sizes - usual[limited]) * ~holds_m, limited)

    bounded, sizes = _sizes(program.lower, program.upper)
    holds_m = (sizes > _BIG_M) & np.isin(bounded, columns[np.isin(rows, rows[big_m])])  # as a row's value does
    fit.add(sizes - _TYPICAL_SIZE, _BOUND_WEIGHT * _bound_weights(sizes) * ~holds_m, first + bounded)


def _add_powers(fit: "_LeastSquares", program: Program, first: int, bases: Mapping[Atom, int]) -> None:
    """The terms of each base should be near 1, and so should the costs of the columns inside."""
    inside = set[int]().union(*(atom.columns for atom in bases))
    terms = ((place, -1.0, key, a) for atom, place in bases.items() for key, a in atom.argument.terms.items())
    _add_terms(fit, terms, first, bases)
    cost = program.nonlinear_cost + Function({(j,): program.cost.item(j) for j in inside})
    terms = ((first - 1, 1.0, key, a) for key, a in cost.terms.items() if inside & Function({key: a}).columns())
    _add_terms(fit, terms, first, bases)
    fit.add(np.zeros(len(inside)), _KEEP_WEIGHT, first + np.array(sorted(inside), dtype=np.intp))


def _add_terms(
    fit: "_LeastSquares", terms: Iterator[tuple[int, float, Monomial, float]], first: int, bases: Mapping[Atom, int]
) -> None:
    """Each term comes with the unknown that scales its function, and the power to which it does."""
    targets: list[float] = []
    entries: list[tuple[int, int, float]] = []
    for number, (unknown, power, monomial, value) in enumerate(terms):
        targets.append(-math.log2(abs(value)))
        entries.append((number, unknown, power))
        for factor in monomial:
            if not isinstance(factor, Atom):
                entries.append((number, first + factor, 1.0))
            elif bases and factor in bases:
                entries.append((number, bases[factor], factor.exponent))
    if targets:
        fit.add_sums(np.array(targets), np.array(entries))


class _LeastSquares:
    """Weighted equations, each between a sum of exponents and a target."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._count = 0
        self._parts: list[tuple[Indices, Indices, Vector, Vector, Vector]] = []
        """Each entry's equation, unknown and coefficient, and then each equation's target and weight."""

    def add(self, targets: Vector, weights: Vector | float, *unknowns: Indices) -> None:
        equations = self._count + np.tile(np.arange(len(targets)), len(unknowns))
        weights = np.broadcast_to(weights, len(targets))
        self._parts.append((equations, np.concatenate(unknowns), np.ones(len(equations)), targets, weights))
        self._count += len(targets)

    def add_sums(self, targets: Vector, entries: Vector) -> None:
        """Each row of `entries` is an equation's number, an unknown, and its coefficient."""
        equations, unknowns = entries[:, :2].T.astype(np.intp)
        self._parts.append((self._count + equations, unknowns, entries[:, 2], targets, np.ones(len(targets))))
        self._count += len(targets)

    def solve(self, given: Vector, fixed: Mask) -> Vector:
        """The exponents that fit best, with the fixed ones as given."""
        equations, unknowns, values, targets, weight = map(np.concatenate, zip(*self._parts, strict=True))
        target = targets - np.bincount(equations, values * given[unknowns], self._count)
        system = sparse.csr_array((values * ~fixed[unknowns], (equations, unknowns)), shape=(self._count, self._size))
        system, transposed = (system, system.T.tocsr()) if self._size > _LARGEST_DENSE else (d := system.toarray(), d.T)
        exponents, trust = np.zeros(self._size), weight
        for _ in range(_REWEIGHTINGS):
            exponents = _least_squares(system, transposed, target, trust, exponents)
            trust = weight / np.maximum(1.0, np.abs(system @ exponents - target))
        return np.where(fixed, given, exponents)


def _least_squares(system: Any, transposed: Any, target: Vector, weights: Vector, start: Vector) -> Vector:
    """The system and its transpose are both dense, or both sparse by rows."""
    pull, size, ridge = transposed @ (weights * target), len(start), tolerances.SCALING_RIDGE
    if isinstance(system, np.ndarray):
        return np.linalg.solve(transposed * weights @ system + ridge * np.eye(size), pull)
    parts = transposed.data * weights[transposed.indices], transposed.indices, transposed.indptr
    normal = sparse.csr_array(parts, shape=transposed.shape) @ system
    if size <= _LARGEST_DIRECT:
        return spsolve(sparse.csc_array(normal + ridge * sparse.eye_array(size)), pull)
    scales = 1 / (normal.diagonal() + ridge)
    ridged = LinearOperator(normal.shape, lambda vector: normal @ vector + ridge * vector, dtype=float)
    diagonal = LinearOperator(normal.shape, lambda vector: scales * vector, dtype=float)
    return cg(ridged, pull, start, rtol=tolerances.SCALING_FIT, maxiter=300, M=diagonal)[0]


def _bound_weights(sizes: Vector) -> Vector:
    """The weight of a bound of this log2 size. A huge or tiny one is likelier a safeguard than a typical value."""
    weights = 1 / (1 + (sizes / _HALF_WEIGHT_SIZE) ** 4)
    return weights / max(weights.max(initial=0.0), 0.1)


def _sizes(lower: Vector, upper: Vector) -> tuple[Indices, Vector]:
    """Where there is a finite, nonzero bound, and log2 of the largest such."""
    bounds = np.abs(np.stack([lower, upper]))
    largest = np.where(np.isfinite(bounds), bounds, 0.0).max(axis=0)
    places = np.flatnonzero(largest > tolerances.NOISE)
    return places, np.log2(largest[places])
