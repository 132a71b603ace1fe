import numpy as np
import pytest
from scipy import optimize, stats

from gridrisk.numerics import lattices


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


def test_the_chance_that_nothing_happens():
    chances, counts = np.array([[1e-12, 0.004, 0.3], [1e-12, 0, 0], [0.1, 1, 0]]), np.array([3.0, 50, 2])
    expected = np.prod((1 - chances) ** counts, axis=1)
    assert lattices.none_chances(chances, counts, chances @ counts) == pytest.approx(expected, rel=1e-13)


def test_a_certain_event_in_an_empty_group_does_not_happen():
    chances, counts = np.array([[0.5, 1.0]]), np.array([2.0, 0.0])
    assert lattices.none_chances(chances, counts, chances @ counts) == pytest.approx(0.25)


@pytest.mark.parametrize(("amounts", "finest"), [([0, 0], 1e-4), ([], 1e-4), ([0.2, 0.3], 0.11), ([1], 2)])
def test_no_common_step_without_amounts_or_below_the_finest(amounts, finest):
    assert lattices.common_step(np.array(amounts, float), finest) == 0


@pytest.mark.parametrize(("variance", "log_odds"), [(1e-4, 30), (5, 25), (1e9, 20), (1e-9, 40)])
def test_bennetts_reach_solves_his_equation(variance, log_odds):
    root = optimize.brentq(lambda x: variance * ((1 + x) * np.log1p(x) - x) - log_odds, 0, 1e14)
    found = lattices.bennett_reach(
        np.array([4.0 * variance, 0]), np.array([2.0, 0]), np.full(2, 1.0 * log_odds)
    )
    assert found == pytest.approx([2 * max(root * variance, 1), 0], rel=1e-4)


def test_a_binomial_of_a_million_keeps_its_tails_and_a_bad_chance_shows():
    found = lattices.binomial_mixture(10**6, np.array([0.01]), np.ones((1, 1)))[0, 9000:11000]
    assert found == pytest.approx(stats.binom.pmf(np.arange(9000, 11000), 10**6, 0.01), rel=1e-9, abs=1e-24)
    assert np.isnan(lattices.binomial_mixture(3, np.array([0.1, np.nan]), np.ones((1, 2)))).all()


def test_a_law_on_the_lattice_comes_back_from_its_stop_loss_and_wraps_round():
    masses, points = stats.binom.pmf(np.arange(7), 6, 0.3), np.arange(7)
    excess = np.maximum(points - points[:, None], 0) @ masses
    found = lattices.from_stop_loss(
        excess[None, None], np.ones(1), np.full((1, 1), np.nan), np.array([-2]), 8
    )
    assert found[0, 0] == pytest.approx(np.roll(np.append(masses, 0), -2), abs=1e-15)


def test_cyclic_laws_are_unrolled_into_their_windows():
    masses, starts = np.random.default_rng(0).random((3, 8)), np.array([-3, 0, 13])
    weights, totals, expected = np.array([[1, 2, 3.0], [0, 0.5, 0]]), np.ones((2, 24)), np.ones((2, 24))
    for law, start, weight in zip(masses, starts, weights.T, strict=True):
        points = start + np.arange(8)
        expected[:, points + 3] += np.outer(weight, law[points % 8])
    lattices.deposit(masses, starts, weights, totals, -3)
    assert totals == pytest.approx(expected)
