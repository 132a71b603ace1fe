"""`fourier` against a plain product of all names' transforms on a grid of the factors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import gridrisk
from gridrisk import AccuracyWarning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

LEVELS = (0.9, 0.99, 0.999, 0.9999)
#: An error comes from 8 replicates, so by Student's t one figure in 1,000 misses by this many.
WIDE = 4.5
FACTOR = np.linspace(-8, 8, 161)
#: Losses from −0.05 to 1.05 of the exposure, and the frequencies that resolve them.
LOSSES = -0.05 + 1.1 * np.arange(2**16) / 2**16
OMEGA = 2 * np.pi / 1.1 * np.arange(1536)


def loans(count=100, seed=0, chance=0.02):
    rng = np.random.default_rng(seed)
    pds = chance * rng.choice([0.3, 1, 3], count)
    return pd.DataFrame({"exposure": rng.lognormal(0, 1, count), "pd": pds, "lgd": 1.0})


def book(*sectors):
    whole = pd.concat([each.assign(sector=f"s{k:02}") for k, each in enumerate(sectors)], ignore_index=True)
    return whole.assign(name=[f"loan {k}" for k in whole.index])


def copula(portfolio, correlation=0.2, **parameters):
    return {"name": "gaussian_copula", "portfolio": portfolio, "correlation": correlation, **parameters}


def solve(model, levels=LEVELS, **options):
    return gridrisk.solve(model, method="fourier", levels=levels, **options)


def given(mean=0.0, variance=1.0):
    """The weights of a normal law on the grid, a row for each mean."""
    density = np.exp(-((FACTOR - np.asarray(mean)[..., None]) ** 2) / (2 * variance))
    return density / density.sum(axis=-1, keepdims=True)


def chance_of(barrier, rho):
    return special.ndtr((barrier - np.sqrt(rho) * FACTOR) / np.sqrt(1 - rho))[:, None]


def transform(sector, total, rho=0.2, lgds=((1.0,), (1.0,)), barrier=special.ndtri):
    """That of a sector's loss, factor × frequency."""
    found = np.ones((len(FACTOR), len(OMEGA)), complex)
    for size, chance in zip(sector.exposure * sector.lgd / total, sector.pd, strict=True):
        at_default = np.exp(-1j * size * np.outer(OMEGA, lgds[0])) @ lgds[1]
        found *= 1 + chance_of(barrier(chance), rho) * (at_default - 1)
    return found


def masses(spectrum):
    """On `LOSSES`. The filter keeps the atoms at the least losses from ringing into the tail."""
    damped = spectrum * np.exp(1j * OMEGA * LOSSES[0] - 36 * (OMEGA / OMEGA[-1]) ** 8)
    return np.fft.irfft(damped, len(LOSSES))


def beyond(mass):
    return np.cumsum(mass[::-1])[::-1] - mass / 2


def tail(spectrum, level):
    mass = masses(spectrum)
    last = np.flatnonzero((survival := beyond(mass)) > 1 - level)[-1]
    at_risk = np.interp(1 - level, survival[[last + 1, last]], LOSSES[[last + 1, last]])
    return at_risk, at_risk + mass @ np.maximum(LOSSES - at_risk, 0) / (1 - level)


def assert_right(found, spectrum, levels=LEVELS):
    """Within the stated errors, and within 0.1% unless the result says otherwise."""
    assert found.method_used == "fourier"
    for level in levels:
        figures = found.curve.quantile(level), found.curve.shortfall(level)
        for name, value, right in zip(
            ("value_at_risk", "expected_shortfall"), figures, tail(spectrum, level), strict=True
        ):
            assert abs(value - right) <= WIDE * found.error(name, level) + 5e-6 * right, (name, level)
            assert value == pytest.approx(right, rel=5e-3 if found.warnings else 1e-3), (name, level)


def matrix_file(folder, matrix):
    labels = [f"s{k:02}" for k in range(len(matrix))]
    pd.DataFrame(matrix, labels, labels).to_csv(folder / "factors.csv")
    return str(folder / "factors.csv")


SECTOR = loans()
BOOK = book(*[SECTOR] * 12)
TOTAL = BOOK.exposure.sum()


@pytest.fixture(scope="module")
def sector():
    return transform(SECTOR, TOTAL)


@pytest.fixture(scope="module")
def one_factor(sector):
    return given() @ sector**12


@pytest.fixture(scope="module")
def twelve_factors(sector):
    """With a correlation of 0.5 between any two."""
    return given() @ (given(np.sqrt(0.5) * FACTOR, 0.5) @ sector) ** 12


