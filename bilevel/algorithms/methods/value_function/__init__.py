"""The value-function method, for followers that optimality conditions do not describe."""
