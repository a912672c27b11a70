"""Leaves some cases of a parametrised test in the quick run, and marks the others as slow."""

import pytest


def slow_except(values, quick):
    return [pytest.param(value, marks=() if value in quick else pytest.mark.slow) for value in values]
