import numpy as np
import pytest
from scipy import integrate, special, stats

from gridrisk.numerics import trapezoid


def chance(u, slope):
    return special.ndtr(slope * (u - 2.2))


def profile(u, size, slope):
    """The cumulants of the share of events among `size` trials."""
    p = chance(u, slope)
    spread = p * (1 - p)
    return np.stack([p, spread / size, spread * (1 - 2 * p) / size**2, spread * (1 - 6 * spread) / size**3])


def fitted(profile_at, most=10_000, blur=0.0):
    pilot, settings = trapezoid.PILOT, (1e11, 1e8, blur, 1.0)
    while len(extra := trapezoid.missing_points(pilot, profile_at(pilot), *settings)):
        pilot = np.union1d(pilot, extra)
    return trapezoid.fitted_rule(pilot, profile_at(pilot), *settings, most)


@pytest.mark.parametrize(("size", "slope"), [(10, 0.5), (10_000, 0.5), (100, 30), (100, 3000)])
def test_a_fitted_rule_mixes_binomial_laws_however_steep(size, slope):
    (nodes, weights, rough, _), blurred, capped = fitted(lambda u: profile(u, size, slope))
    for count in 0, size // 2, size * 8 // 10:
        # The count is exceeded when its order statistic, which has a beta law, lies below the chance.
        beta = stats.beta(count + 1, size - count)
        expected = integrate.quad(
            lambda z, beta=beta: (
                beta.pdf(special.ndtr(z)) * stats.norm.pdf(z) * special.ndtr(-2.2 - z / slope)
            ),
            *special.ndtri(beta.ppf([1e-14, 1 - 1e-14])),
            epsabs=0,
        )[0]
        assert weights @ special.bdtrc(count, size, chance(nodes, slope)) == pytest.approx(expected, rel=1e-5)
    assert [weights.sum(), rough.sum()] == pytest.approx([1, 1], abs=1e-3)
    assert (len(nodes) < 1000, blurred, capped) == (True, False, False)


def test_a_rule_reaches_past_the_pilot_for_a_moment_that_lies_there():
    (nodes, weights, *_), _, _ = fitted(lambda u: np.stack([np.exp(2.5 * u), np.exp(5 * u), 0 * u, 0 * u]))
    assert weights @ np.exp(10 * nodes) == pytest.approx(np.exp(50), rel=1e-7)


def test_a_rule_tells_when_it_is_capped_or_counts_on_blurring():
    rule, blurred, capped = fitted(lambda u: profile(u, 1e9, 0.5), most=100)
    assert (rule.shape[1] <= 102, blurred, capped) == (True, False, True)
    assert fitted(lambda u: profile(u, 1e9, 0.5), blur=0.05)[1:] == (True, False)


def test_a_product_rule_has_the_normal_moments():
    nodes, weights = trapezoid.product_rule(np.linspace(-9, 9, 31), 2)
    assert weights @ (nodes[:, 0] ** 2 * nodes[:, 1] ** 4) / weights.sum() == pytest.approx(3, rel=1e-10)
    nodes, weights = trapezoid.product_rule(np.linspace(-9, 9, 31), 0)
    assert (nodes.shape, weights.tolist()) == ((1, 0), [1])


def test_a_broken_rule_is_exact_for_steps_in_either_tail():
    breaks = np.array([-12.3, 0.1, 0.1 + 1e-9, 7.77, 20.0])
    nodes, weights, rough, _ = trapezoid.broken_rule(np.append(breaks, [-40, 40, np.inf]), 0.25)
    beyond = np.sign(breaks)[:, None] * (nodes - breaks[:, None]) > 0
    for each in weights, rough:
        assert beyond @ each == pytest.approx(special.ndtr(-np.abs(breaks)), rel=1e-11, abs=0)
    assert weights @ np.exp(nodes) == pytest.approx(np.exp(0.5), rel=1e-7)
