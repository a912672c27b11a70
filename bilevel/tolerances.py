"""Every numerical tolerance of the engine. "Scaled" refers to `algebra.scaling`."""

INFINITY = 1e20
"""A bound this large is no bound, as in HiGHS and SCIP."""

CERTIFICATE = 1e-6
"""What the certificate allows a row, a bound or a follower's objective, relative to its scale."""

FEASIBILITY = 1e-8
"""What the solvers may violate a scaled row by: well inside what the certificate allows."""

MIP_FEASIBILITY = 1e-7
"""The same in branch and bound, and how far an integer may be from whole."""

LOCAL = 1e-10
"""What Ipopt is asked for. It is far below the rest, as a flat optimum is found only to a root of it."""

ACTIVE = 1e-5
"""At a local solver's point, a scaled slack or multiplier below this counts as zero."""

INACTIVE = 1e-3
"""At a local solver's point, a scaled slack or multiplier above this is certainly positive."""

ROUGH_LOCAL = 1e-4
"""What Ipopt is asked for in the early steps of a homotopy."""

REFINEMENT_DRIFT = 1e-3
"""A point that Ipopt has refined and made worse by a larger fraction has left for another local optimum."""

STEEPEST_GRADIENT = 1e6
"""A steeper gradient is scaled down to this before its stationarity is classified."""

CUT_DYNAMISM = 1e7
"""A cut whose largest coefficient is more times its smallest is not used."""

TABLEAU_ZERO = 1e-9
"""A smaller entry of a simplex tableau is dropped, as HiGHS would ignore it."""

POLICY_PIVOT, ELIMINATION_PIVOT = 1e-7, 1e-6
"""The least pivot, relative to the largest coefficient, in a response's basis and in eliminating free variables."""

ELIMINATION_RESIDUE, FILL_IN_RESIDUE = 1e-11, 1e-10
"""What those two eliminations may leave of a coefficient that cancels, relative to its terms."""

CLEARLY_NONZERO = 1e-3
"""A scaled amount that no solver takes for zero."""

FLAT_SLOPE, HIDDEN_SLOPES = 1e-9, 1e-4
"""Of a Benders cut: the relative slope that is rounding, and what the slopes that a solver may not see add up to."""

DECISION_DECIMALS, ROUND_DECIMALS = 9, 6
"""The decimals to which two decisions are the same, and those of a round number that a solver has blurred."""

PARALLEL_DECIMALS = 10
"""The decimals to which two normalised constraints of a critical region are parallel."""

SAME_DECISION, SAME_CONSTRAINT_DIGITS, TIE_GAP = 1e-7, 12, 1e-7
"""In a game: when two decisions, or two players' constraints, are the same, and the gap to which ties are broken."""

STATIONARITY = 1e-5
"""What a class of stationarity may leave of each entry of the scaled objective's gradient, relative to its size."""

ZERO = 1e-7
"""A scaled slack or multiplier below this counts as zero at a point."""

JUMP = 1e-5
"""By how much a follower's other response must miss a row, relative to its scale, to be out of the follower's reach."""

CUT = 1e-6
"""By how much a point must break a scaled value-function cut to be cut off."""

ROUNDING = 1e-15
"""What floating point alone may lose of a sum's largest term."""

EXPANSION = 1e-14
"""What it may lose of all the terms of a function that has been multiplied out."""

LOST_COST = 1e-6
"""A scaled cost below this may be taken for zero by a solver."""

LOST_IN_EXPORT = 1e-5
"""A smaller slack or multiplier in an exported model, which is not scaled, may be taken for zero by a solver."""

LARGEST_BLUR = 1e-4
"""Where that loss is a larger share of what a follower's objective varies by, no global check is claimed."""

CANCELLATION = 1e-12
"""A sum this small beside its own terms is rounding, and is taken as zero."""

BOUND_MARGIN = 1e-6
"""Every derived bound is loosened by this, relative to its size or to 1, whichever is larger."""

POSITIVE = 1e-5
"""A scaled slack or multiplier is "always positive" only if its proved lower bound exceeds this."""

LARGEST_BIG_M = 1e6
"""A larger scaled bound is valid but not used as a big-M: times a solver's tolerance, it buys slack."""

LARGEST_FORCED = 1e6
"""A solver's verdict is not believed if a scaled row or column must be larger: its tolerance then swallows the rest."""

LARGEST_NONLINEAR = 1e10
"""A global solver's bound is not believed if its point has a scaled value beyond this."""

LARGEST_EXPONENT = 46.0
"""exp of more is infinite to a global solver."""

POLE = 1e-7
"""A global solver may drop any point where the scaled argument of a logarithm or a negative power is smaller."""

NOISE = 1e-11
"""A scaled value this near to zero is rounding, and is reported as zero."""

SMALLEST_GAP = 1e-9
"""A gap of zero is read as this: floating point cannot prove a smaller one."""

REPORTED_OBJECTIVE = 10.0
"""How many times `CERTIFICATE` the leader's nonlinear objective may be off by, relative to its own value."""

SLIGHT_GAIN = 1e-3
"""A follower's relative gain below this may come from SCIP's feasibility tolerance, so Ipopt checks it again."""

START_PERTURBATION = 1e-3
"""The certificate's local solve starts this far from the response, so that it does not stop at a saddle point."""

HIGHS_DROPS, HIGHS_KEEPS = 1e-9, 1e-12
"""HiGHS ignores coefficients up to the first by default, and can be told to keep those above the second."""

WARM_START_PUSH = 1e-8
"""How far Ipopt moves a warm start and its multipliers off their bounds."""

FINAL_BARRIER, FINAL_COMPLEMENTARITY = 1e-12, 1e-14
"""What Ipopt gets in a second run, where a variable and its multiplier are both only near zero."""

NEGATIVE_CURVATURE = 1e-6
"""An eigenvalue this far below zero, relative to the Hessian's largest entry, is not rounding."""

SCALING_RIDGE, SCALING_FIT = 1e-9, 1e-5
"""In the fit of scaling factors: the weight that keeps an undecided one at 1, and the residual at which it ends."""

UNDERFLOW, OVERFLOW = 1e-300, 1e300
"""Interval arithmetic rounds outward beyond these."""

PROPAGATION_PROGRESS = 1e-2
"""Bound propagation goes on while some range shrinks by this share."""

WARM_START_BARRIER = 1e-7
"""Ipopt's first barrier parameter where it polishes a point. A larger one would push the point off its bounds."""

DIRECTION_DECIMALS = 12
"""The decimals to which two normalised directions are the same."""

CONSTANT_FORM = 1e-9
"""A linear form whose range over an LP is this small beside the coefficients around it counts as constant."""

TIE_COST = 1e-4
"""A scaled cost that chooses among the tied optima of an LP. It is taken off again before any bound is read."""
