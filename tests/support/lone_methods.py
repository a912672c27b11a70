"""Runs one of the engine's methods alone, where `auto` would finish with another first."""

from functools import partial

from bilevel.algorithms.auto import prepare
from bilevel.algorithms.state import Search
from bilevel.certificate.check import certify
from bilevel.deadline import Deadline
from bilevel.modeling.classification import classify_followers
from bilevel.modeling.reader import read


def search_for(model):
    problem, deadline = read(model), Deadline()
    return Search(
        prepare(problem, deadline),
        deadline,
        1e-4,
        partial(certify, problem, deadline=deadline),
        classes=classify_followers(problem),
    )


def bound_and_best(search, factor=1.0):
    """In the units of an objective that is minimised, and is the model's divided by `factor`."""
    unit = search.mpec.scaling.objective / abs(factor)
    return search.bound * unit, search.best * unit
