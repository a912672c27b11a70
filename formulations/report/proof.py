"""What a result proves, in words that claim no more than its status does."""

from collections.abc import Iterator

import bilevel as bl
from formulations.report.page import Proof

MEANINGS = {
    "optimal": "proved",
    "equilibrium": "proved: no player gains by moving alone",
    "feasible": "certified, but not proved best",
    "local": "certified, and a local method converged; nothing global is claimed",
    "infeasible": "proved to have no solution",
    "unbounded": "the objective is unbounded",
    "unknown": "no certified solution",
}
_CLAIMS = {
    "optimal": "This {solution} is proved best, to within the gap.",
    "equilibrium": "It is proved that no player gains more than the gap by moving alone. Other equilibria may exist.",
    "feasible": "This {solution} is not proved best: a better one may exist.",
    "local": "A local method converged to this {solution}. Nothing global is claimed for it: a better one may exist.",
    "infeasible": "It is proved that no decision of the leader has a response that meets all the constraints.",
    "unbounded": "It is proved that the objective is unbounded.",
    "unknown": "Nothing is proved about any {solution}, nor that there is none.",
}


def proof_of(result: bl.Result, *, solution: str, follower: str, bound: str | None, caveat: str = "") -> Proof:
    """State what a result proves, with a study's own words for a `solution`, a `follower` and the `bound`.

    The `caveat` qualifies any solution of the study.
    """
    claim = "This {solution} is not proved to be an equilibrium." if _is_open_game(result) else _CLAIMS[result.status]
    statements = [claim.format(solution=solution)]
    if bound:
        statements.append(f"{bound}." if result.gap is None else f"{bound}, a gap of {result.gap:.3%}.")
    if result.objective is not None:
        statements += [*_checked(result.certificate, solution, follower), caveat]
    if result.stationarity:
        statements.append(f"Its class of stationarity is {result.stationarity.kind}.")
    if result.discretised:
        statements.append("A binary expansion held the leader to a grid of values.")
    statements += [f"This rests on an assumption that was not checked: {each}" for each in result.assumptions]
    return Proof(str(result.status), list(filter(None, statements)), result.certificate)


def meaning(result: bl.Result) -> str:
    return "certified, but not proved an equilibrium" if _is_open_game(result) else MEANINGS[result.status]


def _is_open_game(result: bl.Result) -> bool:
    return bool(result.players) and result.status == "feasible"


def proved(gap: float | None) -> str:
    """Return the sentence that follows an optimal solution, with the gap if it is large enough to show."""
    return f"That is proved to within {gap:.3%}." if gap and round(gap, 5) else "That is proved."


def _checked(certificate: bl.Certificate, solution: str, follower: str) -> Iterator[str]:
    if not certificate.passed:
        yield f"Certificate: {certificate}."
        return
    if all(check.name != "duals" for check in certificate.checks):  # a game in which nobody follows
        yield f"An independent check passed: the {solution} meets every constraint."
        return
    reach = "optimal" if certificate.scope == "global" else "locally optimal"
    yield (
        f"An independent check passed: the {solution} meets every constraint, and solving {follower} again "
        f"confirms that its response and prices are {reach}."
    )
    if certificate.scope == "local":
        yield f"That check is local: {follower} may have a better response elsewhere, with other prices."
