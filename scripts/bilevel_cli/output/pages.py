"""What the page says about a model's solution, or about a comparison of methods."""

import pandas as pd

import bilevel as bl
from formulations.report.page import Headline, Page, Proof, Section, counted, digits, tabulate
from formulations.report.proof import MEANINGS, proof_of, proved

_SUMMARIES = {
    "optimal": "The leader's optimal objective is {}.",
    "equilibrium": "The solution is an equilibrium: no player gains by moving alone.",
    "feasible": "The solution found has the objective {}. It is not proved best.",
    "local": "A local method found a solution with the objective {}. It is not proved best.",
    "infeasible": "The model has no solution. That is proved.",
    "unbounded": "The leader's objective is unbounded.",
    "unknown": "This run found no certified solution.",
}
TIES = "Where a follower has tied responses or prices, the one that is best for the leader counts."
_OPEN_GAME = "The solution is the point of least regret that was found. It is not proved to be an equilibrium."
_SHARED_TIES = "A player's regret is the most that it could gain by moving alone, with any ties going its way."
_ROUTE_COLUMNS = ["route", "solver", "status", "objective", "bound", "seconds", "certificate", "stationarity"]
_SIZE_COLUMNS = ["route", "solver", "variables", "constraints", "integers"]


def solution(title: str, result: bl.Result, tables: dict[str, pd.DataFrame]) -> Page:
    figures = ("Objective", result.objective, "The leader's."), ("Bound", result.bound, "No solution is better.")
    bound = None if result.bound is None else f"No solution has a better objective than {digits(result.bound)}"
    summary, ties = _SUMMARIES[result.status], TIES
    if result.players:
        figures = ("Total", result.objective, "Of the players' objectives."), figures[1]
        summary, ties = summary if result.status == "equilibrium" else _OPEN_GAME, _SHARED_TIES
    summary = summary.format("" if result.objective is None else digits(result.objective))
    listed = [
        tabulate(name.capitalize(), table.rename(columns=str.capitalize), file=f"{name}.csv", style=digits)
        for name, table in tables.items()
    ]
    return Page(
        title,
        f"Method: {result.method}",
        f"{summary} {proved(result.gap)}" if result.status in ("optimal", "equilibrium") else summary,
        [Headline(label, digits(value), meaning) for label, value, meaning in figures if value is not None],
        proof_of(result, solution="solution", follower="each follower", bound=bound, caveat=ties),
        result.notes,
        [Section("The solution", tables=listed)] if listed else [],
    )


def comparison(title: str, routes: pd.DataFrame) -> Page:
    ran = routes[routes.status.isin(MEANINGS)].round({"seconds": 2})
    optimal, solved = ran[ran.status == "optimal"], int(ran.objective.notna().sum())
    runs = f"Of {counted(len(ran), 'run')},"
    if len(optimal):
        status, optimum = "optimal", digits(optimal.objective.iloc[0])
        summary = f"The leader's optimal objective is {optimum}. {runs} {len(optimal)} proved it, to within the gap."
    elif solved:
        status, summary = "", f"{runs} {solved} found a certified solution, and none proved one best."
    elif proved_statuses := [status for status in ("infeasible", "unbounded") if (ran.status == status).any()]:
        status, summary = proved_statuses[0], _SUMMARIES[proved_statuses[0]]
    else:
        status, summary = "unknown", "No method found a certified solution."
    statements = [
        f"{counted(count, 'run')} ended as {each}: {MEANINGS[each]}."
        for each, count in ran.status.value_counts().items()
    ]
    noted = routes[routes.note != ""]
    tables = [
        tabulate(name, table.rename(columns=str.capitalize), style=digits)
        for name, table in (
            ("Results", ran[_ROUTE_COLUMNS]),
            ("Sizes", ran[_SIZE_COLUMNS].dropna(subset="variables")),
            ("Notes", noted[["route", "solver", "status", "note"]]),
        )
    ]
    proof = Proof(status, [*statements, TIES] if solved else statements or ["Nothing: no method applies."])
    return Page(
        title,
        "One model, solved by each method and reformulation",
        summary,
        [],
        proof,
        [],
        [Section("Methods and reformulations", tables=tables)],
    )
