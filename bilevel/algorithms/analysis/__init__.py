"""What is computed about a finished solve: its worst case, why it is infeasible, and its big-M values."""
