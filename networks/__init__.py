"""Grid data: a study's tables and settings, read and checked. It knows nothing of optimisation."""

from networks.errors import DataError
from networks.grid import Grid

__all__ = ["DataError", "Grid"]
