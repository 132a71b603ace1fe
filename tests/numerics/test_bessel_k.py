import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from gridrisk.errors import InputError
from gridrisk.numerics.bessel_k import return_density, size_exceedance


def mixture(x, fluctuation):
    """The definition: a normal density, averaged over z ~ χ²_N."""
    n = mpmath.mpf(fluctuation)

    def integrand(u):
        log_weight = n / 2 * (mpmath.log(n / 2) + u - mpmath.exp(u)) - mpmath.loggamma(n / 2)
        return mpmath.exp(log_weight) * mpmath.npdf(x, 0, mpmath.exp(u / 2))

    width = mpmath.sqrt(2 / n)
    return float(mpmath.quad(integrand, [width * step for step in (-60, -20, -8, -3, 0, 2, 4, 6, 10)]))


@pytest.mark.parametrize("fluctuation", [0.5, 1, 4.2, 60, 900, 1e6])
def test_the_density_is_the_mixture(fluctuation):
    points = [1e-3, -0.7, 6]
    with mpmath.workdps(25):
        expected = [mixture(x, fluctuation) for x in points]
    np.testing.assert_allclose(return_density(points, fluctuation), expected, rtol=1e-8)


def test_known_cases():
    x = np.array([[0, -0.1], [0.5, np.inf]])
    np.testing.assert_allclose(return_density(x, 2, 0.2), stats.laplace.pdf(x, scale=0.2 / np.sqrt(2)))
    np.testing.assert_allclose(return_density(x, np.inf, 0.2), stats.norm.pdf(x, scale=0.2))
    assert return_density(0, 1) == np.inf
    assert return_density(0, 6) == pytest.approx(3 * np.sqrt(6) / 16)
    assert np.isnan(return_density(np.nan, 5))


@pytest.mark.parametrize("fluctuation", [0.25, 3, 5000, np.inf])
def test_exceedance_integrates_the_density(fluctuation):
    sizes = np.array([0.1, 2, 8])
    expected = [2 * integrate.quad(return_density, size, 300, (fluctuation,), epsabs=0)[0] for size in sizes]
    np.testing.assert_allclose(size_exceedance(sizes, fluctuation), expected, rtol=1e-6)


@pytest.mark.parametrize("arguments", [(0,), (np.nan,), (5, -1)])
def test_wrong_parameters_are_refused(arguments):
    with pytest.raises(InputError, match="positive"):
        return_density(1.0, *arguments)
