"""Books of unequal firms, and full correlation matrices."""

import numpy as np
import pandas as pd
import pytest

import gridrisk
from gridrisk.errors import InputError, UnsupportedError
from gridrisk.models.merton.model import Ensemble, JumpDiffusion
from gridrisk.risk.request import Request
from tests.inputs.tables import file_of
from tests.models.merton import plain

SIMULATION = {"name": "monte_carlo", "scenarios": 20_000}
BOOK = pd.DataFrame(
    {
        "name": list("ABCDEF"),
        "face_value": [50.0, 75, 100, 30, 60, 45],
        "asset_value": [75.0, 100, 120, 36, 90, 50],
        "drift": [0.05, 0.02, 0.08, 0.0, 0.1, 0.04],
        "volatility": [0.3, 0.2, 0.15, 0.25, 0.35, 0.1],
        "branch": ["Oil", "Oil", "Banks", "Banks", "Banks", ""],
        "correlation": [0.6, 0.6, 0.3, 0.3, 0.3, 0.5],
        "jump_intensity": [0.1, 0.1, 0.05, 0.05, 0.05, 0.3],
        "jump_mean": [-0.4, -0.4, -0.2, -0.2, -0.2, 0.1],
        "jump_std": [0.3, 0.3, 0.1, 0.1, 0.1, 0.4],
    }
)
BRANCH = [0, 0, 1, 1, 1, -1]
WEIGHTS = BOOK.face_value.to_numpy() / BOOK.face_value.sum()
SETTINGS = plain.JUMP_DIFFUSION | {key: BOOK[key].to_numpy() for key in BOOK.columns[3:]}
SETTINGS["leverage"] = (BOOK.face_value / BOOK.asset_value).to_numpy()


