"""Branch and bound on the complementarity pairs."""
