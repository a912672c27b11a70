"""The options of a feeder run that limit its time and its workers."""

from dataclasses import dataclass

from formulations.search.effort import SearchEffort, require_kind


@dataclass(frozen=True, kw_only=True)
class Effort(SearchEffort):
    """The time and workers that a feeder search may use, and the file in which it saves its evaluations."""


def checked_effort(effort: Effort | None) -> Effort:
    """Return the given effort or the default. The planning study's `Effort` has the same options, and serves too."""
    if effort is None:
        return Effort()
    if not isinstance(effort, SearchEffort):
        require_kind("effort", effort, Effort)
    return effort
