"""Establishes that a function is convex in some of its columns, for every value of the others in a box.

The tests are sufficient, never necessary: the eigenvalues of a quadratic form, the composition rules
of disciplined convex programming (Grant, Boyd and Ye, 2006), and an interval enclosure of the Hessian.
"""

import math
from collections import defaultdict
from collections.abc import Container, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bilevel import tolerances
from bilevel.algebra.components import components
from bilevel.algebra.function import Atom, Function, Monomial, Vector
from bilevel.algebra.intervals import function_range

_LARGEST_HESSIAN = 8  # columns
_MOST_BOXES = 200


@dataclass(frozen=True)
class Curvature:
    """Judges functions of the columns `own`, where all columns lie between `lower` and `upper`."""

    own: Container[int]
    lower: Vector
    upper: Vector

    def is_convex(self, function: Function) -> bool:
        curved = self._curved(function)
        return self._by_rules(curved) or all(self._by_rules(p) or self._by_hessian(p) for p in self._parts(curved))

    def bends_down_at(self, function: Function, point: Vector) -> bool:
        """Whether this point shows that the function is not convex. Only small parts of it are tried."""
        curved = self._curved(function)
        parts = self._parts(curved) if curved.terms else ()
        return any(len(self._owned(p)) <= _LARGEST_HESSIAN and _bends_down(self._hessian(p), point) for p in parts)

    def _curved(self, function: Function) -> Function:
        return Function({key: a for key, a in function.terms.items() if Function({key: a}).degree(self.own) > 1})

    def _hessian(self, function: Function) -> list[list[Function]]:
        own, slopes = self._owned(function), function.gradient(self.own)
        bends = [slopes.get(j, Function()).gradient(self.own) for j in own]
        return [[row.get(j, Function()) for j in own] for row in bends]

    def _range(self, function: Function) -> tuple[float, float]:
        return function_range(function, self.lower, self.upper)

    def _owned(self, function: Function) -> list[int]:
        return sorted(column for column in function.columns() if column in self.own)

    def _parts(self, function: Function) -> Iterable[Function]:
        """The function as a sum of parts that share none of the own columns."""
        members = [self._owned(Function({key: 1.0})) for key in function.terms]
        entries = np.array([(term, column) for term, each in enumerate(members) for column in each])
        labels = components(sparse.csr_array((np.ones(len(entries)), entries.T)))[0]
        parts: dict[int, dict[Monomial, float]] = defaultdict(dict)
        for label, (key, value) in zip(labels.tolist(), function.terms.items(), strict=True):
            parts[label][key] = value
        return map(Function, parts.values())

    def _by_rules(self, function: Function) -> bool:
        """As a sum of data × function, each with a known sign and the curvature to match."""
        groups: dict[Monomial, dict[Monomial, float]] = defaultdict(dict)
        for monomial, value in function.terms.items():
            moving = [Function({(factor,): 1.0}).degree(self.own) > 0 for factor in monomial]
            data, rest = (tuple(f for f, m in zip(monomial, moving, strict=True) if m == w) for w in (False, True))
            groups[data][rest] = value
        for data, terms in groups.items():
            least, most = self._range(Function({data: 1.0}))
            if least < 0 < most:
                return False
            signed = Function(terms) * (1.0 if most > 0 else -1.0)
            form = {key: a for key, a in signed.terms.items() if Function({key: a}).degree() == 2}
            others = ((key, a) for key, a in signed.terms.items() if key not in form)
            if not _is_semidefinite(form) or not all(self._term(key, math.copysign(1, a)) for key, a in others):
                return False
        return True

    def _term(self, monomial: Monomial, sign: float) -> bool:
        """Whether sign × monomial is convex."""
        if len(monomial) == 1 and isinstance(atom := monomial[0], Atom):
            return self._atom(atom, sign)
        powers: dict[frozenset[tuple[Monomial, float]], float] = defaultdict(float)
        for factor in monomial:
            if isinstance(factor, Atom) and factor.name != "power":
                return sign > 0 and _is_entropy(monomial)
            base = factor.argument if isinstance(factor, Atom) else Function.column(factor)
            powers[frozenset(base.terms.items())] += factor.exponent if isinstance(factor, Atom) else 1.0
        bases, exponents = [Function(dict(base)) for base in powers], list(powers.values())
        if len(bases) == 1:
            return self._power(bases[0], exponents[0], sign)
        if any(base.degree(self.own) > 1 or self._range(base)[0] < 0 for base in bases):
            return False
        rising = sum(exponent > 0 for exponent in exponents)
        if sign > 0:  # such as y²/z
            return rising == 0 or (rising == 1 and sum(exponents) >= 1)
        return rising == len(exponents) and sum(exponents) <= 1 + tolerances.ROUNDING  # Cobb–Douglas

    def _atom(self, atom: Atom, sign: float) -> bool:
        inner = atom.argument
        match atom.name:
            case "power":
                return self._power(inner, atom.exponent, sign)
            case "exp":
                return sign > 0 and self.is_convex(inner)
            case "log" if sign < 0:
                return self.is_convex(-inner)
            case "log":
                return all(a > 0 and self._is_exponential(key) for key, a in inner.terms.items())
        return False

    def _is_exponential(self, monomial: Monomial) -> bool:
        return all(isinstance(f, Atom) and f.name == "exp" and self.is_convex(f.argument) for f in monomial)

    def _power(self, base: Function, exponent: float, sign: float) -> bool:
        if exponent == 1:
            return self.is_convex(base * sign)
        if sign > 0 and exponent >= 0.5 and base.degree() == 2 and _is_semidefinite(_homogeneous(base)):
            return True  # a power of a norm
        affine, whole, (least, most) = base.degree(self.own) <= 1, exponent == round(exponent), self._range(base)
        if whole and least < 0:
            if most <= 0:
                return self._power(-base, exponent, sign * (-1) ** round(exponent))
            return affine and sign > 0 and exponent > 0 and exponent % 2 == 0
        # From here on the base is nonnegative, by its range or wherever the power is defined.
        if sign < 0:
            return 0 < exponent < 1 and self.is_convex(-base)
        if exponent < 0:
            return self.is_convex(-base)
        return exponent > 1 and (affine or (least >= 0 and self.is_convex(base)))

    def _by_hessian(self, function: Function) -> bool:
        """Splits the box until the Hessian's enclosure is semidefinite on each piece."""
        own, columns = self._owned(function), sorted(function.columns())
        if len(own) > _LARGEST_HESSIAN or not all(map(self._is_smooth, function.atoms())):
            return False
        hessian = self._hessian(function)
        lower, upper = self.lower.copy(), self.upper.copy()
        boxes = [(lower[columns], upper[columns])]
        if _bends_down(hessian, np.where(np.isinf([lower, upper]), 0.0, [lower, upper]).mean(0).clip(lower, upper)):
            return False
        for _ in range(_MOST_BOXES):
            lower[columns], upper[columns] = low, high = boxes.pop()
            ends = np.array([[function_range(entry, lower, upper) for entry in row] for row in hessian])
            if not _encloses_semidefinite(ends[..., 0], ends[..., 1]):
                widths = np.where(np.isfinite(high - low), high - low, 0.0)
                if not widths.any():
                    return False
                cut = np.arange(len(columns)) == widths.argmax()
                middle = low[cut] + widths.max() / 2
                boxes += [(low, np.where(cut, middle, high)), (np.where(cut, middle, low), high)]
            if not boxes:
                return True
        return False

    def _is_smooth(self, atom: Atom) -> bool:
        """Whether it is so on the whole box. Across a pole, a positive Hessian says nothing."""
        least, most = self._range(atom.argument)
        whole = atom.name != "log" and atom.exponent == round(atom.exponent)
        if atom.name == "abs" or (whole and atom.exponent < 0):
            return least > 0 or most < 0
        return whole or least > 0


