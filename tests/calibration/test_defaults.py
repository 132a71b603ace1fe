import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from gridrisk.calibration.calibrating import calibrate
from gridrisk.calibration.default_likelihoods import CountLikelihood
from gridrisk.errors import InputError
from tests.calibration.histories import covers, default_history
from tests.inputs.tables import file_of

COUNTS = ["year", "obligors", "defaults"]
FACTOR = np.linspace(-9, 9, 6001)


def plain_log_likelihood(frame, pd_, correlation, factor=FACTOR):
    """The binomial mixture on a fine grid."""
    rate = stats.norm.cdf((stats.norm.ppf(pd_) - np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))
    given = stats.binom.pmf(frame.defaults.to_numpy()[:, None], frame.obligors.to_numpy()[:, None], rate)
    return np.log(given @ stats.norm.pdf(factor) * (factor[1] - factor[0])).sum()


def fit(frame, **options):
    return calibrate("defaults", frame, **options).estimates["all"]


def counts(defaults, obligors=500):
    return pd.DataFrame({"year": 2000 + np.arange(len(defaults)), "obligors": obligors, "defaults": defaults})


@pytest.mark.parametrize(
    ("obligors", "defaults"), [(5, [0, 5, 2]), (2000, [0, 3, 400]), (10**6, [0, 900, 70_000])]
)
def test_the_likelihood_is_the_binomial_mixture(obligors, defaults):
    frame = counts(defaults, obligors)
    likelihood = CountLikelihood(frame.obligors.to_numpy(float), frame.defaults.to_numpy(float))
    cases = [(0.02, 0.1), (0.05, 0.4), (0.01, 0.9)]
    ours = [
        likelihood(np.full(3, stats.norm.ppf(p) / np.sqrt(1 - c)), np.sqrt(c / (1 - c)))[0] for p, c in cases
    ]
    plain = [plain_log_likelihood(frame, *case, np.linspace(-9, 9, 100_001)) for case in cases]
    np.testing.assert_allclose(np.diff(ours), np.diff(plain), atol=1e-6)


def test_counts_give_the_maximum_of_a_plain_likelihood():
    frame = default_history(np.random.default_rng(3), 0.01, 0.15, periods=12, obligors=300)[COUNTS]
    assert (frame.defaults == 0).any()
    plain = optimize.minimize(
        lambda x: -plain_log_likelihood(frame, *np.exp(x), FACTOR[::6]),
        np.log([0.01, 0.15]),
        method="Nelder-Mead",
    )
    found = fit(frame)
    assert [found["pd"], found["correlation"]] == pytest.approx(np.exp(plain.x), rel=5e-4)


def test_rates_give_the_closed_form():
    frame = default_history(np.random.default_rng(4), 0.03, 0.2)[["year", "rate"]]
    probits = stats.norm.ppf(frame.rate)
    found = fit(frame)
    assert found["correlation"] == pytest.approx(probits.var() / (1 + probits.var()), rel=1e-5)
    assert found["pd"] == pytest.approx(stats.norm.cdf(probits.mean() / np.sqrt(1 + probits.var())), rel=1e-5)


def test_rates_of_zero_are_censored():
    frame = default_history(np.random.default_rng(5), 0.01, 0.2, periods=30)[["year", "rate"]]
    frame["rate"] = frame.rate.round(3).where(frame.rate > 0.002, 0)
    seen, zeros = frame.rate[frame.rate > 0], (frame.rate == 0).sum()
    data = stats.CensoredData(stats.norm.ppf(seen), left=[stats.norm.ppf(seen.min() / 2)] * zeros)
    spread = stats.norm.fit(data)[1]
    result = calibrate("defaults", frame)
    assert result.estimates["all"]["correlation"] == pytest.approx(spread**2 / (1 + spread**2), rel=1e-3)
    assert f"rate of 0 in {zeros} periods" in result.notes[0]


def test_moments():
    moments = fit(counts([0, 1, 2, 3, 9], 20))["moments"]
    assert moments["pd"] == pytest.approx(15 / 100)
    assert moments["joint_default_probability"] == pytest.approx((2 + 6 + 72) / (5 * 20 * 19))
    barrier, rho = stats.norm.ppf(0.15), moments["correlation"]
    given = stats.norm.cdf((barrier - np.sqrt(rho) * FACTOR) / np.sqrt(1 - rho))
    assert np.trapezoid(given**2 * stats.norm.pdf(FACTOR), FACTOR) == pytest.approx(80 / 1900)


