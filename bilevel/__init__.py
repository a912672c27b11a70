"""Bilevel and equilibrium modelling on Pyomo. It never guesses a big-M, and says exactly what is proved."""

from importlib import metadata

from bilevel import formats, pao
from bilevel.certificate import Certificate
from bilevel.decomposing import Decomposition, Evaluation
from bilevel.errors import BilevelError
from bilevel.modeling.duals import dual, price
from bilevel.modeling.follower import Follower
from bilevel.modeling.leader import Leader
from bilevel.parallel.jobs import Jobs
from bilevel.reformulating import reformulate
from bilevel.reformulations.encodings.user_big_m import BigM
from bilevel.reformulations.expansion import BinaryExpansion
from bilevel.result import Player, Progress, Result, Stationarity, Status, WorstCase
from bilevel.solvers.registry import available_solvers
from bilevel.solving import solve
from bilevel.teaching.comparison import Comparison, compare
from bilevel.teaching.explanation.explaining import Explanation, explain
from bilevel.teaching.gallery.collection import gallery
from bilevel.teaching.gallery.example import Example
from bilevel.teaching.plotting.plot import plot

__version__ = metadata.version("bilevel")

__all__ = [
    "BigM",
    "BilevelError",
    "BinaryExpansion",
    "Certificate",
    "Comparison",
    "Decomposition",
    "Evaluation",
    "Example",
    "Explanation",
    "Follower",
    "Jobs",
    "Leader",
    "Player",
    "Progress",
    "Result",
    "Stationarity",
    "Status",
    "WorstCase",
    "available_solvers",
    "compare",
    "dual",
    "explain",
    "formats",
    "gallery",
    "pao",
    "plot",
    "price",
    "reformulate",
    "solve",
]
