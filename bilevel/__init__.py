"""Bilevel and equilibrium modelling on Pyomo. It never guesses a big-M, and says exactly what is proved."""

from importlib import import_module, metadata
from typing import TYPE_CHECKING

from bilevel import _imports  # noqa: F401 (it must come first)
from bilevel.api.reformulate import reformulate
from bilevel.api.solve import solve
from bilevel.certificate.check import Certificate
from bilevel.errors import BilevelError
from bilevel.modeling.duals import dual, price
from bilevel.modeling.follower import Follower
from bilevel.modeling.leader import Leader
from bilevel.parallel.jobs import Jobs
from bilevel.reformulations.binary_expansion import BinaryExpansion
from bilevel.reformulations.encodings.user_big_m import BigM
from bilevel.result import Player, Progress, Result, Stationarity, Status, WorstCase
from bilevel.solvers.registry import available_solvers

if TYPE_CHECKING:
    from bilevel import formats, pao
    from bilevel.api.decomposition import Decomposition, Evaluation
    from bilevel.teaching.comparison import Comparison, compare
    from bilevel.teaching.explanation.explain import Explanation, explain
    from bilevel.teaching.gallery.collection import gallery
    from bilevel.teaching.gallery.example import Example
    from bilevel.teaching.plotting.plot import plot
else:
    # What `solve` does not need is imported when it is first used.
    _LATER = {
        "Comparison": "teaching.comparison",
        "Decomposition": "api.decomposition",
        "Evaluation": "api.decomposition",
        "Example": "teaching.gallery.example",
        "Explanation": "teaching.explanation.explain",
        "compare": "teaching.comparison",
        "explain": "teaching.explanation.explain",
        "formats": "formats",
        "gallery": "teaching.gallery.collection",
        "pao": "pao",
        "plot": "teaching.plotting.plot",
    }

    def __getattr__(name: str) -> object:
        if name not in _LATER:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = import_module(f"{__name__}.{_LATER[name]}")
        return globals().setdefault(name, module if _LATER[name] == name else getattr(module, name))

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LATER})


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
