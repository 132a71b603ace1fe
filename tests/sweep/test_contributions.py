"""The job key `contributions`, from the job to every way of reading the store."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import gridrisk
from gridrisk.config.job import load_job
from gridrisk.errors import AccuracyWarning, StoreError
from gridrisk.store.format.batch import Packer
from gridrisk.store.writing.writer import Writer
from gridrisk.sweep.execution.running import Sweep
from tests.server.servers import client_of
from tests.store.sweeps import contents

BOOK = pd.DataFrame(
    {
        "name": list("abcdefg"),
        "exposure": [1300, 2100, 700, 4500, 1900, 3400, 800],
        "pd": [0.05, 0.02, 0.1, 0.01, 0.04, 0.03, 0.08],
        "lgd": 0.5,
        "sector": ["Oil", "Oil", "Gas", "Gas", "Rail", "Rail", "Oil"],
        "country": ["PL", "DE", "PL", "=1+1", "DE", "PL", "007"],
    }
)
CORRELATIONS = (0.1, 0.3)
JOB = {"model": {"portfolio": BOOK, "correlation": list(CORRELATIONS)}, "levels": [0.99, 0.999]}
LIMIT = {"measure": "expected_shortfall", "slice": "country/PL", "level": 0.99, "currency": True}


def shortfall_parts(correlation, column, level=0.99, book=BOOK):
    """Each label's mean loss in the tail, as an amount, from all combinations of defaults."""
    factor, weights = np.polynomial.hermite_e.hermegauss(80)
    given = stats.norm.cdf(
        (stats.norm.ppf(book.pd) - correlation**0.5 * factor[:, None]) / (1 - correlation) ** 0.5
    )
    defaults = np.array(list(itertools.product((0, 1), repeat=len(book))))
    chances = np.where(defaults[:, None], given, 1 - given).prod(axis=2) @ weights / weights.sum()
    losses = defaults * (book.exposure * book.lgd).to_numpy()
    total = losses.sum(axis=1)
    beyond, at = ((total[:, None] < total) @ chances, (total[:, None] == total) @ chances)
    in_tail = chances * np.clip((1 - level - beyond) / at, 0, 1)
    return pd.Series(in_tail @ losses / (1 - level)).groupby(book[column].to_numpy()).sum()


def run(path, overrides=None, solves=lambda index: True, fails=lambda index: False):
    """A run in this process, which may stop early or fail in a cell. Gives the cells that it took up."""
    sweep = Sweep.of(load_job(JOB, overrides or {}))
    plan = sweep.plan
    with Writer(path, sweep.description) as writer:
        todo = [int(index) for cells in writer.todo() for index in cells]
        for index in filter(solves, todo):
            packer, cell = Packer(plan.layout, 1), plan.grid.cell(plan.grid.position(index))
            if fails(index):
                plan.record_failure(packer, index, "Out of time.")
            else:
                plan.record(packer, index, cell, cell.solve())
            writer.add(packer.pack())
    return todo


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    path = tmp_path_factory.mktemp("slices") / "parts.zarr"
    run(path, {"contributions": ["sector", "country"], "limits.poland": LIMIT | {"at_most": 1500}})
    return gridrisk.open(path)


@pytest.mark.parametrize("column", ["sector", "country"])
def test_a_columns_contributions_are_right_within_their_errors_and_add_up(results, column):
    for correlation in CORRELATIONS:
        name, expected = "expected_shortfall_contribution", shortfall_parts(correlation, column)
        table = results.query(name, correlation=correlation, slice=column, level=0.99, currency=True)
        assert table["slice"].tolist() == [f"{column}/{label}" for label in expected.index]
        assert table[name] == pytest.approx(expected.to_numpy(), rel=1e-6)
        assert (table[f"{name}_error"] < 1e-4 * table[name]).all()
    data = xr.open_zarr(results.path)
    own = data.sel(slice=data.slice.str.startswith(f"{column}/"))
    for name in "expected_loss", "unexpected_loss", "value_at_risk", "expected_shortfall", "economic_capital":
        np.testing.assert_allclose(own[f"{name}_contribution"].sum("slice"), data[name], rtol=1e-12)
    np.testing.assert_allclose(own.exposure_share[0], BOOK.groupby(column).exposure.sum() / 14700)


def test_a_column_that_splits_the_risk_is_not_called_unused(results):
    assert any("not used, except as labels: 'country'" in note for note in results.provenance["notes"])


def test_simulated_contributions_have_errors_that_cover_the_truth():
    model = gridrisk.GaussianCopula(portfolio=BOOK, correlation=0.3)
    analysis = {"name": "contributions", "by": ["sector", "country"]}
    found = gridrisk.solve(model, "monte_carlo", levels=[0.99], analyses=analysis)
    expected = np.concatenate([shortfall_parts(0.3, column) for column in analysis["by"]]) / 14700
    errors = found.expected_shortfall_contribution_error[:, 0]
    assert (abs(found.expected_shortfall_contribution[:, 0] - expected) < 4 * errors).all()
    assert (errors < 0.1 * expected).all()


def test_a_slices_risk_weighted_assets_are_those_of_its_loans_alone():
    def solved(book):
        return gridrisk.solve(gridrisk.GaussianCopula(portfolio=book, irb=True), analyses="contributions")

    alone = [solved(own).risk_weighted_assets * own.exposure.sum() for _, own in BOOK.groupby("sector")]
    assert solved(BOOK).risk_weighted_assets_contribution * 14700 == pytest.approx(alone)


