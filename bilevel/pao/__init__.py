"""PAO's interface to Pyomo models of two levels, on this engine.

For `import pao`, write `from bilevel import pao`; for `from pao.pyomo import *`, `from bilevel.pao import *`.
"""

from bilevel.pao import common as common
from bilevel.pao import pyomo as pyomo
from bilevel.pao.results import Results, TerminationCondition
from bilevel.pao.solver import Solver
from bilevel.pao.submodel import SubModel
from bilevel.pao.translation import translate

__all__ = ["Results", "Solver", "SubModel", "TerminationCondition", "translate"]
