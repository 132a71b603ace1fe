"""Explanations, against Shapley values over tables that are mixed here, cell by cell, and read afresh."""

import itertools
from functools import cache
from io import StringIO

import numpy as np
import pandas as pd
import pytest

import gridrisk

pytestmark = pytest.mark.filterwarnings("ignore::gridrisk.InputWarning")

MONDAY = pd.DataFrame(
    {
        "name": list("ABCD"),
        "sector": ["Oil", "Oil", "Rail", "Tin"],
        "exposure": [100.0, 200.0, 300.0, 150.0],
        "pd": [0.02, 0.01, 0.04, 0.03],
        "lgd": [0.5, 0.4, 0.6, 0.3],
    }
)
TUESDAY = pd.DataFrame(
    {
        "name": list("ECBA"),
        "sector": ["Tea", "Rail", "Rail", "Oil"],
        "exposure": [250.0, 330.0, 200.0, 100.0],
        "pd": [0.02, 0.04, 0.03, 0.02],
        "lgd": [0.5, 0.6, 0.4, 0.7],
    }
)
KINDS = {"exposure": ("exposure", "drawn", "undrawn", "ccf"), "pd": ("pd", "rating"), "lgd": ("lgd",)}


def table(text):
    return pd.read_csv(StringIO(text), sep=r"\s+", na_values="-")


def mixed(before, after, switched):
    before, after = before.set_index("name"), after.set_index("name")
    both = before.loc[before.index.intersection(after.index)].copy()
    for column in both:
        if next((kind for kind, own in KINDS.items() if column in own), "other") in switched:
            both[column] = after[column]
    gone, new = before.drop(both.index), after.drop(both.index)
    rows = pd.concat([both, *[gone] * ("gone" not in switched), *[new] * ("new" in switched)]).reset_index()
    if "parent" in rows:
        rows["parent"] = rows["obligor"].map(rows.drop_duplicates("obligor").set_index("obligor")["parent"])
    return rows


def shapley(drivers, value):
    """By the definition: the mean over all orders. A driver may be several, joined by " + "."""
    parts, value = dict.fromkeys(drivers, 0.0), cache(value)
    orders = list(itertools.permutations(drivers))
    for order in orders:
        switched = frozenset()
        for driver in order:
            earlier, switched = switched, switched | set(driver.split(" + "))
            parts[driver] += (value(switched) - value(earlier)) / len(orders)
    return parts


def require_shapley(before, after, drivers, method="auto"):
    def value(switched):
        model = {key: (after if f"model.{key}" in switched else before)[key] for key in before}
        model["portfolio"] = mixed(before["portfolio"], after["portfolio"], switched)
        solved = gridrisk.solve(model, method, levels=[0.99])
        return solved.total_exposure * solved.expected_shortfall(0.99)

    found = gridrisk.explain(before, after, method, levels=[0.99])
    assert found["driver"].tolist() == drivers
    expected = shapley(drivers, value)
    assert found["expected_shortfall"].tolist() == pytest.approx(list(expected.values()), abs=1e-6)
    return found


def book(portfolio, **parameters):
    return {"name": "gaussian_copula", "portfolio": portfolio, "correlation": 0.2} | parameters


def parts(before, after, measure="expected_loss", **options):
    found = gridrisk.explain(before, after, levels=[0.99], **options)
    return dict(zip(found["driver"], found[measure], strict=True))


def test_the_parts_are_shapley_values_and_add_up_at_every_level():
    before, after = book(MONDAY), book(TUESDAY, correlation=0.3)
    found = require_shapley(before, after, ["new", "gone", "exposure", "pd", "lgd", "model.correlation"])
    assert "moved no measure: other" in found.attrs["notes"][0]
    found = gridrisk.explain(before, after, levels=[0.9, 0.999])
    ends = gridrisk.solve(before), gridrisk.solve(after)
    for level, rows in found.groupby("level"):
        start, end = (each.total_exposure * each.value_at_risk(level) for each in ends)
        assert rows["value_at_risk"].sum() == pytest.approx(end - start, abs=1e-9)
        assert found.attrs["after"][level]["value_at_risk"] == pytest.approx(end)


def test_a_new_rating_is_a_new_pd():
    scale = pd.DataFrame({"rating": ["A", "B", "C"], "pd": [0.005, 0.02, 0.1]})
    before = book(MONDAY.drop(columns=["pd", "sector"]).assign(rating=list("ABBC")), rating_pd=scale)
    after = book(
        TUESDAY.drop(columns=["pd", "sector"]).assign(rating=list("ACBA")),
        rating_pd=scale.assign(pd=2 * scale["pd"]),
    )
    require_shapley(before, after, ["new", "gone", "exposure", "pd", "lgd", "model.rating_pd"])


def test_loadings_and_weights_are_other_columns():
    for name, column in ("gaussian_copula", "loading_oil"), ("creditrisk_plus", "weight_oil"):
        before = {"name": name, "portfolio": MONDAY.assign(**{column: [0.5, 0.2, 0.0, 0.3]})}
        after = {"name": name, "portfolio": before["portfolio"].assign(**{column: 0.4}).iloc[1:]}
        require_shapley(before, after, ["gone", "other"])


