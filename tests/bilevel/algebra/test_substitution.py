"""Sparse Gaussian elimination against NumPy's dense solver."""

import numpy as np
import pytest
from scipy import sparse

from bilevel.algebra.substitution import substitutions


@pytest.mark.parametrize("seed", range(10))
def test_eliminating_a_basis_gives_its_tableau(seed):
    rng = np.random.default_rng(seed)
    dense = rng.normal(size=(20, 30)) * (rng.random((20, 30)) < 0.2) + np.eye(20, 30)[rng.permutation(20)]
    *_, last = substitutions(sparse.csr_array(dense), np.zeros(20, dtype=int), np.where(np.arange(30) < 20, 0, -1))
    tableau, point = -np.linalg.solve(dense[:, :20], dense[:, 20:]), rng.normal(size=30)
    assert last.expressions(600).toarray() == pytest.approx(np.c_[np.zeros((20, 20)), tableau[last.columns]])
    assert last.completed(point) == pytest.approx(np.r_[tableau @ point[20:], point[20:]])
    assert last.expressions(10) is None


def test_a_column_is_eliminated_only_through_a_row_of_its_group():
    matrix = sparse.csr_array([[1.0, 0.0, 2.0], [1.0, 1.0, 1.0]])
    *_, last = substitutions(matrix, np.array([1, 2]), np.array([2, 1, -1]))
    assert last.columns.tolist() == [0, 1]  # the second only after the first has brought it into the row of its group
    *_, last = substitutions(matrix, np.array([1, -1]), np.array([2, 1, -1]))
    assert not len(last.columns)
