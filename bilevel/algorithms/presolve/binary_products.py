"""Linearises the leader's products with binaries, where that leaves the whole KKT reformulation linear.

Each product gets a column, which McCormick's inequalities make exact. They need bounds on the other factor, and those
are proved on the relaxation.
"""

import math
from dataclasses import replace

import numpy as np

from bilevel import tolerances
from bilevel.algebra.function import Function, Monomial
from bilevel.algebra.program import Column, Row
from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.presolve.obbt import with_ranges
from bilevel.algorithms.presolve.reduction import Reduced, Reduction
from bilevel.deadline import Deadline
from bilevel.reformulations.binary_expansion import mccormick
from bilevel.reformulations.mpec import Mpec
from bilevel.solvers.parametric_lp import is_bilinear


def _why_not(mpec: Mpec, options: SolveOptions) -> str | None:
    if options.method not in ("auto", "branching") or options.is_local:
        return "the reformulation that was asked for keeps every product"
    program, leading = mpec.program, len(mpec.conditions.leader.rows)
    if max(program.nonlinear_rows, default=-1) >= leading or not all(map(is_bilinear, program.nonlinear_parts)):
        return "other nonlinear terms would remain"
    return None


def _linearised(mpec: Mpec, deadline: Deadline) -> Reduced[Mpec] | None:
    program, conditions = mpec.program, mpec.conditions
    keys = list(dict.fromkeys(key for function in program.nonlinear_parts for key in function.terms))
    is_binary = program.integer & (program.lower >= 0) & (program.upper <= 1)
    left, right = np.array(keys, dtype=np.intp).reshape(-1, 2).T
    binaries, others = np.where(is_binary[left], (left, right), (right, left))
    if not keys or not is_binary[binaries].all():
        return None
    box = with_ranges(mpec, np.unique(others[~is_binary[others]]), deadline).program
    ranges = np.column_stack([box.lower, box.upper])[others]
    if not (np.abs(ranges) < tolerances.LARGEST_BIG_M).all():
        return None
    columns, rows, places = list(conditions.columns), list[Row](), dict[Monomial, int]()
    for key, binary, other, ends in zip(keys, binaries.tolist(), others.tolist(), ranges, strict=True):
        least, most = (ends * mpec.scaling.columns[other]).tolist()
        places[key] = len(columns)
        rows += (Row(body, 0.0, math.inf) for body in mccormick(len(columns), binary, other, least, most))
        columns.append(Column(min(least, 0.0), max(most, 0.0)))

    def linear(function: Function) -> Function:
        return Function({(places[key],) if key in places else key: value for key, value in function.terms.items()})

    leader = conditions.leader
    leader = replace(
        leader,
        objective=linear(leader.objective),
        rows=(*(replace(row, body=linear(row.body)) for row in leader.rows), *rows),
        row_sources=(*leader.row_sources, *[leader.block] * len(rows)),
    )
    products = {column: Function({key: 1.0}) for key, column in places.items()}
    return Reduced(Mpec.of(replace(conditions, columns=tuple(columns), leader=leader, products=products)))


BINARY_PRODUCTS = Reduction("products with binaries", _linearised, _why_not)
"""It builds the MPEC afresh, so it is the first step."""
