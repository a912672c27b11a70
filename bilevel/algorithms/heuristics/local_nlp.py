"""The local NLP route as a heuristic. It runs in a search of its own, of which only the certified point is taken."""

from contextlib import suppress

from bilevel.algorithms import requirements
from bilevel.algorithms.heuristics.heuristic import Heuristic
from bilevel.algorithms.options import checked_options
from bilevel.algorithms.search import Search
from bilevel.deadline import Deadline
from bilevel.errors import BilevelError


def _step(search: Search, deadline: Deadline) -> None:
    options = checked_options("local", None, search.options.gap)
    local = Search(search.structure.with_same_responses, options, deadline.part(), in_model=False, reductions=())
    with suppress(BilevelError):  # the local route refuses a problem that is not smooth
        search.run_methods(local)
    if local.state.incumbent:
        search.submit(local.state.incumbent.point, LOCAL_NLP.name)


def _why_not(search: Search) -> str | None:
    return None if requirements.local_search(search.structure, search.options) else "it has run as a method"


LOCAL_NLP = Heuristic("the local NLP route", _step, _why_not, is_costly=True)
