"""Where to build wind, PV and batteries on a radial feeder: a Pareto front, or a fuzzy choice."""

from formulations.feeder.study import load_study

__all__ = ["load_study"]
