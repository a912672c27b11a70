"""What a solve returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from html import escape
from typing import Any, Literal

from bilevel.certificate.check import Certificate
from bilevel.errors import BilevelError, check_time_limit


class Status(StrEnum):
    """What is proved. Each compares equal to its string."""

    OPTIMAL = "optimal"
    """The certificate passes, and a valid bound is within the gap."""
    EQUILIBRIUM = "equilibrium"
    """The certificate passes in an MCP, or in a game where it is proved that no player gains more than the gap."""
    LOCAL = "local"
    """The certificate passes, and a local method converged there; nothing global is claimed."""
    FEASIBLE = "feasible"
    """The certificate passes; the optimum or equilibrium is left open."""
    INFEASIBLE = "infeasible"
    """No decision of the leader has an optimal response that meets the leader's constraints."""
    UNBOUNDED = "unbounded"
    """The objective improves without end from a certified point."""
    UNKNOWN = "unknown"
    """No certified point."""

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True)
class Progress:
    """How a solve stands, as passed to its `progress` callback."""

    step: str
    objective: float | None
    bound: float | None
    seconds: float


@dataclass(frozen=True)
class Stage:
    """One stage of a solve, such as presolve or a method, with the objective and the bound at its end."""

    name: str
    seconds: float
    nodes: int
    """Of a search tree, or decisions that were enumerated."""
    objective: float | None
    bound: float | None


@dataclass(frozen=True)
class WorstCase:
    """The leader's decision under the least favourable of the followers' tied responses and duals."""

    objective: float | None
    """Infinite if the ties have no worst; None if the time ran out before any was found."""
    proved: bool
    """Whether no tie is worse, within the solve's gap, and `breaks` is complete."""
    breaks: tuple[str, ...]
    """The leader's constraints that some tied response violates."""


@dataclass(frozen=True)
class Stationarity:
    """The strongest first-order condition that was confirmed at a local solution."""

    kind: Literal["strong", "M", "C", "weak"]
    """Only "strong" rules out every direction in which the objective improves at first order."""
    biactive: tuple[str, ...]
    """The constraints and bounds whose slack and multiplier are both zero. Without any, the four kinds are the same."""

    def __str__(self) -> str:
        count = len(self.biactive)
        names = ", ".join(self.biactive[:3]) + f" and {count - 3} more" * (count > 3)
        return f"{self.kind}, " + (f"biactive at {names}" if count else "no pair biactive")


@dataclass(frozen=True)
class Player:
    """How one player of a game fares at the solution."""

    objective: float
    """In its own sense."""
    regret: float | None
    """A proved bound on what it could gain by moving alone, with ties going its way. None where there is none."""
    gain: float | None
    """The most that such a move was found to gain. None if none was tried."""

    def __str__(self) -> str:
        regret = "regret not bounded" if self.regret is None else f"regret at most {self.regret:,.6g}"
        found = f", a gain of {self.gain:,.6g} found" if self.gain and self.regret is None else ""
        return f"objective {self.objective:,.10g}, {regret}{found}"


@dataclass(frozen=True)
class Result:
    """The outcome of `solve`. Figures are in the leader's own sense, and None where there is none.

    In a game, `objective` is the players' total, there is no `bound`, and `gap` is the largest relative regret.
    """

    status: Status
    objective: float | None
    bound: float | None
    gap: float | None
    """|objective − bound| / max(1, |objective|)."""
    method: str
    """What proved the bound, or found a local solution."""
    seconds: float
    certificate: Certificate
    notes: tuple[str, ...] = ()
    """Why the search stopped short, or a hint at why the problem is infeasible."""
    interrupted: bool = False
    """Whether Ctrl-C ended the search."""
    _worst_case: Callable[[float | None], WorstCase] | None = field(default=None, repr=False, compare=False)
    assumptions: tuple[str, ...] = ()
    """What the user asserted, and the status rests on."""
    discretised: bool = False
    """Whether a binary expansion held the leader to a grid."""
    stationarity: Stationarity | None = None
    """For a `local` answer."""
    players: dict[str, Player] = field(default_factory=dict, hash=False)
    """In a game, by the names of their blocks."""
    statistics: tuple[Stage, ...] = field(default=(), repr=False, compare=False)
    """The stages of the solve, in the order in which they ended. Some may have run side by side."""
    _is_out_of_time: bool = field(default=False, repr=False, compare=False)

    def worst_case(self, *, time_limit: float | None = None) -> WorstCase:
        """Solve for the worst case at this result's decision. The model is neither read nor changed."""
        check_time_limit(time_limit)
        if self._worst_case is None:
            cause = "has no decision" if self.objective is None else "was copied or pickled without its model"
            raise BilevelError(f"This {self.status} result {cause}, so it has no worst case. Solve the model again.")
        return self._worst_case(time_limit)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_worst_case": None}

    def _rows(self) -> list[tuple[str, str]]:
        figures = (("objective", self.objective, ",.10g"), ("bound", self.bound, ",.10g"), ("gap", self.gap, ".2g"))
        return [
            ("status", self.status),
            *((name, format(figure, style)) for name, figure, style in figures if figure is not None),
            *(("player", f"{name}: {player}") for name, player in self.players.items()),
            ("method", self.method),
            ("seconds", f"{self.seconds:.2f}"),
            ("certificate", str(self.certificate)),
            *([("stationary", str(self.stationarity))] if self.stationarity else []),
            *(("assumed", assumption) for assumption in self.assumptions),
            *(("note", note) for note in self.notes),
        ]

    def __str__(self) -> str:
        return "\n".join(f"{name:12}{text}" for name, text in self._rows())

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = (f"<tr>{cell('th', name)}{cell('td', escape(text))}</tr>" for name, text in self._rows())
        return f"<table>{''.join(rows)}</table>"
