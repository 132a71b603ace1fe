"""What a run assumed must reach whoever reads its results, also the next morning."""

from pathlib import Path

import pytest

import gridrisk
from gridrisk.errors import InputError
from tests.sweep.workshop import workshop  # noqa: F401

JOB = """
model: {portfolio: books/book.csv, correlation: 'linspace(0.1, 0.3, 12)'}
scenarios: {base: {}, downturn: {model.lgd: 0.7}}
limits: {appetite: {measure: expected_loss, at_most: 0.5}}
cluster: {workers: 1}
"""


@pytest.mark.slow
def test_a_scenario_without_effect_is_told_by_run_status_and_report(workshop):  # noqa: F811
    Path("books").mkdir()
    Path("books/book.csv").write_text("name,exposure,lgd\na,10,0.4\nb,20,0.5\n")
    Path("job.yaml").write_text(JOB)
    run, status = workshop("run job.yaml"), workshop("status storage/job.zarr")
    assert workshop("report storage/job.zarr").status == 0
    for text in run.err + run.out, status.err + status.out, Path("job.html").read_text():
        assert text.count("model.lgd has no effect") == text.count("has no column pd") == 1
        assert text.count("has no column correlation") == 1
        assert "appetite: " in text or ">appetite<" in text
    assert "books" not in str(gridrisk.open("storage/job.zarr").provenance)


def test_a_limit_on_a_threshold_in_currency_is_refused(workshop):  # noqa: F811
    limit = "limits.exceedance_probability"
    message = workshop.refusal(f"run {limit}.threshold=2000000 {limit}.at_most=0.01")
    assert "2,000,000 is more than all of it. Divide an amount by the book's exposure." in message


def test_a_model_is_no_job():
    with pytest.raises(InputError, match=r'not a GaussianCopula. For a model, write \{"model": model\}'):
        gridrisk.run(gridrisk.GaussianCopula())
