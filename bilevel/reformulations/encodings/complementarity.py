"""Complementarity left as it is, in Pyomo's own components. SCIP and Gurobi take each as an SOS1 set."""

from bilevel.reformulations.builder import Pair, ProgramBuilder
from bilevel.reformulations.encodings.encoding import Encoding


def _write(builder: ProgramBuilder, pair: Pair) -> None:
    builder.complements[pair.key] = builder.slack(pair), pair.multiplier


COMPLEMENTARITY = Encoding("complementarity", "complementarity constraints", _write)
