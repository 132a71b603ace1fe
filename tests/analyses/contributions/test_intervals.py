"""Simulated figures ± 1.96 errors hold the truth, in a book whose tail has several causes and heavy atoms."""

import numpy as np
import pandas as pd
import pytest

import gridrisk
from tests.brute_force import Law, Obligor, edited

pytestmark = pytest.mark.filterwarnings("ignore::gridrisk.errors.AccuracyWarning")

# For each independent sector: the number of loans, their size, pd and correlation.
SECTORS = {"Farms": (24, 1, 0.03, 0.2), "Oil": (6, 3, 0.004, 0.6), "Ships": (5, 4, 0.001, 0.8)}
SECTORS["Towers"] = (4, 5, 0.0006, 0.75)
OBLIGORS = [
    Obligor(sector, count, chance, ((size, 1, 0),), tuple(rho**0.5 * axis), sector)
    for axis, (sector, (count, size, chance, rho)) in zip(np.eye(4), SECTORS.items(), strict=True)
]
BOOK = pd.DataFrame(
    [(f"{sector} {k}", sector, *rest) for sector, (count, *rest) in SECTORS.items() for k in range(count)],
    columns=["name", "sector", "exposure", "pd", "correlation"],
)
MODEL = {"name": "gaussian_copula", "portfolio": BOOK, "factor_correlation": 0}
SIMULATION = {"name": "monte_carlo", "scenarios": 10_000}
TAIL = ["value_at_risk", "expected_shortfall"]


def intervals(change, seeds):
    """The gaps to the truth, the errors (both runs × sectors × measures), and which runs were warned."""
    law = Law(OBLIGORS, np.inf)
    if change:
        laws = [Law(edited(OBLIGORS, at, 1 if change == "add" else -1), np.inf) for at in range(4)]
        truth = pd.DataFrame([each.measures(0.999) for each in laws]) - pd.Series(law.measures(0.999))
    else:
        truth = pd.DataFrame(law.contributions(0.999))
    options = {"change": change, "by": "name" if change else "sector", "currency": True}
    runs = [gridrisk.contributions(MODEL, SIMULATION, seed=seed, **options) for seed in seeds]
    rows, columns = (
        [run.groupby("sector").first() for run in runs],
        [m + "_change" * bool(change) for m in TAIL],
    )
    return (
        np.abs([row[columns].to_numpy() - truth[TAIL].to_numpy() for row in rows]),
        np.array([row[[f"{column}_error" for column in columns]] for row in rows]),
        np.array([bool(run.attrs["warnings"]) for run in runs]),
    )


@pytest.mark.slow
@pytest.mark.parametrize("change", [None, "drop", "add"])
def test_intervals_hold_the_truth(change):
    gaps, errors, warned = intervals(change, range(20))
    assert warned.mean() < 0.25
    assert ((gaps <= 1.96 * errors + 1e-6)[~warned].mean(axis=(0, 1)) >= 0.88).all()
    assert np.sqrt(np.mean((gaps / errors.clip(1e-6))[..., 1] ** 2)) > 0.6


def test_figures_that_rest_on_few_states_are_warned_of():
    found = gridrisk.contributions(MODEL, SIMULATION | {"importance_sampling": False}, level=0.99999)
    assert any("rest on few states" in warning for warning in found.attrs["warnings"])
