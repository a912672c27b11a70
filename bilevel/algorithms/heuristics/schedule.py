"""Shares time among the primal heuristics.

Each is charged for its seconds, and a better incumbent cancels most of the charge. The least charged goes next. So one
that pays runs until it stalls, and none is starved.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from bilevel.algorithms.heuristics.guessed_big_m import GUESSED_BIG_M
from bilevel.algorithms.heuristics.heuristic import Heuristic
from bilevel.algorithms.heuristics.local_nlp import LOCAL_NLP
from bilevel.algorithms.heuristics.local_search import LOCAL_SEARCH
from bilevel.algorithms.heuristics.neighbourhood_search import NEIGHBOURHOOD_SEARCH
from bilevel.algorithms.heuristics.obvious_decisions import CENTRALISED_SOLUTION, OBVIOUS_DECISIONS
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.parallel.executor import Workers

HEURISTICS = (NEIGHBOURHOOD_SEARCH, OBVIOUS_DECISIONS, CENTRALISED_SOLUTION, LOCAL_SEARCH, GUESSED_BIG_M, LOCAL_NLP)


def run(search: Search, deadline: Deadline) -> None:
    """The first pass, which ends once the cheap heuristics stop improving."""
    search.log.begin("primal heuristics")
    schedule, patience = search.shared(_Schedule), settings.heuristic_patience * search.deadline.elapsed
    while (schedule.has_untried or schedule.seconds_without_gain < patience) and schedule.step(deadline):
        pass


def improve(search: Search, deadline: Deadline) -> None:
    """Go on from the last call, until the deadline or until nothing is left to try."""
    schedule = search.shared(_Schedule)
    while schedule.step(deadline):
        pass


@contextmanager
def beside(search: Search, deadline: Deadline) -> Iterator[None]:
    """Improve the incumbent on a second thread while the `with` block runs. Closing the gap ends the deadline."""
    own, is_over = deadline.part(), threading.Event()

    def work() -> None:
        rest = max(0.0, settings.background_delay_seconds - search.deadline.elapsed)
        while not is_over.wait(rest):
            schedule, timer = search.shared(_Schedule), Deadline()
            if not schedule.step(own):
                break
            rest = timer.elapsed * (schedule.seconds_without_gain // settings.background_tiring_seconds)
        if search.state.is_closed:
            deadline.stop()

    with Workers(threads=1) as thread:
        job = thread.submit(work)
        try:
            yield
        finally:
            own.stop()
            is_over.set()
        job.result()


@dataclass
class _Account:
    heuristic: Heuristic
    charge: float = 0.0
    """In seconds."""


class _Schedule:
    def __init__(self, search: Search) -> None:
        self._search, self._lock, self.seconds_without_gain = search, threading.Lock(), 0.0
        self._accounts: list[_Account] = []
        for heuristic in HEURISTICS:
            if reason := heuristic.why_not(search):
                search.log.line(f"Heuristic, {heuristic.name}: skipped, as {reason}.")
            else:
                self._accounts.append(_Account(heuristic))

    @property
    def has_untried(self) -> bool:
        return any(self._rank(account) == 0 for account in list(self._accounts))

    def step(self, deadline: Deadline) -> bool:
        """Give one heuristic a turn. Says whether there was time, a gap and a heuristic for that."""
        with self._lock:
            if deadline.expired or self._search.state.is_closed or not self._accounts:
                return False
            self._give_turn(min(self._accounts, key=self._rank), deadline)
        return True

    def _give_turn(self, account: _Account, deadline: Deadline) -> None:
        state, heuristic, timer = self._search.state, account.heuristic, Deadline()
        before = state.objective
        heuristic.step(self._search, deadline)
        account.charge += timer.elapsed * (settings.costly_heuristic_weight if heuristic.is_costly else 1)
        self.seconds_without_gain += timer.elapsed
        if (best := state.incumbent) and best.source == heuristic.name and best.objective < before - state.allowance:
            account.charge, self.seconds_without_gain = account.charge * settings.heuristic_charge_kept, 0.0
        if not heuristic.repeats and not deadline.expired:
            self._accounts.remove(account)

    def _rank(self, account: _Account) -> float:
        waits = account.heuristic.is_costly and self._search.has_found_point
        return account.charge + settings.costly_heuristic_delay * waits