def test_the_whole_distribution_of_one_factor(one_factor):
    levels = (0.5, *LEVELS, 1 - 1e-7)
    found = solve(copula(BOOK), levels, thresholds=[0.05, 0.4])
    assert not found.warnings
    assert_right(found, one_factor, levels)
    mass = masses(one_factor)
    for threshold in (0.05, 0.4):
        right = np.interp(threshold, LOSSES, beyond(mass))
        assert found.exceedance_probability(threshold) == pytest.approx(right, rel=2e-3)
    assert found.tranche_loss(0.05, 0.1) == pytest.approx(mass @ np.clip(LOSSES / 0.05 - 1, 0, 1), rel=1e-3)
    mean = BOOK.exposure @ BOOK.pd / TOTAL
    assert found.expected_loss == pytest.approx(mean, rel=1e-12)
    assert found.unexpected_loss == pytest.approx(np.sqrt(mass @ (LOSSES - mean) ** 2), rel=1e-4)


def test_correlated_sectors_pickled_and_compacted(twelve_factors):
    found = pickle.loads(pickle.dumps(solve(copula(BOOK, factor_correlation=0.5))))
    assert not found.warnings
    assert_right(found, twelve_factors)
    curve, _ = found.curve.compact()
    assert curve.shortfall(0.999) == pytest.approx(tail(twelve_factors, 0.999)[1], rel=1e-3)


@pytest.mark.slow
def test_the_stated_errors_cover_over_seeds(twelve_factors):
    right, misses = {level: tail(twelve_factors, level) for level in LEVELS}, []
    for seed in range(25):
        found = solve(copula(BOOK, factor_correlation=0.5), seed=seed)
        for level in LEVELS:
            for name, value in zip(("value_at_risk", "expected_shortfall"), right[level], strict=True):
                misses.append(abs(getattr(found, name)(level) - value) / found.error(name, level))
    assert np.mean(np.array(misses) < 1.96) >= 0.92
    assert np.median(misses) > 0.3, "The errors are far too wide."


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gridrisk.AccuracyWarning")
def test_twelve_separate_causes_of_the_tail(monkeypatch):
    monkeypatch.setattr("gridrisk.methods.fourier.engine.successor", lambda *_: None)
    found = solve(copula(BOOK, 0.6, factor_correlation=0))
    assert_right(found, (given() @ transform(SECTOR, TOTAL, 0.6)) ** 12)


def test_two_opposite_causes_of_the_tail_in_a_singular_matrix(sector, tmp_path):
    signs = np.repeat([1.0, -1.0], 6)
    found = solve(copula(BOOK, factor_correlation=matrix_file(tmp_path, np.outer(signs, signs))))
    assert_right(found, given() @ (sector * sector[::-1]) ** 6)


def test_a_giant_alone_in_its_sector_makes_a_second_hump():
    giant = pd.DataFrame({"exposure": [TOTAL / 4], "pd": 0.002, "lgd": 1.0})
    rest, total = pd.concat([SECTOR] * 12), 1.25 * TOTAL
    others = given(0.5 * FACTOR, 0.75) @ transform(SECTOR, total) ** 12
    found = solve(copula(book(rest, giant), factor_correlation=0.5))
    assert_right(found, given() @ (transform(giant, total) * others))


def test_a_pinned_sector_beside_a_stressed_one():
    third = pd.concat([SECTOR] * 4)
    levers = {"s00": {"factor_quantile": float(special.ndtr(2.0))}, "s01": {"pd_multiplier": 2}}
    found = solve(copula(book(third, third, third), factor_correlation=0.5, sectors=levers))
    plain, stressed = (transform(each, TOTAL) ** 4 for each in (SECTOR, SECTOR.assign(pd=2 * SECTOR.pd)))
    own = given(np.sqrt(0.5) * FACTOR, 0.5)
    free = given(-2 * np.sqrt(0.5), 0.5) @ ((own @ plain) * (own @ stressed))
    assert_right(found, plain[np.abs(FACTOR + 2).argmin()] * free)


