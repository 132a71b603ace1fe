"""From macro tables to the factor's means."""

import numpy as np
import pandas as pd
import pytest

from gridrisk.errors import InputError
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.models.macro import MacroInputs, MacroPath

HISTORY = "Date,Jobless,Houses\n2025 Q1,4,\n2025 Q2,4.5,100\n2025 Q3,5,110\n2025 Q4,5.5,125\n"
PATH = "Date,Jobless,Houses\n2026 Q1,7,99\n2026 Q2,9,80\n2026 Q3,10,\n"
BASELINE = "Date,Jobless,Houses\n2026 Q1,5,125\n2026 Q2,5,125\n2026 Q3,5,125\n"
RISE = {"column": "Jobless", "coefficient": -0.5, "change": 2}


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def make(term=RISE, horizon=0.75, intercept=0, read=None, **given):
        given = {"path": PATH, "history": HISTORY} | given
        for key in ("path", "history", "baseline"):
            if isinstance(given.get(key), str):
                (tmp_path / f"{key}.csv").write_text(given[key])
                given[key] = f"{key}.csv"
        inputs = MacroInputs(link={"intercept": intercept, "terms": {"x": term} if term else {}}, **given)
        path = MacroPath(inputs, horizon, ReadOptions(**read or {}))
        return path, path.means(inputs.link)

    return make


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ({"column": "jobless"}, [7, 9]),
        ({"column": "Jobless (%)", "lag": 1}, [5.5, 7]),
        ({"column": "Jobless", "change": 4}, [3, 4.5]),
        ({"column": "Jobless", "lag": 1, "change": 2}, [1, 2]),
        ({"column": "Houses", "growth": 2}, [-0.1, -0.36]),
    ],
)
def test_terms_reach_into_the_history(scenario, term, expected):
    path, means = scenario(term | {"coefficient": -0.5}, horizon=0.4, intercept=1)
    assert means == pytest.approx(1 - 0.5 * np.array(expected))
    assert (path.labels, path.per_year, path.notes) == (["2026 Q1", "2026 Q2"], 4, [])


@pytest.mark.parametrize("severity", [0, 0.4, 1.5])
def test_severity_leads_from_the_baseline_to_the_path(scenario, severity):
    path, baseline = np.array([-1, -1.75, -1.5]), np.array([0, 0.25, 0])
    assert scenario(severity=severity)[1] == pytest.approx(severity * path)
    mixed = scenario(severity=severity, baseline=BASELINE)[1]
    assert mixed == pytest.approx(severity * path + (1 - severity) * baseline)


