"""The solver: presolve, primal heuristics, cuts, the tree and the methods, and `auto`, which runs them."""
