"""The names of `pao.pyomo`."""

from bilevel.pao.solver import Solver
from bilevel.pao.submodel import SubModel

__all__ = ["Solver", "SubModel"]
