import mpmath
import numpy as np
import pytest
from scipy import stats

from gridrisk.numerics import cumulants, lattices, spectra
from gridrisk.numerics.gaussian import normal_cdf


def test_the_normal_distribution_function_keeps_its_digits_in_the_tail():
    points = np.linspace(-37, 8, 451)
    assert normal_cdf(points) == pytest.approx([float(mpmath.ncdf(x)) for x in points], rel=1e-12, abs=0)
    assert normal_cdf(np.array([-np.inf, np.inf])).tolist() == [0, 1]
    assert np.isnan(normal_cdf(np.array([np.nan]))).all()


@pytest.mark.parametrize(("amounts", "step"), [([0.2, 0.3, 0], 0.1), ([6, 10, 15], 1), ([1, 2**0.5], 0)])
def test_a_common_step(amounts, step):
    assert lattices.common_step(np.array(amounts, float), 1e-4) == pytest.approx(step)


def test_binomial_mixtures():
    chances, weights = np.array([0, 1e-9, 0.3, 0.999, 1]), np.full((1, 5), 0.2)
    expected = stats.binom.pmf(np.arange(201)[:, None], 200, chances) @ weights[0]
    assert lattices.binomial_mixture(200, chances, weights)[0] == pytest.approx(
        expected, rel=1e-10, abs=1e-21
    )


def test_bennetts_reach_holds_a_binomial_tail():
    (reach,) = lattices.bennett_reach(np.array([1000 * 0.01 * 0.99]), np.ones(1), np.array([25.0]))
    assert 1e-3 * np.exp(-25) < stats.binom.sf(10 + reach, 1000, 0.01) < np.exp(-25)


def test_a_lattice_law_keeps_mean_and_variance():
    points = 0.5 * np.arange(80)
    masses = lattices.from_stop_loss(
        np.exp(-points)[None, None], np.array([0.5]), np.ones((1, 1)), np.zeros(1, np.int64), 128
    )[0, 0]
    assert [masses @ (0.5 * np.arange(128)) ** power for power in range(3)] == pytest.approx([1, 1, 2])


def test_transforms_keep_the_far_revivals_of_a_coarser_lattice():
    cells, chances, counts = np.array([[8.0], [16.0]]), np.array([[[0.3], [0.2]]]), np.array([60.0, 1.0])
    turn = np.exp(-2j * np.pi * np.arange(257) / 512)
    expected = (0.7 + 0.3 * turn**8) ** 60 * (0.8 + 0.2 * turn**16)
    found = spectra.of_tables(cells, chances, counts, 512, np.array([30.0]), False)
    assert found[0] == pytest.approx(expected, abs=1e-12)


def test_cumulants_of_a_mixture_of_poisson_laws():
    rates, weights, counts = np.array([1.0, 7.0]), np.array([[0.8, 0.2]]), np.arange(80)
    masses = stats.poisson.pmf(counts[:, None], rates) @ weights[0]
    mean, variance, skewness, kurtosis = stats.rv_discrete(values=(counts, masses)).stats(moments="mvsk")
    found = cumulants.of_mixtures(np.tile(rates, (4, 1)), weights)[:, 0]
    assert found == pytest.approx([mean, variance, skewness * variance**1.5, kurtosis * variance**2])


@pytest.mark.parametrize("likeliest", [0.01, 0.15, 0.9])
def test_transforms_of_many_names_with_few_values(likeliest):
    rng = np.random.default_rng(0)
    cells, chances, counts = rng.integers(1, 4, 200), rng.uniform(0, likeliest, 200), rng.integers(1, 3, 200)
    turn = np.exp(-2j * np.pi * np.arange(513)[:, None] / 1024)
    expected = np.prod((1 - chances + chances * turn**cells) ** counts, axis=1)
    arguments = cells[:, None] * 1.0, chances[None, :, None], counts * 1.0, 1024, np.array([35.0]), False
    assert spectra.of_tables(*arguments)[0] == pytest.approx(expected, abs=1e-12)


def test_the_chance_that_nothing_happens():
    chances, counts = np.array([[1e-12, 0.004, 0.3], [1e-12, 0, 0], [0.1, 1, 0]]), np.array([3.0, 50, 2])
    expected = np.prod((1 - chances) ** counts, axis=1)
    assert lattices.none_chances(chances, counts, chances @ counts) == pytest.approx(expected, rel=1e-13)
