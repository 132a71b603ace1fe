"""Figures from the sources, and values computed independently of this code."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import gridrisk
from gridrisk.models.merton.jumps import Jump
from gridrisk.models.merton.model import Ensemble, JumpDiffusion
from gridrisk.risk.request import Request

DIFFUSION = {"jump_intensity": 0, "correlation": 0}
LEVELS = (0.99, 0.999)


def exact(model):
    return gridrisk.solve(model, "exact", levels=LEVELS)


@pytest.mark.parametrize("size", [1, 10, 1000])
def test_schaefer_default_probability_and_kurtosis(size):
    found = exact(JumpDiffusion(size=size, **DIFFUSION))
    assert found.excess_kurtosis * size == pytest.approx(264.6, abs=0.05)
    assert 1 - (1 - found.loss_probability) ** (1 / size) == pytest.approx(0.0148, abs=5e-5)


@pytest.mark.parametrize(("measure", "peak"), [("expected_loss", 12.56), ("unexpected_loss", 17.55)])
def test_schaefer_riskiest_maturity(measure, peak):
    def negative(horizon):
        return -getattr(exact(JumpDiffusion(size=1, horizon=horizon, **DIFFUSION)), measure)

    assert optimize.minimize_scalar(negative, bounds=(5, 30)).x == pytest.approx(peak, abs=0.005)


def test_schaefer_correlation_lifts_the_kurtosis_above_one_firms():
    for correlation, above in (0.5, False), (0.6, True), (0.8, True), (0.9, True):
        found = exact(JumpDiffusion(size=100, jump_intensity=0, correlation=correlation))
        assert (found.excess_kurtosis > 264.6) == above


@pytest.mark.parametrize(("mean", "share"), [(-0.3, 0.86), (-0.4, 0.91), (-0.5, 0.94)])
def test_schaefer_share_of_negative_jumps(mean, share):
    assert Jump(mean, 0.3, proportional=True).cdf(np.zeros(1))[0] == pytest.approx(share, abs=0.005)


@pytest.mark.parametrize(("size", "ratio", "digits"), [(50, 1.179, 3), (1000, 1.0074, 4)])
def test_schaefer_dropping_the_worst_firm(size, ratio, digits):
    counts = np.rint(np.array([0.5, 0.3, 0.1, 0.08, 0.02]) * size).astype(int)
    faces = np.repeat([50.0, 75, 100, 125, 150], counts)
    book = pd.DataFrame({"face_value": faces, "asset_value": faces + 25})
    before, after = (exact(JumpDiffusion(portfolio=rows, **DIFFUSION)) for rows in (book, book[:-1]))
    assert round(before.expected_loss / after.expected_loss, digits) == ratio


@pytest.mark.parametrize(
    ("intensity", "stated", "drawn"), [(0.005, 0.210, 0.15), (0.01, 0.344, 0.22), (0.015, 0.479, 0.29)]
)
def test_schaefer_printed_losses_are_those_of_log_jumps(intensity, stated, drawn):
    model = JumpDiffusion(size=1, jump_intensity=intensity)
    assert round(100 * exact(model).expected_loss, 3) == stated
    assert round(100 * exact(model.replace(jump_effect="log")).expected_loss, 2) == drawn


@pytest.mark.parametrize(
    ("settings", "wanted", "room"),
    [
        ({"drift": 1e-3, "volatility": 0.03, "correlation": 0, "fluctuation": 5}, 0.75180002, 1e-6),
        ({"drift": 1e-3}, 0.851, 5e-4),
        ({"drift": 3e-4}, 0.903877, 1e-6),
        ({"drift": -3e-3}, 0.954, 5e-4),
        ({"drift": 0.17, "volatility": 0.35, "horizon": 1, "correlation": 0, "fluctuation": 6}, 0.716, 5e-4),
    ],
)
def test_muehlbacher_loss_correlations(settings, wanted, room):
    daily = {"horizon": 252, "volatility": 0.02, "correlation": 0.3, "fluctuation": np.inf}
    assert exact(Ensemble(creditors="pair", **daily | settings)).loss_correlation == pytest.approx(
        wanted, abs=room
    )


#: The model, the methods to try, and values from an independent computation.
COMPUTED = {
    "one name": (
        {"name": "jump_diffusion", "size": 1, "jump_intensity": 0.0, "correlation": 0.0},
        ["exact"],
        {
            "expected_loss": 0.00074768126,
            "unexpected_loss": 0.0081455566,
            "value_at_risk": [0.022268426, 0.12811939],
            "expected_shortfall": [0.069735974, 0.16296145],
            "skewness": 14.732825,
            "excess_kurtosis": 264.56413,
            "loss_probability": 0.014769638,
        },
    ),
    "1000 independent names": (
        {"name": "jump_diffusion", "jump_intensity": 0.0, "correlation": 0.0},
        ["exact", "saddlepoint", "monte_carlo"],
        {
            "expected_loss": 0.00074768126,
            "unexpected_loss": 0.00025758512,
            "value_at_risk": [0.0014309648, 0.0017064982],
            "expected_shortfall": [0.0015523118, 0.0018128146],
            "skewness": 0.46589282,
            "excess_kurtosis": 0.26456413,
            "loss_probability": 0.99999966,
        },
    ),
    "10 names, jumps": (
        {"name": "jump_diffusion", "size": 10, "correlation": 0.5},
        ["exact"],
        {
            "expected_loss": 0.0034427535,
            "unexpected_loss": 0.012048264,
            "value_at_risk": [0.063422222, 0.091779324],
            "expected_shortfall": [0.075582972, 0.1103312],
            "skewness": 4.4023894,
            "excess_kurtosis": 21.759622,
            "loss_probability": 0.15547632,
        },
    ),
    "1000 names, jumps": (
        {"name": "jump_diffusion"},
        ["exact", "saddlepoint", "monte_carlo"],
        {
            "expected_loss": 0.0034427535,
            "unexpected_loss": 0.0023646241,
            "value_at_risk": [0.012374027, 0.024578366],
            "expected_shortfall": [0.017498934, 0.031812332],
            "skewness": 4.3223905,
            "excess_kurtosis": 45.49113,
            "loss_probability": 0.99968966,
        },
    ),
    "100 names, high correlation": (
        {"name": "jump_diffusion", "size": 100, "jump_intensity": 0.05, "correlation": 0.95},
        ["exact"],
        {
            "expected_loss": 0.014216132,
            "unexpected_loss": 0.011696646,
            "value_at_risk": [0.048079932, 0.13678067],
            "expected_shortfall": [0.083826725, 0.17045381],
            "skewness": 4.7338479,
            "excess_kurtosis": 52.553953,
            "loss_probability": 0.97013095,
        },
    ),
    "ensemble N=K=10": (
        {
            "name": "ensemble",
            "size": 10,
            "correlation": 0.0,
            "fluctuation": 10,
            "drift": 0.05,
            "volatility": 0.15,
        },
        ["exact"],
        {
            "expected_loss": 0.001163347,
            "unexpected_loss": 0.0039886771,
            "value_at_risk": [0.020233375, 0.037244955],
            "expected_shortfall": [0.027579011, 0.045286009],
            "skewness": 5.1419313,
            "excess_kurtosis": 36.132611,
            "loss_probability": 0.15191222,
        },
    ),
    "ensemble, S&P 500 fit": (
        {"name": "ensemble"},
        ["exact", "saddlepoint", "monte_carlo"],
        {
            "expected_loss": 0.019659901,
            "unexpected_loss": 0.031823976,
            "value_at_risk": [0.1539671, 0.26389171],
            "expected_shortfall": [0.20144329, 0.30978941],
            "skewness": 3.3979988,
            "excess_kurtosis": 17.144451,
            "loss_probability": 0.86120322,
        },
    ),
    "infinite ensemble": ({"name": "ensemble"}, ["limit"], {"value_at_risk": [0.15119203, 0.25931647]}),
    "five branches": (
        {"name": "jump_diffusion", "size": 100, "correlation": 0.5, "branches": 5},
        ["exact", "monte_carlo"],
        {
            "expected_loss": 0.0034427535,
            "value_at_risk": [0.016306902, 0.023365181],
            "expected_shortfall": [0.019386589, 0.026610105],
        },
    ),
    "two markets": (
        {"name": "ensemble", "branches": 2},
        ["exact"],
        {
            "expected_loss": 0.019659901,
            "value_at_risk": [0.11927807, 0.18899867],
            "expected_shortfall": [0.14954518, 0.21845412],
        },
    ),
    "jumps and fluctuations together": (
        {
            "name": "ensemble",
            "size": 50,
            "jump_intensity": 0.02,
            "correlation": 0.3,
            "fluctuation": 5,
            "drift": 0.05,
            "volatility": 0.15,
        },
        ["exact"],
        {
            "expected_loss": 0.0068668458,
            "unexpected_loss": 0.0091788142,
            "value_at_risk": [0.038277702, 0.075078194],
            "expected_shortfall": [0.053317043, 0.097457435],
            "skewness": 2.8308983,
            "excess_kurtosis": 19.526928,
            "loss_probability": 0.65014388,
        },
    ),
    "log jumps, independent": (
        {"name": "jump_diffusion", "size": 100, "branches": 5, "jump_effect": "log", "correlation": 0.5},
        ["exact", "monte_carlo"],
        {"expected_loss": 0.0021865086, "unexpected_loss": 0.0026484559},
    ),
    "proportional jumps, branch": (
        {"name": "jump_diffusion", "size": 100, "branches": 5, "jump_coupling": "branch", "correlation": 0.5},
        ["exact", "monte_carlo"],
        {"expected_loss": 0.0032054386, "unexpected_loss": 0.0084239996},
    ),
}


@pytest.mark.parametrize(
    ("case", "method"),
    [
        pytest.param(case, method, marks=[pytest.mark.slow] * (method == "monte_carlo"))
        for case, (_, methods, _) in COMPUTED.items()
        for method in methods
    ],
)
def test_independently_computed_values(case, method):
    model, _, wanted = COMPUTED[case]
    found = gridrisk.solve(model, method, levels=LEVELS).outputs(Request(LEVELS))
    for name, values in wanted.items():
        if method == "monte_carlo":
            assert np.all(np.abs(found[name] - np.array(values)) <= 4 * found[f"{name}_error"] + 1e-6), name
        elif isinstance(values, list):
            assert found[name] == pytest.approx(values, rel=0.02 if method == "saddlepoint" else 1e-3), name
        elif method == "exact":
            assert found[name] == pytest.approx(values, rel=1e-6), name


@pytest.mark.parametrize(
    "model", [JumpDiffusion(size=100, branches=5, correlation=0.5), Ensemble(branches=2)], ids=["five", "two"]
)
def test_the_variance_of_branches_by_direct_quadrature(model):
    factor, by_factor = np.polynomial.hermite_e.hermegauss(80)
    by_factor /= by_factor.sum()
    scale, by_scale = np.ones(1), np.ones(1)
    if model.fluctuation < np.inf:
        z = np.geomspace(1e-5, 200, 300)
        scale, by_scale = np.sqrt(z / model.fluctuation), z * stats.chi2.pdf(z, model.fluctuation)
        by_scale /= by_scale.sum()
    jumps, jump_variance = np.arange(8), np.log(1.25)
    sigma, c = model.volatility * scale[:, None, None], model.correlation
    m = model.drift - model.volatility**2 / 2 - np.log(0.75) + sigma * np.sqrt(c) * factor[:, None]
    m = m + jumps * (np.log(0.6) - jump_variance / 2)
    s = np.sqrt(sigma**2 * (1 - c) + jumps * jump_variance)
    p0, p1, p2 = (
        np.exp(j * m + j * j * s * s / 2)
        * stats.norm.cdf(-m / s - j * s)
        @ stats.poisson.pmf(jumps, model.jump_intensity)
        for j in range(3)
    )
    mean, square = p0 - p1, p0 - 2 * p1 + p2
    given_z = mean @ by_factor
    within = (square - mean**2) @ by_factor / 100 + (mean**2 @ by_factor - given_z**2) / model.branches
    variance = (within + given_z**2) @ by_scale - (given_z @ by_scale) ** 2
    assert exact(model).unexpected_loss == pytest.approx(np.sqrt(variance), rel=1e-7)
