"""What a run is told of books that are valid, but may not mean what their user thinks."""

import pandas as pd
import pytest

from gridrisk import registry
from tests.models.threshold.oracle import BOOK, CHANGES, MIGRATION, RATED, RATINGS

COPULA = {"name": "gaussian_copula", "portfolio": BOOK}
BY_RATING = COPULA | {"portfolio": RATED, "transitions": MIGRATION["transitions"]}
SHORT = COPULA | {"portfolio": BOOK.assign(maturity=[0.5, 1, 3, 3, 3, 3, 0.1])}
IN_DEFAULT = {"portfolio": RATED.assign(rating=list("ABDBB"))}
DOWN = {"stress": {"notches": 1}}
# C gains so much from an upgrade that it expects to lose less than B.
GENEROUS = pd.DataFrame([*CHANGES[:2], [0.45, 0.4, 0, -0.6]], RATINGS[:3], RATINGS)
FALLING = pd.DataFrame({"rating": ["A", "B", "C"], "pd": [0.01, 0.05, 0.03]})


@pytest.mark.parametrize(
    ("config", "quiet", "words"),
    [
        (
            SHORT,
            SHORT | {"horizon": 0.1},
            "maturity of 2 loans with an exposure of 322.2 (35.1% of the book)",
        ),
        (COPULA | {"portfolio": BOOK.assign(maturity="2030-06-30")}, COPULA, "were not compared"),
        ({"name": "migration", "horizon": 6}, {"name": "migration", "horizon": 5}, "maturity is before"),
        (
            COPULA | {"portfolio": BOOK.assign(pd=[1, *BOOK.pd[1:]])},
            COPULA | {"stress": {"pd_multiplier": 50}},
            "1 loan with an exposure of 310 (33.7% of the book) as already defaulted",
        ),
        (BY_RATING | IN_DEFAULT, BY_RATING, "97.1 (14.2% of the book) as already defaulted"),
        (MIGRATION | IN_DEFAULT, MIGRATION, "97.1 (14.2% of the book) as already defaulted"),
        (BY_RATING | {"horizon": 5}, BY_RATING, "compounded"),
        (
            MIGRATION | {"portfolio": RATED.assign(lgd=0.1)},
            MIGRATION | {"portfolio": RATED.assign(lgd=0.12)},
            "cost more than a default for 1 loan with an exposure of 310",
        ),
        ({"name": "migration", "lgd": 0.1}, {"name": "migration"}, "cost more than a default for the names"),
        (MIGRATION | DOWN | {"value_changes": GENEROUS}, MIGRATION | DOWN, "a gain on 3 loans"),
        (
            BY_RATING | DOWN | {"transitions": None, "rating_pd": FALLING},
            BY_RATING | DOWN,
            "a gain on 3 loans",
        ),
    ],
)
def test_a_note_comes_just_when_it_applies(config, quiet, words):
    assert sum(words in note for note in registry.build("model", config).notes()) == 1
    assert not any(words[-17:] in note for note in registry.build("model", quiet).notes())
