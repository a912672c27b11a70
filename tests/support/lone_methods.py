"""Runs one of the engine's methods alone, where `auto` would finish with another first."""

from bilevel.algorithms.options import SolveOptions
from bilevel.algorithms.search import Search
from bilevel.deadline import Deadline
from bilevel.modeling.reader import read


def search_for(model):
    return Search(read(model), SolveOptions(), Deadline(), reductions=())


def bound_and_best(search, factor=1.0):
    """In the units of an objective that is minimised, and is the model's divided by `factor`."""
    return search.state.bound / abs(factor), search.state.objective / abs(factor)
