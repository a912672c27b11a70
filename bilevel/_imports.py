"""Imports SciPy without the rest that Pyomo would bring in with it.

Pyomo watches for the import of SciPy, and then imports `scipy.stats`, which takes longer than Pyomo and all that
is used of SciPy together. Out of its sight, it does that only when its own code first needs SciPy.
"""

import sys
from importlib import import_module


def _import_scipy() -> None:
    import_module("pyomo.common.dependencies")  # which would act at once on a SciPy that is already there
    import_module("numpy")  # which Pyomo must see, to accept its numbers
    watchers = [finder for finder in sys.meta_path if type(finder).__module__ == "pyomo.common.dependencies"]
    for watcher in watchers:
        sys.meta_path.remove(watcher)
    try:
        import_module("scipy")
    finally:
        sys.meta_path[:0] = watchers


_import_scipy()