def test_drivers_that_cannot_change_apart_are_joined():
    def matrix(*sectors):
        return pd.DataFrame(np.ones((3, 3)), sectors, sectors)

    before = book(MONDAY, factor_correlation=matrix("Oil", "Rail", "Tin"))
    after = book(TUESDAY.assign(lgd=[0.5, 0.6, 0.4, 0.5]), factor_correlation=matrix("Oil", "Rail", "Tea"))
    found = require_shapley(before, after, ["new + gone + model.factor_correlation", "exposure", "pd"])
    assert "cannot change apart" in found.attrs["notes"][0]


def test_a_stress_on_a_sector_that_only_new_loans_have():
    after = book(pd.concat([MONDAY, TUESDAY[:1]]), sectors={"Tea": {"pd_multiplier": 3}})
    # The loan's expected loss of 2.5 triples, and the two drivers share what is added.
    assert parts(book(MONDAY), after) == pytest.approx({"new": 5, "model.sectors.Tea.pd_multiplier": 2.5})


def test_a_matrix_without_labels_is_not_dealt_to_other_sectors(tmp_path):
    (matrix := tmp_path / "matrix.csv").write_text("1,1,0\n1,1,0\n0,0,1\n")
    # Without its first loan the book lists Rail, Tin, Oil, although the later file starts with Oil again.
    before = MONDAY.iloc[[0, 2, 3, 1]]
    after = MONDAY[1:].assign(lgd=0.9)
    found = gridrisk.explain(book(before, factor_correlation=matrix), book(after, factor_correlation=matrix))
    assert set(found["driver"]) == {"gone + lgd"} and "has no labels" in found.attrs["notes"][0]


def test_a_column_that_only_one_book_has():
    before, after = book(MONDAY.drop(columns="lgd"), lgd=0.5), book(MONDAY[1:])
    expected = {"gone": -1.0, "lgd": -0.2 + 1.2 - 0.9}
    assert parts(before, after) == pytest.approx(expected)


def test_another_model_takes_its_own_keys_along():
    before = gridrisk.GaussianCopula(pd=0.01)
    found = gridrisk.explain(before, gridrisk.TCopula(pd=0.02, dof=4), levels=[0.99])

    def value(switched):
        pd = 0.02 if "model.pd" in switched else 0.01
        model = gridrisk.TCopula(pd=pd, dof=4) if "model" in switched else gridrisk.GaussianCopula(pd=pd)
        return gridrisk.solve(model, levels=[0.99]).expected_shortfall(0.99)

    expected = shapley(["model", "model.pd"], value)
    assert dict(zip(found["driver"], found["expected_shortfall"], strict=True)) == pytest.approx(expected)
    assert found.attrs["unit"] == "fraction"


def test_sampled_orders_add_up_and_their_errors_cover_the_truth():
    # The expected loss is a sum of products of three levers, so each sector's Shapley values are its own.
    loans = pd.DataFrame({"sector": list("ABC"), "exposure": [1.0, 2, 3], "pd": 0.01, "lgd": 0.2})
    levers = {"pd_multiplier": 3, "lgd_shift": 0.6, "exposure_multiplier": 2}
    after = book(loans, sectors=dict.fromkeys("ABC", levers))
    found = gridrisk.explain(book(loans), after, levels=[0.99], orders=16).set_index("driver")
    ratios = {"pd_multiplier": 3, "lgd_shift": 4, "exposure_multiplier": 2}
    unit = shapley(list(ratios), lambda switched: 0.002 * np.prod([ratios[each] for each in switched]))
    truth = {f"model.sectors.{s}.{key}": unit[key] * (at + 1) for at, s in enumerate("ABC") for key in unit}
    scores = (found["expected_loss"] - pd.Series(truth)) / found["expected_loss_error"]
    assert 0.2 < np.sqrt((scores**2).mean(skipna=False)) < 2
    assert found["expected_loss"].sum() == pytest.approx(0.012 * 23)
    assert "16 of their orders were sampled" in found.attrs["notes"][0]


def test_names_that_barely_match_are_noted():
    with pytest.warns(gridrisk.InputWarning, match="barely match: only 0 of 4 rows.*id column"):
        found = parts(book(MONDAY), book(MONDAY.assign(name=list("WXYZ"))))
    assert found == pytest.approx({"new": 10.35, "gone": -10.35})


def test_the_order_and_the_spelling_of_rows_are_no_change():
    loans = pd.concat([MONDAY, MONDAY[:2].assign(exposure=[7.0, 200.0], lgd=0.9)])
    shuffled = loans[::-1].assign(name=lambda rows: rows["name"].str.lower())
    found = gridrisk.explain(book(loans), book(shuffled))
    assert found.empty and found.attrs["notes"] == ("Nothing differs between before and after.",)
    grown = shuffled.assign(exposure=shuffled["exposure"].replace(7.0, 17.0))
    assert parts(book(loans), book(grown)) == pytest.approx({"exposure": 10 * 0.02 * 0.9})


