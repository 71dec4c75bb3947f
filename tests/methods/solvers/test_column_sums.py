import numpy as np
import pytest

from simstudy.methods.solvers.column_sums import weighted_sums


@pytest.mark.parametrize("count", [0, 1, 4, 7, 10])
def test_weighted_sums_equal_the_matrix_product(count):
    rng = np.random.default_rng(count)
    X, rows = rng.normal(size=(12, 9)), rng.permutation(12)[:count]
    weights = rng.normal(size=(3, count))
    np.testing.assert_allclose(weighted_sums(weights, X, rows), weights @ X[rows], atol=1e-14)
