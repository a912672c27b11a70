"""The names of `pao.common`."""

from bilevel.pao.results import Results, TerminationCondition
from bilevel.pao.solver import Solver

__all__ = ["Results", "Solver", "TerminationCondition"]
