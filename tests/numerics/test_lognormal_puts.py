import mpmath
import numpy as np
import pytest
from scipy import special, stats

from gridrisk.numerics import lognormal_puts

#: Weights, means and variances of one group's components.
PLAIN = np.ones((1, 1)), np.zeros((1, 1)), np.zeros((1, 1))
MIXED = np.array([[0.9, 0.09, 0.01, 0]]), np.array([[0, -0.5, 0.3, 0]]), np.array([[0, 0.04, 1, 0]])


def state(centre, noise, mixture=MIXED):
    return np.full((1, 1), float(centre)), np.full((1, 1), float(noise)), *mixture


def laws(centre, noise, mixture):
    """Each component's weight, mean and deviation."""
    weights, means, variances = (each[0][mixture[0][0] > 0] for each in mixture)
    return weights, centre + means, np.sqrt(noise**2 + variances)


def partial_moment(mean, deviation, order, strike):
    """E[exp(order·X); exp(X) < strike]."""
    mean, deviation = mpmath.mpf(mean), mpmath.mpf(deviation)
    below = mpmath.ncdf((mpmath.log(strike) - mean) / deviation - order * deviation) if strike else 0
    return mpmath.exp(order * mean + (order * deviation) ** 2 / 2) * below


def exact_cumulants(centre, noise, mixture, width):
    """The alternating closed form, with digits to spare."""
    cap, moments = 1 - mpmath.mpf(width), [0] * 4
    for weight, *law in zip(*laws(centre, noise, mixture), strict=True):
        between = [partial_moment(*law, k, 1) - partial_moment(*law, k, cap) for k in range(5)]
        for n in range(1, 5):
            power = sum((-1) ** k * mpmath.binomial(n, k) * between[k] for k in range(n + 1))
            moments[n - 1] += weight * (power / (1 - cap) ** n + partial_moment(*law, 0, cap))
    a, b, c, d = moments
    fourth = d - 4 * a * c - 3 * b**2 + 12 * a**2 * b - 6 * a**4
    return np.array([a, b - a**2, c - 3 * a * b + 2 * a**3, fourth], float)


@pytest.mark.parametrize("width", [1.0, 0.4, 1e-3])
@pytest.mark.parametrize(
    ("centre", "noise", "mixture"),
    [
        *(
            (*case, PLAIN)
            for case in [(0.3, 0.15), (3, 0.1), (0, 1e-4), (-2e-4, 1e-6), (-0.4, 0.02), (-3, 1.5)]
        ),
        *((*case, PLAIN) for case in [(40, 1.5), (1, 10), (-50, 30), (0.02, 0.016)]),
        *((*case, MIXED) for case in [(0.3, 0.15), (9, 0.1), (-0.2, 1e-3)]),
    ],
)
def test_cumulants_keep_their_digits_far_from_and_near_the_strike(centre, noise, mixture, width):
    with mpmath.workdps(120):
        expected, first = (exact_cumulants(centre, noise, each, width) for each in (mixture, PLAIN))
    found = lognormal_puts.cumulants(state(centre, noise, mixture), width)[:, 0, 0]
    assert found[:2] == pytest.approx(expected[:2], rel=1e-7, abs=1e-30 if expected[0] > 0.5 else 0)
    # The higher ones may pass through 0, so they are also measured by the deviation.
    for order in 3, 4:
        room = 1e-5 * expected[1] ** (order / 2)
        assert found[order - 1] == pytest.approx(expected[order - 1], rel=1e-5, abs=room)
    assert found[4] == pytest.approx(first[0], rel=1e-7, abs=1e-300)


def test_without_noise_the_payoff_is_certain():
    found = lognormal_puts.cumulants((np.array([[0.1], [0], [-0.1], [-2]]), np.zeros((4, 1)), *PLAIN), 0.5)
    assert found[0, :, 0] == pytest.approx([0, 0, -2 * np.expm1(-0.1), 1])
    assert not found[1:4].any()


@pytest.mark.parametrize(("centre", "noise"), [(0.3, 0.15), (-1, 0.01), (5, 14), (5, 16), (-200, 60)])
def test_puts_are_black_and_scholes(centre, noise):
    strikes = np.array([[1e-6, 0.3, 1.0]])
    distances = lognormal_puts.distances(state(centre, noise), np.log(strikes))
    expected = [
        sum(
            weight * float(strike * partial_moment(*law, 0, strike) - partial_moment(*law, 1, strike))
            for weight, *law in zip(*laws(centre, noise, MIXED), strict=True)
        )
        for strike in strikes[0]
    ]
    found = lognormal_puts.puts(state(centre, noise), strikes, special.ndtr(distances))
    assert found[0, 0] == pytest.approx(expected, rel=1e-10, abs=0)


def test_variates_and_a_tie():
    _, means, deviations = laws(0.3, 0.2, MIXED)
    found = lognormal_puts.variates(state(0.3, 0.2), -0.1)
    assert found[0, 0, :3] == pytest.approx((-0.1 - means) / deviations)
    assert special.ndtr(lognormal_puts.variates(state(0, 0, PLAIN), 0.0)) == 0


@pytest.mark.parametrize("tail", [0.3, 1e-3, 1e-15])
def test_the_ends_leave_out_no_more_than_the_tail(tail):
    weights, *law = laws(0.3, 0.2, MIXED)
    high, low = lognormal_puts.ends(state(0.3, 0.2), tail)[:, 0, 0]
    assert tail / 100 < weights @ stats.norm.sf(high, *law) <= tail
    assert tail / 100 < weights @ stats.norm.cdf(low, *law) <= tail


def test_components_are_picked_by_weight_and_never_an_empty_one():
    uniforms = np.array([[0], [0.899], [0.901], [0.995]])
    assert lognormal_puts.components(MIXED[0], uniforms)[:, 0].tolist() == [0, 0, 1, 2]
    # Rounding may leave the weights short of the uniform number.
    assert lognormal_puts.components(0.99 * MIXED[0], uniforms)[-1, 0] != 3


@pytest.mark.parametrize("least", [-np.inf, -0.4])
def test_draws_have_the_law_between_two_points(least):
    weights, *law = laws(0.3, 0.2, MIXED)
    below, beneath = (np.append(weights * stats.norm.cdf(x, *law), 0)[None, None] for x in (0, least))
    places, uniforms = np.zeros(2000, np.int64), (np.arange(2000) + 0.5) / 2000
    arguments = state(0.3, 0.2), below, below - beneath, places, places, uniforms
    means, deviations, quantiles = lognormal_puts.draw(*arguments)
    drawn = stats.norm.ppf(quantiles, means, deviations)
    shares = (stats.norm.cdf(drawn[:, None], *law) @ weights - beneath.sum()) / (below - beneath).sum()
    assert np.sort(shares) == pytest.approx(uniforms, abs=2e-3)
