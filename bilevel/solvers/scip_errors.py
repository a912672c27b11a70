"""Keeps SCIP from printing its C call stack on an error, which PySCIPOpt also raises as an exception.

PySCIPOpt does not wrap the two functions of SCIP's interface that switch this, so they are called through ctypes.
Where they cannot be found, as on Windows, the lines are printed and nothing else changes.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_callers: set[object] = set()  # the switch is one for the whole process


@contextmanager
def without_error_lines() -> Iterator[None]:
    _callers.add(caller := object())
    _call("SCIPmessageSetErrorPrinting", None, None)
    try:
        yield
    finally:
        _callers.remove(caller)
        if not _callers:
            _call("SCIPmessageSetErrorPrintingDefault")


def _call(function: str, *arguments: None) -> None:
    import pyscipopt

    with suppress(AttributeError, OSError):
        ctypes.CDLL(pyscipopt.scip.__file__)[function](*arguments)
