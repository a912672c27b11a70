"""From a finished search to its result, with the notes that explain it."""

from dataclasses import replace
from functools import partial

from bilevel.algorithms.analysis.infeasibility import why_infeasible
from bilevel.algorithms.analysis.obstacles import note_obstacles
from bilevel.algorithms.analysis.worst_case import worst_case
from bilevel.algorithms.notes import Note
from bilevel.algorithms.search import Search
from bilevel.algorithms.settings import settings
from bilevel.result import Result, Status


def conclude(search: Search) -> Result:
    state, structure, deadline, best = search.state, search.structure, search.deadline, search.state.incumbent
    if not state.is_proved:
        note_obstacles(search)
    elif best is None and not state.has(Note.INFEASIBILITY):
        seconds = max(settings.diagnosis_seconds, deadline.elapsed)
        if hint := why_infeasible(search.problem, deadline.part(at_most=seconds)):
            state.note(Note.INFEASIBILITY, hint=hint)
    result = state.result(search.last_model[0] if search.last_model else best.source if best else search.options.method)
    if best and result.objective is not None:
        result = replace(result, _worst_case=partial(worst_case, search.problem, best.point, search.options))
    if best and search.problem.is_mcp:
        result = replace(result, status=Status.EQUILIBRIUM, bound=None, gap=None, method=best.source, stationarity=None)
    return replace(
        result, assumptions=structure.assumptions, discretised=not all(grid.exact for grid in structure.grids)
    )