def test_an_obligor_with_a_safer_second_row():
    rows = pd.DataFrame({"exposure": [TOTAL / 20, TOTAL / 10], "pd": [0.03, 0.002], "lgd": 1.0})
    whole, total = book(*[SECTOR] * 12, rows), 1.15 * TOTAL
    found = solve(copula(whole.assign(obligor=[*whole.name[:-2], "giant", "giant"])))
    first, both = (np.exp(-1j * OMEGA * size / total) for size in rows.exposure.cumsum())
    risky, safe = (chance_of(special.ndtri(each), 0.2) for each in rows.pd)
    giant = 1 - risky + (risky - safe) * first + safe * both
    assert_right(found, given() @ (giant * transform(SECTOR, total) ** 12))


@pytest.mark.parametrize("chance", [0.15, 0.25, 0.35])
def test_pds_at_which_the_fourth_cumulant_hides_the_fifth(chance):
    whole = book(loans(1500).assign(exposure=np.random.default_rng(0).lognormal(0, 1.2, 1500), pd=chance))
    waves = np.exp(-1j * np.outer(whole.exposure / whole.exposure.sum(), OMEGA))
    found = solve(copula(whole, 0, read={"fraction": "pd"}))
    assert_right(found, (1 - chance + chance * waves).prod(axis=0))


def test_beta_lgds():
    # A mean of 0.4 and a deviation of 0.2 are the shapes 2 and 3.
    nodes, weights = special.roots_jacobi(48, 2, 1)
    each = transform(SECTOR, TOTAL, lgds=((nodes + 1) / 2, weights / weights.sum()))
    assert_right(solve(copula(BOOK.assign(lgd=0.4), lgd_std=0.2)), given() @ each**12)


def test_names_that_are_certain_or_cannot_lose():
    odd = pd.DataFrame({"exposure": [9.0, 500, 300, 0], "pd": [1, 0, 0.1, 0.1], "lgd": [1.0, 1, 0, 1]})
    whole, total = book(*[SECTOR] * 12, odd), TOTAL + 809
    spectrum = given() @ transform(SECTOR, total) ** 12 * np.exp(-9j * OMEGA / total)
    assert_right(solve(copula(whole)), spectrum)


@pytest.mark.slow
def test_a_t_copula():
    few, step = loans(30, chance=0.04), 0.4
    whole, variates = book(*[few] * 40), np.arange(-7, 7, step)
    spectrum, total = 0, whole.exposure.sum()
    for variate, scale in zip(variates, np.sqrt(stats.chi2.ppf(special.ndtr(variates), 6) / 6), strict=True):
        each = transform(few, total, barrier=lambda p, scale=scale: scale * special.stdtrit(6, p))
        spectrum += step * stats.norm.pdf(variate) * given() @ each**40
    assert_right(solve(copula(whole, name="t_copula", dof=6)), spectrum)


def test_a_level_whose_var_is_0_leaves_the_others_as_they_are():
    model = copula(BOOK, 0.35)
    with pytest.warns(AccuracyWarning, match="at 0.001, 0.12 may be"):
        found = solve(model, (0.001, 0.12, *LEVELS))
    assert_right(found, given() @ transform(SECTOR, TOTAL, 0.35) ** 12)


def test_the_order_of_rows_changes_nothing():
    whole = book(*(loans(seed=seed) for seed in range(6)))
    one, other = (
        solve(copula(each, factor_correlation=0.6)) for each in (whole, whole.sample(frac=1, random_state=0))
    )
    assert other.method_used == "fourier"
    assert other.expected_shortfall(0.999) == pytest.approx(one.expected_shortfall(0.999), rel=1e-10)


def test_a_swept_correlation_gives_a_smooth_curve():
    models = [copula(BOOK, rho, factor_correlation=0.7) for rho in np.linspace(0.15, 0.22, 8)]
    found = np.log(
        [[each.value_at_risk(0.999), each.expected_shortfall(0.999)] for each in map(solve, models)]
    )
    # A step is 4%, and the noise of unrelated solves would give about 0.1%.
    assert np.abs(np.diff(found, 3, axis=0)).max() < 6e-4


