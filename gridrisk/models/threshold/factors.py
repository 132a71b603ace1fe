"""The systematic factors: which moves each name, pinning them, and the fewest variates that carry them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gridrisk.errors import InputError
from gridrisk.inputs.readers.matrices import Matrix
from gridrisk.inputs.tables.cells import some
from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.parameters import ParameterError
from gridrisk.portfolio.books import LoanBook
from gridrisk.portfolio.labels import find_labels, label_key

_MOST_FACTORS = 1000
#: Variances below this are rounding.
_NEGLIGIBLE = 1e-11
#: How far into the tail, in standard deviations, the direction that moves the loss most is sought.
_TAIL_RADIUS = 2.5


@dataclass(frozen=True, eq=False)
class Factors:
    """Each row's factor is standard normal: one of the `directions` times independent normals.

    High values are adverse. A row without any loading has a direction of zeros.
    """

    directions: Floats
    #: Each row's place among the `directions`.
    index: Ints
    #: The factors that the book names, as sectors, labels or columns of loadings, and their directions.
    names: tuple[str, ...]
    named: Floats
    #: Each row's asset correlation β′Ωβ, where the book has loadings.
    explained: Floats | None = None


@lru_cache(maxsize=8)
def factors_of(book: LoanBook | None, between: float | Matrix | None) -> Factors:
    """A book's factors. Unless correlated by `between`, sectors share one, and loadings' are independent."""
    if book is not None and book.loadings is not None:
        return _by_loadings(book, book.loadings, 0.0 if between is None else between)
    if between is None:
        return Factors(np.ones((1, 1)), np.zeros(len(book) if book else 1, int), (), np.empty((0, 1)))
    if book is not None:
        book.require_absent("sector")
    if book is None or book.sector is None:
        raise ParameterError(
            "factor_correlation",
            "needs a book with sectors or loadings. Name the column, as in model.columns.sector=HEADER.",
        )
    sectors = book.labels("sector")
    unlabelled = isinstance(between, Matrix) and not between.labelled
    root = _root(names := tuple(sectors.values), between, sectors_as_listed(book) if unlabelled else names)
    return Factors(root, sectors.codes, names, root)


@lru_cache(maxsize=8)
def factors_of_labels(
    book: LoanBook, weights: tuple[tuple[str, float], ...], between: float | Matrix
) -> Factors:
    """A factor for each label of some columns. A row's is the weighted sum of its own, of unit variance."""
    columns = [book.labels(column) for column, _ in weights]
    pairs = [(column.name, value) for column in columns for value in column.values if value]
    uses = Counter(label_key(value) for _, value in pairs)
    names = [value if uses[label_key(value)] == 1 else f"{column}/{value}" for column, value in pairs]
    root = _root(listed := _as_in_matrix(pairs, names, between), between, listed)

    index = np.zeros(len(book), int)
    for column in columns:
        _, rows, index = np.unique(index * len(column.values) + column.codes, True, True)
    sums, before = np.zeros((len(rows), len(root))), 0
    for column, (_, weight) in zip(columns, weights, strict=True):
        filled = column.values != ""
        places, codes = before + np.cumsum(filled) - 1, column.codes[rows]
        sums[filled[codes]] += weight * root[places[codes[filled[codes]]]]
        before += filled.sum()
    lengths = np.linalg.norm(sums, axis=1)
    if (lacking := (lengths <= 1e-6 * max(weight for _, weight in weights))[index]).any():
        raise InputError(
            f"{book.label}, row {_row_number(book, lacking)}: model.factor_columns leaves this row without a "
            f"factor. Fill in its {' or '.join(column for column, weight in weights if weight)}, or else see "
            "that its factors do not cancel."
        )
    return Factors(sums / lengths[:, None], index, tuple(names), root)


def _as_in_matrix(pairs: list[tuple[str, str]], names: list[str], between: float | Matrix) -> list[str]:
    """The factors' names, where a matrix may also spell any of them with its column."""
    if not isinstance(between, Matrix):
        return names
    if not between.labelled:
        raise InputError(f"{between.label} has no labels. Label its rows and columns with {some(names)}.")
    full = [f"{column}/{value}" for column, value in pairs]
    known = find_labels(full, between.rows)
    for name, (_, value) in zip(names, pairs, strict=True):
        if name != value and name not in known:
            raise InputError(
                f"{value!r} is a label in several of model.factor_columns, so {between.label} must tell them "
                f"apart. Label this one {name!r}."
            )
    return [long if long in known else name for long, name in zip(full, names, strict=True)]


def sectors_as_listed(book: LoanBook) -> list[str]:
    """The sectors in the order in which the book first names them."""
    sectors = book.labels("sector")
    return sectors.values[np.argsort(np.unique(sectors.codes, return_index=True)[1])].tolist()


def _row_number(book: LoanBook, among: np.ndarray) -> int:
    """That of the first of these rows, as the user counts."""
    return next(iter(book.columns.values())).rows[int(among.argmax())]


def _by_loadings(book: LoanBook, loadings: Floats, between: float | Matrix) -> Factors:
    root = _root(book.factors, between, book.factors)
    distinct, index = np.unique(loadings, axis=0, return_inverse=True)
    index = index.ravel()
    vectors = distinct @ root
    explained = (vectors**2).sum(axis=1)
    if (excessive := explained[index] > 1 + 1e-9).any():
        raise InputError(
            f"{book.label}, row {_row_number(book, excessive)}: the loadings explain "
            f"{explained[index[excessive][0]]:.1%} of the variance. Scale them down to explain at most all."
        )
    loaded = explained > _NEGLIGIBLE
    directions = vectors * (loaded / np.sqrt(np.where(loaded, explained, 1.0)))[:, None]
    explained = np.where(explained > 1 - 1e-9, 1.0, explained * loaded)
    return Factors(directions, index, book.factors, root, explained[index])


