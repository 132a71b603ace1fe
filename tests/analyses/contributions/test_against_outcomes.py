"""Contributions and changes of small books, against the list of all their outcomes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridrisk
from gridrisk.analyses.contributions import estimates
from tests.models.threshold import oracle

SIMULATION = {"name": "monte_carlo", "scenarios": 20_000}


def in_book_order(model, method="exact", **options):
    found = gridrisk.contributions(model, method, **options)
    return found.set_index("name").loc[model["portfolio"].name]


@pytest.fixture
def by_transform(monkeypatch):
    """Small books take the way of large ones."""
    monkeypatch.setattr(estimates, "can_list_outcomes", lambda *_: False)


def lumpy_book(names, on_lattice):
    rng = np.random.default_rng(names)
    exposure = rng.integers(1, 9, names) if on_lattice else rng.lognormal(0, 0.7, names)
    sector = rng.choice(oracle.SECTORS[:2], names)
    columns = {
        "exposure": exposure * 100.0,
        "pd": rng.uniform(0.005, 0.08, names),
        "lgd": 0.5,
        "sector": sector,
    }
    return pd.DataFrame({"name": [f"N{k}" for k in range(names)], **columns})


@pytest.mark.parametrize("name", oracle.CASES)
def test_contributions(name):
    model, outcomes = oracle.case(name)
    found = in_book_order(model, level=0.995)
    for measure, expected in outcomes.contributions(0.995).items():
        assert_allclose(found[measure], expected, rtol=2e-5, atol=1e-9, err_msg=measure)
    assert_allclose(found.loss_probability, (outcomes.losses > 0) @ outcomes.chances, rtol=1e-6)
    assert_allclose(
        found.loss_probability * found.mean_loss, outcomes.losses.clip(0) @ outcomes.chances, rtol=1e-6
    )


@pytest.mark.parametrize("name", ["one factor", "sectors", "t", "migration"])
def test_dropping(name):
    model, outcomes = oracle.case(name)
    found, before = in_book_order(model, level=0.995, change="drop"), outcomes.measures(0.995)
    for row in range(len(found)):
        for measure, after in outcomes.without(row).measures(0.995).items():
            expected = after - before[measure]
            assert found[f"{measure}_change"].iloc[row] == pytest.approx(expected, rel=1e-4, abs=1e-8), (
                measure
            )


@pytest.mark.parametrize(
    "name",
    [
        "one factor",
        "migration",
        pytest.param("sectors", marks=pytest.mark.slow),
        pytest.param("rated sectors", marks=pytest.mark.slow),
    ],
)
def test_transforms_resolve_atoms_off_any_lattice(name, by_transform):
    model, outcomes = oracle.case(name)
    found, book = in_book_order(model, level=0.995), outcomes.measures(0.995)
    expected = outcomes.contributions(0.995)
    assert_allclose(
        found.expected_shortfall, expected["expected_shortfall"], atol=5e-4 * book["value_at_risk"]
    )
    if model["name"] != "migration":  # Its outcomes lie too close together.
        assert_allclose(found.value_at_risk, expected["value_at_risk"], atol=1e-3 * book["value_at_risk"])
    dropped = in_book_order(model, level=0.995, change="drop")
    for measure in "value_at_risk", "expected_shortfall":
        after = [outcomes.without(row).measures(0.995)[measure] for row in range(len(found))]
        assert_allclose(dropped[f"{measure}_change"] + book[measure], after, atol=2e-3 * book[measure])


@pytest.mark.parametrize("between", [None, 0.3])
@pytest.mark.parametrize("level", [0.5, 0.99, 0.9999])
def test_a_lattice_is_exact(level, between):
    book = lumpy_book(17, on_lattice=True)
    loadings = np.full((17, 1), 0.2**0.5) if between is None else oracle.sector_loadings(book, 0.2, between)
    outcomes = oracle.gaussian(oracle.default_losses(book), book.pd, loadings)
    model = {"name": "gaussian_copula", "portfolio": book, "correlation": 0.2, "factor_correlation": between}
    found = in_book_order(model, level=level)
    for measure, expected in outcomes.contributions(level).items():
        assert_allclose(found[measure], expected, rtol=1e-5, atol=1e-9, err_msg=measure)
    dropped, before = in_book_order(model, level=level, change="drop"), outcomes.measures(level)
    for measure, after in outcomes.without(3).measures(level).items():
        assert dropped[f"{measure}_change"].iloc[3] == pytest.approx(
            after - before[measure], rel=1e-4, abs=1e-8
        )


def test_a_book_too_large_to_enumerate_and_off_any_lattice():
    book = lumpy_book(18, on_lattice=False)
    outcomes = oracle.gaussian(oracle.default_losses(book), book.pd, np.full((18, 1), 0.3**0.5))
    found = in_book_order({"name": "gaussian_copula", "portfolio": book})
    assert_allclose(found.expected_shortfall, outcomes.contributions(0.999)["expected_shortfall"], rtol=3e-3)


@pytest.mark.parametrize("on_lattice", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_adding(on_lattice):
    book = lumpy_book(6, on_lattice)
    values, loadings = oracle.default_losses(book), oracle.sector_loadings(book, 0.3, 0.5)
    model = {"name": "gaussian_copula", "portfolio": book, "factor_correlation": 0.5}
    found = in_book_order(model, change="add")
    before = oracle.gaussian(values, book.pd, loadings).measures(0.999)
    for row in range(6):
        rows = [*range(6), row]
        after = oracle.gaussian(values[rows], book.pd[rows], loadings[rows]).measures(0.999)
        for measure in after:
            room = abs(before[measure]) * (1e-6 if on_lattice or "ness" in measure else 1e-3)
            expected = after[measure] - before[measure]
            assert found[f"{measure}_change"].iloc[row] == pytest.approx(expected, abs=room), measure


@pytest.mark.parametrize("name", ["sector matrix", "t sectors", "rated sectors"])
def test_simulation_is_within_its_errors(name):
    model, outcomes = oracle.case(name)
    found = in_book_order(model, SIMULATION, level=0.995)
    for measure in "expected_loss", "unexpected_loss", "expected_shortfall":
        expected = outcomes.contributions(0.995)[measure]
        assert (np.abs(found[measure] - expected) < 5 * found[f"{measure}_error"]).all(), measure
        assert found[f"{measure}_error"].sum() < 0.15 * expected.sum()


@pytest.mark.slow
def test_simulated_errors_cover_the_exact_values():
    book = lumpy_book(60, on_lattice=True)
    model = {"name": "gaussian_copula", "portfolio": book, "factor_correlation": 0.4}
    for change, measures in (
        (None, ["expected_loss", "unexpected_loss", "value_at_risk", "expected_shortfall"]),
        ("drop", ["expected_loss_change", "unexpected_loss_change", "expected_shortfall_change"]),
    ):
        exact = in_book_order(model, change=change)[measures].to_numpy()
        variates = []
        for seed in range(40):
            found = in_book_order(model, SIMULATION, change=change, seed=seed)
            variates.append(
                (found[measures].to_numpy() - exact) / found[[f"{m}_error" for m in measures]].to_numpy()
            )
        covered = (np.abs(variates) < 2.1).mean(axis=(0, 1))
        assert (covered > 0.85).all(), covered
        assert (np.sqrt(np.mean(np.square(variates), axis=(0, 1))) > 0.5).all()
