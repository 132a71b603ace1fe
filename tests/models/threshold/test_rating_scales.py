"""The order of ratings decides where a notch or a move leads, however the tables are written."""

import numpy as np
import pandas as pd
import pytest

import gridrisk
from gridrisk import registry
from tests.models.threshold.oracle import CHANGES, MIGRATION, MOVES, RATINGS


def notched(rating, notches, **tables):
    """One loan's pd after the notches, and the model's notes."""
    book = pd.DataFrame({"exposure": [1], "lgd": 1.0, "rating": rating})
    config = {"name": "gaussian_copula", "portfolio": book, "stress": {"notches": notches}, **tables}
    return gridrisk.solve(config, "exact").expected_loss, " ".join(registry.build("model", config).notes())


@pytest.mark.parametrize(
    ("pds", "rating", "notches", "expected", "note"),
    [
        ({"AAA": 0.003, "AA": 0.001, "A": 0.002, "BBB": 0.01}, "AA", 1, 0.002, "falls from 0.003 at 'AAA'"),
        ({"AAA": 0.003, "AA": 0.001, "A": 0.002, "BBB": 0.01}, "A", 1, 0.01, "falls from"),
        ({"A": 0.001, "AA": 0.001, "AAA": 0.001, "BBB": 0.01}, "A", 1, 0.01, None),
        ({"A": 0.001, "AA": 0.001, "AAA": 0.001, "BBB": 0.01}, "AAA", 1, 0.001, None),
        ({"D": 1.0, "Ca-C": 0.4, "Caa": 0.1, "B": 0.03}, "B", 5, 0.4, None),
        ({"BB": 0.01, "B": 0.04, "NR": 0.02}, "BB", 1, 0.04, "do not move a name that is 'NR'"),
        ({"BB": 0.01, "B": 0.04, "NR": 0.02}, "NR", 1, 0.02, "do not move"),
        ({"poor": 0.1, "fair": 0.01, "good": 0.01}, "fair", 1, 0.1, None),
        ({"fair": 0.02, "good": 0.01, "poor": 0.1}, "good", 1, 0.02, "not the rows: good, fair, poor"),
    ],
)
def test_notches_along_a_table_of_pds(pds, rating, notches, expected, note):
    table = pd.DataFrame({"rating": list(pds), "pd": list(pds.values())})
    found, notes = notched(rating, notches, rating_pd=table)
    assert found == pytest.approx(expected)
    assert note in notes if note else "notch" not in notes


def transitions(pds):
    """A matrix sorted as text, in which a rating stays or defaults."""
    rows = sorted(pds)
    chances = np.array([pds[row] for row in rows])
    return pd.DataFrame(np.c_[np.diag(1 - chances), chances], rows, [*rows, "Default"])


@pytest.mark.parametrize(
    "scale",
    [
        ["Aaa", "Aa", "A", "Baa", "Ba", "B", "Caa", "Ca-C"],
        ["AAA", "AA", "A", "BBB", "BB", "B", "CCC to C"],
        ["AAA", "AA", "A", "BBB", "BB", "B", "CCC & below"],
        [f"R{grade}" for grade in range(1, 12)],
    ],
)
def test_a_matrix_sorted_as_text_is_put_in_order(scale):
    pds = {rating: 0.01 * place for place, rating in enumerate(scale, 1)}
    for rating in scale[:-1]:
        assert notched(rating, 1, transitions=transitions(pds))[0] == pytest.approx(pds[rating] + 0.01)


def test_a_pool_of_ratings_holds_only_its_own():
    matrix = transitions({"B3": 0.05, "Caa1": 0.1, "Ca-C": 0.4})
    assert notched("C", 0, transitions=matrix)[0] == pytest.approx(0.4)
    with pytest.raises(gridrisk.InputError, match="'Caa2' is not in"):
        notched("Caa2", 0, transitions=matrix)


def test_an_own_scale_whose_pd_falls_is_noted():
    _, notes = notched("best", 0, transitions=transitions({"best": 0.001, "fair": 0.05, "good": 0.01}))
    assert "falls from 0.05 at 'fair' to 0.01 at 'good'" in notes


def test_changes_without_labels_need_transitions_in_order():
    bare = MIGRATION | {"value_changes": pd.DataFrame(CHANGES)}
    assert gridrisk.solve(bare).expected_loss == gridrisk.solve(MIGRATION).expected_loss
    shuffled = pd.DataFrame(MOVES, RATINGS, RATINGS).loc[list("BACD"), list("BACD")]
    with pytest.raises(gridrisk.InputError, match="Label their rows and columns"):
        gridrisk.solve(bare | {"transitions": shuffled})
