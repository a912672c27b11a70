"""HiGHS, SCIP and Gurobi behind one small interface."""