def _root(labels: Sequence[str], between: float | Matrix, listed: Sequence[str]) -> Floats:
    """Rows whose products are the factors' correlations. An unlabelled matrix runs as they are `listed`."""
    count = len(labels)
    if count > _MOST_FACTORS:
        raise ParameterError(
            "factor_correlation", f"the book has {count:,} factors, and the limit is {_MOST_FACTORS:,}."
        )
    if isinstance(between, Matrix):
        places = [listed.index(label) for label in labels]
        matrix = between.between(listed)[np.ix_(places, places)]
    else:
        matrix = np.where(np.eye(count), 1.0, between)
    variances, axes = np.linalg.eigh(matrix)
    if not isinstance(between, Matrix) and variances[0] < -_NEGLIGIBLE:
        raise ParameterError(
            "factor_correlation",
            f"{count} factors cannot all have correlation {between}. The least is {-1 / (count - 1):.4g}.",
        )
    # The symmetric root changes smoothly with the matrix, and so do simulated surfaces.
    root = axes * np.sqrt(np.where(variances > _NEGLIGIBLE, variances, 0.0)) @ axes.T
    return root / np.linalg.norm(root, axis=1, keepdims=True)


def pinned(directions: Floats, pins: Sequence[tuple[Floats, float]]) -> tuple[Floats, Floats]:
    """The directions left, and the factors' means, once each pin's unit direction has its value."""
    if not pins:
        return directions, np.zeros(len(directions))
    rows, values = np.array([row for row, _ in pins]), np.array([value for _, value in pins])
    inverse = np.linalg.pinv(rows, rcond=1e-7)
    centre = inverse @ values
    if not np.allclose(rows @ centre, values, atol=1e-6):
        raise InputError(
            "The factor quantiles contradict one another, as the pinned factors determine each other. "
            "Pin fewer, or give the sectors factors of their own with model.factor_correlation below 1."
        )
    left = directions - directions @ inverse @ rows
    return left * ((left**2).sum(axis=1) > _NEGLIGIBLE)[:, None], directions @ centre


def common_and_own(directions: Floats) -> tuple[Floats, Floats] | None:
    """Where factors are one common variate plus one each of their own, the loadings on both.

    None where they are not, or where that leaves no fewer variates to integrate over at once.
    """
    if not 1 < len(directions) <= _MOST_FACTORS:
        return None
    covariance = directions @ directions.T
    variance = np.diag(covariance)
    across = covariance - np.diag(variance)
    first, second = np.unravel_index(np.abs(across).argmax(), across.shape)
    common = np.zeros(len(variance))
    if abs(across[first, second]) > _NEGLIGIBLE:
        # With one common variate, common_i² = C_ij·C_ik/C_jk. Two factors alone leave a choice: equal shares.
        third = np.abs(across[first] * across[second]).argmax()
        if abs(across[first, third] * across[second, third]) > _NEGLIGIBLE:
            square = across[first, second] * across[first, third] / across[second, third]
        else:
            square = abs(across[first, second]) * np.sqrt(variance[first] / variance[second])
        if square <= 0:
            return None
        common = across[first] / np.sqrt(square)
        common[first] = np.sqrt(square)
    own = variance - common**2
    if own.min() < -_NEGLIGIBLE or np.abs(np.outer(common, common) + np.diag(own) - covariance).max() > 1e-10:
        return None
    # Each block integrates over its own variate and the common one, which is no gain at so low a rank.
    if (np.linalg.eigvalsh(covariance) > _NEGLIGIBLE).sum() <= 1 + common.any():
        return None
    common = common * (1.0 if common.sum() >= 0 else -1.0)
    return np.where(np.abs(common) > _NEGLIGIBLE, common, 0.0), np.sqrt(np.where(own > _NEGLIGIBLE, own, 0.0))


def best_axes(loadings: Floats, barriers: Floats, stakes: Floats) -> Floats:
    """Axes (as columns) that span the groups' loadings, ordered so that the last moves the loss most.

    A group loses about `stakes`·Φ(`barriers` + `loadings` @ variates). The last axis is the loss's gradient
    in the tail; the others are the principal axes of what it leaves.
    """
    variances, span = np.linalg.eigh(loadings.T @ loadings)
    span = span[:, variances > _NEGLIGIBLE * max(variances[-1], 1.0)]
    if not span.shape[1]:
        return span
    loadings = loadings @ span
    state = np.zeros(span.shape[1])
    for _ in range(3):
        exponents = (barriers + loadings @ state) ** 2 / 2
        slopes = stakes * np.exp(exponents.min() - exponents)
        gradient = slopes @ loadings
        if np.linalg.norm(gradient) <= 1e-9 * (slopes @ np.linalg.norm(loadings, axis=1)):
            # The loadings cancel, so the principal axis serves.
            gradient = np.linalg.eigh(loadings.T @ (stakes[:, None] * loadings))[1][:, -1]
        lead = gradient / np.linalg.norm(gradient)
        state = _TAIL_RADIUS * lead
    rest = np.linalg.svd(lead[None])[2][1:].T
    left = loadings @ rest
    others = span @ rest @ np.linalg.eigh(left.T @ (stakes[:, None] * left))[1]
    # An eigenvector's sign is arbitrary, and must not flip between neighbouring cells.
    others *= np.where(np.sqrt(np.arange(2, len(span) + 2)) @ others < 0, -1.0, 1.0)
    return np.column_stack([others, span @ lead])