def _is_entropy(monomial: Monomial) -> bool:
    """y·log(c·y), with c positive."""
    logs = [factor for factor in monomial if isinstance(factor, Atom) and factor.name == "log"]
    plain = tuple(factor for factor in monomial if not isinstance(factor, Atom))
    if (len(monomial), len(logs), len(plain)) != (2, 1, 1):
        return False
    return logs[0].argument.terms.keys() == {plain} and logs[0].argument.terms[plain] > 0


def _homogeneous(quadratic: Function) -> dict[Monomial, float]:
    """A form that is semidefinite exactly if the quadratic is a sum of squares."""
    one = max(quadratic.columns()) + 1
    return {(*key, one, one)[:2]: value for key, value in quadratic.terms.items()}


def _is_semidefinite(form: dict[Monomial, float]) -> bool:
    """To rounding, by a sparse Cholesky factorisation of the form scaled to a unit diagonal."""
    if all(key[0] == key[1] for key in form):
        return all(value > 0 for value in form.values())
    places = np.unique(np.array(list(form)), return_inverse=True)[1].reshape(-1, 2)
    half = sparse.csc_array((list(form.values()), places.T), shape=(places.max() + 1,) * 2)
    matrix = half + half.T
    if (matrix.diagonal() <= 0).any():
        return False
    unit = sparse.diags_array(matrix.diagonal() ** -0.5)
    shifted = sparse.csc_array(unit @ matrix @ unit + tolerances.CANCELLATION * sparse.eye_array(matrix.shape[0]))
    try:
        factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:  # singular
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())


def _bends_down(hessian: list[list[Function]], point: Vector) -> bool:
    """Whether one point already shows that there is no use in splitting the box."""
    try:
        values = np.array([[entry.value(point) for entry in row] for row in hessian])
    except (ArithmeticError, ValueError):
        return False
    rounding = tolerances.NEGATIVE_CURVATURE * np.abs(values).max()
    return bool(np.isfinite(values).all() and np.linalg.eigvalsh(values)[0] < -rounding)


def _encloses_semidefinite(least: Vector, most: Vector) -> bool:
    """Whether every symmetric matrix between the two is positive semidefinite."""
    most = np.where(np.eye(len(least), dtype=bool), least, most)  # a larger diagonal only helps
    if not np.isfinite([least, most]).all():
        return False
    middle, radius = (least + most) / 2, (most - least) / 2
    return bool(np.linalg.eigvalsh(middle)[0] >= np.linalg.eigvalsh(np.maximum(radius, radius.T))[-1])
