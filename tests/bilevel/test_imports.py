"""What `import bilevel` leaves for later, and that it is all there when it is wanted."""

import subprocess
import sys

import pytest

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


_WITHOUT_THE_SHORTCUT = """
import sys, types
sys.modules["bilevel._imports"] = types.ModuleType("nothing")
import bilevel as bl

assert round(bl.solve(bl.gallery["pineda-morales-2019"].build()).objective) == 102
"""


@pytest.mark.slow
def test_nothing_but_the_time_to_import_depends_on_hiding_scipy_from_pyomo():
    run = subprocess.run([sys.executable, "-c", _WITHOUT_THE_SHORTCUT], capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr
