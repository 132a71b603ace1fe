"""The tally against sorting the scenarios that it was given, and its errors against textbook formulas."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

from gridrisk.errors import NumericalError
from gridrisk.risk.request import Request
from gridrisk.risk.sampled import REPLICATES, Tally

REQUEST = Request(levels=(0.9, 0.99))


def tallied(losses, weights=None, request=REQUEST, **options):
    tally = Tally(**options)
    tally.add(losses, weights)
    return tally.distribution(request)


@pytest.mark.parametrize("law", [stats.expon(), stats.norm(-3, 0.01), stats.lognorm(2), stats.beta(0.1, 2)])
def test_measures_are_those_of_the_sorted_scenarios(law):
    losses = np.sort(law.rvs(100_000, random_state=1))
    found = tallied(np.random.default_rng(0).permutation(losses))
    assert found.expected_loss == pytest.approx(losses.mean(), rel=1e-12)
    assert found.unexpected_loss == pytest.approx(losses.std(), rel=1e-9)
    assert found.skewness == pytest.approx(stats.skew(losses), rel=1e-7)
    assert found.excess_kurtosis == pytest.approx(stats.kurtosis(losses), rel=1e-7)
    for level, rank in (0.9, 90_000), (0.99, 99_000), (0.999, 99_900):
        # What the bins lose must be small beside the standard error.
        assert abs(found.value_at_risk(level) - losses[rank - 1]) < 0.4 * found.error("value_at_risk", level)
        gap = found.expected_shortfall(level) - losses[rank:].mean()
        assert abs(gap) < 0.1 * found.error("expected_shortfall", level)


def test_counts_keep_every_atom():
    counts = np.random.default_rng(2).negative_binomial(2, 0.1, 50_000)
    found = tallied(counts / 300, step=1 / 300, highest=1.0)
    np.testing.assert_allclose(found.curve.masses(), np.bincount(counts) / len(counts), atol=1e-12)
    assert found.value_at_risk(0.99) == np.quantile(counts, 0.99, method="inverted_cdf") / 300


def test_an_atom_among_continuous_losses_stays_one():
    losses = np.maximum(np.random.default_rng(3).normal(-1.5, 1, 50_000), 0.0)
    found = tallied(losses)
    assert found.loss_probability == pytest.approx((losses > 0).mean(), rel=1e-12)
    assert found.value_at_risk(0.9) == found.error("value_at_risk", 0.9) == 0
    assert found.expected_shortfall(0.9) == pytest.approx(10 * losses.mean(), rel=1e-3)


def test_errors_are_the_textbook_ones():
    size, level = 20_000, 0.9
    x = -math.log(1 - level)
    probability = math.sqrt(level * (1 - level) / size)
    expected = {
        ("expected_loss",): size**-0.5,
        ("unexpected_loss",): math.sqrt(2 / size),
        ("value_at_risk", level): probability / (1 - level),
        ("expected_shortfall", level): math.sqrt((2 / (1 - level) - 1) / size),
        ("economic_capital", level): math.sqrt((level / (1 - level) + 1 - 2 * x) / size),
        ("exceedance_probability", x): probability,
        ("tranche_loss", 0.0, 1.0): math.sqrt((1 - 2 / math.e - math.e**-2) / size),
    }
    runs = [tallied(np.random.default_rng(seed).exponential(size=size)) for seed in range(30)]
    for measure, error in expected.items():
        assert np.mean([run.error(*measure) for run in runs]) == pytest.approx(error, rel=0.08), measure


def test_weights_undo_a_shift():
    variates = np.random.default_rng(4).normal(1.0, 1.0, 100_000)
    found = tallied(variates, 7 * np.exp(0.5 - variates))
    error = found.error("value_at_risk", 0.99)
    assert abs(found.value_at_risk(0.99) - stats.norm.ppf(0.99)) < 4 * error < 0.03


def test_batches_and_merged_parts_give_the_same():
    losses = np.random.default_rng(5).exponential(size=200 * REPLICATES)
    whole = tallied(losses, guide=losses[:500])
    first, second = Tally(guide=losses[:500]), Tally(guide=losses[:500])
    for batch in np.array_split(losses[: 70 * REPLICATES], 13):
        first.add(batch)
    second.add(losses[70 * REPLICATES :])
    first.merge(pickle.loads(pickle.dumps(second)))
    merged = first.distribution(REQUEST)
    values = whole.measures(REQUEST)
    np.testing.assert_allclose(merged.measures(REQUEST), values, rtol=1e-9)
    np.testing.assert_allclose(merged.errors(REQUEST, values), whole.errors(REQUEST, values), rtol=1e-9)


def test_parts_with_different_guides_are_refused():
    with pytest.raises(NumericalError, match="do not fit together"):
        Tally(guide=[0.0, 1.0]).merge(Tally(guide=[0.0, 2.0]))


def test_each_replicate_has_its_own_law():
    counts = np.random.default_rng(6).poisson(4.0, 40 * REPLICATES)
    points = np.arange(-1, 20) + 0.5
    found = tallied(counts, step=1.0).error_estimate.replicate_exceedance(points)
    expected = (counts.reshape(40, REPLICATES, 1) > points).mean(axis=0)
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("asked", "named"),
    [
        ({"levels": (0.5, 0.9999)}, "level 0.9999,"),
        ({"levels": (1e-5, 0.5)}, "level 1e-05,"),
        ({"levels": (0.5,), "thresholds": (0.1, 40.0)}, "beyond the threshold 40,"),
        ({"levels": (0.5,), "tranches": ((0.0, 0.1), (0.9, 1.0))}, "beyond the tranche from 0.9,"),
    ],
)
def test_what_too_few_scenarios_reach_is_named(asked, named):
    request = Request(**asked)
    found = tallied(np.random.default_rng(7).exponential(0.05, 5000), request=request)
    (warning,) = found.warnings
    assert named in warning
    assert (found.errors(request, found.measures(request)) > 0).all()


def test_no_loss_at_all_is_certain_only_where_none_is_possible():
    unseen, impossible = (tallied(np.zeros(1000), highest=highest) for highest in (1.0, 0.0))
    assert unseen.warnings
    for measure in (
        ("expected_loss",),
        ("unexpected_loss",),
        ("loss_probability",),
        ("expected_shortfall", 0.99),
    ):
        assert unseen.error(*measure) > 0, measure
        assert impossible.error(*measure) == 0, measure
    assert not impossible.warnings


@pytest.mark.parametrize(
    ("losses", "weights"),
    [([0.1, math.nan], None), ([0.1, 0.2], [1.0, -1.0]), ([0.1, 0.2], [1.0]), ([], None)],
)
def test_broken_scenarios_are_refused(losses, weights):
    with pytest.raises(NumericalError):
        tallied(losses, weights)


def test_the_shortfalls_error_allows_for_a_var_on_the_other_side_of_a_gap():
    """A loss of 7 has a probability of 0.0097, so at 0.99 the VaR is 1. A third of the runs see it at 7."""
    losses, chances = np.array([0.0, 1.0, 7.0, 7.1]), np.array([0.9, 0.0903, 0.009, 0.0007])
    truth, held = 1 + chances[2:] @ (losses[2:] - 1) / 0.01, []
    for seed in range(100):
        tally = Tally()
        tally.add(np.random.default_rng(seed).choice(losses, 20_000, p=chances))
        found = tally.distribution(Request((0.99,)))
        held.append(
            abs(found.curve.shortfall(0.99) - truth) <= 1.96 * found.error("expected_shortfall", 0.99)
        )
    assert np.mean(held) >= 0.92
