"""The primal heuristics that `auto` runs when the first nodes of the tree have not closed the gap."""

from bilevel.algorithms.heuristics.heuristic import Heuristic
from bilevel.algorithms.heuristics.obvious_decisions import CENTRALISED_SOLUTION, OBVIOUS_DECISIONS
from bilevel.algorithms.search import Search
from bilevel.deadline import Deadline

HEURISTICS: tuple[Heuristic, ...] = (CENTRALISED_SOLUTION, OBVIOUS_DECISIONS)


def run(search: Search, deadline: Deadline) -> None:
    for heuristic in HEURISTICS:
        if deadline.expired or search.state.is_closed:
            return
        if reason := heuristic.why_not(search):
            search.log.line(f"Heuristic, {heuristic.name}: skipped, as {reason}.")
            continue
        search.log.begin(heuristic.name)
        before = search.state.objective
        for solution in heuristic.propose(search, deadline):
            search.submit(solution, heuristic.name)
            if deadline.expired:
                break
        if search.state.objective == before:
            search.log.line(f"Heuristic, {heuristic.name}: found nothing better.")
