"""The nearest correlation matrix (Higham, "Computing the nearest correlation matrix")."""

import numpy as np

from gridrisk.numerics.arrays import Floats

_MOST_STEPS = 200
#: A step costs the cube of the size, so a large matrix gets fewer.
_MOST_WORK = 2e10
_TOLERANCE = 1e-10


def nearest_correlation(matrix: Floats) -> Floats:
    """The positive semidefinite matrix with a unit diagonal that is nearest in the Frobenius norm.

    Alternating projections with Dykstra's correction. The result is a correlation matrix even if the
    steps run out before it is the very nearest.
    """
    unit, correction = matrix.copy(), np.zeros_like(matrix)
    for _ in range(int(np.clip(_MOST_WORK / len(matrix) ** 3, 3, _MOST_STEPS))):
        shifted = unit - correction
        eigenvalues, vectors = np.linalg.eigh(shifted)
        semidefinite = (vectors * np.maximum(eigenvalues, 0)) @ vectors.T
        correction = semidefinite - shifted
        unit = semidefinite.copy()
        np.fill_diagonal(unit, 1)
        if np.abs(np.diag(semidefinite) - 1).max() < _TOLERANCE:
            break
    scale = np.sqrt(np.diag(semidefinite))
    nearest = (semidefinite + semidefinite.T) / (2 * np.outer(scale, scale))
    np.fill_diagonal(nearest, 1)
    return nearest
