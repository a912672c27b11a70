"""Reductions that make a problem smaller or tighter, and keep its optimum."""
