"""Reverse stress tests, against closed forms and against scans of the plain formula for the loss."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri

import gridrisk

pytestmark = pytest.mark.filterwarnings("ignore::gridrisk.InputWarning")

SECTORS = pd.DataFrame(
    {"sector": ["Oil", "Rail"], "exposure": [600.0, 400.0], "pd": [0.01, 0.03], "lgd": [0.5, 0.8]}
)
STAKES, PDS = np.array([0.3, 0.32]), np.array([0.01, 0.03])


def given(pd, rho, factor):
    return ndtr((ndtri(pd) - np.sqrt(rho) * factor) / np.sqrt(1 - rho))


def scanned(loss, target):
    """The local minima of the distance to the target over all angles in the plane, nearest first."""
    angles = np.linspace(0, 2 * np.pi, 20_000, endpoint=False)
    rays, low, high = np.array([np.cos(angles), np.sin(angles)]), 0 * angles, 0 * angles + 8
    reached = loss(rays * high) >= target
    for _ in range(50):
        beyond = loss(rays * (middle := (low + high) / 2)) >= target
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    least = np.flatnonzero(reached & (high < np.roll(high, 1)) & (high <= np.roll(high, -1)))
    return [(high[at], high[at] * rays[:, at]) for at in least[np.argsort(high[least])]]


def ways(model, loss):
    found = gridrisk.reverse(model, loss=loss)
    return [
        (rows["distance"].iloc[0], rows[rows["factor"] != ""].set_index("factor")["move"].to_dict())
        for _, rows in found.groupby("way")
    ]


def copula(book=SECTORS, **parameters):
    return gridrisk.GaussianCopula(portfolio=book, **{"correlation": 0.2} | parameters)


@pytest.mark.parametrize("loss", [0.05, 0.44])
def test_one_factor_inverts_vasicek(loss):
    model = gridrisk.GaussianCopula(size=np.inf, pd=0.01, lgd=0.45, correlation=0.2)
    factor = (ndtri(0.01) - np.sqrt(0.8) * ndtri(loss / 0.45)) / np.sqrt(0.2)
    assert ways(model, loss) == [(pytest.approx(-factor), {"economy": pytest.approx(factor)})]
    if loss < 0.1:
        chance = gridrisk.reverse(model, loss=loss).attrs["exceedance_probability"]
        assert chance == pytest.approx(ndtr(factor), rel=1e-3)


@pytest.mark.parametrize(
    ("between", "rho", "loss", "count"),
    [(0.6, 0.2, 0.1, 1), (0.0, 0.6, 0.15, 2), (-0.5, 0.3, 0.1, 2), (0.0, 0.6, 0.5, 1)],
)
def test_two_sectors_have_the_ways_that_a_scan_finds(between, rho, loss, count):
    root = np.linalg.cholesky([[1, between], [between, 1]])
    expected = scanned(lambda z: STAKES @ given(PDS[:, None], rho, root @ z), loss)
    found = ways(copula(correlation=rho, factor_correlation=between), loss)
    assert len(found) == len(expected) == count
    for (distance, moves), (least, state) in zip(found, expected, strict=True):
        assert distance == pytest.approx(least, rel=1e-6)
        assert [moves["Oil"], moves["Rail"]] == pytest.approx(root @ state, abs=2e-3)


def test_a_symmetric_book_does_not_stop_at_its_saddle():
    book = SECTORS.assign(exposure=1.0, pd=0.01, lgd=1.0)
    (least, _), _ = scanned(lambda z: given(0.01, 0.6, z).mean(axis=0), 0.3)
    (first, one), (second, other) = ways(copula(book, correlation=0.6, factor_correlation=0), 0.3)
    assert [first, second] == pytest.approx([least, least], rel=1e-6)
    assert one["Oil"] == pytest.approx(other["Rail"], abs=1e-4)


def test_the_sectors_bear_the_loss_in_currency():
    rows = gridrisk.reverse(copula(factor_correlation=0.6), loss=100, currency=True).set_index("sector")
    rows = rows.loc[["Oil", "Rail"]]
    assert rows["loss"].tolist() == pytest.approx(1000 * STAKES * given(PDS, 0.2, rows["move"].to_numpy()))
    assert (rows["loss"].sum(), rows["exposure"].tolist()) == (pytest.approx(100), pytest.approx([600, 400]))


def test_singular_matrices():
    alike = optimize.brentq(lambda y: STAKES @ given(PDS, 0.2, y) - 0.1, -9, 0)
    both = dict.fromkeys(("Oil", "Rail"), pytest.approx(alike))
    assert ways(copula(factor_correlation=1), 0.1) == [(pytest.approx(-alike), both)]

    def excess(y):
        return STAKES @ given(PDS, 0.2, np.array([y, -y])) - 0.1

    opposed = copula(factor_correlation=-1)
    expected = [optimize.brentq(excess, 0, 9), optimize.brentq(excess, -9, 0)]
    assert [moves["Oil"] for _, moves in ways(opposed, 0.1)] == pytest.approx(expected)
    # Only one of the two can default.
    with pytest.raises(gridrisk.InputError, match=r"cannot be reached.* 0\.32 of the exposure \(320\.00\)"):
        ways(opposed, 0.4)


def test_the_largest_loss_where_not_all_sectors_can_fall_at_once():
    book = pd.DataFrame({"sector": list("ABC"), "exposure": [5, 3, 2], "pd": 0.01, "lgd": 1.0})
    with pytest.raises(gridrisk.InputError, match=r" 0\.8 of the exposure"):
        ways(copula(book, factor_correlation=-0.5), 0.9)


@pytest.mark.parametrize(
    ("model", "loss", "message"),
    [
        (copula(), 0.62, r" 0\.62 of the exposure"),
        (copula(), 5, r"For 5%, write 0\.05"),
        (copula(), 500, "add --currency"),
        (copula(correlation=0), 0.1, r" 0\.0126 of the exposure"),
        (copula(stress={"factor_quantile": 0.5}), 0.1, "No factor is free"),
        (copula(), -1, "above 0"),
        (copula(), float("nan"), "above 0"),
        ("equity", 0.1, "no economy to search"),
    ],
)
def test_refusals(model, loss, message):
    with pytest.raises(gridrisk.InputError, match=message):
        ways(model, loss)


def test_a_loss_that_the_median_economy_exceeds():
    assert ways(copula(), 0.001) == [(0, {"economy": 0})]


def test_a_pinned_factor_stays_and_draws_the_other_along():
    pin = ndtri(0.01)
    rail = optimize.brentq(lambda y: STAKES @ given(PDS, 0.2, np.array([pin, y])) - 0.1, -9, 0)
    model = copula(factor_correlation=0.6, sectors={"Oil": {"factor_quantile": 0.99}})
    moves = {"Oil": pytest.approx(pin), "Rail": pytest.approx(rail)}
    assert ways(model, 0.1) == [(pytest.approx((0.6 * pin - rail) / 0.8), moves)]


def test_loadings_name_the_factors():
    book = SECTORS.assign(loading_oil=[0.6, -0.2], loading_rates=[0.1, 0.5])
    loadings = np.array([[0.6, 0.1], [-0.2, 0.5]])
    noise = np.sqrt(1 - (loadings**2).sum(axis=1, keepdims=True))
    expected = scanned(lambda z: STAKES @ ndtr((ndtri(PDS)[:, None] - loadings @ z) / noise), 0.1)
    found = ways(gridrisk.GaussianCopula(portfolio=book), 0.1)
    assert [[moves["oil"], moves["rates"]] for _, moves in found] == [
        pytest.approx(state, abs=2e-3) for _, state in expected
    ]


def test_the_scale_of_a_t_copula_is_a_factor():
    def loss(z):
        scale = np.sqrt(stats.chi2.ppf(ndtr(z[0]), 4) / 4)
        return ndtr((scale * stats.t.ppf(0.01, 4) - np.sqrt(0.2) * z[1]) / np.sqrt(0.8))

    least, state = scanned(loss, 0.3)[0]
    ((distance, moves),) = ways(gridrisk.TCopula(pd=0.01, correlation=0.2, dof=4), 0.3)
    assert distance == pytest.approx(least, rel=1e-6)
    assert [moves["common volatility"], moves["economy"]] == pytest.approx(state, abs=2e-3)


@pytest.mark.parametrize("model", [gridrisk.CirIntensity(size=np.inf), gridrisk.DoubleT(size=np.inf)])
def test_with_one_factor_and_no_noise_the_distance_gives_the_probability(model):
    found = gridrisk.reverse(model, loss=0.1)
    assert ndtr(found["move"][0]) == pytest.approx(found.attrs["exceedance_probability"], rel=1e-3)


def test_merton_branches_fall_one_at_a_time():
    model = gridrisk.JumpDiffusion(
        size=30, branches=3, correlation=0.5, jump_intensity=0, volatility=0.3, drift=0.045, leverage=0.6
    )

    def loss(factor):
        def lost(noise):
            return max(1 - np.exp(0.3 * np.sqrt(0.5) * (factor + noise)) / 0.6, 0) * stats.norm.pdf(noise)

        return integrate.quad(lost, -9, np.log(0.6) / (0.3 * np.sqrt(0.5)) - factor)[0] / 3

    (distance, moves), (again, _) = ways(model, 0.05)
    worst, *others = sorted(moves.values())
    assert sorted(moves) == ["branch 1", "branch 2", "branch 3"]
    assert sum(map(loss, moves.values())) == pytest.approx(0.05)
    assert worst < -2.5 < -0.1 < others[0] and again == pytest.approx(distance)


def test_a_large_book_is_searched_on_a_sample_but_answered_on_all():
    rng = np.random.default_rng(1)
    size, sector = 10_000, rng.integers(0, 4, 10_000)
    book = pd.DataFrame(
        {"sector": np.array(list("ABCD"))[sector], "exposure": rng.lognormal(0, 1, size), "lgd": 1.0}
    ).assign(pd=rng.uniform(0.001, 0.02, size) * (1 + sector))
    inverse, shares = np.linalg.inv(0.4 + 0.6 * np.eye(4)), book["exposure"] / book["exposure"].sum()
    reached = {"type": "eq", "fun": lambda y: shares @ given(book["pd"], 0.2, y[sector]) / 0.12 - 1}
    best = optimize.minimize(lambda y: y @ inverse @ y, -np.ones(4), constraints=reached, tol=1e-13)
    found = gridrisk.reverse(copula(book, factor_correlation=0.4), "limit", loss=0.12).sort_values("factor")
    assert found["move"].tolist() == pytest.approx(best.x, abs=1e-4)


def test_losses_that_jump():
    assert ways(copula(correlation=1), 0.5)[0][0] == pytest.approx(-ndtri(0.01))
    with pytest.warns(gridrisk.AccuracyWarning) as heard:
        (distance, _), *_ = ways(copula(correlation=1, factor_correlation=0.3), 0.5)
    assert any("nearer economy may exist" in str(each.message) for each in heard)
    corner = ndtri(PDS)
    assert distance == pytest.approx(
        np.sqrt(corner @ np.linalg.solve([[1, 0.3], [0.3, 1]], corner)), rel=0.03
    )


def test_gamma_factors_are_measured_by_their_normal_scores():
    def losses(z):
        return (STAKES * PDS)[:, None] * stats.gamma.isf(ndtr(np.reshape(z, (2, -1))), 2, scale=0.5)

    least, state = scanned(lambda z: losses(z).sum(axis=0), 0.05)[0]
    model = gridrisk.CreditRiskPlus(portfolio=SECTORS, sector_variance=0.5)
    rows = gridrisk.reverse(model, loss=0.05).query("way == 1").sort_values("factor")
    assert rows["distance"].tolist() == pytest.approx([least, least], rel=1e-6)
    assert rows["move"].tolist() == pytest.approx(state, abs=2e-3)
    assert rows["loss"].tolist() == pytest.approx(losses(rows["move"]).ravel())


def test_a_path_of_two_years():
    root = np.linalg.cholesky([[1, 0.6], [0.6, 1]])

    def losses(path):
        first, second = (1 - given(PDS[:, None], 0.2, year) for year in np.reshape(path, (2, -1)))
        return STAKES[:, None] * (1 - first * second)

    least, state = scanned(lambda z: losses(root @ z).sum(axis=0), 0.2)[0]
    model = gridrisk.MultiPeriod(portfolio=SECTORS, correlation=0.2, horizon=2, periods_per_year=1)
    rows = gridrisk.reverse(model, loss=0.2)
    assert rows["distance"].tolist() == pytest.approx([least] * 4, rel=1e-6)
    assert rows["factor"][:2].tolist() == ["period 1", "period 2"]
    assert rows["move"][:2].tolist() == pytest.approx(root @ state, abs=2e-3)
    assert rows["loss"][:1:-1].tolist() == pytest.approx(losses(rows["move"][:2]).ravel())


def test_a_group_moves_with_its_largest_row_but_each_row_loses_in_its_own_sector():
    book = SECTORS.assign(parent="P", country=["PL", "DE"], maturity=[3, 0.5])
    model = copula(book, columns={"group": "parent"}, factor_columns="sector+country", run_off=True)
    pds = 1 - (1 - PDS) ** [1, 0.5]
    own = optimize.brentq(lambda y: STAKES @ given(pds, 0.2, y) - 0.1, -9, 0)
    rows = gridrisk.reverse(model, loss=0.1)
    moves = dict(rows[rows["factor"] != ""][["factor", "move"]].to_numpy())
    assert sorted(moves.values()) == pytest.approx([own / 2**0.5] * 2 + [0, 0], abs=1e-6)
    losses = rows.set_index("sector")["loss"]
    assert [losses["Oil"], losses["Rail"]] == pytest.approx(STAKES * given(pds, 0.2, own))
