"""The order of a book's rows changes no result, not even in its last bit."""

import numpy as np
import pandas as pd
import pytest

import gridrisk
from gridrisk import registry
from tests.models.threshold.oracle import BOOK, MIGRATION, SECTOR_MATRIX, SECTORS

SIMULATION = {"name": "monte_carlo", "scenarios": 2000}


def facilities():
    """Twelve obligors of four rows each. They are alike in pairs, if their rows are added up alike."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"exposure": rng.uniform(1, 9, 24), "lgd": rng.uniform(0.2, 0.8, 24)})
    kind = np.arange(24) // 4
    rows = rows.assign(
        pd=0.01 + kind / 100, sector=np.take(SECTORS, kind % 3), rating=np.take(list("ABC"), kind // 2)
    )
    return pd.concat([rows.assign(obligor=[f"{side}{each}" for each in kind]) for side in "xy"])


ROWS = facilities()
COPULA = {"name": "gaussian_copula", "portfolio": ROWS}


@pytest.mark.parametrize(
    ("config", "method"),
    [
        (COPULA, "exact"),
        (COPULA | {"factor_correlation": 0.3}, SIMULATION),
        (COPULA | {"factor_correlation": SECTOR_MATRIX, "name": "t_copula"}, SIMULATION),
        (COPULA | {"factor_correlation": 0.3, "stress": {"factor_quantile": 0.9}}, SIMULATION),
        (COPULA | {"portfolio": ROWS.assign(loading_a=ROWS.pd * 9, loading_b=0.2)}, SIMULATION),
        (COPULA | {"lgd_std": 0.2}, SIMULATION),
        (MIGRATION | {"portfolio": ROWS, "factor_correlation": 0.3}, SIMULATION),
    ],
)
def test_shuffled_rows(config, method):
    found = set()
    for seed in range(4):
        result = gridrisk.solve(
            config | {"portfolio": config["portfolio"].sample(frac=1, random_state=seed)}, method
        )
        found.add((result.total_exposure, result.unexpected_loss, result.expected_shortfall(0.99)))
    assert len(found) == 1


def test_a_sector_keeps_its_variate_when_a_lever_makes_it_the_riskiest():
    def sizes(multiplier):
        levers = {"factor_correlation": 0.3, "sectors": {"Oil": {"pd_multiplier": multiplier}}}
        return [block.exposure.sum() for block in registry.build("model", COPULA | levers).mixture().blocks]

    assert sizes(0.1) == pytest.approx(sizes(10))


def test_a_matrix_without_labels_follows_the_book_and_says_so(tmp_path):
    SECTOR_MATRIX.to_csv(path := tmp_path / "bare.csv", header=False, index=False)
    bare, labelled = (
        registry.build("model", COPULA | {"portfolio": BOOK, "factor_correlation": each})
        for each in (str(path), SECTOR_MATRIX)
    )
    assert (
        gridrisk.solve(bare, SIMULATION).unexpected_loss
        == gridrisk.solve(labelled, SIMULATION).unexpected_loss
    )
    (note,) = set(bare.notes()) - set(labelled.notes())
    assert "'Oil', 'Rail', 'Food'" in note


def test_shuffled_stocks():
    stocks = pd.DataFrame({"volatility": np.linspace(0.1, 0.4, 9), "loading": np.linspace(0.7, 0.2, 9)})
    configs = ({"name": "equity", "portfolio": stocks.sample(frac=1, random_state=seed)} for seed in range(4))
    assert len({gridrisk.solve(config, SIMULATION).expected_shortfall(0.99) for config in configs}) == 1
