"""The public functions, which read a Pyomo model, run the engine on it and write the solution back."""