def test_a_correlation_on_the_boundary_is_zero():
    found = fit(counts([5, 6, 5, 4, 5, 5]))
    assert found["pd"] == pytest.approx(0.01, rel=1e-5)
    assert (
        found["correlation"] == found["correlation_interval"][0] == 0 < found["correlation_interval"][1] < 0.1
    )


def test_a_class_without_defaults_gets_an_upper_bound():
    frame = counts([0] * 10)
    result = calibrate("defaults", frame)
    found = result.estimates["all"]
    assert (found["pd"], found["correlation"]) == (0, None)
    assert np.exp(plain_log_likelihood(frame, found["pd_upper_bound"], 0.24)) == pytest.approx(0.05)
    assert result.job["model"]["pd"] == pytest.approx(found["pd_upper_bound"], rel=1e-5)
    assert "upper bound" in result.notes[0]
    rates = fit(pd.DataFrame({"year": frame.year, "rate": 0.0}))
    assert (1 - rates["pd_upper_bound"]) ** 10 == pytest.approx(0.05)


@pytest.mark.parametrize(
    "frame",
    [
        counts([0, 0, 0, 0, 1]),
        counts([0, 0, 500, 0, 0]),
        counts([500] * 5),
        counts([0, 1, 0, 0, 1], 1),
        counts([10**7, 2 * 10**7, 10**6, 5 * 10**6, 10**7], 10**9),
        pd.DataFrame({"rate": [0.02] * 6}),
        pd.DataFrame({"rate": [0, 0, 0.02, 0, 0, 1]}),
        pd.DataFrame({"rate": [0, 0, 0, 0, 1]}),
    ],
)
def test_odd_histories_give_estimates_inside_their_intervals(frame):
    found = fit(frame)
    assert covers(found, "pd", found["pd"])
    assert found["correlation"] is None or covers(found, "correlation", found["correlation"])


A, B = [1, 0, 4, 2, 0, 7], [9, 14, 30, 11, 8, 25]
YEARS = list(zip(range(2001, 2007), A, B, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "Year;Rating;Issuers;Defaults\n"
        + "".join(f"{y};BB+;400;{a}\n{y};B-;200;{b}\n" for y, a, b in YEARS[::-1]),
        "year,BB+obligors,BB+defaults,B-obligors,B-defaults\n"
        + "".join(f"{y},400,{a},200,{b}\n" for y, a, b in YEARS),
        "date,defaults_BB+,defaults_B-,obligors_BB+,obligors_B-\n"
        + "".join(f"31/12/{y},{a},{b},400,200\n" for y, a, b in YEARS)
        + "Total,14,97,2400,1200\n",
        "year,grade,obligors,default rate\n"
        + "".join(f"{y},BB+,400,{a / 4}%\n{y},B-,200,{b / 2}%\n" for y, a, b in YEARS),
    ],
)
def test_long_and_wide_tables_agree(text):
    found = calibrate("defaults", file_of(text)).estimates
    assert list(found) == ["BB+", "B-"]
    assert found["B-"] == fit(counts(B, 200))
    assert (found["BB+"]["obligors"], found["BB+"]["defaults"]) == (2400, 14)


def test_rates_under_the_names_of_their_classes():
    text = "year,A,A-,remark\n" + "".join(f"{y},{b / 20},{b / 10},fine\n" for y, _, b in YEARS)
    with pytest.raises(InputError, match=r"row 4, column 'A'.*percent='rate'"):
        calibrate("defaults", file_of(text))
    found = calibrate("defaults", file_of(text), percent="rate").estimates
    assert [each["moments"]["pd"] for each in found.values()] == pytest.approx(
        [np.mean(B) / 2000, np.mean(B) / 1000]
    )