def test_a_limit_on_a_slice_in_currency_over_http(results):
    low, high = (shortfall_parts(correlation, "country")["PL"] for correlation in CORRELATIONS)
    with client_of(results.path) as client:
        (limit,) = client.get("/api/stores/parts.zarr/headroom").json()
        asked = (
            "measure=expected_shortfall_contribution&slice=country&level=0.99&correlation=0.1&currency=true"
        )
        rows = client.get(f"/api/stores/parts.zarr/query?{asked}").json()
    assert (limit["state"], limit["headroom"]) == ("breached", pytest.approx(1500 - max(low, high)))
    assert rows[-1]["expected_shortfall_contribution"] == pytest.approx(low)


def test_plots_and_differences_take_slices(results, tmp_path):
    figure = gridrisk.plot(results, "expected_shortfall_contribution", slice="sector", correlation=0.3)
    assert [text.get_text() for text in figure.axes[0].get_xticklabels()] == [
        "sector/Gas",
        "sector/Oil",
        "sector/Rail",
    ]
    later = BOOK.assign(pd=BOOK.pd * np.where(BOOK.country == "DE", 2, 1))
    run(tmp_path / "later", {"contributions": ["country"], "model.portfolio": later})
    table = results.diff(
        tmp_path / "later", "expected_loss_contribution", slice="country", tolerance=1e-6, currency=True
    )
    assert table["slice"].tolist() == ["country/DE"] * 2
    assert table["change"] == pytest.approx([59, 59])


def test_contributions_are_added_to_a_store_and_nothing_is_lost_on_the_way(results, tmp_path):
    path, both = tmp_path / "s", {"contributions": ["sector", "country"]}
    wanted = both | {"limits.poland": LIMIT | {"at_most": 1e6}}
    run(path)
    store = gridrisk.open(path)
    totals = store.query("expected_shortfall", level=[0.9, 0.99]).records()

    assert run(path, wanted, solves=lambda index: index == 0, fails=lambda index: True) == [0, 1]
    assert (store.status().done, store.status().incomplete) == (2, 2)
    assert store.query("expected_shortfall", level=[0.9, 0.99]).records() == totals
    assert store.failures()["failure"].tolist() == ["Out of time."]
    with pytest.warns(AccuracyWarning, match="Run the job again"):
        assert np.isnan(store.value("exposure_share", correlation=0.3, slice="sector/Oil"))

    assert run(path, wanted, solves=lambda index: index == 0) == [0, 1]
    store.refresh()
    (limit,) = store.headroom()
    assert (limit["state"], limit["pending"]) == ("open", 1)

    assert run(path, wanted) == [1]
    store.refresh()
    assert store.headroom()["state"].tolist() == ["holds"]
    assert contents(path) == contents(results.path)
    assert run(path, {"contributions": ["country", "sector"]}) == []


def test_a_column_can_be_added_but_not_dropped(results, tmp_path):
    run(tmp_path / "s", {"analyses": "contributions"})
    assert run(tmp_path / "s", {"contributions": ["sector"]}) == []
    assert run(tmp_path / "s", {"contributions": ["sector", "country"]}) == [0, 1]
    assert contents(tmp_path / "s") == contents(results.path)
    for changes in {"contributions": ["country"]}, {}:
        with pytest.raises(StoreError, match=r"analyses\.contributions\.by was sector\+country"):
            run(tmp_path / "s", changes)


def test_adding_contributions_hides_no_other_change(tmp_path):
    run(tmp_path / "s")
    with pytest.raises(StoreError, match=r"model\.horizon was 1"):
        run(tmp_path / "s", {"contributions": ["sector"], "model.horizon": 2})


@pytest.mark.slow
def test_a_real_run_adds_them(workshop, results):
    BOOK.to_csv("book.csv", index=False)
    line = "run model.portfolio=book.csv model.correlation=0.1,0.3 levels=0.99,0.999"
    line += " store.path=s cluster.workers=1"
    assert workshop(line).status == 0
    status, _, err = workshop(f"{line} contributions=[sector,country]")
    assert (status, "2 keep their results" in err) == (0, True)
    name = "expected_shortfall_contribution"
    assert gridrisk.open("s").query(name)[name] == pytest.approx(results.query(name)[name])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (
            "contributions=[name,sector]",
            "1,001 labels are more than the 1,000 that a cell stores (name has 999, sector has 2)",
        ),
        ("contributions=[contry]", "Did you mean 'country'?"),
        ("contributions=[sector] method=normal", "turn it off, with 'contributions=[]'"),
        ("limits.expected_loss.slice=sector/Oil limits.expected_loss.at_most=0.1", "needs contributions"),
        (
            "contributions=sector limits.expected_loss.slice=Oil limits.expected_loss.at_most=0.1",
            "mean 'sector/Oil'?",
        ),
        (
            "contributions=sector limits.value_at_risk={slice:sector,level:0.9,at_most:0.1}",
            "Add 0.9 to `levels`",
        ),
        ("limits.expected_loss.at_most=4e7", "add limits.expected_loss.currency=true"),
        ("limits.expected_loss={at_most:4e7,currency:EUR}", "currency is true or false"),
        ("limits.expected_loss={at_most:40m,currency:true}", "in digits"),
        ("limits.skewness={at_most:4,currency:true}", "no amount of currency"),
        ("~model.portfolio limits.expected_loss={at_most:4,currency:true}", "needs a book"),
    ],
)
def test_mistakes_are_refused_before_the_run(workshop, words, message):
    rows = (f"n{at},1,0.01,{'Oil' if at % 2 else 'Gas'},PL\n" for at in range(999))
    Path("book.csv").write_text("name,exposure,pd,sector,country\n" + "".join(rows))
    assert message in workshop.refusal(f"run model.portfolio=book.csv store.path=s {words}")
    assert not Path("s").exists()
