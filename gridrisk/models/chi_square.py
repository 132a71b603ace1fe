"""The χ² variable that scales all names at once, in a market that fluctuates."""

import math
from functools import lru_cache

import numpy as np

from gridrisk.numerics.gaussian import normal_cdf
from gridrisk.numerics.positive_laws import VARIATES, PositiveQuantiles, gamma_quantiles


@lru_cache(maxsize=64)
def scale_table(dof: float) -> PositiveQuantiles:
    """√(z/N) at the normal variate of z ~ χ²_N, for any N > 0."""
    from scipy.special import gammaln

    shape = dof / 2
    if shape > 1e6:  # Wilson and Hilferty's cube root is normal to ten digits here.
        spread = 1 / math.sqrt(9 * shape)
        root = spread * (VARIATES - spread)
        return PositiveQuantiles(1.5 * np.log1p(root), 1.5 * spread / (1 + root))
    gamma, tail = gamma_quantiles(shape, VARIATES), normal_cdf(-np.abs(VARIATES))
    # Where a quantile x underflows, its logarithm follows from P(below x) = x^shape/Γ(shape + 1).
    tiny = (np.where(VARIATES < 0, np.log(tail), np.log1p(-tail)) + gammaln(shape + 1)) / shape
    logs = np.where(gamma > 1e-100, np.log(np.maximum(gamma, 1e-100)), tiny)
    # The normal density over that of ln x.
    slopes = np.exp(gamma - shape * logs + gammaln(shape) - VARIATES**2 / 2) / math.sqrt(2 * math.pi)
    return PositiveQuantiles((logs - math.log(shape)) / 2, slopes / 2)
