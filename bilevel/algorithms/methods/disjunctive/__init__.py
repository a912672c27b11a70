"""The disjunctive (convex hull) formulation, for followers that fall into many small blocks."""