@pytest.mark.parametrize(
    "dates",
    [
        "Q1 2026|Q2 2026|Q3 2026",
        "2026Q1|2026Q2|2026Q3",
        "1Q26|2Q26|3Q26",
        "2026 Qtr 1|2026-T2|2026Q03",
        "1st Quarter 2026|Quarter 2 2026|3. Quartal 2026",
        "2026 Q1|2026-06-30|2026-07",
        "2026-01-01|2026-04-01|2026-07-01",
        "2026-03-31|2026-06-30|2026-09-30",
        "1/1/2026|4/1/2026|7/1/2026",
        "01/01/2026|01/04/2026|01/07/2026",
        "31.03.2026|30.06.2026|30.09.2026",
        "Mar-26|Jun-26|Sep-26",
        "202603|202606|202609",
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_quarters_are_joined_however_they_are_written(scenario, dates, order):
    rows = [f"{date},{value}\n" for date, value in zip(dates.split("|"), (7, 9, 10), strict=True)]
    path, means = scenario(path="observation_date,Jobless\n" + "".join(rows[::order]))
    assert means == pytest.approx([-1, -1.75, -1.5])
    assert path.labels == ["2026 Q1", "2026 Q2", "2026 Q3"]


@pytest.mark.parametrize(
    ("table", "per_year"),
    [
        ("year,factor\n2027,-1\n2028,-2\n", 1),
        ("year,factor\n1,-1\n2,-2\n", 1),
        ("period,factor\n2027H1,-1\n2027H2,-2\n", 2),
        ("month,factor\n2027-12,-1\n2028-01,-2\n", 12),
        ("Year,Quarter,factor\n2027,4,-1\n2028,1,-2\n", 4),
        ("Year,Period,factor\n2027,Q4,-1\n2028,Q1,-2\n", 4),
        ("period,factor\nH2 2027,-1\n1H2028,-2\n", 2),
        ("period,factor\nYear 1,-1\nYear 2,-2\n", 1),
        ("factor\n-1\n-2\n", 4),
        (pd.DataFrame({"factor": [-1, -2]}, pd.period_range("2027-01", periods=2, freq="M")), 12),
        (pd.DataFrame({"factor": [-1, -2]}, pd.to_datetime(["2027-12-31", "2028-12-31"])), 1),
    ],
)
def test_a_path_may_give_the_factor_and_tells_its_periods(scenario, table, per_year):
    path, means = scenario(None, 2 / per_year, path=table, history=None)
    assert (list(means), path.per_year) == ([-1, -2], per_year)


def test_options_that_a_loan_tape_needs_do_not_spoil_the_tables(scenario):
    read = {
        "delimiter": "semicolon",
        "decimal": "comma",
        "percent": "pd",
        "header_row": 3,
        "keep": "type:loan",
    }
    assert scenario(read=read)[1] == pytest.approx([-1, -1.75, -1.5])


def test_one_file_may_hold_history_baseline_and_path(scenario):
    parts = {"Actual": HISTORY, "Base": BASELINE, "Severe": PATH}
    rows = [f"{name},{row}\n" for name, text in parts.items() for row in text.splitlines()[1:]]
    whole = {"path": "Scenario Name,Date,Jobless,Houses\n" + "".join(rows), "history": None}
    names = {"path_scenario": "severe", "baseline_scenario": "Base", "history_scenario": "Actual"}
    assert scenario(severity=0.5, **whole, **names)[1] == pytest.approx([-0.5, -0.75, -0.75])
    with pytest.raises(InputError, match=r"'Actual', 'Base', 'Severe'.*model.path_scenario"):
        scenario(**whole)
    with pytest.raises(InputError, match="Did you mean 'Severe'"):
        scenario(**whole, path_scenario="Sever")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"history": HISTORY.replace("2025 Q4,5.5,125\n", "")}, r"gap.*ends with 2025 Q3.*with 2026 Q1"),
        ({"history": HISTORY + "2026 Q1,6,1\n"}, r"overlap.*ends with 2026 Q1.*ends with 2025 Q4"),
        ({"history": HISTORY.replace("2025 Q3,5,110\n", "")}, "history.csv has no row for 2025 Q3"),
        ({"history": HISTORY.replace("Q3,5,", "Q3,,")}, "history.csv, row 4, column 'Jobless'.* 2025 Q3"),
        ({"history": HISTORY.replace("Jobless", "Rate")}, "history.csv has no column 'Jobless'"),
        ({"history": HISTORY + "2025 Q4,6,1\n"}, "row 6, column 'Jobless'.*same period"),
        ({"history": "year,Jobless\n2024,4\n2025,5\n"}, "history.csv are years, but path.csv has quarters"),
        ({"history": None}, "history: .* needs 2025 Q3"),
        ({"path": PATH.replace("2026 Q2,9,80\n", "")}, r"path.csv, row 3.*gap.*Add 2026 Q2"),
        ({"path": PATH.replace("Q3", "Q2")}, r"path.csv, row 4.*2026 Q2 is in row 3 too"),
        ({"path": PATH.replace("2026 Q2", "soon")}, r"path.csv, row 3.*'soon' is not a date"),
        ({"path": "date,Jobless\n2026-01-05,1\n2026-01-12,1\n"}, "row 3.*a month, a quarter"),
        ({"term": RISE | {"column": "Jobles"}}, "path.csv has no column 'Jobles'. Did you mean 'Jobless'"),
        ({"term": RISE | {"column": "Houses"}}, "path.csv, row 4, column 'Houses'.* 2026 Q3 is empty"),
        ({"term": RISE | {"growth": 1}}, "change or growth, not both"),
        (
            {"term": RISE | {"change": None, "growth": 1}, "path": PATH.replace(",7,", ",0,")},
            "path.csv, row 2.*above 0 in 2026 Q1",
        ),
        ({"path": "Variable,2026 Q1,2026 Q2\nJobless,7,9\n"}, "periods across the top"),
        ({"term": None}, "link.terms: path.csv has no column factor"),
        ({"horizon": 0.76}, r"horizon: .*path.csv.*ends with 2026 Q3.*at most 0.75,"),
        ({"baseline": BASELINE.replace("2026", "2027")}, "baseline.csv begins with 2027 Q1"),
        ({"baseline": BASELINE.replace("2026 Q3,5,125\n", "")}, "beyond the end of baseline.csv"),
        ({"periods_per_year": 12}, "quarters, but model.periods_per_year asks for months"),
    ],
)
def test_tables_that_do_not_fit_are_refused_with_the_place(scenario, given, message):
    with pytest.raises(InputError, match=message):
        scenario(**given)


def test_leaving_the_fitted_range_is_noted_only_where_it_is_left(scenario):
    term = RISE | {"fitted_min": -1, "fitted_max": 3}
    (note,) = scenario(term)[0].notes
    assert "path.csv takes 'change(Jobless,2)' to 3.5 in 2026 Q2, outside the range of -1 to 3" in note
    assert not scenario(term, horizon=0.25)[0].notes
    assert not scenario(term, baseline=BASELINE, severity=0.5)[0].notes
    (note,) = scenario(term | {"fitted_max": 4}, baseline=BASELINE, severity=1.5)[0].notes
    assert note.startswith("model.severity takes")