@pytest.mark.parametrize("between", [None, 0.5])
def test_contributions_of_a_giant_and_of_pooled_names(between):
    giant = pd.DataFrame({"exposure": [0.03 * TOTAL, 0.05 * TOTAL], "pd": 0.01, "lgd": 1.0})
    whole, total = book(*[SECTOR] * 12, giant), 1.08 * TOTAL
    model = copula(whole, **({"factor_correlation": between} if between else {}))
    table = gridrisk.contributions(model, method="fourier", level=0.999).set_index("name")
    own = given(np.sqrt(between) * FACTOR, 1 - between) if between else np.eye(len(FACTOR))
    small, large = transform(SECTOR, total), transform(giant, total)
    others = (own @ small) ** 11
    spectrum = given() @ (others * (own @ small) * (own @ large))
    mass, (at_risk, _) = masses(spectrum), tail(spectrum, 0.999)
    excess = LOSSES - mass @ LOSSES
    for row in (SECTOR.exposure.argmin(), 0, SECTOR.exposure.argmax(), 1200):
        size, chance = whole.exposure[row] / total, chance_of(special.ndtri(whole.pd[row]), 0.2)
        lost = chance * np.exp(-1j * OMEGA * size)
        home, away = (large, small) if row == 1200 else (small, large)
        joint = masses(given() @ (others * (own @ away) * (own @ (home * size * lost / (1 - chance + lost)))))
        right = {
            "unexpected_loss": joint @ excess / np.sqrt(mass @ excess**2),
            "value_at_risk": np.interp(at_risk, LOSSES, joint) / np.interp(at_risk, LOSSES, mass),
            "expected_shortfall": np.interp(at_risk, LOSSES, beyond(joint)) / 0.001,
        }
        found = table.loc[f"loan {row}"]
        for measure, value in right.items():
            error = found[f"{measure}_error"]
            assert abs(found[measure] - value) <= WIDE * error + 2e-4 * value, (row, measure)
            assert error < 0.02 * value


def test_contributions_where_no_factor_spreads_the_loss():
    """The largest pooled names are as large as the pool's deviation, and the tail is steep."""
    rng = np.random.default_rng(0)
    whole = book(loans(1500, chance=0.15).assign(exposure=rng.lognormal(0, 1.3, 1500)))
    table = gridrisk.contributions(copula(whole, 0), method="fourier", level=0.999).set_index("name")
    sizes, pds = (whole.exposure / whole.exposure.sum()).to_numpy(), whole.pd.to_numpy()[:, None]
    lost = pds * np.exp(-1j * np.outer(sizes, OMEGA))
    spectrum = (1 - pds + lost).prod(axis=0)
    at_risk, _ = tail(spectrum, 0.999)
    for row in np.argsort(-sizes)[:20]:
        joint = masses(spectrum * sizes[row] * lost[row] / (1 - pds[row] + lost[row]))
        right = np.interp(at_risk, LOSSES, beyond(joint)) / 0.001
        assert table.expected_shortfall[f"loan {row}"] == pytest.approx(right, rel=5e-4)


def test_a_book_with_atoms_in_its_tail_is_handed_over():
    found = solve(copula(book(loans(200).assign(exposure=1.0, pd=0.01)), 0.0))
    assert found.method_used == "exact"
    assert found.value_at_risk(0.999) == pytest.approx(stats.binom.ppf(0.999, 200, 0.01) / 200)


@pytest.mark.parametrize(("changes", "loss"), [({"pd": 0.0}, 0), ({"lgd": 0.0}, 0), ({"pd": 1.0}, 1)])
def test_a_book_without_risk(changes, loss):
    assert solve(copula(BOOK.assign(**changes))).expected_shortfall(0.999) == pytest.approx(loss)


def test_auto_chooses_by_cost(tmp_path):
    def chosen(portfolio, **parameters):
        return gridrisk.solve(copula(portfolio, **parameters)).method_used

    assert chosen(book(loans(40).assign(exposure=1.0))) == "exact"
    assert chosen(book(loans(5000))) == "fourier"
    chain = 0.9 ** np.abs(np.subtract.outer(range(12), range(12)))
    assert chosen(BOOK, factor_correlation=matrix_file(tmp_path, chain)) == "fourier"


def test_the_lattice_of_a_dwarfing_giants_beta_lgd_does_not_show():
    """Only the giant reaches the tail, where the loss is its beta quantile and the others' mean loss."""
    others = pd.DataFrame({"exposure": np.linspace(1e-3, 2e-3, 400), "pd": 0.1, "lgd": 0.5, "lgd_std": 0.2})
    giant = pd.DataFrame({"exposure": [3.0], "pd": 0.004, "lgd": 0.5, "lgd_std": 0.2})
    whole, levels = pd.concat([giant, others], ignore_index=True), (0.998, 0.999, 0.9995)
    found = solve(copula(whole, correlation=0.0), levels)
    lgds = stats.beta.isf((1 - np.array(levels)) / 0.004, 2.625, 2.625)
    expected = (3 * lgds + others.exposure.sum() / 20) / whole.exposure.sum()
    assert [found.value_at_risk(level) for level in levels] == pytest.approx(expected, rel=1e-3)
