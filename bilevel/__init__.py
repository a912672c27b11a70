"""Bilevel and equilibrium modelling on Pyomo. It never guesses a big-M, and says exactly what is proved."""

from importlib import metadata

from bilevel.certificate import Certificate
from bilevel.errors import BilevelError
from bilevel.modeling.duals import dual, price
from bilevel.modeling.follower import Follower
from bilevel.reformulating import reformulate
from bilevel.result import Progress, Result, Status, WorstCase
from bilevel.solvers.registry import available_solvers
from bilevel.solving import solve

__version__ = metadata.version("bilevel")

__all__ = [
    "BilevelError",
    "Certificate",
    "Follower",
    "Progress",
    "Result",
    "Status",
    "WorstCase",
    "available_solvers",
    "dual",
    "price",
    "reformulate",
    "solve",
]
