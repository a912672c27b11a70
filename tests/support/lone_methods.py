"""Runs one of the engine's methods alone, where `auto` would finish with another first."""

from functools import partial

from bilevel.algorithms.choice import prepare
from bilevel.algorithms.search import Search
from bilevel.certificate import certify
from bilevel.clock import Clock
from bilevel.modeling.reader import read
from bilevel.modeling.regularity import examine


def search_for(model):
    problem, clock = read(model), Clock()
    return Search(prepare(problem, clock), clock, 1e-4, partial(certify, problem, clock=clock), facts=examine(problem))


def bound_and_best(search, factor=1.0):
    """In the units of an objective that is minimised, and is the model's divided by `factor`."""
    unit = search.mpec.scaling.objective / abs(factor)
    return search.bound * unit, search.best * unit
