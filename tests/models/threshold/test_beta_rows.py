"""Obligors with several rows, some or all of them with a beta LGD."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gridrisk
from gridrisk import registry
from tests.models.threshold import oracle

#: Each row's exposure, LGD and its deviation.
MIXES = {
    "fixed and beta": [(30, 0.7, 0.25), (60, 0.05, 0)],
    "narrow and wide": [(30, 0.7, 0.25), (60, 0.05, 0.02)],
    "all kinds": [(20, 0.5, 0.45), (40, 0.3, 0.1), (10, 1, 0), (20, 0.1, 1e-5), (0, 0.5, 0.3)],
}
LEVELS = (0.98, 0.99, 0.999)
QUANTILES = (np.arange(20_000) + 0.5) / 20_000


def config(rows, **parameters):
    """The obligor, with a pd of 5%, and one more that loses 10."""
    book = pd.DataFrame([*rows, (10, 1, 0)], columns=["exposure", "lgd", "lgd_std"])
    book = book.assign(obligor=["A"] * len(rows) + ["B"], pd=0.05)
    return {"name": "gaussian_copula", "portfolio": book, "correlation": 0.3, **parameters}


def outcomes(rows, shift=0.0):
    lost = np.zeros(len(QUANTILES))
    for exposure, mean, deviation in rows:
        shifted = np.clip(mean + shift, 0, 1)
        if deviation and 0 < shifted < 1:
            total = mean * (1 - mean) / deviation**2 - 1
            shifted = stats.beta(shifted * total, (1 - shifted) * total).ppf(QUANTILES)
        lost += exposure * shifted / 100
    both, other, count = oracle.joint_normal(0.05, 0.05, 0.3), 0.1 * min(1 + shift, 1), len(lost)
    losses = [np.r_[lost, lost, 0, 0], np.r_[np.repeat([other, 0], count), other, 0]]
    chances = np.r_[np.repeat([both, 0.05 - both], count) / count, 0.05 - both, 0.9 + both]
    return oracle.Outcomes(np.array(losses), chances)


def assert_tail(found, expected, tolerance=1e-3):
    for level in LEVELS:
        for measure in "value_at_risk", "expected_shortfall":
            wanted, error = expected.measures(level)[measure], np.nan_to_num(found.error(measure, level))
            assert getattr(found, measure)(level) == pytest.approx(wanted, abs=tolerance * wanted + 4 * error)


@pytest.mark.parametrize("mix", MIXES)
def test_each_row_keeps_its_own_law(mix):
    expected, found = outcomes(MIXES[mix]), gridrisk.solve(config(MIXES[mix]), "exact", levels=LEVELS)
    assert_tail(found, expected)
    for name in "expected_loss", "unexpected_loss", "skewness", "excess_kurtosis":
        assert getattr(found, name) == pytest.approx(expected.measures(0.99)[name], rel=5e-5)
    assert_tail(gridrisk.solve(config(MIXES[mix]), "saddlepoint", levels=LEVELS), expected, 0.02)
    simulation = {"name": "monte_carlo", "scenarios": 20_000}
    assert_tail(gridrisk.solve(config(MIXES[mix]), simulation, levels=LEVELS), expected)


@pytest.mark.parametrize("shift", [-0.2, 0.1, 0.6])
def test_a_shift_moves_each_row_by_itself(shift):
    rows = MIXES["all kinds"]
    found = gridrisk.solve(config(rows, stress={"lgd_shift": shift}), "exact", levels=LEVELS)
    assert_tail(found, outcomes(rows, shift))


@pytest.mark.slow
@pytest.mark.parametrize("mix", ["fixed and beta", "narrow and wide"])
def test_contributions(mix):
    parts = gridrisk.contributions(config(MIXES[mix]), level=0.99).sort_values("name")
    expected = outcomes(MIXES[mix]).contributions(0.99)
    for measure in "unexpected_loss", "expected_shortfall":
        assert parts[measure].to_numpy() == pytest.approx(expected[measure], abs=1e-3)


@pytest.mark.parametrize(
    ("rows", "one_row"),
    [
        ([(30, 0.4, 0.2), (60, 0.4, 0.2)], (90, 0.4, 0.2)),
        ([(0.001, 0.7, 0.25), (0.003, 0.1, 0.05)], (0.004, 0.25, 0.1)),
    ],
)
def test_rows_of_one_law_or_of_a_tiny_obligor_are_one_row(rows, one_row):
    several, one = (
        registry.build("model", config(each)).mixture().median_laws()[0] for each in (rows, [one_row])
    )
    assert several.cumulants() == pytest.approx(one.cumulants(), rel=1e-12)