def test_the_names_that_moved_most():
    found = gridrisk.explain(book(MONDAY), book(TUESDAY), levels=[0.9, 0.99], by="name").set_index("name")
    start, end = (
        gridrisk.contributions(book(each), level=0.99, currency=True).set_index("name")["expected_shortfall"]
        for each in (MONDAY, TUESDAY)
    )
    expected = end.sub(start, fill_value=0).sort_values(key=abs, ascending=False)
    assert list(found.index) == list(expected.index)
    assert found["expected_shortfall_change"].tolist() == pytest.approx(expected.tolist())
    changed = {"A": "lgd", "B": "pd, other", "C": "exposure", "D": "gone", "E": "new"}
    assert found["changed"].to_dict() == changed


def test_the_waterfall_runs_from_before_to_after():
    found = gridrisk.explain(book(MONDAY), book(TUESDAY), levels=[0.9, 0.99])
    axes = gridrisk.plot_waterfall(found, "expected_loss").axes[0]
    first, *steps, last = axes.patches
    assert (first.get_width(), last.get_width()) == pytest.approx((10.35, 14.22))
    ends = [bar.get_x() + bar.get_width() for bar in (first, *steps)]
    assert [*(bar.get_x() for bar in steps), 14.22] == pytest.approx(ends)
    assert [each.get_text() for each in axes.get_yticklabels()][:3] == ["Before", "new business", "run-off"]


TAPE = table("""
    name obligor parent sector country currency drawn undrawn ccf security pd    lgd maturity
    F1   O1      P      Oil    PL      PLN      400   100     0.5 100      0.02  0.5 0.5
    F2   O1      P      Oil    PL      EUR      50    50      -   0        0.02  0.4 3
    F3   O2      P      Rail   DE      EUR      200   0       -   50       0.01  0.6 2
    F4   O3      -      Rail   DE      EUR      150   100     0.2 0        0.04  0.3 0.8
    F5   O4      -      Oil    DE      EUR      120   0       -   20       0.03  0.7 4
""")
LATER_TAPE = table("""
    name obligor parent sector country currency drawn undrawn ccf security pd    lgd maturity
    F6   O3      P      Rail   DE      PLN      300   200     -   0        0.04  0.5 2
    F4   O3      P      Rail   DE      EUR      200   50      0.2 0        0.04  0.3 0.3
    F2   O1      P      Oil    PL      EUR      50    50      0.9 10       0.05  0.4 3
    F1   O1      P      Oil    PL      PLN      400   100     0.5 100      0.05  0.5 0.5
    F5   O4      -      Oil    PL      EUR      120   0       -   20       0.03  0.7 4
""")


def tapes(name, **parameters):
    common = {
        "name": name,
        "columns": {"group": "parent", "collateral": "security"},
        "where": {"country": {"PL": {"pd_multiplier": 2}}},
        "run_off": True,
    }
    return [
        common
        | parameters
        | {"portfolio": tape, "fx": pd.DataFrame({"currency": ["EUR", "PLN"], "rate": [1, rate]})}
        for tape, rate in ((TAPE, 0.25), (LATER_TAPE, 0.2))
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gaussian_copula", "creditrisk_plus"])
def test_a_whole_tape(name):
    before, after = tapes(name, irb=True)
    found = require_shapley(before, after, ["new", "gone", "exposure", "pd", "other", "model.fx"])
    start, end = (
        each.risk_weighted_assets * each.total_exposure for each in map(gridrisk.solve, (before, after))
    )
    assert found["risk_weighted_assets"].sum() == pytest.approx(end - start)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("gaussian_copula", {"factor_columns": "country", "factor_correlation": 0.5, "where": {}}),
        ("gaussian_copula", {"systematic_lgd": 0.5}),
        ("multi_period", {"periods_per_year": 2}),
    ],
)
def test_a_new_loan_of_an_obligor_whose_parent_and_country_change(name, parameters):
    before, _ = tapes(name, **parameters)
    moved = TAPE.assign(parent=["P", "P", "P", "P", None], country=["PL", "PL", "DE", "DE", "PL"])
    after = before | {"portfolio": pd.concat([LATER_TAPE[:1], moved])}
    require_shapley(before, after, ["new", "other"], "auto" if "factor_columns" in parameters else "limit")


def test_a_label_that_only_a_stress_reads_is_another_column():
    before, _ = tapes("gaussian_copula")
    after = before | {"portfolio": TAPE.assign(country=["PL", "PL", "DE", "DE", "PL"])}
    assert parts(before, after) == pytest.approx({"other": 100 * 0.7 * 0.03})


def test_the_names_of_a_tape_are_its_loans():
    found = gridrisk.explain(*tapes("gaussian_copula"), by="name").set_index("name")
    changed = {"F1": "pd", "F2": "exposure, pd, other", "F3": "gone", "F4": "exposure, other", "F5": "other"}
    assert found["changed"].to_dict() == changed | {"F6": "new"}
