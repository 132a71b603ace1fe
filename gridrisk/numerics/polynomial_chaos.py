"""A function of independent inputs, fitted to scattered points as a sparse sum of orthonormal polynomials.

The variance of such a sum splits exactly among the inputs. See Sudret, "Global sensitivity analysis using
polynomial chaos expansions". The polynomials are orthonormal under each input's own values.
"""

import heapq
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints

_CANDIDATES = 600
_MOST_TERMS = 150
_HIGHEST_DEGREE = 12
#: Below 1, high powers of one input come before products of many.
_NORM = 0.7
#: A candidate of which less than this is new would fit the points by chance, and stray between them.
_LEAST_NOVELTY = 0.05


class ChaosFit(NamedTuple):
    """The first term is the constant."""

    #: Term × input: the degree of each input's polynomial.
    degrees: Ints
    #: Term × output.
    coefficients: Floats
    #: Point × output, for all the points: also for those that were held out.
    residuals: Floats


def fit_chaos(inputs: Floats, outputs: Floats, used: np.ndarray) -> ChaosFit:
    """Fit point × output to point × input, at the points marked `used`. All outputs share their terms."""
    bases = [_polynomials(column, used) for column in inputs.T]
    degrees = _candidates(tuple(basis.shape[1] - 1 for basis in bases))
    design = np.ones((len(inputs), len(degrees)))
    for basis, own in zip(bases, degrees.T, strict=True):
        design[:, own > 0] *= basis[:, own[own > 0]]
    kept = _selected(design[used], outputs[used])
    coefficients = np.linalg.lstsq(design[used][:, kept], outputs[used], rcond=None)[0]
    return ChaosFit(degrees[kept], coefficients, outputs - design[:, kept] @ coefficients)


def _polynomials(values: Floats, used: np.ndarray) -> Floats:
    """Point × degree, by Gram–Schmidt on the values or their logarithms, whichever is less skewed."""
    scales = [values, np.log(values)] if values.min() > 0 and np.ptp(values) else [values]
    values = min(scales, key=_lopsidedness)
    values = np.clip(values, values[used].min(), values[used].max())
    values = (values - values[used].mean()) / (values[used].std() or 1)
    found = np.ones((len(values), min(len(np.unique(values[used])) - 1, _HIGHEST_DEGREE) + 1))
    for degree in range(1, found.shape[1]):
        new, earlier = values * found[:, degree - 1], found[:, :degree]
        for _ in range(2):
            new = new - earlier @ (new[used] @ earlier[used]) / used.sum()
        found[:, degree] = new / new[used].std()
    return found


def _lopsidedness(values: Floats) -> float:
    return abs(float(np.mean(((values - values.mean()) / (values.std() or 1)) ** 3)))


@cache
def _candidates(highest: tuple[int, ...]) -> Ints:
    """The simplest products of polynomials, the constant first."""
    start = (0,) * len(highest)
    waiting, known = [(0.0, start)], {start}
    found: list[tuple[int, ...]] = []
    while waiting and len(found) < _CANDIDATES:
        found.append(degrees := heapq.heappop(waiting)[1])
        for at, degree in enumerate(degrees):
            if (
                degree < highest[at]
                and (raised := (*degrees[:at], degree + 1, *degrees[at + 1 :])) not in known
            ):
                known.add(raised)
                heapq.heappush(waiting, (round(sum(each**_NORM for each in raised), 9), raised))
    return np.array(found, dtype=np.int64).reshape(len(found), len(highest))


def _selected(design: Floats, outputs: Floats) -> list[int]:
    """Forward selection: each step takes the term that raises the likelihood most, less its price."""
    count, size = design.shape
    outputs = outputs - outputs.mean(axis=0)
    #: Of each candidate, the part that the kept terms do not span: its square, and times the outputs.
    novelty, products = np.mean(design**2, axis=0), design.T @ outputs / count
    left = total = float(np.mean(outputs**2, axis=0).sum())
    factors = np.zeros((min(count // 2, _MOST_TERMS), size))
    # The further down the list a term stands, the more others could have fitted as well by chance.
    prices = 1 + 2 * np.log(np.arange(size) + 1)
    kept, best = [], 0
    for step, factor in enumerate(factors):
        kept.append(best)
        scale = math.sqrt(novelty[best])
        factor[:] = (design[:, best] @ design / count - factors[:step, best] @ factors[:step]) / scale
        explained = products[best] / scale
        products, novelty = products - np.outer(factor, explained), novelty - factor**2
        left -= explained @ explained
        gains = np.sum(products**2, axis=1) / np.where(novelty > _LEAST_NOVELTY, novelty, np.inf)
        if left <= 1e-12 * total:
            break
        scores = -(count - step) * np.log1p(-(gains / left).clip(max=1 - 1e-12)) - prices
        if scores[best := int(np.argmax(scores))] <= 0:
            break
    return kept or [0]
