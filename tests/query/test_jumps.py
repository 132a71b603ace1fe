"""Where a measure is about to jump, what is read off a curve must be right or carry a warning."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gridrisk


def lumpy_book(seed, names=18):
    """Too many outcomes for `exact` to list, and no lattice."""
    rng = np.random.default_rng(seed)
    columns = {"exposure": rng.lognormal(13, 1, names), "pd": 10 ** rng.uniform(-3.5, -1.3, names)}
    return pd.DataFrame(columns | {"lgd": rng.uniform(0.3, 0.7, names)})


def all_outcomes(book, correlation):
    """Every loss in rising order, its probability, and that of exceeding it."""
    factor, weights = np.polynomial.hermite_e.hermegauss(41)
    losses, masses = np.zeros(1), weights[:, None] / weights.sum()
    for loan in book.itertuples():
        barrier = stats.norm.ppf(loan.pd) + correlation**0.5 * factor[:, None]
        chance = stats.norm.cdf(barrier / (1 - correlation) ** 0.5)
        losses = np.append(losses, losses + loan.exposure * loan.lgd / book.exposure.sum())
        masses = np.hstack([masses * (1 - chance), masses * chance])
    order = np.argsort(losses)
    masses = masses.sum(axis=0)[order]
    return losses[order], masses, np.cumsum(masses[::-1])[::-1] - masses


def hard_thresholds(book):
    """Those just beside the heaviest atoms, and the true probabilities of exceeding them."""
    losses, masses, beyond = all_outcomes(book, 0.2)
    atoms = losses[(masses > 0.02 * beyond) & (beyond > 1e-3) & (losses > 0)]
    thresholds = np.outer(atoms, 1 + np.array([-2e-2, -1e-3, -1e-4, 1e-5, 3e-4, 3e-3])).ravel()
    return thresholds, beyond[np.searchsorted(losses, thresholds) - 1]


def told(read, threshold):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return read(threshold), bool(caught)


def stored(tmp_path, book):
    settings = {"model.portfolio": book, "model.correlation": 0.2, "store.path": str(tmp_path / "s")}
    return gridrisk.run({"cluster": {"workers": 1}}, {"model": "gaussian_copula"} | settings, progress=False)


def assert_right_or_warned(values, warned, expected):
    errors, warned = np.abs(np.array(values) / expected - 1), np.array(warned)
    assert errors[~warned].max() < 0.01 < errors.max()
    assert (~warned).mean() > 0.2


@pytest.mark.parametrize("seed", range(3))
def test_a_solve_is_within_a_percent_or_warns(seed):
    thresholds, expected = hard_thresholds(book := lumpy_book(seed))
    found = gridrisk.solve(gridrisk.GaussianCopula(portfolio=book, correlation=0.2))
    assert_right_or_warned(
        *zip(*(told(found.exceedance_probability, x) for x in thresholds), strict=True), expected
    )


@pytest.mark.slow
def test_a_store_is_within_a_percent_or_warns(tmp_path):
    thresholds, expected = hard_thresholds(book := lumpy_book(1))
    results = stored(tmp_path, book)
    table = results.query("exceedance_probability", threshold=thresholds)
    assert_right_or_warned(table["exceedance_probability"], table["warning"] != "", expected)
    read = results.distribution().exceedance_probability
    assert_right_or_warned(*zip(*(told(read, x) for x in thresholds), strict=True), expected)


@pytest.mark.slow
def test_a_distribution_with_too_many_atoms_to_store_says_so(tmp_path):
    found = stored(tmp_path, lumpy_book(3)).distribution()
    with pytest.warns(gridrisk.AccuracyWarning, match="too coarse"):
        found.tranche_loss(0.01, 0.02)


@pytest.mark.slow
def test_a_level_on_a_giants_own_probability_warns(tmp_path):
    small = np.random.default_rng(0).uniform(1, 2, 60)
    book = pd.DataFrame({"exposure": [100, *small], "pd": [0.002, *[0.003] * 60], "lgd": 0.5})
    results = stored(tmp_path, book)
    table = results.query("value_at_risk", level=[0.997, 0.998])
    assert ["VaR jumps" in text for text in table["warning"]] == [False, True]
    solved = gridrisk.solve(gridrisk.GaussianCopula(portfolio=book, correlation=0.2))
    for found in results.distribution(), solved:
        assert not told(found.value_at_risk, 0.997)[1]
        assert not told(found.expected_shortfall, 0.998)[1]
        for read in found.value_at_risk, found.economic_capital:
            with pytest.warns(gridrisk.AccuracyWarning, match="VaR jumps"):
                read(0.998)


@pytest.mark.parametrize("model", ["ensemble", "jump_diffusion", "equity"])
def test_a_smooth_law_bunches_nowhere(model):
    curve, _ = gridrisk.solve(model).curve.compact()
    assert not any(curve.bunches_at(curve.quantile(1 - tail)) for tail in np.geomspace(0.5, 1e-5, 500))
