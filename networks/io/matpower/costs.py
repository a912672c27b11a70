"""Turns a case's gencost into the generators' cost columns and cost curves."""

from itertools import pairwise

import numpy as np
import pandas as pd

from networks import curves, schema
from networks.errors import DataError, few, raise_if_any
from networks.io.matpower.arithmetic import Array
from networks.io.matpower.columns import COST_MODELS, GENCOST
from networks.io.matpower.fields import Struct
from networks.limits import LARGEST

_TERMS = ["cost_usd_per_h", "cost_usd_per_mwh", "cost_usd_per_mw2h"]


def costs(struct: Struct, generators: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The generators with their costs, and the points of their curves. Units that are off may cost anything."""
    if not struct.holds("gencost"):
        raise DataError(struct.about("gencost", "is missing or empty, so the case has no costs to clear a market on."))
    rows, units = len(struct.table("gencost")), len(struct.array("gen"))
    if rows not in (units, 2 * units):
        cause = (
            f"has {rows} rows. It needs one for each of the {units} in {struct.name}.gen, or two with reactive costs."
        )
        raise DataError(struct.about("gencost", cause))
    terms, points, faults = np.zeros((len(generators), len(_TERMS))), [], []
    for place, unit in enumerate(generators.itertuples()):
        row = struct.array("gencost")[unit.Index - 1]
        try:
            if row[0] == COST_MODELS["POLYNOMIAL"]:
                terms[place] = _polynomial(_parameters(row, each=1))
            elif row[0] != COST_MODELS["PW_LINEAR"]:
                raise ValueError(f"MODEL is {row[0]:g}, but must be 1 (piecewise linear) or 2 (polynomial)")
            else:
                curve = list(dict.fromkeys((mw, usd) for mw, usd in _parameters(row, each=2).reshape(-1, 2).tolist()))
                if len(curve) == 1 and unit.p_min_mw == unit.p_max_mw == curve[0][0]:
                    terms[place, 0] = curve[0][1]
                else:
                    _check_curve(curve)
                    points += [(unit.unit, *point) for point in curve]
        except ValueError as error:
            faults.append(struct.about_row("gencost", unit.Index, f"{error}."))
    raise_if_any(few(faults))
    priced = generators.join(pd.DataFrame(terms, generators.index, _TERMS))
    return priced, pd.DataFrame(points, columns=[field.name for field in schema.COST_CURVES.fields])


def switching_costs(struct: Struct) -> pd.DataFrame:
    """What each generator pays to start and to stop, by its row."""
    names = {"STARTUP": "startup_cost_usd", "SHUTDOWN": "shutdown_cost_usd"}
    return struct.table("gencost")[list(names)].rename(columns=names)


def _parameters(row: Array, each: int) -> Array:
    count, given = float(row[GENCOST["NCOST"] - 1]), row[GENCOST["COST"] - 1 :]
    if count < 0 or not count.is_integer():
        raise ValueError(f"NCOST is {count:g}, but must be a whole number, at least 0")
    needed = int(count) * each
    if len(given) < needed:
        raise ValueError(f"NCOST is {count:g}, which needs {needed} values after it, and there are {len(given)}")
    for value in given[:needed][~(np.abs(given[:needed]) <= LARGEST)]:
        raise ValueError(f"the cost holds {value:g}, where a number no larger than {LARGEST:g} belongs")
    return given[:needed]


def _polynomial(coefficients: Array) -> list[float]:
    """The constant, linear and quadratic terms, from coefficients that begin with the highest power."""
    rising = np.trim_zeros(coefficients, "f")[::-1].tolist()
    if len(rising) > len(_TERMS):
        raise ValueError(f"the cost is a polynomial of degree {len(rising) - 1}, and the highest that is modelled is 2")
    rising += [0.0] * (len(_TERMS) - len(rising))
    if rising[2] < 0:
        raise ValueError(
            f"the cost is concave: its quadratic term is {rising[2]:g}. Prices need a marginal cost that never falls"
        )
    return rising


def _check_curve(curve: list[curves.Point]) -> None:
    for (before, _), (after, _) in pairwise(curve):
        if after < before:
            raise ValueError(f"the cost curve goes back from {before:g} to {after:g} MW, but its outputs must rise")
    if cause := curves.flaw(curve):
        raise ValueError(f"the cost curve {cause}")
