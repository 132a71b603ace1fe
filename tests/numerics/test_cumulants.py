import numpy as np
import pytest
from scipy import stats

from gridrisk.numerics import cumulants


def test_cumulants_of_a_mixture_of_poisson_laws():
    rates, weights, counts = np.array([1.0, 7.0]), np.array([[0.8, 0.2]]), np.arange(80)
    masses = stats.poisson.pmf(counts[:, None], rates) @ weights[0]
    mean, variance, skewness, kurtosis = stats.rv_discrete(values=(counts, masses)).stats(moments="mvsk")
    found = cumulants.of_mixtures(np.tile(rates, (4, 1)), weights)[:, 0]
    assert found == pytest.approx([mean, variance, skewness * variance**1.5, kurtosis * variance**2])


def of_law(law):
    mean, variance, skewness, kurtosis = law.stats(moments="mvsk")
    return np.array([mean, variance, skewness * variance**1.5, kurtosis * variance**2])


def test_moments_and_cumulants_convert_both_ways():
    law = stats.gamma(2.5, loc=-1, scale=3)
    moments = np.array([law.moment(order) for order in (1, 2, 3, 4)])
    assert cumulants.from_moments(moments) == pytest.approx(of_law(law), rel=1e-12)
    assert cumulants.to_moments(of_law(law)) == pytest.approx(moments, rel=1e-12)
    assert cumulants.from_moments(0.1 ** np.arange(1, 5))[1] >= 0


def test_a_mixture_of_one_certain_value_has_no_variance():
    laws = np.pad(np.full((1, 7), 0.1), ((0, 3), (0, 0)))
    assert cumulants.of_mixtures(laws, np.full((1, 7), 1 / 7))[:, 0].tolist() == [0.1, 0, 0, 0]


def test_a_tiny_mean_survives_beside_a_large_one_of_tiny_weight():
    laws = np.pad([[0.0, 0.5, 1.0]], ((0, 3), (0, 0)))
    found = cumulants.of_mixtures(laws, np.array([[1, 0, 1e-30]]))
    assert found[:, 0] == pytest.approx(np.full(4, 1e-30), rel=1e-12, abs=0)


@pytest.mark.parametrize("offset", [0, 1e6])
def test_tables_keep_their_digits_far_from_zero(offset):
    values, law = np.arange(9.0), stats.binom(8, 0.2)
    found = cumulants.of_tables(values[None] + offset, law.pmf(values)[None, None])[:, 0, 0]
    assert found == pytest.approx(of_law(law) + np.array([offset, 0, 0, 0]), rel=1e-7)


def test_sums_of_bernoulli_terms_may_be_infinitely_many():
    chances, values, counts = np.array([[1e-12, 0.7, 0.2]]), np.array([1, 0.5, 1]), np.array([3, 40, np.inf])
    found = cumulants.of_bernoulli_sums(chances, values, counts, np.array([6.0, 20, 5]))[:, 0]
    orders = np.arange(1, 5)
    expected = of_law(stats.binom(3, 1e-12)) * 2.0**orders + of_law(stats.binom(40, 0.7)) * 0.25**orders
    assert found == pytest.approx(expected + np.array([1, 0, 0, 0]), rel=1e-12)
