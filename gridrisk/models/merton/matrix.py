"""A full correlation matrix as factors and noise, with as few factors as will do."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridrisk.errors import InputError
from gridrisk.inputs.readers.matrices import read_correlations
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.models.merton.pools import NO_BRANCH
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.portfolio.labels import label_key

MOST_FIRMS = 2000
_ROUNDING = 1e-9


class Structure(NamedTuple):
    """Branches that give the matrix, or else loadings on shared factors; see `FirmPools`."""

    branch: Ints
    correlation: Floats
    loadings: Floats
    notes: tuple[str, ...] = ()


@lru_cache(maxsize=4)
def read_structure(
    file: InputFile, options: ReadOptions, repair: bool, names: tuple[str, ...] | None
) -> Structure:
    """From the correlations between these firms, or between all that the file has."""
    matrix = read_correlations(file, options.for_side_table(), repair=repair)
    values = matrix.values if names is None else matrix.between(names)
    if len(values) > MOST_FIRMS:
        raise InputError(f"{matrix.label}: a matrix may have at most {MOST_FIRMS:,} firms. Use branches.")
    # Branches and eigenvectors follow the firms' order, so that is made independent of the files'.
    labels = [label_key(name) for name in names or matrix.rows]
    order = np.lexsort((labels, np.sort(values).sum(axis=1).round(6)))
    values, back = values[np.ix_(order, order)], np.argsort(order)
    found = _as_branches(values) or _as_factors(values)
    return Structure(found.branch[back], found.correlation[back], found.loadings[back], matrix.notes)


def _as_branches(matrix: Floats) -> Structure | None:
    """Where the matrix is that of independent branches with one factor each."""
    # A branch has the number of its first firm.
    branch = np.argmax(matrix != 0, axis=1)
    others = matrix - np.eye(len(matrix))
    # With one factor, c_i = C_ij·C_ik/C_jk for any other two firms j and k of the branch.
    # Both sides are summed over all such pairs, with the weight C_jk.
    triangles, squares = np.einsum("ij,ij->i", others @ others, others), (others**2).sum(axis=1)
    pairs = np.bincount(branch, squares)[branch] - 2 * squares
    correlation = np.divide(triangles, pairs, out=others.max(axis=1), where=pairs > _ROUNDING * squares)
    correlation = _tidied(correlation)
    implied = np.sqrt(np.outer(correlation, correlation)) * (branch[:, None] == branch)
    np.fill_diagonal(implied, 1.0)
    if np.abs(implied - matrix).max() > _ROUNDING:
        return None
    return Structure(branch, correlation, np.empty((len(matrix), 0)))


def _as_factors(matrix: Floats) -> Structure:
    """Take out as much independent noise as leaves a covariance matrix, and make factors of the rest."""
    scales = [np.ones(len(matrix))]
    if np.linalg.eigvalsh(matrix)[0] > _ROUNDING:
        # In proportion to what the other firms leave unexplained.
        scales.insert(0, np.diag(np.linalg.inv(matrix)) ** -0.5)
    loadings = min((_loadings(matrix, scale) for scale in scales), key=lambda each: each.shape[1])
    loadings = loadings * np.where(loadings.sum(axis=0) < 0, -1.0, 1.0)
    return Structure(np.full(len(matrix), NO_BRANCH), _tidied((loadings**2).sum(axis=1)), loadings.round(12))


def _loadings(matrix: Floats, scale: Floats) -> Floats:
    eigenvalues, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    rest = eigenvalues - max(eigenvalues[0], 0.0)
    kept = rest > _ROUNDING
    return scale[:, None] * vectors[:, kept] * np.sqrt(rest[kept])


def _tidied(correlation: Floats) -> Floats:
    """Without the rounding that would tell alike firms apart, or leave noise where there is none."""
    return np.where(correlation > 1 - _ROUNDING, 1.0, np.maximum(correlation, 0.0).round(12))