def matrix_file(values, labels=None):
    frame = pd.DataFrame(values, index=labels, columns=labels)
    return file_of(frame.to_csv(index=bool(labels), header=bool(labels)), "matrix.csv")


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"jump_effect": "log"}, marks=pytest.mark.slow),
        pytest.param({"fluctuation": 5}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_book_agrees_with_plain_simulation(options):
    losses = plain.shortfalls(SETTINGS | options, BRANCH) @ WEIGHTS
    for method in "exact", SIMULATION:
        found = gridrisk.solve(JumpDiffusion(portfolio=BOOK, **options), method)
        plain.assert_agrees(found, losses)
        assert found.total_exposure == 360


def test_a_book_of_equal_firms_is_dealt_to_branches_like_equal_names():
    options = {"branches": 3, "branch_share": 0.8, "branch_correlation": {3: 0.7}}
    book = pd.DataFrame({"face_value": [3.0] * 20, "asset_value": 4.0})
    listed = gridrisk.solve(JumpDiffusion(portfolio=book, **options), "exact")
    equal = gridrisk.solve(JumpDiffusion(size=20, **options), "exact")
    assert listed.cumulants == pytest.approx(equal.cumulants, rel=1e-6)
    assert listed.value_at_risk(0.999) == pytest.approx(equal.value_at_risk(0.999), rel=1e-3)


def test_a_branch_correlation_overrides_the_book():
    changed = BOOK.assign(correlation=np.where(BOOK.branch == "Oil", 0.1, BOOK.correlation))
    by_key = gridrisk.solve(JumpDiffusion(portfolio=BOOK, branch_correlation={"oil": 0.1}), "exact")
    assert by_key.cumulants == gridrisk.solve(JumpDiffusion(portfolio=changed), "exact").cumulants
    with pytest.raises(InputError, match="Did you mean 'Banks'"):
        JumpDiffusion(portfolio=BOOK, branch_correlation={"Bank": 0.1})


def test_the_roster_finds_each_firm_that_has_debt():
    model = JumpDiffusion(portfolio=BOOK.assign(face_value=[50.0, 0, 100, 30, 60, 45]))
    roster, blocks = model.roster(), model.mixture().blocks
    assert roster.names == tuple("ACDEF")
    assert roster.sectors == ("Oil", "Banks", "Banks", "Banks", "")
    shares = [
        blocks[block].exposure[group] for block, group in zip(roster.blocks, roster.groups, strict=True)
    ]
    assert shares == pytest.approx(np.array([50, 100, 30, 60, 45]) / 285)
    assert model.default_count()[1] == 5


def test_what_is_assumed_or_without_effect_is_noted():
    notes = " ".join(JumpDiffusion(portfolio=BOOK.drop(columns="drift"), size=7, volatility=0.2).notes())
    for part in (
        "no column drift",
        "model.size has no effect",
        "model.volatility has no effect",
        "in no branch",
    ):
        assert part in notes


def test_common_jumps_need_one_law_in_a_branch():
    with pytest.raises(InputError, match=r"column 'jump_mean'.*jump_coupling=independent"):
        JumpDiffusion(portfolio=BOOK.assign(jump_mean=np.linspace(-0.5, 0, 6)), jump_coupling="branch")


def test_a_matrix_of_branches_is_solved_as_branches():
    branch = np.array([0, 1, 0, 1, 0, 1, 0, 1])
    matrix = np.where(branch[:, None] == branch, 0.28, 0.0) + 0.72 * np.eye(8)
    steady = {"fluctuation": np.inf}
    found = gridrisk.solve(Ensemble(correlation_matrix=matrix_file(matrix), **steady))
    wanted = gridrisk.solve(Ensemble(size=8, branches=2, **steady))
    assert found.method_used == "exact"
    assert found.cumulants == pytest.approx(wanted.cumulants, rel=1e-6)


def random_correlations(size, rank):
    loadings = np.random.default_rng(rank).normal(0.4, 1, (size, rank))
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    return loadings @ loadings.T


@pytest.mark.parametrize("rank", [1, 3, 20])
def test_a_full_or_singular_matrix_with_fluctuations(rank):
    matrix, order = random_correlations(6, rank), [3, 0, 5, 1, 4, 2]
    file = matrix_file(matrix[np.ix_(order, order)], list(BOOK.name[order]))
    model = JumpDiffusion(portfolio=BOOK, correlation_matrix=file, fluctuation=5)
    losses = plain.shortfalls(SETTINGS | {"fluctuation": 5}, BRANCH, matrix=matrix) @ WEIGHTS
    plain.assert_agrees(gridrisk.solve(model, SIMULATION), losses)


TWO_BRANCHES = np.kron(np.eye(2), np.full((3, 3), 0.3)) + 0.7 * np.eye(6)
# Each firm has three debts, whose sum depends on their order in the last digit.
DEBTS = pd.concat(
    BOOK.assign(face_value=share * BOOK.face_value, creditor=creditor)
    for share, creditor in ((0.11, "Z"), (0.23, "Z"), (0.37, "Z"), (0.29, "Y"))
).reset_index(drop=True)


@pytest.mark.parametrize(
    ("book", "matrix"),
    [(BOOK, None), (DEBTS, None), (BOOK, TWO_BRANCHES), (BOOK, random_correlations(6, 9))],
    ids=["branches", "creditors", "matrix of branches", "full matrix"],
)
def test_the_order_of_the_rows_changes_no_draw(book, matrix):
    def solved(seed):
        shuffled, options = book.sample(frac=1, random_state=seed, ignore_index=True), {"jump_intensity": 0}
        if matrix is not None:
            order = np.random.default_rng(seed).permutation(6)
            options["correlation_matrix"] = matrix_file(matrix[np.ix_(order, order)], list(BOOK.name[order]))
        model = Ensemble(portfolio=shuffled.drop(columns="jump_intensity"), **options)
        return gridrisk.solve(model, {"name": "monte_carlo", "scenarios": 4000}).outputs(Request())

    first = solved(0)
    for seed in 1, 3:
        np.testing.assert_equal(solved(seed), first)


def test_a_note_says_where_the_order_of_the_rows_places_the_firms():
    for options in {"branches": 2}, {"creditors": "pair"}, {}:
        notes = " ".join(JumpDiffusion(portfolio=BOOK.drop(columns="branch"), **options).notes())
        assert ("order matters" in notes) == bool(options)


@pytest.mark.parametrize(
    "matrix", [np.eye(3), np.ones((3, 3)), [[1, -0.5, 0.5], [-0.5, 1, -0.5], [0.5, -0.5, 1]]], ids=str
)
def test_exact_solves_matrices_of_few_factors(matrix):
    losses = plain.shortfalls(plain.ENSEMBLE, [0] * 3, matrix=np.array(matrix)).mean(axis=1)
    plain.assert_agrees(gridrisk.solve(Ensemble(correlation_matrix=matrix_file(matrix)), "exact"), losses)


def test_an_invalid_matrix_is_refused_or_repaired_on_request():
    # The example of Higham, "Computing the nearest correlation matrix", and his result.
    file = matrix_file([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    nearest = np.array([[1, 0.76069, 0.157298], [0.76069, 1, 0.76069], [0.157298, 0.76069, 1]])
    with pytest.raises(InputError, match=r"not positive semidefinite.*model\.repair=true"):
        Ensemble(correlation_matrix=file)
    model = Ensemble(correlation_matrix=file, repair=True)
    assert "largest change of a correlation is 0.239" in " ".join(model.notes())
    losses = plain.shortfalls(plain.ENSEMBLE, [0] * 3, matrix=(nearest + 1e-5 * np.eye(3))).mean(axis=1)
    plain.assert_agrees(gridrisk.solve(model, SIMULATION), losses)


def test_a_matrix_has_no_branches_to_jump():
    with pytest.raises(InputError, match=r"jump_coupling.*Use independent"):
        Ensemble(correlation_matrix=matrix_file(np.eye(2)), jump_coupling="branch")


@pytest.mark.parametrize(
    ("settings", "method", "reason", "able"),
    [
        ({"jump_coupling": "branch"}, "exact", "differ in volatility", "auto or monte_carlo"),
        (
            {"correlation_matrix": matrix_file(random_correlations(6, 2))},
            "exact",
            "singular",
            "auto or monte_carlo",
        ),
        (
            {"correlation_matrix": matrix_file(random_correlations(6, 9))},
            "limit",
            "no infinitely fine",
            "exact",
        ),
        ({}, "normal_by_count", "equal names", "exact"),
    ],
)
def test_an_impossible_combination_is_refused_with_a_method_that_works(settings, method, reason, able):
    with pytest.raises(UnsupportedError, match=f"method={method} cannot.*{reason}.*Use method=.*{able}"):
        gridrisk.solve(JumpDiffusion(portfolio=BOOK, **settings), method)


@pytest.mark.slow
def test_auto_simulates_common_jumps_of_unequal_firms():
    found = gridrisk.solve(JumpDiffusion(portfolio=BOOK, jump_coupling="branch"))
    assert found.method_used == "monte_carlo"
    plain.assert_agrees(found, plain.shortfalls(SETTINGS | {"jump_coupling": "branch"}, BRANCH) @ WEIGHTS)


@pytest.mark.slow
def test_exact_solves_common_jumps_of_firms_that_are_as_volatile():
    changes = {"volatility": np.array([0.3, 0.3, 0.2, 0.2, 0.2, 0.1])}
    found = gridrisk.solve(JumpDiffusion(portfolio=BOOK.assign(**changes), jump_coupling="branch"), "exact")
    settings = SETTINGS | changes | {"jump_coupling": "branch"}
    plain.assert_agrees(found, plain.shortfalls(settings, BRANCH) @ WEIGHTS)


def test_a_subclass_with_a_field_of_its_own_has_the_marginal_risk_of_its_parent():
    class Desk(gridrisk.JumpDiffusion):
        desk: str = "north"

    own, plain = (
        gridrisk.contributions(each(size=5), change="add") for each in (Desk, gridrisk.JumpDiffusion)
    )
    assert own.expected_shortfall_change.tolist() == plain.expected_shortfall_change.tolist()
