"""`gridrisk calibrate`, and the way from its job to a query."""

import csv
import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gridrisk
from gridrisk.inputs.readers.firms import read_firms
from gridrisk.inputs.readers.matrices import read_correlations
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.options import ReadOptions
from tests.calibration.histories import default_history, price_history, prices_of
from tests.sweep.workshop import workshop  # noqa: F401

# ruff: noqa: F811

#: Names that YAML, Hydra or a spreadsheet would take for something else.
CLASSES = {"no": 0.01, "7": 0.02, "BB+ / Ba1.x": 0.04, "=${oc.env:HOME}": 0.08}


def write_defaults(path="März ${x} (1).csv"):
    rng = np.random.default_rng(0)
    parts = [default_history(rng, each, 0.1, 8).assign(rating=name) for name, each in CLASSES.items()]
    pd.concat(parts)[["year", "rating", "rate"]].to_csv(path, index=False)
    return f"'{path}'"


def write_prices(days=300, **truth):
    price_history(np.random.default_rng(1), days, 5, **truth).to_csv("prices.csv")


def printed(workshop, line):
    status, out, err = workshop(f"{line} --format json")
    assert status == 0, err
    return json.loads(out)


def test_solve_takes_the_job_of_defaults(workshop):
    fitted = printed(workshop, f"calibrate defaults {write_defaults()} --output job.yaml")
    assert list(fitted) == list(CLASSES)
    for name, each in fitted.items():
        solved = printed(workshop, f"solve job.yaml 'scenario={name}' method=limit levels=[0.99]")
        rho = each["correlation"]
        quantile = (stats.norm.ppf(each["pd"]) + np.sqrt(rho) * stats.norm.ppf(0.99)) / np.sqrt(1 - rho)
        assert solved["value_at_risk"] == pytest.approx([stats.norm.cdf(quantile)], rel=1e-4)


@pytest.mark.parametrize("option", ["", "model.read.percent=pd"])
def test_a_rated_book_takes_the_table_of_pds(workshop, option):
    rng = np.random.default_rng(5)
    rates = {
        name: default_history(rng, each, 0.1, 8).rate for name, each in (("7", 0.02), ("B+, watch", 0.08))
    }
    pd.DataFrame({"year": range(2001, 2009), "AAA": 0.0, **rates}).to_csv("history.csv", index=False)
    fitted = printed(workshop, "calibrate defaults history.csv --rating-pd pds.csv")
    Path("book.csv").write_text('rating,exposure,lgd\nAAA,5,1\n7,3,1\n"B+, watch",2,1\n')
    solved = printed(
        workshop, f"solve model=gaussian_copula model.portfolio=book.csv model.rating_pd=pds.csv {option}"
    )
    expected = (
        0.5 * fitted["AAA"]["pd_upper_bound"] + 0.3 * fitted["7"]["pd"] + 0.2 * fitted["B+, watch"]["pd"]
    )
    assert solved["expected_loss"] == pytest.approx(expected, rel=1e-5)


def test_a_table_of_pds_needs_classes(workshop):
    default_history(np.random.default_rng(6), 0.02, 0.1, 8)[["year", "rate"]].to_csv("one.csv", index=False)
    assert "has no classes" in workshop.refusal("calibrate defaults one.csv -o job.yaml --rating-pd pds.csv")
    assert not Path("job.yaml").exists()


@pytest.mark.parametrize("truth", [{}, {"fluctuation": 4}, {"jumps": (10, -0.1, 0.05)}])
@pytest.mark.parametrize("model", ["ensemble", "jump_diffusion"])
def test_solve_takes_the_job_of_prices(workshop, model, truth):
    write_prices(**truth)
    fitted = printed(workshop, f"calibrate prices prices.csv --model {model} --output job.yaml")
    # So deep in default, the loss is 1 − V/F, and its mean tells the growth of the assets.
    solved = printed(workshop, "solve job.yaml method=limit model.leverage=1000")
    assert np.log(1000 * (1 - solved["expected_loss"])) == pytest.approx(fitted["drift"], abs=0.01)


@pytest.mark.slow
def test_run_takes_the_job_of_defaults(workshop):
    fitted = printed(workshop, f"calibrate defaults {write_defaults()} --output job.yaml")
    assert workshop("run job.yaml store.path=out.zarr cluster.workers=1").status == 0
    stored = gridrisk.open("out.zarr").dataset.expected_loss.to_series().to_dict()
    assert stored == pytest.approx({name: each["pd"] for name, each in fitted.items()}, rel=1e-5)


@pytest.mark.slow
def test_calibrate_sweep_and_query(workshop):
    rng = np.random.default_rng(2)
    spells = [price_history(rng, 300, 8, 0, *each, fluctuation=6) for each in ((0.2, 0.15), (0.5, 0.6))]
    prices_of(np.vstack([np.diff(np.log(spell), axis=0) for spell in spells])).to_csv("prices.csv")
    # By chance, these prices rise through their crisis.
    notes = workshop("calibrate prices prices.csv --window 250 --output job.yaml").err
    advice = " ".join(re.findall(r"run the job with (\S+)\.", notes))
    assert "scenarios.crisis.model.drift" in advice
    ended = workshop(f"run job.yaml {advice} model.leverage=0.6,0.8 store.path=out.zarr cluster.workers=1")
    assert ended.status == 0, ended.err
    out = workshop("query out.zarr value_at_risk level=0.99 leverage=0.8 --format csv").out
    risk = pd.read_csv(io.StringIO(out)).set_index("scenario").value_at_risk
    assert risk.calm < risk.whole < risk.crisis


