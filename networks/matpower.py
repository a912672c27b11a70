"""MATPOWER cases of version 2, read as data and never run."""

from networks.io.matpower.case import Case, read_case, read_network

__all__ = ["Case", "read_case", "read_network"]
