"""The Pareto study: a multi-objective search (NSGA-II) for wind, PV and batteries on a feeder."""
