"""The pessimistic optimum, for linear and convex quadratic followers."""
