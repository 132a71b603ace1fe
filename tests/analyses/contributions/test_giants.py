"""Without a dominant name, the book that is left is far smaller than the grid that suited the whole."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gridrisk

SMALL = np.random.default_rng(1).uniform(1, 5, 25)
BOOK = pd.DataFrame({"name": range(26), "exposure": [2000, *SMALL], "pd": [0.02, *[0.0003] * 25]})


@pytest.fixture(scope="module")
def rest():
    """VaR and shortfall at 99.9% of the small names alone, by a plain simulation."""
    rng, count = np.random.default_rng(2), 8_000_000
    chances = stats.norm.cdf((stats.norm.ppf(0.0003) + 0.3**0.5 * rng.standard_normal(count)) / 0.7**0.5)
    defaults = rng.binomial(25, chances)
    defaults = defaults[defaults > 0]
    hit = rng.permuted(np.arange(25) < defaults[:, None], axis=1)
    losses = np.sort((hit * rng.beta(2.625, 2.625, hit.shape)) @ SMALL / SMALL.sum())
    return losses[-count // 1000], losses[-count // 1000 :].mean()


@pytest.mark.parametrize("method", ["exact", "monte_carlo"])
@pytest.mark.parametrize("own_sector", [False, True])
def test_what_is_left_without_a_giant(rest, method, own_sector):
    sectors = {"portfolio": BOOK.assign(sector=["a", *"b" * 25]), "factor_correlation": 0.0}
    model = gridrisk.GaussianCopula(lgd=0.5, lgd_std=0.2, **(sectors if own_sector else {"portfolio": BOOK}))
    found = gridrisk.contributions(model, method, change="drop", relative=True)
    for name, expected in zip(("value_at_risk", "expected_shortfall"), rest, strict=True):
        left = found.attrs["total"][name] + found[f"{name}_change"][0]
        assert left == pytest.approx(expected, rel=0.02 if method == "exact" else 0.05)
