"""A program as CasADi functions, which give Ipopt its sparse derivatives.

Building term by term would take longer than solving. So all functions of one depth are built
together, as a sparse matrix times a vector of monomials, and each distinct atom is built once. Only
the monomials are differentiated: each has few columns, so a few sweeps give all their derivatives.
"""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy import sparse

from bilevel.algebra.function import Atom, Function, Monomial
from bilevel.algebra.program import Program


def as_functions(program: Program) -> dict[str, Any]:
    """The program's values ("nlp") and derivatives, under the names and with the arguments of `casadi.nlpsol`."""
    import casadi

    columns = casadi.SX.sym("z", program.width)
    functions = [program.nonlinear_cost, *(program.nonlinear_rows.get(i, Function()) for i in range(program.height))]
    mixture, monomials = _monomials(functions, columns)
    weights = casadi.SX.sym("weights", monomials.numel())
    slopes = casadi.jacobian(monomials, columns)
    of_monomial, of_column = slopes.sparsity().get_triplet()
    count = len(of_column)
    gather = _constant(sparse.csc_array((np.ones(count), (of_column, range(count))), shape=(program.width, count)))
    bends = casadi.jacobian(casadi.vec(slopes.nz[:]), columns)
    hessian = casadi.triu(casadi.mtimes(casadi.mtimes(casadi.SX(gather), casadi.diag(weights[of_monomial, 0])), bends))

    z, none = casadi.MX.sym("z", program.width), casadi.MX(0, 1)
    weight, duals = casadi.MX.sym("weight"), casadi.MX.sym("duals", program.height)
    linear, curved = _constant(sparse.vstack([program.cost[None, :], program.matrix])), _constant(mixture)
    levels = casadi.Function("monomials", [columns], [monomials])(z)
    whole = casadi.densify(casadi.mtimes(linear, z) + casadi.mtimes(curved, levels))
    objective, bodies = whole[0] + program.offset, whole[1:, 0]
    jacobian = casadi.Function("slopes", [columns], [slopes])(z)
    gradient = casadi.densify((linear[0, :] + casadi.mtimes(curved[0, :], jacobian)).T)
    mixed = casadi.mtimes(curved.T, casadi.vertcat(weight, duals))
    second = casadi.Function("bends", [columns, weights], [hessian])(z, mixed)
    return {
        "nlp": casadi.Function("nlp", [z, none], [objective, bodies], ["x", "p"], ["f", "g"]),
        "grad_f": casadi.Function("grad_f", [z, none], [objective, gradient]),
        "jac_g": casadi.Function("jac_g", [z, none], [bodies, linear[1:, :] + casadi.mtimes(curved[1:, :], jacobian)]),
        "hess_lag": casadi.Function("hess_lag", [z, none, weight, duals], [second]),
    }


def _constant(matrix: Any) -> Any:
    import casadi

    matrix = sparse.csc_array(matrix)
    matrix.sum_duplicates()
    return casadi.DM(casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist()), matrix.data)


def _monomials(functions: list[Function], columns: Any) -> tuple[sparse.csc_array, Any]:
    """The functions as a matrix times a vector of distinct monomials."""
    import casadi

    monomials: dict[int, dict[Monomial, None]] = defaultdict(dict)  # by their number of factors
    for function in functions:
        for monomial in function.terms:
            monomials[len(monomial)][monomial] = None
    ordered = [monomial for alike in monomials.values() for monomial in alike]
    if not ordered:
        return sparse.csc_array((len(functions), 1)), casadi.SX.zeros(1)
    atoms, values = _atoms([factor for monomial in ordered for factor in monomial if isinstance(factor, Atom)], columns)
    first = columns.numel()
    factors, places = casadi.vertcat(columns, *values), {atom: first + k for k, atom in enumerate(atoms)}
    products = []
    for alike in monomials.values():
        product = casadi.SX.ones(len(alike))
        for kth in zip(*alike, strict=True):
            product = product * factors[[places[f] if isinstance(f, Atom) else f for f in kth], 0]
        products.append(product)
    number = {monomial: k for k, monomial in enumerate(ordered)}
    entries = [(a, row, number[key]) for row, function in enumerate(functions) for key, a in function.terms.items()]
    coefficients, *where = zip(*entries, strict=True)
    matrix = sparse.csc_array((coefficients, tuple(where)), shape=(len(functions), len(ordered)))
    return matrix, casadi.vertcat(*products)


def _atoms(atoms: list[Atom], columns: Any) -> tuple[list[Atom], list[Any]]:
    """The distinct atoms, and their values in the same order, as one vector for each operation."""
    import casadi

    alike: dict[tuple[str, float], list[Atom]] = defaultdict(list)
    for atom in dict.fromkeys(atoms):
        alike[atom.name, atom.exponent].append(atom)
    values = []
    for (name, exponent), group in alike.items():
        mixture, monomials = _monomials([atom.argument for atom in group], columns)
        inner = casadi.densify(casadi.mtimes(casadi.SX(_constant(mixture)), monomials))
        values.append(inner**exponent if name == "power" else getattr(casadi, "fabs" if name == "abs" else name)(inner))
    return [atom for group in alike.values() for atom in group], values
