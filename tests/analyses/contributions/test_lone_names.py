"""A name that is alone in its sector shares that sector's factor with one more like it, and in the limit."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gridrisk
from tests.models.threshold import oracle

BOOK = pd.DataFrame(
    {"name": list("ABCD"), "exposure": [100, 10, 20, 30], "pd": [0.005, 0.01, 0.02, 0.01], "lgd": 1.0}
).assign(sector=["Oil", "Rail", "Rail", "Food"])
LOADINGS = 0.7**0.5 * np.eye(3)[[0, 1, 1, 2]]
FIRMS = pd.DataFrame({"name": list("ABC"), "face_value": [90, 20, 30], "asset_value": [120, 26, 40]})
MERTON = {"name": "jump_diffusion", "correlation": 0.7, "jump_intensity": 0}


@pytest.mark.parametrize("factors", ["sectors", "loadings"])
def test_adding_a_lone_name(factors):
    model = {"name": "gaussian_copula", "portfolio": BOOK, "correlation": 0.7, "factor_correlation": 0.25}
    loadings = oracle.sector_loadings(BOOK, 0.7, 0.25)
    if factors == "loadings":
        loadings = LOADINGS
        model = {
            "name": "gaussian_copula",
            "portfolio": BOOK.join(pd.DataFrame(LOADINGS).add_prefix("loading_")),
        }
    found = gridrisk.contributions(model, change="add").set_index("name").loc["A"]
    before, after = (
        oracle.gaussian(oracle.default_losses(BOOK)[rows], BOOK.pd[rows], loadings[rows]).measures(0.999)
        for rows in ([0, 1, 2, 3], [0, 0, 1, 2, 3])
    )
    for measure in "unexpected_loss", "value_at_risk", "expected_shortfall":
        assert found[f"{measure}_change"] == pytest.approx(after[measure] - before[measure], rel=0.01)


@pytest.mark.parametrize("creditor", [None, "junior"])
def test_adding_a_lone_firm(creditor):
    firms = FIRMS.assign(branch=["Oil", "Rail", "Rail"])
    model = MERTON | {"portfolio": firms, "creditors": "subordinated" if creditor else "single"}
    options = {"creditor": creditor, "currency": True, "level": 0.99}
    found = gridrisk.contributions(model, change="add", **options)
    larger = model | {"portfolio": pd.concat([firms, firms[:1].assign(name="new")])}
    after, row = gridrisk.contributions(larger, **options).attrs["total"], found.set_index("name").loc["A"]
    for measure in "unexpected_loss", "expected_shortfall":
        assert found.attrs["total"][measure] + row[f"{measure}_change"] == pytest.approx(after[measure], 2e-3)


def test_adding_to_branches_of_one_firm():
    found = gridrisk.contributions(MERTON | {"size": 3, "branches": 3}, change="add")
    single, pair = (size * gridrisk.solve(MERTON | {"size": size}).unexpected_loss for size in (1, 2))
    expected = ((2 * single**2 + pair**2) ** 0.5 - 3**0.5 * single) / 3
    assert found.unexpected_loss_change.item() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("book", [False, True])
def test_a_creditors_limit_keeps_a_lone_firms_factor(book):
    """With a single branch, the limit's VaR is the mean loss at the factor's quantile."""
    firm = {"portfolio": pd.DataFrame({"face_value": [75], "asset_value": [100]})} if book else {"size": 1}
    model = MERTON | firm | {"creditors": {"name": "subordinated", "senior_share": 0.5}}
    found = gridrisk.granularity_adjustment(model, levels=[0.999], creditor="junior")
    centre = np.exp(0.05 - 0.15**2 / 2 - 0.15 * 0.7**0.5 * stats.norm.ppf(0.999)) / 0.75
    cover = stats.lognorm(0.15 * 0.3**0.5, scale=centre)
    assert found.limit[0] == pytest.approx(cover.expect(lambda x: min(2 - 2 * x, 1), ub=1), rel=1e-3)
