"""Where to build wind, PV and batteries on a radial feeder: a Pareto front, or a fuzzy choice."""

from formulations.feeder.fuzzy.search import plan_fuzzy
from formulations.feeder.options import Effort
from formulations.feeder.pareto.search import plan_pareto
from formulations.feeder.results import figures, save, tables
from formulations.feeder.study import load_study

__all__ = ["Effort", "figures", "load_study", "plan_fuzzy", "plan_pareto", "save", "tables"]