@pytest.mark.slow
def test_run_takes_the_job_from_python(workshop):
    history = default_history(np.random.default_rng(3), 0.02, 0.1)[["year", "rate"]]
    fit = gridrisk.calibrate("defaults", history)
    results = gridrisk.run(fit.job, ["store.path=out.zarr", "cluster.workers=1"])
    assert float(results.dataset.expected_loss) == pytest.approx(fit.estimates["all"]["pd"], rel=1e-5)


def test_the_formats_agree(workshop):
    line = f"calibrate defaults {write_defaults()} --confidence 0.9"
    fitted = printed(workshop, line)["no"]
    rows = list(csv.reader(io.StringIO(workshop(f"{line} --format csv").out)))
    assert rows[1] == ["no", "pd", *map(str, (fitted["pd"], *fitted["pd_interval"]))]
    assert rows[-1][0] == "'=${oc.env:HOME}"
    header, first = workshop(line).out.splitlines()[:2]
    assert header.endswith("90% interval")
    assert first.split()[:3] == ["no", "pd", f"{fitted['pd']:.4g}"]


def test_the_book_gives_each_firm_its_stocks_drift_and_volatility(workshop):
    write_prices()
    assert workshop("calibrate prices prices.csv --book book.csv --periods-per-year 252").status == 0
    returns = np.log(pd.read_csv("prices.csv", index_col=0)).diff()
    book = read_firms(InputFile.load("book.csv"), ReadOptions(), {})
    assert book.names == tuple(returns)
    np.testing.assert_allclose(book.values["volatility"], returns.std() * 252**0.5, atol=1e-6)
    np.testing.assert_allclose(book.values["drift"], 252 * (returns.mean() + returns.var() / 2), atol=1e-6)


def test_the_matrix_is_one_that_a_model_reads(workshop):
    write_prices()
    status, out, _ = workshop("calibrate prices prices.csv --matrix matrix.csv")
    assert (status, out.splitlines()[-1].split()[0]) == (0, "S004")
    returns = np.log(pd.read_csv("prices.csv", index_col=0)).diff()
    matrix = read_correlations(InputFile.load("matrix.csv"), ReadOptions())
    np.testing.assert_allclose(matrix.between(list(returns)), returns.corr())


@pytest.mark.slow
def test_pictures_show_the_fit(workshop):
    write_prices(jumps=(10, -0.1, 0.05))
    fitted = printed(workshop, "calibrate prices prices.csv --window 100 --plot fit.svg")
    drawn = Path("fit.svg").read_text(encoding="utf-8")
    for title in (
        f"correlation: {fitted['fluctuation']:.3g}",
        f"Jumps: {fitted['jump_intensity']:.3g}",
        "crisis",
    ):
        assert title in drawn
    history = default_history(np.random.default_rng(4), 0.02, 0.05, 10, slope=-0.2)
    history.assign(AAA=0.0).drop(columns=["obligors", "defaults"]).rename(columns={"rate": "$B$1"}).to_csv(
        "rates.csv", index=False
    )
    assert workshop("calibrate defaults rates.csv --macro gdp --plot fit.svg").status == 0
    drawn = Path("fit.svg").read_text(encoding="utf-8")
    assert all(part in drawn for part in ("$B$1: pd", "AAA: no default", "given macro"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("price prices.csv", "Did you mean 'prices'"),
        ("prices price.csv", "Did you mean 'prices.csv'"),
        ("prices prices.csv --macro gdp", "--macro is for defaults"),
        ("prices prices.csv --rating-pd pds.csv", "--rating-pd is for defaults"),
        ("defaults prices.csv --rating-pd prices.csv", "would be lost"),
        ("prices prices.csv --interval 30", "at least 601 are needed"),
        ("prices prices.csv --confidence 95", "--confidence: 95.0 is not allowed"),
        ("prices prices.csv --decimal dot", "--decimal:"),
        ("prices prices.csv --column date", "write NAME=HEADER"),
        ("prices prices.csv --output prices.csv", "would be lost"),
        ("prices prices.csv --output job.yaml --plot fit.gif", "no kind of picture"),
        ("prices prices.csv --output job.yaml --matrix missing/matrix.csv", "no folder missing"),
        ("defaults prices.csv", "--percent rate"),
    ],
)
def test_refusals_write_nothing(workshop, line, message):
    write_prices()
    before = Path("prices.csv").read_bytes()
    assert message in workshop.refusal(f"calibrate {line}")
    assert (Path("prices.csv").read_bytes(), Path("job.yaml").exists()) == (before, False)
