"""What every family of cuts in `separator.py` is."""

from abc import ABC, abstractmethod

from bilevel.algebra.function import Vector
from bilevel.algorithms.cuts.value_function import Cut, CutWriter
from bilevel.algorithms.search import Search
from bilevel.deadline import Deadline
from bilevel.modeling.problem import Level


class CutGenerator(ABC):
    """For one follower. Points and cuts are over the problem's own columns."""

    def __init__(self, search: Search, follower: Level, writer: CutWriter, deadline: Deadline) -> None:
        self.search, self.problem = search, search.structure.with_same_responses
        self.follower, self.writer, self.deadline = follower, writer, deadline

    @abstractmethod
    def cuts(self, point: Vector, response: Vector | None) -> list[Cut]:
        """Cuts that the point violates. `response` is the point with the follower's optimum, if it has one."""
