"""Functions and single-level programs over numbered columns, free of Pyomo and of any solver."""
