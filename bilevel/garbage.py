"""Keeps Python's cycle collector out of the phases that build many small objects, all of which stay."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collection_paused() -> Iterator[None]:
    """Unlike Pyomo's `PauseGC`, it may be entered and left by several threads in any order."""
    if not gc.isenabled():
        yield
        return
    try:
        gc.disable()
        yield
    finally:
        gc.enable()
