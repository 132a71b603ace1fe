import mpmath
import numpy as np
import pytest
from scipy import special, stats

from gridrisk.numerics import saddlepoints


def binomial(size, chance):
    """The tilts and generating function of a count, and its mean."""
    tilts = saddlepoints.TILTS[None] / np.sqrt(size * chance * (1 - chance))
    table = np.ones((1, 1)), np.full((1, 1, 1), chance), np.array([float(size)])
    return tilts, saddlepoints.of_tables(*table, tilts), size * chance


def test_the_generating_function_of_tables_and_its_derivatives():
    values, chances, counts = [[-1, 2.5], [4, 0]], [[0.1, 0.3], [1e-7, 0.5]], [7, 1]

    def generating(t):
        return sum(
            count * (mpmath.log(1 + mpmath.fdot(p, [mpmath.expm1(t * v) for v in x])) - t * mpmath.fdot(p, x))
            for x, p, count in zip(values, chances, counts, strict=True)
        )

    tilts = np.linspace(-2, 4, 7) + 0.1
    found = saddlepoints.of_tables(
        np.array(values), np.array([chances]), np.array(counts, float), tilts[None]
    )
    expected = [[float(mpmath.diff(generating, t, order)) for t in tilts] for order in range(3)]
    assert found[:, 0] == pytest.approx(np.array(expected), rel=1e-10)


def test_the_quartic_is_the_taylor_series():
    tilts, series = np.array([[-0.3, 0.2]]), np.polynomial.Polynomial([0, 0, 2 / 2, 3 / 6, 5 / 24])
    found = saddlepoints.quartic(np.array([[9.0], [2], [3], [5]]), tilts)
    assert found == pytest.approx(np.array([series.deriv(order)(tilts) for order in range(3)]))


def test_the_tails_of_a_gamma_law():
    tilts = saddlepoints.TILTS[None] / 20
    generating = 400 * np.stack([-np.log1p(-tilts) - tilts, tilts / (1 - tilts), (1 - tilts) ** -2])
    variates, trusted = saddlepoints.probits(generating, tilts, 0.0)
    points, law = 400 + generating[1], stats.gamma(400)
    expected = np.where(tilts > 0, law.sf(points), law.cdf(points))
    assert special.ndtr(-np.abs(variates)) == pytest.approx(expected, rel=1e-4, abs=0)
    assert trusted.all()


def test_on_a_lattice_a_point_stands_between_two_counts():
    tilts, generating, mean = binomial(2000, 0.1)
    variates, trusted = saddlepoints.probits(generating, tilts, 1.0)
    # The binomial's tail from k on, continued to any real k.
    count = mean + generating[1] + 0.5
    assert special.ndtr(-variates) == pytest.approx(
        special.betainc(count, 2001 - count, 0.1), rel=2e-4, abs=0
    )
    assert trusted.all()


def test_a_sum_of_few_rare_terms_is_not_trusted():
    tilts, generating, _ = binomial(50, 0.01)
    assert not saddlepoints.probits(generating, tilts, 1.0)[1].any()


def test_points_that_turn_or_overflow_are_led_on_straight():
    z = np.tile(np.linspace(-3.5, 3.5, 8), (3, 1))
    x = 10 + 2 * z
    x[1, -1], x[2, :2] = 0, np.nan
    x, z = saddlepoints.completed(x, z)
    assert x == pytest.approx(10 + 2 * z)
    assert (np.diff(z) >= 0).all()
    assert z[:, [0, -1]].tolist() == [[-9, 9]] * 3
