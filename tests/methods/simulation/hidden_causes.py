"""Books with rare causes of large losses, and their exact laws, which owe nothing to gridrisk.

A book is a list of independent sectors. Each has one factor, and lists of alike loans with whole exposures.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr, ndtri

FACTOR = np.linspace(-9, 9, 3601)


class Loans(NamedTuple):
    count: int
    exposure: int
    pd: float
    correlation: float

    def chance(self, factor):
        argument = ndtri(self.pd) + math.sqrt(self.correlation) * factor
        return ndtr(argument / max(math.sqrt(1 - self.correlation), 1e-9))


def sector_law(sector, chance=Loans.chance):
    """The probability of each whole loss, by convolution at each value of the factor."""
    laws = np.ones((len(FACTOR), 1))
    for loans in sector:
        # SciPy overflows on the tiniest chances.
        chances = chance(loans, FACTOR[:, None]).clip(1e-100)
        counts = stats.binom.pmf(np.arange(loans.count + 1), loans.count, chances)
        before, laws = laws, np.zeros((len(FACTOR), laws.shape[1] + loans.count * loans.exposure))
        for count, column in enumerate(counts.T):
            laws[:, count * loans.exposure :][:, : before.shape[1]] += column[:, None] * before
    return stats.norm.pdf(FACTOR) @ laws / stats.norm.pdf(FACTOR).sum()


def book_law(sectors):
    laws = {sector: sector_law(sector) for sector in set(sectors)}
    return reduce(np.convolve, [laws[sector] for sector in sectors])


def shortfall(law, level):
    """As a share of the largest loss."""
    beyond = np.cumsum(law[::-1])[::-1][1:]
    quantile = np.count_nonzero(beyond > 1 - level)
    return (quantile + beyond[quantile:].sum() / (1 - level)) / (len(law) - 1)


def copula(sectors, turned=False):
    """The book as a model. If `turned`, its factors lie askew, so that every loan loads on every column."""
    rows = [
        (i, *loans[1:]) for i, sector in enumerate(sectors) for loans in sector for _ in range(loans.count)
    ]
    book = pd.DataFrame(rows, columns=["sector", "exposure", "pd", "correlation"]).assign(lgd=1.0)
    if not turned:
        return {"name": "gaussian_copula", "portfolio": book, "factor_correlation": 0}
    axes = stats.ortho_group.rvs(len(sectors), random_state=0)
    loadings = axes[book.pop("sector")] * np.sqrt(book.pop("correlation").to_numpy())[:, None]
    return {"name": "gaussian_copula", "portfolio": book.join(pd.DataFrame(loadings).add_prefix("loading_"))}
