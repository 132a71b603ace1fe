import numpy as np
import pytest
from scipy import stats

from gridrisk.numerics.probits import ProbitMixture

Z = np.linspace(-9, 9, 5)


def normals(means, deviations, weights, ceilings=None):
    x = np.array(means)[:, None] + np.outer(deviations, Z)
    return ProbitMixture.of_rows(x, Z, np.array(weights), ceilings)


def test_normal_laws_are_exact_however_many_there_are():
    rng = np.random.default_rng(0)
    means, deviations, weights = rng.normal(size=300), rng.uniform(1, 2, 300), rng.dirichlet(np.ones(300), 2)
    points = np.linspace(-25, 11, 1000)
    expected = weights @ stats.norm.sf(points, means[:, None], deviations[:, None])
    found = normals(means, deviations, weights).exceedance(points)
    assert found == pytest.approx(expected, rel=1e-11, abs=1e-19)


def test_atoms_ends_and_ceilings():
    x, z, starts = np.array([0.0, 1, 1, 2, 5, 5]), np.array([-1.0, 0, 1, 2, -9, 9]), np.array([0, 4, 6])
    points, tail = np.array([-1, 0, 0.5, 1, 2, 5]), stats.norm.sf
    found = ProbitMixture(x, z, starts, np.eye(2), np.array([0.9, 1])).exceedance(points)
    assert found[0] == pytest.approx([0.9, tail(-1), tail(-0.5), tail(1), 0, 0])
    assert found[1].tolist() == [1, 1, 1, 1, 1, 0]


def test_the_knots_follow_a_narrow_peak_in_a_far_tail():
    means, deviations, weights = [10, 16], [1, 0.01], [1 - 1e-5, 1e-5]
    knots, points = normals(means, deviations, [weights]).knots(1e-4), np.linspace(5, 16.02, 4001)
    at_knots, expected = (stats.norm.sf(x[:, None], means, deviations) @ weights for x in (knots, points))
    assert np.exp(np.interp(points, knots, np.log(at_knots))) == pytest.approx(expected, rel=5e-4)
    assert len(knots) < 1000
