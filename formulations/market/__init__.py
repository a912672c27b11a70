"""A storage owner against the power market, and that market alone."""

from formulations.market.clearing import clear
from formulations.market.strategy import solve_storage
from formulations.market.study import load_study

__all__ = ["clear", "load_study", "solve_storage"]
