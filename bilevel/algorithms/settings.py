"""The thresholds that steer the algorithms. They decide speed and effort, and no proof depends on them.

A *share* is a fraction of the time that remains. Numerical tolerances are in `bilevel/tolerances.py`.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class GameEffort:
    starts: int
    rounds: int  # of diagonalisation from one start
    patience: int  # rounds in a row without progress
    proofs: int  # points at which heuristic responses are checked by full solves: for each start, and again at the end


@dataclass(frozen=True)
class Stall:
    share: float  # of the gap, which the last doubling of a tree's nodes has failed to close
    most_nodes: int  # from which it has stalled in any case


@dataclass
class Settings:
    # The choice of methods. A problem's size is about its number of complementarity pairs and nonlinear constraints.
    small_size: int = 200  # up to which the local method is regularisation, and beyond which it is the gap penalty
    large_size: int = 1000  # beyond which a global nonlinear solver is unlikely to finish
    largest_merged_size: int = 20_000  # beyond it, Benders decomposition is preferred to one LP or MILP
    milp_most_pairs: int = 1200  # up to which a MILP solver runs beside the tree, cuts and decomposition,
    milp_least_integers: int = 10  # as it does if the relaxation has so many that cannot simply be rounded
    open_ended_seconds: float = 60.0  # for a method that may never finish, if there is no time limit
    local_share: float = 0.6  # for a local method, if a global one follows
    heuristic_share: float = 0.3
    opening_share: float = 0.3
    solver_share: float = 0.97  # the rest is for solving the solver's piece exactly
    last_step_seconds: float = 2.0  # for a step without which a solution would be lost, even when the time is up
    early_stop_share: float = 0.1  # a solver that stops this much before its time limit, or
    early_stop_seconds: float = 0.01  # this long before it, has still reached that limit
    diagnosis_seconds: float = 5.0
    most_named: int = 5  # components in one note
    log_seconds: float = 2.0  # between lines of the log that show only a better bound
    objective_floor_depths: tuple[float, ...] = 1e4, 1e8  # in units of the objective's largest coefficient or value

    # Presolve
    loose_bound_factor: float = 1e3  # how many times further out than necessary a bound must lie to be tightened
    obbt_share: float = 0.6
    obbt_least_batch: int = 50  # bounds for one thread; fewer do not pay for a copy of the LP
    reduced_cost_rounds: int = 3
    reduced_cost_progress: float = 0.1  # the fraction of pairs that a round must fix to be repeated
    compaction_progress: float = 0.25  # the same in a compaction, whose tree gains less from each fixed pair
    tableau_most_entries: int = 5_000_000  # nonzeros of a simplex tableau that is held in memory
    tableau_most_rows_by_lu: int = 1500  # beyond which Gaussian elimination finds it sooner than an LU factorisation
    substitution_row_weight: int = 4  # the nonzeros that slow the simplex method as much as one row does

    # Branch and bound
    opening_nodes: int = 100  # of a small problem, before it is compacted
    opening_gap: float = 0.05  # below which a large problem gets as many nodes, as they may well close it,
    opening_time_factor: float = 0.5  # but only for this fraction of the time used so far
    compaction_share: float = 0.25
    restart_most_violated: int = 40  # pairs at the relaxation's optimum, up to which the tree gets a second chance
    restart_share: float = 0.2  # for the tree after the restart, before cuts and decomposition are tried
    stall_least_nodes: int = 100  # from which a tree can count as stalled
    early_stall: Stall = Stall(0.2, 3000)  # at which other methods get their turn
    late_stall: Stall = Stall(0.04, 20_000)  # at which the tree, after them, no longer runs alone
    alone_share: float = 0.8
    forecast_share: float = 0.1  # in which a tree shows how fast its bound rises
    forecast_doublings: float = 4.0  # of its nodes, at most, over which that is extrapolated
    nodes_per_heuristic: int = 150
    stored_node_entries: int = 25_000_000  # numbers in open nodes' solutions; further nodes are solved again
    initial_pseudocost: float = 0.3  # that of an average branch, and so of an untried one; none counts above 1
    pseudocost_prior: float = 0.1  # the branchings in a family of pairs that this first guess counts for
    thread_least_columns: int = 1000  # of a node LP that is worth a thread of its own,
    thread_least_entries: int = 10_000  # or nonzeros of its restricted LP under sifting
    primal_least_columns: int = 10_000  # of a root LP that the primal simplex solves sooner,
    primal_least_aspect: float = 3.0  # if it also has so many for each row
    sifting_least_size: int = 1000  # rows and columns
    sifting_rounds: int = 30
    sifting_additions: int = 40  # rows and columns in one round
    sifting_most_fill: float = 6.0  # times the whole LP's nonzeros, beyond which sifting saves nothing
    sifting_failures: int = 10  # it is given up once it has failed this often,
    sifting_failure_share: float = 0.2  # and on this fraction of the nodes

    # Lagrangian decomposition
    block_violated_pairs: int = 20  # at the relaxation's optimum, up to which blocks are merged at first
    few_blocks: int = 6  # with no more, the tree on the whole problem may do better
    tree_enough_share: float = 0.95  # of the relaxation's gap; if the tree promises to close it, blocks are not tried
    block_size_factors: tuple[float, ...] = 1.3, 1.6, 2.0  # by which that size grows
    block_link_share: float = 0.25  # if this fraction of the linking rows remains
    processes_after_seconds: float = 2.0  # a search that has taken less solves its blocks on threads
    block_first_nodes: int = 200
    pass_first_nodes: int = 2400  # over all blocks, if that is fewer
    last_pass_share: float = 0.45  # in which the blocks' trees grow as far as they can
    block_gap_share: float = 0.1  # of the open gap, which the blocks' own gaps may add up to
    bundle_most_passes: int = 100  # over one set of blocks
    bundle_iterations: int = 500  # of the method that finds the next multipliers
    bundle_first_step: float = 0.25  # of the open gap, which the first step would gain if the bound were linear
    bundle_least_slope: float = 0.1  # squared, where each link is scaled to a range of about one
    bundle_least_factor: float = 0.1  # by which a step that has overshot is shortened
    bundle_hope: float = 3.0  # how many times its recent gain a bound may lie behind another method's
    bundle_patience: float = 5.0  # how many times its promise the blocks' own gaps must cost before they get more nodes
    bundle_stall_share: float = 0.01  # of the open gap; multipliers that promise less have converged

    # Root cuts
    root_cut_share: float = 0.1
    cuts_least_per_round: int = 20
    cuts_per_pair: int = 2  # in one round, for each violated pair
    cut_dual_noise: tuple[float, float] = 0.5, 1.1  # the range of the random factors on the cuts' duals
    cut_most_entries: int = 300
    cut_age: int = 2  # rounds in which a cut does not bind, after which it is dropped
    cut_stall_rounds: int = 6  # cutting ends once so many rounds together
    cut_stall_share: float = 0.02  # have closed less than this fraction of the gap

    # Primal heuristics
    short_time_factor: float = 25.0  # time is short if less remains than this many times what reading the model took
    heuristic_patience: float = 0.2  # of the time spent before it, that the first pass goes on without a gain
    background_delay_seconds: float = 3.0  # into a solve, before heuristics run beside a method
    background_tiring_seconds: float = 10.0  # without a gain, after which they rest for as long as they work
    heuristic_charge_kept: float = 0.3  # of a heuristic's seconds, when it finds a better point
    turn_seconds: float = 0.15  # that a heuristic works before it submits a point,
    turn_share: float = 0.05  # but at most this fraction of the time spent so far,
    turn_certificates: float = 3.0  # and at least this many times what a certificate takes
    costly_heuristic_delay: float = 3.0  # the charge with which it starts,
    costly_heuristic_weight: float = 3.0  # and how many times its seconds count
    first_big_m: float = 100.0  # scaled
    big_m_growth: float = 10.0
    big_m_first_seconds: float = 2.0
    padm_share: float = 0.3
    padm_least_pairs: int = 20  # a smaller tree finds its own points sooner
    padm_first_weights: tuple[float, ...] = 0.03, 0.3  # the start's duality gap costs this fraction of its objective
    padm_later_weights: tuple[float, ...] = (0.1,)  # the same, once there is an incumbent
    padm_growth: float = 2.0
    padm_most_weights: int = 40
    padm_most_idle: int = 8  # weights in a row that leave the gap as it is; the weight grows faster with each
    padm_most_iterations: int = 5  # at one weight
    padm_ipopt_seconds: float = 30.0
    piece_switches: int = 20
    nonlinear_piece_switches: int = 10
    piece_seconds: float = 5.0  # for a piece that is not an LP, where a good point is enough
    piece_dive_depth: int = 10  # integers that are fixed one by one, before the piece goes to a MILP solver
    local_search_patience: int = 10  # moves without a gain, for each linking variable, before a perturbation
    local_search_least_step: float = 1e-3  # of a variable's range
    local_search_memory: int = 20  # evaluations, from which it judges what breaking ties may gain
    local_search_repairs: int = 5  # of one move
    neighbourhood_shares: tuple[float, float] = 0.2, 1.5  # of the columns, the least and the most
    neighbourhood_weights: tuple[float, float] = 0.05, 3.0  # the relaxation's gap costs this much of its gain
    neighbourhood_compaction: float = 0.7  # of the columns, up to which the compacted MPEC is searched
    neighbourhood_walk: int = 50  # steps
    neighbourhood_held_integers: float = 0.5  # the fraction of moves that keep them
    neighbourhood_warm_moves: float = 0.6  # the fraction that start from the best point, and not the relaxation's
    crossover_time_factor: float = 1.5  # times what finding the other point took
    dive_rounds: int = 8
    dive_fractionality: float = 0.1  # up to which an integer is fixed in any round
    dive_small_columns: int = 2000  # up to which every way of rounding is tried, and not only until one works
    informative_range: float = 1e4  # wider bounds are likelier a safeguard than a hint at a variable's size
    retry_barrier: float = 1e2  # Ipopt's second attempt keeps well inside the bounds at first
    follower_descents: int = 5  # from one local optimum of a nonconvex follower to a better one
    stationarity_seconds: float = 5.0  # for each class; one that is not confirmed in that time is not claimed

    # Local methods
    epsilons: tuple[float, ...] = tuple(10.0**-power for power in range(9))  # of regularisation, scaled
    integer_fixing_step: int = 3  # the place in that sequence at which the leader's integers are fixed
    path_share: float = 0.85  # the rest is for solving the last piece exactly
    penalty_weights: tuple[float, ...] = 1.5, 3.0, 10.0, 1e2, 1e3, 1e4, 1e5, 1e6  # in unit weights
    penalty_integer_weight: float = 1e2  # from which the leader's integers are fixed at the latest
    penalty_nearly_complementary: float = 1e-2  # below this violation, Ipopt solves to its full tolerance
    penalty_first_barrier: float = 1.0
    penalty_later_barrier: float = 1e-3
    penalty_last_barrier: float = 1e-5
    penalty_iterations: int = 200
    penalty_failures: int = 3
    penalty_time_reserve: float = 4.0  # a last response and its certificate take this many times the start's time

    # Enumeration, outer approximation and the disjunctive formulation
    most_decisions: int = 100_000
    decision_table_entries: int = 20_000_000
    enumeration_sample: int = 100  # decisions, from which the time for all is estimated
    quick_enumeration_share: float = 0.5
    primal_dual_share: float = 0.4
    interdiction_share: float = 0.9
    interdiction_proof_share: float = 0.8  # the rest is for weaker bounds, which are proved sooner
    even_tangents: int = 9  # spread over a square's whole range
    tangent_spacing_growth: float = 1.6  # with the distance from the incumbent
    tangent_error_share: float = 0.1  # of the gap, for the error of the tangents near the incumbent
    nodes_between_tangents: int = 25
    outer_approximation_restarts: int = 30
    hull_least_blocks: int = 4
    hull_most_columns: int = 400  # of one block
    region_share: float = 0.5  # for listing the critical regions
    region_search_lps: int = 4000  # for one family of blocks
    most_regions: int = 64  # of one block
    most_joint_regions: int = 400  # of several blocks that are taken as one

    # Branch and cut for integer followers
    few_constraints: int = 12  # of a follower, up to which disjunctions over them beat trying decisions
    certificate_share: float = 0.2  # of the time, for certifying points that a better one may soon replace
    dominance_entries: int = 10_000_000  # that are compared to find the items that dominate others
    knapsack_table_entries: int = 5_000_000  # items × capacity, up to which dynamic programming beats a MILP solver
    follower_cost_size: float = 16.0  # toward which the follower's largest cost is scaled
    intersection_root_rounds: int = 10
    intersection_node_rounds: int = 1
    intersection_most_columns: int = 300  # beyond which a dense copy of the basis costs too much
    cut_least_coefficient: float = 1e-5  # of an intersection cut, relative to its largest

    # The value-function method
    wide_integer_range: int = 200  # beyond which improving directions replace trying decisions one by one
    nodes_with_pairs: int = 500  # before a tree is tried without the SOS1 sets of the KKT conditions,
    nodes_without_pairs: int = 10_000  # for at most this many nodes
    share_without_pairs: float = 0.5
    spare_binaries: int = 200  # for the cuts that join one tree
    interior_sacrifice: float = 0.2  # of its gain, which a response gives up to move inside its constraints
    ray_slack_shares: tuple[float, ...] = 1e-2, 0.0  # of the largest value: smaller slacks stay constant on a ray
    margin_shares: tuple[float, ...] = 0.1, 0.01  # that are tried where the whole margin costs more than the gap
    safe_margin_share: float = 0.1  # of a margin, that a big-M times the integrality tolerance may take
    cut_constraint_size: float = 10.0  # to which the largest term of a disjunct is scaled,
    cut_objective_size: float = 100.0  # and that of the disjunct on the objective
    cut_most_magnified: float = 1e4  # the most for a nonlinear objective, whose gain near a tie is of second order
    cut_loose_factor: float = 100.0  # beyond which an integer's coefficient in a cut is tightened

    # Benders decomposition
    benders_evaluations: int = 3  # of decisions, before the extensive form is solved
    benders_gap_share: float = 0.25  # of the gap, for the LP relaxation and for inexact followers
    benders_relaxation_gap: float = 1e-4
    benders_cut_share: float = 0.3  # for each step that only generates cuts
    benders_lp_rounds: int = 30  # with the leader's integers relaxed
    benders_rounds: int = 500
    core_point_step: float = 1e-4
    master_value_size: float = 1e3  # toward which the followers' values and the largest cost are scaled
    subproblem_gap_share: float = 0.98  # the rest of the gap is left for rounding
    warm_start_gap: float = 1e-3
    switch_gap_share: float = 0.01  # of a follower's gap, for solving again for its integers without a cost
    queued_lps: int = 3  # for each remote worker
    job_grace_seconds: float = 3.0  # for jobs to hand in their best point after the time limit
    elimination_most_columns: int = 1000  # that are coupled; beyond that their dense inverse costs too much
    elimination_most_fill: int = 10  # times the nonzeros before

    # The interior-point method for MCPs
    interior_start_distances: tuple[float, ...] = (1.0, 100.0, 0.01)  # from the bounds, in scaled units
    interior_iterations: int = 100
    interior_step_share: float = 0.995  # of the way to a bound
    interior_short_step: float = 0.1  # below which a longer one is tried, which bends at the bounds
    interior_error_growth: float = 2.0  # that a step may cause, as the corrector's need not go downhill
    interior_damping: float = 1e-6  # of least squares, so that its factors need hardly any pivoting
    interior_refinements: int = 3  # that make up for it
    interior_dense_row: int = 20  # entries, beyond which a row's pair is sifted
    interior_sifting_batch: int = 200  # pairs that join at once, or half of those that are off their bounds

    # The pessimistic optimum
    optimistic_share: float = 0.8  # for the optimistic optimum, which is the first bound
    tie_gap_share: float = 0.4  # of the gap, which a step away from a tie may lose
    tie_reach: float = 1e-2  # how far that step may move a scaled column, relative to its size
    tie_margin: float = 1e-4  # the scaled slack or multiplier that it aims for,
    tie_margin_weight: float = 1e3  # and what that is worth beside the largest cost
    far_tie_factor: float = 1e3  # where ties have no worst, the one that stands in is so many times worse

    # Games
    small_game_effort: GameEffort = GameEffort(8, 100, 6, 20)
    large_game_effort: GameEffort = GameEffort(6, 8, 1, 3)
    local_game_effort: GameEffort = GameEffort(1, 4, 1, 1)
    diagonalisation_share: float = 0.7  # the rest is for bounding the regrets
    joint_kkt_share: float = 0.5
    quick_response_nodes: int = 60
    quick_response_share: float = 0.25  # so that one hard problem leaves the other players their turns
    stopped_solves_per_player: int = 2  # that may reach `open_ended_seconds` before the game is stopped
    least_gain_share: float = 0.25  # of the gap, below which a player does not move
    tie_gain_share: float = 0.01  # of the gap, by which another way to break ties must lower the largest regret
    round_progress: float = 0.9  # a round counts as progress if it leaves less than this of the least gain or step
    anderson_memory: int = 6  # rounds
    random_start_most_range: float = 1e6  # in a wider range, a random start keeps within
    random_start_reach: float = 10.0  # this distance of zero
    projection_gap: float = 0.1  # to which the nearest feasible start is found


settings = Settings()
