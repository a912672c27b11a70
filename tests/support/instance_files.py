"""A small MPS + AUX instance in each dialect, and a plain description of the model that a file gives.

The leader maximises 3·fee − 2·made with 0 ≤ fee ≤ 6 and fee + bought ≤ 11. The follower minimises
made + 4·bought with made + bought ≥ 2 + fee and made ≤ 5, so it makes what it can and buys the rest. The leader
gets fee − 4 up to fee = 3 and 3·fee − 10 from there, and its own row never binds: 8, at (6, 5, 3).
The file minimises the opposite, so its optimum is −8.
"""

import math

import highspy
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

import bilevel as bl

MPS = """\
NAME          shop
ROWS
 L  total
 N  loss
 G  need
 L  plant
COLUMNS
    made      loss      2              need      1
    made      plant     1
    fee       loss      -3             total     1
    fee       need      -1
    bought    total     1              need      1
RHS
    rhs       total     11             need      2
    rhs       plant     5
BOUNDS
 UP bnd       fee       6
ENDATA
"""
AUX = {
    "positions": "N 2\nM 2\nLC 0\nLC 2\nLR 1\nLR 2\nLO 1\nLO 4\nOS 1\n",
    "names": "N 2\nM 2\nLC bought\nLC made\nLR need\nLR plant\nLO 4\nLO 1\nOS 1\n",
    "open lists": "N 2\nM 2\nOS 1\n@VARSBEGIN\nmade 1\nbought 4\n@CONSTSBEGIN\nneed\nplant\n",
    "lists": "@NUMVARS\n2\n@NUMCONSTRS\n2\n@VARSBEGIN\nmade 1.\nbought 4.\n@VARSEND\n"
    "@CONSTRSBEGIN\nneed\nplant\n@CONSTRSEND\n@NAME\nA shop\n@MPS\nshop.mps\n",
    "singular lists": "@NUMVARS\n2\n@NUMCONSTR\n2\n@VARSBEGIN\nmade 1\nbought 4\n@VARSEND\n"
    "@CONSTRBEGIN\nneed\nplant\n@CONSTREND\n",
    "one line": "N 2 M 2 LC 0 LC 2 LR 1 LR 2 LO 1 LO 4 OS 1",
}
SHOP = {
    "columns": {
        "fee": ("leader", 0, 6, False),
        "made": ("follower", 0, None, False),
        "bought": ("follower", 0, None, False),
    },
    "rows": {
        "total": ("leader", None, {"fee": 1, "bought": 1}, 11),
        "need": ("follower", 2, {"made": 1, "fee": -1, "bought": 1}, None),
        "plant": ("follower", None, {"made": 1}, 5),
    },
    "leader": ("min", {"made": 2, "fee": -3}, 0),
    "follower": ("min", {"made": 1, "bought": 4}, 0),
}


def saved(folder, mps=MPS, aux=AUX["positions"]):
    for name, content in (("shop.mps", mps), ("shop.aux", aux)):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "shop.aux"


def described(model):
    """As Pyomo itself sees the model."""
    name_of = bl.formats.name_of

    def linear(expression):
        form = generate_standard_repn(expression)
        return dict(zip(map(name_of, form.linear_vars), form.linear_coefs, strict=True)), form.constant

    def level(component):
        return "leader" if component.parent_block() is model else "follower"

    variables, rows = (model.component_data_objects(kind) for kind in (pyo.Var, pyo.Constraint))
    return {
        "columns": {name_of(v): (level(v), v.lb, v.ub, v.is_integer()) for v in variables},
        "rows": {name_of(row): (level(row), row.lb, linear(row.body)[0], row.ub) for row in rows},
        **{
            level(objective): ("min" if objective.is_minimizing() else "max", *linear(objective.expr))
            for objective in model.component_data_objects(pyo.Objective)
        },
    }


def numbers(description):
    """What of a description is in the MPS file."""
    return {
        "columns": {name: column[1:] for name, column in description["columns"].items()},
        "rows": {name: row[1:] for name, row in description["rows"].items()},
        "leader": description["leader"],
    }


def by_highs(path):
    """The `numbers` of an MPS file, by another reader."""
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    lp = highs.getLp()
    names, matrix = lp.col_names_, lp.a_matrix_

    def limit(value):
        return None if math.isinf(value) else value

    terms = [{} for _ in lp.row_names_]
    for j, name in enumerate(names):
        for place in range(matrix.start_[j], matrix.start_[j + 1]):
            terms[matrix.index_[place]][name] = matrix.value_[place]
    integer = [kind == highspy.HighsVarType.kInteger for kind in lp.integrality_] or [False] * len(names)
    rows = zip(lp.row_names_, map(limit, lp.row_lower_), terms, map(limit, lp.row_upper_), strict=True)
    costs = {name: cost for name, cost in zip(names, lp.col_cost_, strict=True) if cost}
    return {
        "columns": {
            name: (limit(lp.col_lower_[j]), limit(lp.col_upper_[j]), integer[j]) for j, name in enumerate(names)
        },
        "rows": {row[0]: row[1:] for row in rows if (row[1], row[3]) != (None, None)},
        "leader": ("min" if lp.sense_ == highspy.ObjSense.kMinimize else "max", costs, lp.offset_),
    }