def test_quarters_give_a_yearly_pd():
    frame = counts(B)
    quarterly = frame.drop(columns="year").assign(
        quarter=["2001Q1", "2001Q2", "2001Q3", "2001Q4", "2002Q1", "2002Q2"]
    )
    assert fit(quarterly)["pd"] == pytest.approx(1 - (1 - fit(frame)["pd"]) ** 4)
    assert fit(quarterly, periods_per_year=1)["pd"] == fit(frame)["pd"]
    numbered = frame.assign(quarter=[1, 2, 3, 4, 1, 2], year=[2001] * 4 + [2002] * 2)
    assert fit(numbered) == fit(quarterly)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (counts(A[:4]), {}, "has 4 periods.*at least 5"),
        (counts(A).assign(gdp=B), {"macro": "gdp"}, "at least 8"),
        (counts(A + B).assign(gdp=2), {"macro": ["gdp"]}, "constant"),
        (counts(A, 5), {}, "row 6, column 'defaults'.*more than"),
        (counts([1, 2, None, 4, 5, 6]), {}, "row 3.*write 0"),
        (counts([1, 2, 0.5, 4, 5]), {}, "no whole number"),
        (counts(A).assign(year=2001), {}, "this period in row 1 too"),
        (counts(A).drop(columns="obligors"), {}, "no column of obligors"),
        (counts(A), {"read": {"percent": "rate"}}, "as keywords"),
        (counts(A), {"window": 5}, "no such parameter"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(InputError, match=message):
        fit(frame, **options)


def test_a_short_class_is_left_out_with_a_note():
    frame = pd.concat([counts(A).assign(rating="A"), counts(B[:2]).assign(rating="B")], ignore_index=True)
    result = calibrate("defaults", frame)
    assert list(result.estimates) == ["A"]
    assert "'B' is left out: it has 2 periods, and 5" in result.notes[0]


def test_macro_regression_on_rates_is_least_squares():
    frame = default_history(np.random.default_rng(6), 0.02, 0.05, slope=-0.2)
    probits = stats.norm.ppf(frame.rate)
    slope, intercept = np.polyfit(frame.gdp, probits, 1)
    variance = np.var(probits - intercept - slope * frame.gdp)
    macro = fit(frame[["year", "rate", "gdp"]], macro=["gdp"])["macro"]
    assert [macro["coefficients"]["gdp"]["coefficient"], macro["intercept"]] == pytest.approx(
        np.array([slope, intercept]) / np.sqrt(1 + variance), rel=1e-4
    )
    assert macro["residual_correlation"] == pytest.approx(variance / (1 + variance), rel=1e-4)


@pytest.mark.parametrize("left", [0, 0.05])
def test_the_residual_test_tells_whether_macro_explains_all(left):
    frame = default_history(np.random.default_rng(7), 0.02, left, periods=40, obligors=5000, slope=-0.2)
    found = fit(frame.drop(columns="rate"), macro=["gdp"])
    assert found["correlation"] > 0.04
    assert covers(found["macro"]["coefficients"]["gdp"], "coefficient", -0.2)
    p_value = found["macro"]["residual_correlation_p_value"]
    assert p_value < 1e-6 if left else p_value > 0.05
    assert found["macro"]["residual_autocorrelation_p_value"] > 0.05


def test_a_cycle_shows_as_autocorrelation():
    frame = default_history(np.random.default_rng(8), 0.02, 0, periods=40)[["year", "gdp"]]
    frame["rate"] = stats.norm.cdf(-2 + 0.3 * np.sin(np.arange(40) / 3))
    macro = fit(frame, macro=["gdp"])["macro"]
    assert macro["residual_autocorrelation"] > 0.7
    assert macro["residual_autocorrelation_p_value"] < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("columns", [COUNTS, ["year", "rate"]])
def test_intervals_cover_at_their_stated_rate(columns):
    rng = np.random.default_rng(9)
    fits = [fit(default_history(rng, 0.02, 0.12)[columns], confidence=0.9) for _ in range(200)]
    for name, truth in {"pd": 0.02, "correlation": 0.12}.items():
        # Three standard errors of a share of 200.
        assert np.mean([covers(each, name, truth) for each in fits]) == pytest.approx(0.9, abs=0.064)
        assert np.mean([each[name] for each in fits]) == pytest.approx(truth, rel=0.1)


@pytest.mark.slow
def test_the_regression_and_its_test_hold_their_levels():
    rng = np.random.default_rng(10)
    histories = (default_history(rng, 0.02, 0, 30, 2000, slope=-0.2).drop(columns="rate") for _ in range(100))
    fits = [fit(frame, macro="gdp", confidence=0.9)["macro"] for frame in histories]
    slopes = [each["coefficients"]["gdp"] for each in fits]
    assert np.mean([each["coefficient"] for each in slopes]) == pytest.approx(-0.2, rel=0.02)
    # Three standard errors of a share of 100.
    assert np.mean([covers(each, "coefficient", -0.2) for each in slopes]) == pytest.approx(0.9, abs=0.09)
    assert np.mean([each["residual_correlation_p_value"] < 0.05 for each in fits]) < 0.05 + 0.066
