"""What a command shows as a note must reach a caller in Python too."""

import warnings

import pandas as pd
import pytest

import gridrisk
from gridrisk import InputError, InputWarning

BOOK = pd.DataFrame({"name": ["a", "b", "c"], "exposure": [1, 2, 3], "pd": [0.01, 0.02, 0.03]})
CALLS = [gridrisk.solve, gridrisk.contributions, gridrisk.default_pairs, gridrisk.granularity_adjustment]


@pytest.mark.parametrize("call", CALLS)
def test_a_default_that_fills_a_column_is_warned_of_at_the_callers_line(call):
    with pytest.warns(InputWarning, match="no column lgd, so all have model.lgd=") as caught:
        call(gridrisk.GaussianCopula(portfolio=BOOK, correlation=0.2))
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize("call", CALLS)
def test_what_the_caller_set_is_not_warned_of(call):
    model = gridrisk.GaussianCopula(portfolio=BOOK, correlation=0.2, lgd=0.5)
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(model)
    assert caught == []
    assert sum("no column" in note for note in model.notes()) == 2


def test_a_parameter_without_effect_is_warned_of():
    with pytest.warns(InputWarning, match="model.pd has no effect"):
        gridrisk.solve(gridrisk.GaussianCopula(portfolio=BOOK, correlation=0.2, lgd=0.5, pd=0.2))


def test_a_threshold_in_percent_is_warned_of():
    with pytest.warns(InputWarning, match="For 5%, write 0.05"):
        assert gridrisk.solve("gaussian_copula").exceedance_probability(5) == 0


@pytest.mark.slow
def test_a_run_without_progress_warns_of_its_notes(tmp_path):
    settings = {"model.portfolio": BOOK, "model.correlation": [0.1, 0.2], "store.path": str(tmp_path / "s")}
    with pytest.warns(InputWarning, match="no column lgd") as caught:
        gridrisk.run({"model": "gaussian_copula", "cluster": {"workers": 1}}, settings, progress=False)
    assert sum(each.category is InputWarning for each in caught) == 1


def test_a_calibration_warns_of_its_notes():
    history = pd.DataFrame(
        {
            "year": [*range(2001, 2007), "Total"],
            "obligors": [500] * 6 + [3000],
            "defaults": [3, 9, 1, 4, 12, 2, 31],
        }
    )
    with pytest.warns(InputWarning) as caught:
        fit = gridrisk.calibrate("defaults", history)
    assert tuple(str(each.message) for each in caught) == fit.notes


def test_a_job_is_no_model():
    with pytest.raises(InputError, match=r"This is a job, not a model\. Give it to gridrisk\.run\."):
        gridrisk.solve({"defaults": [{"model": "ensemble"}], "model": {"correlation": 0.3}})


def test_an_error_names_the_argument_that_was_given():
    with pytest.raises(InputError, match=r"^level: \[0.99, 0.999\] is not allowed"):
        gridrisk.contributions("gaussian_copula", level=[0.99, 0.999])
