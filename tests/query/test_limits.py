"""How limits stand, on made-up sweeps whose expected loss is 1%, 2% and 3% of 2,000,000."""

import math

import pytest

import gridrisk
from gridrisk.cli import main
from gridrisk.plots.views import view
from gridrisk.store.format.description import RiskLimit
from tests.store.sweeps import describe, exponential, fill, mean_of, smooth


def judged(path, *limits, solve=smooth, **gaps):
    fill(path / "s", describe(limits=limits, correlation=[0, 0.5, 1]), solve, **gaps)
    return gridrisk.open(path / "s")


def growing(correlation):
    """The book shrinks as its loss rate rises: 60,000, 80,000 and 60,000 are lost."""
    return exponential(mean_of(correlation), extras={"total_exposure": 6e6 - 4e6 * correlation})


def test_a_breach_names_the_limit_the_worst_cell_the_value_and_the_excess(tmp_path):
    limits = (
        RiskLimit("expected_loss", at_most=70_000, currency=True),
        RiskLimit("expected_loss", at_most=0.025),
        RiskLimit("expected_loss", at_least=0.004, at_most=0.04),
        RiskLimit("expected_loss", {"correlation": 0}, at_least=65_000, currency=True),
    )
    results = judged(tmp_path, *limits, solve=growing)
    assert results.limits == limits
    table = results.headroom()
    assert table["state"].tolist() == ["breached", "breached", "holds", "breached"]
    assert table["headroom"] == pytest.approx([-10_000, -0.005, 0.006, -5000])
    assert table["statement"].tolist() == [
        "The worst value is 80,000, at correlation=0.5. It exceeds the limit of 70,000 by 10,000.",
        "The worst value is 3.000%, at correlation=1. "
        "It exceeds the limit of 2.5% by 0.5000 percentage points.",
        "The worst value is 1.000%, at correlation=0. "
        "That leaves 0.6000 percentage points of headroom to the limit of 0.4%.",
        "The value is 60,000. It falls short of the limit of 65,000 by 5,000.",
    ]
    assert results.breaches()["excess"] == pytest.approx([10_000, 0.005, 5000])


@pytest.mark.parametrize("currency", [False, True])
def test_a_picture_judges_a_limit_in_its_own_unit(tmp_path, currency):
    results = judged(tmp_path, RiskLimit("expected_loss", at_most=70_000, currency=True), solve=growing)
    assert view(results, currency=currency).breached.tolist() == [[False, True, False]]


def test_an_earlier_reader_does_not_take_an_amount_for_a_fraction(tmp_path):
    results = judged(tmp_path, RiskLimit("expected_loss", at_most=70_000, currency=True))
    assert results.dataset.attrs["gridrisk"]["limits"] == []


@pytest.mark.parametrize(("gap", "word"), [("skips", "pending"), ("fails", "failed")])
def test_a_limit_over_a_cell_without_a_result_never_holds(tmp_path, capsys, gap, word):
    limits = (
        RiskLimit("expected_loss", at_most=0.5),
        RiskLimit("expected_loss", {"correlation": 1}, at_most=0.5),
        RiskLimit("expected_loss", {"correlation": "0:0.5"}, at_most=0.5),
        RiskLimit("expected_loss", at_most=0.015),
    )
    results = judged(tmp_path, *limits, **{gap: lambda correlation: correlation == 1})
    table = results.headroom()
    assert table["state"].tolist() == ["open", "open", "holds", "breached"]
    assert table[word].tolist() == [1, 1, 0, 1]
    assert table["statement"][0].endswith(f"Not judged: 1 {word} of its 3 cells; that is correlation=1.")
    with pytest.raises(SystemExit):
        main(["status", results.path])
    out = capsys.readouterr().out
    assert (out.count("Limit holds"), out.count("Limit is open")) == (1, 2)


def test_a_value_within_two_errors_of_the_bound_is_said_to_be_so(tmp_path):
    def sampled(correlation):
        return exponential(
            mean_of(correlation), error_estimate=lambda request, measures: 0.02 * abs(measures)
        )

    # The errors are 0.04% at 2%, and 0.06% at 3%.
    bounds = 0.029, 0.0195, 0.0285, 0.031
    results = judged(tmp_path, *(RiskLimit("expected_loss", at_most=each) for each in bounds), solve=sampled)
    within, partly, clear, near = results.headroom()["statement"]
    assert "The breach is within the sampling or numerical error (±0.12%)" in within
    assert "Of the 2 breaches, 1 is within the sampling or numerical error (±0.080%)" in partly
    assert "error" not in clear
    assert "1 may be past it" in near
    assert ["sampling" in text for text in results.breaches()["warning"]] == [True, False, True, False]


def test_a_limit_that_cannot_be_judged_is_open_and_spares_the_others(tmp_path):
    def bookless(correlation):
        return exponential(0.01, extras={"total_exposure": math.nan if correlation else 1e6})

    limits = RiskLimit("expected_loss", at_most=5e5, currency=True), RiskLimit("expected_loss", at_most=0.5)
    table = judged(tmp_path, *limits, solve=bookless).headroom()
    assert table["state"].tolist() == ["open", "holds"]
    assert "no book" in table["statement"][0]
