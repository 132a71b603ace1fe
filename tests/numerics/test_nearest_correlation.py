import numpy as np
import pytest
from scipy import optimize

from gridrisk.numerics.nearest_correlation import nearest_correlation


@pytest.mark.parametrize("seed", [0, 1])
def test_no_correlation_matrix_is_nearer(seed):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.uniform(-1, 1, (6, 6)), 1)
    matrix = upper + upper.T + np.eye(6)

    def of(vectors):
        unit = vectors.reshape(6, 6) / np.linalg.norm(vectors.reshape(6, 6), axis=0)
        return unit.T @ unit

    best = optimize.minimize(lambda x: ((of(x) - matrix) ** 2).sum(), np.eye(6).ravel(), tol=1e-7)
    assert best.fun > 0.01
    assert nearest_correlation(matrix) == pytest.approx(of(best.x), abs=1e-5)


def test_equal_correlations_rise_to_the_least_that_is_possible():
    found = nearest_correlation(2 * np.eye(5) - 1)
    assert found == pytest.approx(1.25 * np.eye(5) - 0.25, abs=1e-9)
    assert np.array_equal(found, found.T)
    assert np.linalg.eigvalsh(found)[0] > -1e-14


@pytest.mark.parametrize("matrix", [np.eye(1), np.ones((3, 3)), np.array([[1, -0.3], [-0.3, 1]])])
def test_a_correlation_matrix_stays(matrix):
    assert nearest_correlation(matrix) == pytest.approx(matrix, abs=1e-14)
