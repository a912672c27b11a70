"""The quick incumbent."""

import pyomo.environ as pyo
import pytest

from bilevel.algorithms.methods.single_level import find_incumbent
from bilevel.modeling.reader import load
from example_oracles import cournot_prices, example
from lone_methods import search_for
from small_models import minimise


def test_it_finds_the_equilibrium_of_quadratic_followers_on_which_the_lps_stall():
    m = example("cournot").build("small")
    m.nothing = minimise(0)
    search = search_for(m)
    find_incumbent(search.kkt, search.deadline)
    load(search.problem, search.state.incumbent.point)
    expected = cournot_prices(example("cournot"), "small")
    assert [pyo.value(price) for price in m.price.values()] == pytest.approx(expected, abs=1e-3)
