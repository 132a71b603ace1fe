"""The calibration of `multi_period`."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.signal import lfilter

from gridrisk.calibration.calibrating import calibrate_as
from gridrisk.calibration.default_likelihoods import ShortPeriodLikelihood
from gridrisk.calibration.link import serial_errors
from gridrisk.calibration.link.fitting import LinkFit
from gridrisk.calibration.options import KeywordOptions
from gridrisk.errors import InputError
from gridrisk.inputs.readers.default_histories import ClassHistory
from tests.calibration.histories import covers

TERMS = ["Jobless", "change(Jobless,4)"]
PD, CORRELATION, EXPLAINED = 0.03, 0.06, 0.5


def autoregression(rng, count, autocorrelation):
    shocks = rng.standard_normal(count)
    shocks[1:] *= np.sqrt(1 - autocorrelation**2)
    return lfilter([1], [1, -autocorrelation], shocks)


def simulated(seed, count=140, autocorrelation=0.9):
    """Quarters as the model defines them: yearly rates, the macro table, the terms and their coefficients."""
    rng = np.random.default_rng(seed)
    jobless = 6 + lfilter([0.6], [1, -0.5], autoregression(rng, count + 4, 0.95))
    terms = np.column_stack([jobless[4:], jobless[4:] - jobless[:-4]])
    coefficients = np.array([-0.1, -0.45]) * np.sqrt(EXPLAINED) / (terms @ [0.1, 0.45]).std()
    factor = (terms - terms.mean(axis=0)) @ coefficients
    factor += np.sqrt(1 - EXPLAINED) * autoregression(rng, count, autocorrelation)
    rates = stats.norm.cdf((stats.norm.ppf(PD) - np.sqrt(CORRELATION) * factor) / np.sqrt(1 - CORRELATION))
    quarters = [f"{2026 + at // 4} Q{at % 4 + 1}" for at in range(-count - 4, 0)]
    macro = pd.DataFrame({"Date": quarters, "Jobless": jobless})
    return pd.DataFrame({"date": quarters[4:], "rate": rates}), macro, terms, coefficients


def counts_of(history, obligors, seed=0):
    defaults = np.random.default_rng(seed).binomial(obligors, 1 - (1 - history.rate) ** 0.25)
    return history.drop(columns="rate").assign(obligors=obligors, defaults=defaults)


def calibrated(history, macro_file=None, **options):
    usual = {
        "model": "multi_period",
        "macro": TERMS,
        "annualised": "rate" in history,
        "macro_file": macro_file,
    }
    return calibrate_as(KeywordOptions, "defaults", history, usual | options)


def coefficients_of(estimates):
    return [each["coefficient"] for each in estimates["coefficients"].values()]


def test_rates_give_the_least_squares_fit_of_their_probits():
    history, macro, terms, _ = simulated(0)
    probits, design = stats.norm.ppf(history.rate), np.column_stack([np.ones(140), terms])
    slopes = np.linalg.lstsq(design, probits)[0]
    residuals, deviation = probits - design @ slopes, probits.std()
    model = calibrated(history, macro).job["model"]
    link, (level, rise) = model["link"], model["link"]["terms"].values()
    assert [model["pd"], model["correlation"], link["explained"]] == pytest.approx(
        [
            stats.norm.cdf(probits.mean() / np.hypot(1, deviation)),
            deviation**2 / (1 + deviation**2),
            1 - residuals.var() / deviation**2,
        ],
        rel=1e-4,
    )
    assert link["intercept"] + terms @ [level["coefficient"], rise["coefficient"]] == pytest.approx(
        (probits.mean() - design @ slopes) / deviation, abs=1e-4
    )
    assert model["persistence"] == pytest.approx(
        np.corrcoef(residuals[1:], residuals[:-1])[0, 1] ** 4, rel=2e-3
    )
    assert [rise["fitted_min"], rise["fitted_max"]] == pytest.approx(
        [terms[:, 1].min(), terms[:, 1].max()], 1e-5
    )


def test_every_form_of_one_history_gives_one_fit():
    history, macro, *_ = simulated(1, 40)
    ends = pd.PeriodIndex(history.date.str.replace(" ", ""), freq="Q").end_time.strftime("%d.%m.%Y")
    together = macro.merge(history.rename(columns={"date": "Date"}), how="left")
    quarterly = 1 - (1 - history.rate) ** 0.25
    others = [
        calibrated(history.assign(date=ends)[::-1], macro, macro=",".join(TERMS)),
        calibrated(together),
        calibrated(together.drop(columns="Date"), periods_per_year=4),
        calibrated(history.assign(rate=quarterly), macro, annualised=False),
        calibrated(history[["date"]].assign(obligors=10**8, defaults=(10**8 * quarterly).round()), macro),
    ]
    (expected,) = calibrated(history, macro).estimates.values()
    for other in others:
        (found,) = other.estimates.values()
        assert coefficients_of(found) == pytest.approx(coefficients_of(expected), rel=5e-3)
        for name in ("pd", "correlation", "explained", "persistence"):
            assert found[name] == pytest.approx(expected[name], rel=5e-3)


@pytest.mark.parametrize("obligors", [None, 3000])
def test_a_long_history_gives_back_its_parameters(obligors):
    """With 3,000 obligors, chance must neither pass for the factor nor hide its persistence."""
    history, macro, _, truth = simulated(2, 1200, 0.8)
    found = calibrated(counts_of(history, obligors) if obligors else history, macro).estimates["all"]
    assert coefficients_of(found) == pytest.approx(truth, abs=0.08)
    assert [found["pd"], found["correlation"], found["explained"]] == pytest.approx(
        [PD, CORRELATION, EXPLAINED], rel=0.12
    )
    assert found["residual_autocorrelation"] == pytest.approx(0.8, abs=0.04)


def test_the_likelihood_of_short_periods_is_the_plain_integral():
    obligors, defaults, levels = np.array([50.0, 900, 20]), np.array([0.0, 14, 20]), np.array([-2.5, -1.6, 1])
    likelihood = ShortPeriodLikelihood(obligors, defaults, length=0.25)

    def plain(levels, spread):
        z = np.linspace(-12, 12, 6001)[:, None]
        chances = -np.expm1(0.25 * stats.norm.logsf(levels + spread * z))
        density = stats.binom.pmf(defaults, obligors, chances) * stats.norm.pdf(z)
        return np.log(integrate.trapezoid(density, z, axis=0)).sum()

    value, by_level, by_spread = likelihood(levels, 0.4)
    assert value - likelihood(levels - 0.3, 0.1)[0] == pytest.approx(
        plain(levels, 0.4) - plain(levels - 0.3, 0.1)
    )
    steps = [(plain(levels + step, 0.4) - plain(levels - step, 0.4)) / 2e-4 for step in 1e-4 * np.eye(3)]
    assert by_level == pytest.approx(steps, rel=1e-5)
    assert by_spread == pytest.approx((plain(levels, 0.4001) - plain(levels, 0.3999)) / 2e-4, rel=1e-5)


def test_the_recursions_agree_with_dense_matrices_across_gaps():
    rng, places = np.random.default_rng(0), np.array([0, 1, 2, 5, 6, 9, 10, 11])
    data, noise, gaps = rng.standard_normal((8, 3)), rng.uniform(0.1, 1, 8), np.diff(places, prepend=0)
    process = serial_errors._Processes(np.array([0.8]), np.array([2.0]), np.array([0.5]))
    covariance = 2 * 0.8 ** np.abs(places[:, None] - places) + np.diag(0.5 * noise)
    products = data.T @ np.linalg.solve(covariance, data)
    normal = np.linalg.det(products[:2, :2])
    expected = [np.log(np.linalg.det(covariance) * normal), np.linalg.det(products) / normal]
    assert np.ravel(serial_errors._restricted(process, data, gaps, noise)) == pytest.approx(expected)
    assert serial_errors._covariance(process, data, gaps, noise)[0] == pytest.approx(
        data.T @ covariance @ data
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "autocorrelation", "obligors", "histories"),
    [(140, 0.9, 0, 300), (40, 0, 0, 200), (80, 0.9, 2000, 150)],
)
def test_the_intervals_cover_at_their_rate(count, autocorrelation, obligors, histories):
    hits = []
    for seed in range(histories):
        history, _, terms, truth = simulated(seed, count, autocorrelation)
        figures = history.rate.to_numpy(), None, None
        if obligors:
            defaults = counts_of(history, obligors, seed).defaults.to_numpy(float)
            figures = defaults / obligors, np.full(count, float(obligors)), defaults
        sample = ClassHistory(tuple(history.date), *figures, terms, np.arange(count))
        found = LinkFit(sample, TERMS, 0.25 if obligors else 1, 4).estimates(0.9)
        fitted, slopes = found["coefficients"].values(), -truth * np.sqrt(CORRELATION / (1 - CORRELATION))
        hits.append(
            [covers(each, "coefficient", value) for each, value in zip(fitted, truth, strict=True)]
            + [covers(each, "probit_slope", value) for each, value in zip(fitted, slopes, strict=True)]
            + [covers(found, "pd", PD), covers(found, "correlation", CORRELATION)]
        )
    assert np.mean(hits, axis=0) == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / histories))


def test_later_periods_are_predicted_and_do_not_enter_the_fit():
    history, macro, terms, _ = simulated(3, 400, 0.3)
    found = calibrated(history, macro, start="1930Q2", end=1975, confidence=0.8).estimates["all"]
    assert (found["start"], found["end"], found["out_of_sample"]["periods"]) == ("1930 Q2", "1975 Q4", 200)
    probits, design = stats.norm.ppf(history.rate), np.column_stack([np.ones(400), terms])
    slopes, (squares,), *_ = np.linalg.lstsq(design[17:200], probits[17:200])
    expected = stats.norm.cdf(design[200:] @ slopes / np.sqrt(1 + squares / 183))
    assert [each["predicted"] for each in found["later"].values()] == pytest.approx(expected, rel=1e-4)
    assert found["out_of_sample"]["error"] == pytest.approx(
        np.sqrt(np.mean((expected - history.rate[200:]) ** 2)), 1e-4
    )
    assert 25 <= found["out_of_sample"]["outside_band"] <= 60
    turned = history.assign(rate=np.append(history.rate[:200], 0.0009 / history.rate[200:]))
    assert any("predicted worse" in note for note in calibrated(turned, macro, end=1975).notes)


def test_quarterly_terms_are_averaged_over_yearly_defaults():
    _, macro, terms, _ = simulated(4, 80)
    yearly = terms.reshape(20, 4, 2).mean(axis=1)
    probits = -2 + yearly @ [0.02, 0.1] + 1e-3 * np.random.default_rng(0).standard_normal(20)
    found = calibrated(pd.DataFrame({"year": range(2006, 2026), "rate": stats.norm.cdf(probits)}), macro)
    slopes = [each["probit_slope"] for each in found.estimates["all"]["coefficients"].values()]
    assert slopes == pytest.approx([0.02, 0.1], abs=1e-3)
    assert found.job["model"]["periods_per_year"] == 4


@pytest.mark.parametrize(
    ("header", "sign", "warned"),
    [
        ("Unemployment rate", 1, False),
        ("Unemployment rate", -1, True),
        ("Real GDP growth", -1, False),
        ("House Price Index (Level)", 1, True),
        ("Debt to GDP", 1, False),
        ("Prime rate", -1, False),
    ],
)
def test_a_sign_that_makes_a_recession_look_good_is_warned_of(header, sign, warned):
    history, macro, *_ = simulated(5, 60, 0.3)
    notes = calibrated(
        history, macro.assign(**{header: sign * macro.Jobless}), macro=f"change({header},4)"
    ).notes
    assert any("recession look good" in note for note in notes) == warned


def test_a_sign_against_the_history_is_warned_of_under_any_header():
    rng = np.random.default_rng(0)
    a, own, rest = rng.standard_normal((3, 60))
    frame = (
        pd.DataFrame({"a": a, "b": a + 0.3 * own}).eval("rate = -2 + 0.3 * a - 0.1 * b")
        + 0.01 * rest[:, None]
    )
    found = calibrated(frame.assign(rate=stats.norm.cdf(frame.rate)), macro="a,b", periods_per_year=1)
    assert ["'b' rises when defaults rise" in note for note in found.notes] == [True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"macro": "Jobles"}, "no column 'Jobles'. Did you mean 'Jobless'"),
        ({"macro": "change(Jobless)"}, r"is no term.*change\(A,4\)"),
        ({"macro": "lag(Jobless,-1)"}, "lag: -1 is not allowed"),
        ({"macro": "Jobless,lag(Jobless,1),change(Jobless,1)"}, "follows from the others"),
        ({"macro": []}, "needs the terms.*'Jobless'"),
        ({"start": 2025}, "4 periods in the range asked for, and 11 are needed"),
        ({"end": "01/02/2019"}, "end: .*no clear date"),
        ({"periods_per_year": 1}, "has quarters.*annualised=True"),
        ({"model": "gaussian_copula"}, "macro_file: .*model='multi_period'"),
        ({"macro_file": pd.DataFrame({"Jobless": [1, 2]})}, "has no dates"),
    ],
)
def test_refusals(options, message):
    history, macro, *_ = simulated(6, 20)
    with pytest.raises(InputError, match=message):
        calibrated(history, **{"macro_file": macro} | options)


def test_a_class_without_defaults_is_left_out_and_the_others_are_scenarios():
    history, macro, *_ = simulated(7, 30)
    counts = counts_of(history, 5000)
    classes = [counts.assign(rating="AAA", defaults=0), counts.assign(rating="B"), counts.assign(rating="C")]
    found = calibrated(pd.concat(classes), macro)
    assert list(found.job["scenarios"]) == ["B", "C"]
    assert any("'AAA' cannot be fitted" in note for note in found.notes)


def test_a_range_serves_the_one_period_fit_too():
    history = pd.DataFrame({"year": range(2000, 2020), "rate": simulated(8, 20)[0].rate})
    whole, part = (
        calibrate_as(KeywordOptions, "defaults", *given).estimates
        for given in ((history, {"start": 2003, "end": "2014-06"}), (history[3:15], {}))
    )
    assert whole == part
