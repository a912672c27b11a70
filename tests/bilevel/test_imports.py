"""What `import bilevel` leaves for later, and that it is all there when it is wanted."""

import subprocess
import sys

_PROGRAM = """
import sys
import bilevel as bl

heavy = {"scipy.stats", "matplotlib", "casadi", "pyscipopt", "networkx", "bilevel.teaching", "bilevel.pao"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
assert set(bl.__all__) <= set(dir(bl))
assert not hasattr(bl, "explian")
from bilevel import *
assert explain is bl.explain and pao.Solver and formats.read

import numpy as np
import pyomo.environ as pyo
from pyomo.common.dependencies import scipy, scipy_available

assert scipy_available and scipy.stats.norm.cdf(0) == 0.5
assert pyo.value(np.float32(2)) == 2 and "bilevel.kkt" in pyo.TransformationFactory
"""


def test_importing_is_light_and_leaves_every_name_and_pyomo_whole():
    run = subprocess.run([sys.executable, "-c", _PROGRAM], capture_output=True, text=True, timeout=120, check=False)
    assert run.returncode == 0, run.stderr
