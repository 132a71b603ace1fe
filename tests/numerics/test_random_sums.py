import math

import numpy as np
import pytest
from scipy import stats

from gridrisk.errors import NumericalError
from gridrisk.numerics.random_sums import with_equal_jumps, with_gamma_jumps


@pytest.mark.parametrize("rate", [1e-3, 0.5, 4.9, 5.1, 1e3])
def test_normal_plus_one_exponential_jump(rate):
    knots, (row,) = with_gamma_jumps(np.array([[0.0, 1.0]]), -0.1, 0.2, 1, rate)
    assert row == pytest.approx(stats.exponnorm.sf(knots, 1 / (0.2 * rate), -0.1, 0.2), rel=1e-5, abs=1e-13)


@pytest.mark.parametrize("shape", [1, 3, 8, 500])
def test_without_noise_the_law_is_a_mixture_of_gamma_laws(shape):
    masses = stats.binom.pmf(np.arange(21), 20, np.array([[0.1], [0.6]]))
    knots, rows = with_gamma_jumps(masses, 0.0, 1e-30, shape, 2.0 * shape)
    beyond = knots > 1e-20
    expected = masses[:, 1:] @ stats.gamma.sf(2 * shape * knots[beyond], shape * np.arange(1, 21)[:, None])
    assert rows[:, beyond] == pytest.approx(expected, rel=1e-5, abs=1e-13)


def test_peaks_too_narrow_for_the_grid_are_refused():
    with pytest.raises(NumericalError, match="narrow peaks"):
        with_gamma_jumps(np.full((1, 3000), 1 / 3000), 0.0, 1e-9, 10**6, 1e7)


def test_the_knots_of_many_narrow_peaks_stay_few_and_close():
    masses = np.full((50, 5000), 1 / 5000)
    knots, rows = with_equal_jumps(
        masses, 1e-3, lambda x: stats.norm.sf(x, scale=1e-8), -9e-8, 9e-8, normal=True
    )
    assert rows.size < 10**7
    assert np.interp(math.pi, knots, rows[0]) == pytest.approx(1 - 3142 / 5000)


@pytest.mark.parametrize("jump", [0.01, 0.3, 20.0])
@pytest.mark.parametrize("law", [stats.norm(0, 0.1), stats.laplace(0, 0.03)], ids=["normal", "laplace"])
def test_equal_jumps_interpolate_between_their_knots(jump, law):
    masses = stats.binom.pmf(np.arange(6), 5, np.array([[0.1], [0.6]]))
    knots, rows = with_equal_jumps(masses, jump, law.sf, -0.9, 0.9, normal=law.dist.name == "norm")
    points = np.linspace(-0.5, min(5 * jump + 0.5, 30), 3001)
    expected = masses @ law.sf(points - jump * np.arange(6)[:, None])
    found = np.exp([np.interp(points, knots, np.log(row + 1e-300)) for row in rows])
    assert found == pytest.approx(expected, rel=2e-4, abs=1e-12)


def test_without_jumps_the_law_is_normal():
    knots, (row,) = with_gamma_jumps(np.ones((1, 1)), 0.3, 0.2, 2, 5.0)
    assert row == pytest.approx(stats.norm.sf(knots, 0.3, 0.2), rel=1e-12, abs=0)
