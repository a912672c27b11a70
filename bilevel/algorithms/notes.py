"""The notes that a result can carry. Methods record a note's code, and only `SearchState.result` words it."""

from enum import Enum, auto

from bilevel import tolerances


class Shown(Enum):
    ALWAYS = auto()
    WITHOUT_PROOF = auto()
    WITHOUT_STATIONARY_POINT = auto()
    """And without a bound, which would show that a global method had taken over from the local one."""


class Note(Enum):
    """Each is a template, and when it is shown: by default, only if the result is not proved."""

    def __init__(self, template: str, shown: Shown = Shown.WITHOUT_PROOF) -> None:
        self.template, self.shown = template, shown

    # Why the search ended
    INTERRUPTED = "Interrupted."
    TIME_LIMIT = "The time limit was reached."
    OPEN_ENDED = "The global search was stopped after {seconds:.0f} s. Give a longer time_limit."
    GAME_STOPPED = (
        "The game was stopped, as the players' own problems were not solved within {seconds:.0f} s each. "
        "Give a time_limit to go on for longer."
    )
    SOLVER_LIMIT = "{solver} stopped at a limit of its own."
    SOLVER_GAP = "{solver} stopped at your option {option}, which is wider than gap. Set gap= instead."
    ONLY_LOCAL = 'The model is large and not convex, so it was solved locally. Use method="kkt" to try for a bound.'

    # What stands in the way of a bound
    PRODUCTS_REMAIN = (
        "After price × quantity was made linear, {count:,} of the leader's products did not cancel, such as {example}. "
        "They need spatial branching, which is slow."
    )
    UNBOUNDED_VARIABLE = "The relaxation gives no bound, because nothing bounds {names}. {remedy}"
    SEEMS_UNBOUNDED = "The problem appears to be unbounded. Bound its variables."
    COSTS_TOO_FAR_APART = (
        "There is no bound: beside the objective's largest terms, others are lost in the solvers' tolerance. "
        "Tighten the variables' bounds, or bring the coefficients closer together."
    )
    DISTRUSTED = "{solver} {reason}, so it gives no bound."
    FALSE_INFEASIBILITY = (
        "{solver} called the model infeasible, which a certified point refutes, so it gives no bound. "
        "Choose units that bring the variables nearer to 1."
    )
    BOUND_REFUTED = "A bound from {method} was discarded, because a certified point beats it."
    ROUNDING = "Rounding errors kept the search from a proof. Bring the model's coefficients closer together."
    CAVEAT = "{text}"
    """What the problem's class, the user's reformulation or a follower's own solve says of itself."""

    # The user's restrictions
    BEST_WITHIN_RESTRICTION = "This is the best point within that restriction."
    NONE_WITHIN_RESTRICTION = "There is no feasible point within that restriction."
    SOS1_FALLBACK = "For want of proved bounds, {count} of {total} pairs became SOS1 sets.", Shown.ALWAYS
    OPTIONS_UNUSED = (
        "Not every pair has a proved big-M, so branch and bound ran, which takes no solver_options.",
        Shown.ALWAYS,
    )

    # Local methods and nonconvex followers
    NOT_CONVERGED = "{solver} did not converge: {verdict}.", Shown.WITHOUT_STATIONARY_POINT
    NO_START = "{solver} found no point at which the followers have a response.", Shown.WITHOUT_STATIONARY_POINT
    NOT_STATIONARY = "The local method found no certified stationary point. Try other starting values in the model."
    CHECKED_LOCALLY = "A follower was checked only against a local optimum."
    GLOBAL_CHECK_NEEDS = (
        "A global check needs variables of moderate size and, unless the follower is convex, few and bounded ones, "
        "and no logarithm or divisor that can come near zero."
    )
    FALSE_ASSERTION = (
        "A KKT point was not optimal for a follower, so the assertion that {names} is convex seems false, and such "
        "points are only candidates. Remove convex=True."
    )
    NOT_A_RESPONSE = (
        "The solver's point is not optimal for the follower, as happens where its objective is nearly flat or has no "
        "optimum. Bound its variables, and choose units that bring them nearer to 1."
    )

    # The value-function method
    NONLINEAR_CUTS = (
        "{solver} cannot take nonlinear terms, and this model has some, or else the value-function cuts of {names} do. "
        'Use method="auto", with solver="scip" or solver="gurobi", or with none.'
    )
    NONLINEAR_EQUATION = (
        "{name} is a nonlinear equation that depends on another level's continuous decision, so each value-function "
        "cut removes only one decision. Write it as an inequality, or solve it for a variable."
    )
    EPSILON_OPTIMAL = (
        f"This holds to a tolerance of {tolerances.JUMP:.0e}: decisions at which a follower's better response violates "
        "a constraint by less than that fraction of its scale were not searched. Where the response is discontinuous "
        "in a continuous decision, the optimum need not be attained.",
        Shown.ALWAYS,
    )
    NEAR_DISCONTINUITY = (
        "The solution lies just short of such a discontinuity, at which the objective tends to {limit:.8g}.",
        Shown.ALWAYS,
    )
    NOT_ATTAINED = (
        "The optimum is not attained, because the follower's response is discontinuous here. Give a larger gap."
    )

    # The pessimistic optimum
    NEAR_TIE = (
        "The solution lies just short of a tie that goes against the leader, so the bound may not be attained.",
        Shown.ALWAYS,
    )
    NEAR_TIES_NOT_SEARCHED = (
        f"This holds to a tolerance of {tolerances.JUMP:.0e}: of the decisions that avoid an unfavourable tie by less "
        "than that fraction of a constraint's scale, only those beside a node's optimum were searched.",
        Shown.ALWAYS,
    )
    TIES_LEFT_OPEN = (
        "The search could not settle the ties at some decisions. That happens where the leader multiplies a follower's "
        "variable in a constraint, where the objective or a tied price has no limit, or where gap is too small to "
        "step away from a tie."
    )

    # Benders decomposition
    FEW_EVALUATIONS = (
        "The gap is open: the bound relaxes the followers' integers, and only some decisions were evaluated."
    )
    LARGE_BIG_M = "A solver's bound is not trusted with so large a coefficient on an integer. Lower that big-M."
    INEXACT_FOLLOWERS = "The gap is open, perhaps because the followers are solved less exactly than it asks."

    INFEASIBILITY = "{hint}", Shown.ALWAYS
    """Why the problem is infeasible."""
    REMARK = "{remark}", Shown.ALWAYS
    """What a study has to add."""
