"""Histories by month, quarter or half-year give the parameters of a year."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gridrisk.calibration.calibrating import calibrate
from gridrisk.calibration.years import yearly_correlation
from tests.calibration.histories import covers, history_in_periods

FIGURES = ("pd", "correlation", "pd_interval", "correlation_interval")


def fit(frame, **options):
    return calibrate("defaults", frame, **options).estimates["all"]


def figures(estimates):
    return np.hstack([estimates[name] for name in FIGURES])


def by_year(frame, per_year):
    """The totals of closed cohorts."""
    years = frame.groupby(np.arange(len(frame)) // per_year)
    return pd.DataFrame({"obligors": years.obligors.first(), "defaults": years.defaults.sum()})


def rates_of(frame):
    return pd.DataFrame({"date": frame.date, "rate": frame.defaults / frame.obligors})


def rng(seed=0):
    return np.random.default_rng(seed)


@pytest.mark.parametrize(("per_year", "start"), [(12, 0), (4, 0), (2, 0), (12, 3), (4, 2)])
def test_shrinking_cohorts_give_the_fit_of_their_totals_wherever_their_year_begins(per_year, start):
    frame = history_in_periods(rng(), per_year, 12, start=start)
    result, totals = calibrate("defaults", frame), fit(by_year(frame, per_year))
    found = result.estimates["all"]
    assert figures(found) == pytest.approx(figures(totals), rel=1e-4)
    assert found["moments"]["correlation"] == pytest.approx(totals["moments"]["correlation"])
    assert result.job["model"]["correlation"] == pytest.approx(totals["correlation"], rel=1e-4)
    assert "correlation are for a whole year. They are fitted to yearly totals" in result.notes[0]


def test_periods_without_dates_are_counted_off():
    frame = history_in_periods(rng(), 4, 8, refilled=True)
    assert fit(frame.drop(columns="date"), periods_per_year=4) == fit(frame)


@pytest.mark.parametrize("lasting", [True, False])
@pytest.mark.parametrize("as_rates", [False, True])
def test_refilled_books_and_rates_recover_the_truth(lasting, as_rates):
    frame = history_in_periods(rng(1), 4, 250, lasting, refilled=True, obligors=10**6)
    found = fit(rates_of(frame) if as_rates else frame)
    # Four independent quarters leave less than a third of the correlation.
    quarters = stats.norm.sf((stats.norm.ppf(0.02) - 0.2**0.5 * rng().normal(size=(4, 10**5))) / 0.8**0.5)
    variance = stats.norm.isf(quarters.prod(axis=0) ** 0.25).var()
    assert covers(found, "correlation", 0.2 if lasting else variance / (1 + variance))
    assert covers(found, "pd", 0.02)
    assert np.ptp(found["correlation_interval"]) < 0.4 * found["correlation"]


@pytest.mark.parametrize("as_rates", [False, True])
def test_part_years_and_gaps_are_scaled_to_whole_years(as_rates):
    frame = history_in_periods(rng(2), 12, 20, refilled=True)
    frame = rates_of(frame) if as_rates else frame
    whole, ragged = fit(frame), fit(frame.drop([50, 51, 100]).iloc[5:-4])
    assert figures(ragged) == pytest.approx(figures(whole), rel=0.03)


def test_the_defaults_of_a_last_odd_month_count():
    frame = history_in_periods(rng(), 12, 7, refilled=True).iloc[:73].assign(defaults=[0] * 72 + [26])
    assert fit(frame)["moments"]["pd"] == pytest.approx(26 / 20_000 * 12 / 13 / 6, rel=1e-3)


@pytest.mark.parametrize("years", [2, 8])
def test_the_bound_without_defaults_is_that_of_the_years(years):
    frame = history_in_periods(rng(), 12, years, refilled=True).assign(defaults=0)
    bound, factor = fit(frame)["pd_upper_bound"], np.linspace(-9, 9, 2001)
    survival = stats.norm.sf((stats.norm.ppf(bound) - 0.24**0.5 * factor) / 0.76**0.5) ** 20_000
    assert np.trapezoid(survival * stats.norm.pdf(factor), factor) ** years == pytest.approx(0.05)
    assert (1 - fit(rates_of(frame))["pd_upper_bound"]) ** years == pytest.approx(0.05)


def test_a_short_history_is_converted_with_a_note_and_wide_intervals():
    frame = history_in_periods(rng(3), 12, 4, obligors=10**7)
    result, rates = calibrate("defaults", frame), by_year(frame, 12).eval("defaults / obligors")
    found, variance = result.estimates["all"], stats.norm.ppf(rates).var()
    assert found["correlation"] == pytest.approx(variance / (1 + variance), rel=0.03)
    assert found["correlation"] > 1.3 * found["period_correlation"]
    # 48 independent periods would bound the variance within a factor of 2, and 4 years within one of 11.
    low, high = found["correlation_interval"]
    assert low == 0
    assert 5 < high / (1 - high) / variance < 15
    assert "lacks the 5 years" in result.notes[1]
    assert fit(frame.iloc[:6])["pd_interval"][1] > 0.9


@pytest.mark.parametrize(("correlation", "per_year"), [(0.12, 12), (0.6, 4), (0.98, 12), (0.3, 0.2)])
def test_the_conversion_is_the_variance_of_a_years_probit(correlation, per_year):
    factor = stats.norm.ppf((np.arange(10**5) + 0.5) / 10**5)
    period = (stats.norm.ppf(0.01) + correlation**0.5 * factor) / (1 - correlation) ** 0.5
    log_survival = per_year * stats.norm.logsf(period)
    low = stats.norm.ppf(-np.expm1(log_survival))
    year = np.where(log_survival > -1, low, stats.norm.isf(np.exp(log_survival)))
    variance = np.where(np.isfinite(year), year, period).var()
    assert yearly_correlation(0.01, correlation, per_year) == pytest.approx(variance / (1 + variance), 2e-3)


def test_periods_of_two_years_give_the_fit_of_one():
    years = by_year(history_in_periods(rng(), 1, 12, obligors=10**6), 1).eval("defaults / obligors")
    result = calibrate("defaults", pd.DataFrame({"rate": 1 - (1 - years) ** 2}), periods_per_year=0.5)
    found, expected = result.estimates["all"], fit(pd.DataFrame({"rate": years}))
    assert figures(found)[:2] == pytest.approx(figures(expected)[:2], rel=0.03)
    assert "periods longer than a year" in result.notes[1]


def test_macro_variables_leave_the_job_alone_and_explain_single_periods():
    frame = history_in_periods(rng(4), 4, 6).assign(gdp=rng(5).normal(size=24))
    result, periods = calibrate("defaults", frame, macro="gdp"), fit(frame, macro="gdp", periods_per_year=1)
    assert result.job == calibrate("defaults", frame.drop(columns="gdp")).job
    assert result.estimates["all"]["macro"] == periods["macro"]
    assert result.estimates["all"]["period_correlation"] == periods["correlation"]
    assert "macro regression is for single periods" in result.notes[0]


@pytest.mark.parametrize(
    ("obligors", "defaults"),
    [([3, 1] * 6, [2, 1] * 6), ([1] * 12, [0] * 11 + [1]), ([5] * 12, [5] * 12), ([9] * 5, [0, 9, 0, 1, 0])],
)
def test_odd_histories_give_estimates_inside_their_intervals(obligors, defaults):
    found = fit(pd.DataFrame({"obligors": obligors, "defaults": defaults}), periods_per_year=2)
    assert covers(found, "pd", found["pd"])
    assert found["correlation"] is None or covers(found, "correlation", found["correlation"])


@pytest.mark.slow
@pytest.mark.parametrize(("years", "refilled"), [(20, True), (3, False)])
def test_intervals_cover_a_years_parameters(years, refilled):
    draws = rng(6)
    histories = (history_in_periods(draws, 4, years, refilled=refilled, obligors=3000) for _ in range(40))
    fits = [fit(frame, confidence=0.9) for frame in histories]
    for name, truth in {"pd": 0.02, "correlation": 0.2}.items():
        # Three standard errors of a share of 40.
        assert np.mean([covers(each, name, truth) for each in fits]) > 0.9 - 0.142
