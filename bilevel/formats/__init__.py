"""Bilevel models as files: MPS + AUX, the format of MibS and of the BOBILib collection."""

from bilevel.formats.reading import name_of, read
from bilevel.formats.writing import write

__all__ = ["name_of", "read", "write"]
