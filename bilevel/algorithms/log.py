"""What a solve tells while it runs: the lines of its log, its statistics, and the calls to `progress`."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bilevel.algorithms.settings import settings
from bilevel.deadline import Deadline
from bilevel.result import Progress, Result, Stage

_LOGGER = logging.getLogger("bilevel")
_ROW = "{:>9} {:>9} {:>16} {:>16} {:>8}  {}"


class Log:
    """Figures are in the leader's own sense, and None where there is none."""

    def __init__(
        self, progress: Callable[[Progress], None] | None = None, tee: bool = False, is_silent: bool = False
    ) -> None:
        """A silent log writes no line, as for a subproblem. It still calls `progress` and keeps statistics."""
        self._progress, self._tee, self._timer = progress, tee, Deadline()
        self.is_written = not is_silent and (tee or _LOGGER.isEnabledFor(logging.INFO))
        self.stages: list[Stage] = []
        self._step = ""
        self._figures: tuple[float | None, float | None, float | None] = None, None, None
        self._nodes_by_thread: dict[int, int] = {}
        self._last_row_seconds: float | None = None

    def line(self, text: str) -> None:
        if self.is_written:
            _LOGGER.info(text)
            if self._tee:
                sys.stdout.write(f"{text}\n")
                sys.stdout.flush()

    def begin(self, step: str, is_logged: bool = False) -> None:
        """Tell `progress` what the solve is doing now."""
        if is_logged and step != self._step:
            self.line(f"{step[0].upper()}{step[1:]}.")
        self._step = step
        self._tell_progress()

    def count_nodes(self, count: int = 1) -> None:
        thread = threading.get_ident()
        self._nodes_by_thread[thread] = self._nodes_by_thread.get(thread, 0) + count

    def update(self, objective: float | None, bound: float | None, gap: float | None, source: str) -> None:
        """The table gets a row for each new incumbent, and now and then for the bound."""
        before, self._figures = self._figures, (objective, bound, gap)
        is_due = self._timer.elapsed - (self._last_row_seconds or 0.0) >= settings.log_seconds
        if objective != before[0]:
            self._row(f"incumbent from {source}")
        elif is_due or (gap == 0) != (before[2] == 0) or (bound is None) != (before[1] is None):
            self._row(f"bound from {source}")
        self._tell_progress()

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Record the statistics of one stage."""
        thread, began = threading.get_ident(), self._timer.elapsed
        nodes_before = self._nodes_by_thread.get(thread, 0)
        try:
            yield
        finally:
            nodes = self._nodes_by_thread.get(thread, 0) - nodes_before
            self.stages.append(Stage(name, self._timer.elapsed - began, nodes, *self._figures[:2]))

    def summarise(self, result: Result) -> None:
        self.line("\nStages")
        self.line(_ROW.format("Seconds", "Nodes", "Incumbent", "Bound", "", "Stage"))
        for each in result.statistics:
            figures = _figure(each.objective), _figure(each.bound)
            self.line(_ROW.format(f"{each.seconds:.2f}", f"{each.nodes:,}", *figures, "", each.name))
        self.line(f"\n{result}\n")

    def _row(self, event: str) -> None:
        if self._last_row_seconds is None:
            self.line(_ROW.format("Seconds", "Nodes", "Incumbent", "Bound", "Gap", "Event"))
        self._last_row_seconds = seconds = self._timer.elapsed
        objective, bound, gap = self._figures
        nodes, percent = sum(list(self._nodes_by_thread.values())), "-" if gap is None else f"{gap:.2%}"
        self.line(_ROW.format(f"{seconds:.2f}", f"{nodes:,}", _figure(objective), _figure(bound), percent, event))

    def _tell_progress(self) -> None:
        if self._progress:
            self._progress(Progress(self._step, *self._figures[:2], self._timer.elapsed))


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:,.8g}"
