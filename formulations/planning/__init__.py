"""Where to build storage and how much, with each day's unit commitment as a follower."""

from formulations.planning.model import build_model
from formulations.planning.options import Case, Effort
from formulations.planning.planner import plan_storage
from formulations.planning.results import figures, save, tables
from formulations.planning.study import load_study

__all__ = ["Case", "Effort", "build_model", "figures", "load_study", "plan_storage", "save", "tables"]
