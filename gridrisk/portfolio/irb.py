"""Risk weights under the internal ratings-based approach: the Basel Framework, CRE31 and CRE32.

Verified against the illustrative risk weights in Annex 5 of Basel II.
"""

import numpy as np

from gridrisk.numerics.arrays import Floats
from gridrisk.portfolio.books import LoanBook

ASSET_CLASSES = ("corporate", "financial", "mortgage", "revolving", "other_retail")
_CORPORATE, _FINANCIAL, _MORTGAGE, _REVOLVING, _OTHER_RETAIL = range(len(ASSET_CLASSES))
_CONFIDENCE = 0.999
_USUAL_MATURITY = 2.5


def corporate_correlation(one_year_pd: Floats) -> Floats:
    """The asset correlation of a large company."""
    return _between(0.12, 0.24, 50.0, one_year_pd)


def irb_correlation(book: LoanBook | None, one_year_pd: Floats) -> Floats:
    """Each row's asset correlation R, by its asset class."""
    classes, pd = _classes(book), _floored(book, one_year_pd)
    corporate = corporate_correlation(pd)
    if book and book.turnover is not None:
        turnover = np.nan_to_num(book.turnover, nan=50.0).clip(5, 50)
        corporate = corporate - 0.04 * (1 - (turnover - 5) / 45)
    return np.choose(classes, [corporate, 1.25 * corporate, 0.15, 0.04, _between(0.03, 0.16, 35.0, pd)])


def risk_weights(book: LoanBook | None, one_year_pd: Floats, lgd: Floats) -> Floats:
    """Each row's risk-weighted assets for a unit of exposure."""
    from scipy.special import ndtr, ndtri

    pd, correlation = _floored(book, one_year_pd), irb_correlation(book, one_year_pd)
    downturn_pd = ndtr((ndtri(pd) + np.sqrt(correlation) * ndtri(_CONFIDENCE)) / np.sqrt(1 - correlation))
    years = _USUAL_MATURITY if book is None or book.maturity is None else book.maturity
    maturity = np.nan_to_num(years, nan=_USUAL_MATURITY).clip(1, 5)
    slope = (0.11852 - 0.05478 * np.log(pd)) ** 2
    adjustment = (1 + (maturity - _USUAL_MATURITY) * slope) / (1 - 1.5 * slope)
    is_retail = _classes(book) >= _MORTGAGE
    return 12.5 * lgd * (downturn_pd - pd) * np.where(is_retail, 1.0, adjustment)


def _classes(book: LoanBook | None) -> np.ndarray:
    return np.array(_CORPORATE) if book is None or book.asset_class is None else book.asset_class


def _floored(book: LoanBook | None, pd: Floats) -> Floats:
    return np.maximum(pd, np.where(_classes(book) == _REVOLVING, 0.001, 0.0005))


def _between(risky: float, safe: float, decay: float, pd: Floats) -> Floats:
    weight = np.expm1(-decay * pd) / np.expm1(-decay)
    return risky * weight + safe * (1 - weight)
