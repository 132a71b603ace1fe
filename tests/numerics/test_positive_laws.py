import mpmath
import numpy as np
import pytest
from scipy import special, stats

from gridrisk.errors import NumericalError
from gridrisk.numerics.positive_laws import gamma_quantiles, variate_quantiles


@pytest.mark.parametrize("shape", [3.0, 40.0, 1e5])
def test_gamma_quantiles_keep_their_digits_in_both_tails(shape):
    quantiles = variate_quantiles(lambda u: -shape * special.log1p(u), -1.0)
    variates = np.linspace(-9.5, 9.5, 77)
    tail = stats.norm.sf(np.abs(variates))
    expected = np.where(variates > 0, stats.gamma.isf(tail, shape), stats.gamma.ppf(tail, shape))
    assert quantiles(variates) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("shape", [1e-3, 1.0, 100.0])
def test_inverse_gaussian_laws_from_very_skewed_to_narrow(shape):
    quantiles = variate_quantiles(lambda u: -2 * u / (1 + np.sqrt(1 + 2 * u / shape)), -shape / 2)
    variates = np.linspace(0, 9, 37)
    law = stats.invgauss(1 / shape, scale=shape)
    assert law.sf(quantiles(variates)) == pytest.approx(stats.norm.sf(variates), rel=1e-6, abs=0)
    assert law.cdf(quantiles(-variates)) == pytest.approx(stats.norm.sf(variates), rel=1e-6, abs=0)


def test_a_law_too_narrow_to_invert_is_lognormal():
    quantiles = variate_quantiles(lambda u: -1e11 * special.log1p(u), -1.0)
    variates = np.array([-20.0, -6, 0, 6, 20])
    assert (quantiles(variates) - 1e11) / 1e11**0.5 == pytest.approx([-12, -6, 0, 6, 12], abs=1e-3)


def test_a_law_with_an_atom_is_refused():
    with pytest.raises(NumericalError, match="too extreme"):
        variate_quantiles(lambda u: -u / (1 + u), -1.0)


def test_gamma_quantiles_for_a_column_of_shapes():
    shapes, variates = np.array([[0.3], [50.0]]), np.array([-12.0, -1, 0, 12])
    for (shape,), row in zip(shapes, gamma_quantiles(shapes, variates), strict=True):
        ends = [(0, x) if z < 0 else (x, mpmath.inf) for x, z in zip(row, variates, strict=True)]
        tails = [float(mpmath.gammainc(shape, *each, regularized=True)) for each in ends]
        assert tails == pytest.approx(stats.norm.sf(np.abs(variates)), rel=1e-10, abs=0)
