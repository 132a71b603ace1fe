import numpy as np
import pytest
from scipy import stats

from gridrisk.numerics import spectra


def test_transforms_keep_the_far_revivals_of_a_coarser_lattice():
    cells, chances, counts = np.array([[8.0], [16.0]]), np.array([[[0.3], [0.2]]]), np.array([60.0, 1.0])
    turn = np.exp(-2j * np.pi * np.arange(257) / 512)
    expected = (0.7 + 0.3 * turn**8) ** 60 * (0.8 + 0.2 * turn**16)
    found = spectra.of_tables(cells, chances, counts, 512, np.array([30.0]), False)
    assert found[0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("likeliest", [0.01, 0.15, 0.9])
def test_transforms_of_many_names_with_few_values(likeliest):
    rng = np.random.default_rng(0)
    cells, chances, counts = rng.integers(1, 4, 200), rng.uniform(0, likeliest, 200), rng.integers(1, 3, 200)
    turn = np.exp(-2j * np.pi * np.arange(513)[:, None] / 1024)
    expected = np.prod((1 - chances + chances * turn**cells) ** counts, axis=1)
    arguments = cells[:, None] * 1.0, chances[None, :, None], counts * 1.0, 1024, np.array([35.0]), False
    assert spectra.of_tables(*arguments)[0] == pytest.approx(expected, abs=1e-12)


def test_transforms_of_terms_with_several_values_of_either_sign():
    cells, counts = np.array([[-2.0, 1, 7], [3, 0, 40]]), np.array([5.0, 1])
    chances = np.array([[[0.1, 0.6, 1e-9], [0.2, 0.1, 0.3]], [[0, 0, 1], [0, 0, 0]]])
    turn = np.exp(-2j * np.pi * np.arange(65) / 128)
    terms = 1 + np.einsum("igm,gmj->igj", chances, turn ** cells[:, :, None] - 1)
    found = spectra.of_tables(cells, chances, counts, 128, np.full(2, 35.0), False)
    assert found == pytest.approx((terms ** counts[:, None]).prod(axis=1), abs=1e-13)


@pytest.mark.parametrize("count", [1.0, 6.0])
@pytest.mark.parametrize("keep_variance", [False, True])
def test_a_value_between_lattice_points_keeps_its_mean_and_on_request_its_variance(count, keep_variance):
    arguments = np.array([[2.3]]), np.array([[[0.4]]]), np.array([count]), 32, np.array([35.0]), keep_variance
    masses, points = np.fft.irfft(spectra.of_tables(*arguments)[0]), np.arange(32)
    mean, variance = stats.binom.stats(count, 0.4)
    splitting = 0 if keep_variance else mean * 0.3 * 0.7
    assert masses @ points == pytest.approx(2.3 * mean)
    assert masses @ (points - 2.3 * mean) ** 2 == pytest.approx(2.3**2 * variance + splitting)


def test_powers_of_lattice_laws_and_nan_among_them():
    points = np.arange(256)
    masses = stats.poisson.pmf(points, np.array([[[0.01], [3.0]], [[np.nan], [1.0]]]))
    found = np.fft.irfft(spectra.of_lattices(masses, np.array([1000.0, 13.0]), np.full(2, 35.0)))
    assert found[0] == pytest.approx(stats.poisson.pmf(points, 49), abs=1e-13)
    assert np.isnan(found[1]).all()


def test_four_cumulants_give_a_sum_of_many_small_terms():
    cumulants = 20_000 * 0.5 ** np.arange(1, 5)[:, None]
    masses = np.fft.irfft(spectra.of_cumulants(cumulants, np.zeros(1), 0.5, 2**15)[0])
    # The fifth cumulant is worth 1e-11, and the fourth 1e-8.
    assert masses == pytest.approx(stats.poisson.pmf(np.arange(2**15), 20_000), abs=1e-10)
