"""The options of a planning run: which case to solve, and with how much effort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from bilevel import BilevelError
from bilevel.errors import check_count
from formulations.search.effort import SearchEffort, is_number, require_seconds, require_seed
from networks.errors import nearest

METHODS = ("benders", "bga", "bpso")


@dataclass(frozen=True, kw_only=True)
class Case:
    """The case to solve: the method, and whether demand responds to prices or is uncertain."""

    method: str = "benders"
    """"benders", which gives a bound too; or the paper's searches, "bga" and "bpso"."""
    evaluate: str | Mapping[int, float] | None = None
    """A plan to evaluate in place of a search: "none", "14:300,8:300" or {14: 300, 8: 300}."""
    demand_response: bool = False
    scenarios: int | None = None
    """The number of demand scenarios for each typical day, if demand is uncertain."""
    sweep: Sequence[float] = ()
    """Changes of the storage's prices, in per cent, for each of which the plan is searched again."""
    seed: int = 0

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise BilevelError(f"There is no method {self.method!r}. {nearest(str(self.method), METHODS)}")
        if self.evaluate is not None and (self.sweep or self.method != "benders"):
            other = "a sweep" if self.sweep else f"the method {self.method}"
            raise BilevelError(f"Evaluating a plan is no search, so {other} would have no effect. Omit one of them.")
        _require_flag("demand_response", self.demand_response)
        check_count("scenarios", self.scenarios, least=1)
        require_seed(self.seed)
        if not isinstance(self.sweep, Sequence) or not all(is_number(each) and each > -100 for each in self.sweep):
            raise BilevelError(f"sweep is {self.sweep!r}, but must list changes in per cent above −100, as in -10,10.")

    @staticmethod
    def of_paper(number: int) -> "Case":
        """Return one of the seven cases in the paper's Table 2."""
        if number not in _PAPER or isinstance(number, bool):
            raise BilevelError(f"There is no case {number!r}. The paper's cases are 1 to 7.")
        return _PAPER[number]

    @property
    def paper_number(self) -> int | None:
        """The number of the paper's case that this one matches, whatever its seed, sweep and number of scenarios."""
        unbuilt = self.evaluate == {} or (isinstance(self.evaluate, str) and self.evaluate.strip().lower() == "none")
        plain = replace(self, sweep=(), seed=0, scenarios=self.scenarios and _PAPER[7].scenarios)
        plain = replace(plain, evaluate="none") if unbuilt else plain
        return next((number for number, case in _PAPER.items() if case == plain), None)


@dataclass(frozen=True, kw_only=True)
class Effort(SearchEffort):
    """The time and workers that a planning run may use, and the accuracy to which each day is solved."""

    gap: float = 1e-3
    """Each day is solved to this relative gap, and a plan is optimal if a bound is within it."""
    plans: int | None = None
    """How many of the most promising plans are evaluated exactly. By default four, and more in a small study."""
    exact_search: bool = False
    """Whether "bga" and "bpso" evaluate every plan exactly, rather than on the relaxation."""
    day_time_limit: float | None = 300.0
    """The time limit for one day in seconds, after which the cost of its incumbent is used."""
    solver: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (is_number(self.gap) and 0 <= self.gap < 1):
            raise BilevelError(f"gap is {self.gap!r}, but must be a fraction from 0 to below 1, such as 1e-3.")
        check_count("plans", self.plans, least=1)
        _require_flag("exact_search", self.exact_search)
        require_seconds("day_time_limit", self.day_time_limit)


def _require_flag(name: str, flag: object) -> None:
    if not isinstance(flag, bool):
        raise BilevelError(f"{name} is {flag!r}, but must be True or False.")


_PAPER = {
    1: Case(evaluate="none"),
    2: Case(evaluate="none", demand_response=True),
    3: Case(method="bpso"),
    4: Case(method="bga"),
    5: Case(method="bpso", demand_response=True),
    6: Case(method="bga", demand_response=True),
    7: Case(method="bga", demand_response=True, scenarios=10),
}
