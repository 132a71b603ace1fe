import numpy as np
import pytest
from scipy import stats

from gridrisk.numerics import survival

LEVELS = (1e-6, 0.3, 0.9, 0.999, 1 - 1e-9)
# Coarse knots hold an exponential law exactly, and a geometric one on a lattice.
KNOTS = np.array([0, 1, 3, 10, 80, 80.0])
EXPONENTIAL = KNOTS, np.append(np.exp(-KNOTS[:-1]), 0), 0.0
GEOMETRIC = KNOTS, np.append(0.75 ** (4 * KNOTS[:-1] + 1), 0), 0.25
UNIFORM = np.array([-1.0, 3]), np.array([1.0, 0]), 0.0


def binomial(size=50, chance=0.1):
    x, (s,), _ = survival.on_lattice(stats.binom.pmf(np.arange(size + 1), size, chance)[None], 1.0, 0.0)
    return x, s, 1.0


def stop_loss(law, point):
    return law.expect(lambda x: x - point, lb=max(point, law.support()[0]), epsabs=0) if law.sf(point) else 0


@pytest.mark.parametrize(("curve", "law"), [(EXPONENTIAL, stats.expon()), (UNIFORM, stats.uniform(-1, 4))])
def test_measures_of_continuous_laws(curve, law):
    points = np.array([-2, 0, 0.4, 3, 30])
    assert [survival.exceedance(*curve, x) for x in points] == pytest.approx(law.sf(points), rel=1e-12, abs=0)
    expected = [stop_loss(law, x) for x in points]
    assert survival.stop_losses(*curve, points) == pytest.approx(expected, rel=1e-8, abs=0)
    for level in LEVELS:
        point = law.isf(1 - level)
        assert survival.quantile(*curve, level) == pytest.approx(point, rel=1e-9)
        shortfall = point + stop_loss(law, point) / (1 - level)
        assert survival.shortfall(*curve, level) == pytest.approx(shortfall, rel=1e-8)


@pytest.mark.parametrize(
    "law", [stats.geom(0.25, loc=-1), stats.binom(50, 0.1)], ids=["geometric", "binomial"]
)
def test_measures_on_a_lattice(law):
    curve = GEOMETRIC if law.dist.name == "geom" else binomial()
    step, counts, places = curve[2], np.arange(400), np.array([-1, 0, 2.5, 7 - 1e-9, 7, 45.9])
    tail = law.sf(np.floor(places + 1e-8))
    assert [survival.exceedance(*curve, x) for x in step * places] == pytest.approx(tail, rel=1e-11, abs=0)
    places = places.round(1)
    excess = np.maximum(counts - places[:, None], 0) @ law.pmf(counts)
    assert survival.stop_losses(*curve, step * places) == pytest.approx(step * excess, rel=1e-10, abs=0)
    for level in LEVELS:
        count = law.ppf(level)
        assert survival.quantile(*curve, level) == step * count
        shortfall = count + np.maximum(counts - count, 0) @ law.pmf(counts) / (1 - level)
        assert survival.shortfall(*curve, level) == pytest.approx(step * shortfall, rel=1e-10)


def test_a_level_that_is_met_exactly_belongs_to_the_lower_atom():
    x, s = np.array([0.0, 1, 1, 2, 2]), np.array([0.1, 0.1, 0.01, 0.01, 0])
    levels = 0.9, 0.9 + 1e-7, 0.99, 0.995
    assert [survival.quantile(x, s, 0.0, level) for level in levels] == [0, 1, 1, 2]
    assert [survival.exceedance(x, s, 0.0, point) for point in (1 - 1e-9, 1.0, 2.0)] == [0.1, 0.01, 0]
    assert survival.shortfall(x, s, 0.0, 0.9) == pytest.approx(1.1)


def test_a_certain_value():
    curve = np.array([0.3]), np.zeros(1), 0.0
    assert survival.quantile(*curve, 0.5) == survival.shortfall(*curve, 0.999) == 0.3
    assert survival.stop_losses(*curve, np.array([0.1, 0.3, 1])) == pytest.approx([0.2, 0, 0])


def test_all_tail_measures_at_once():
    found = survival.tail_measures(*EXPONENTIAL, np.array([0.99]), np.array([2.0]), np.array([[1.0, 4]]))
    layer = (np.exp(-1) - np.exp(-4)) / 3
    assert found == pytest.approx([1, np.log(100), np.log(100) + 1, np.exp(-2), layer], rel=1e-12)


def test_sums_of_masses_keep_the_tail_and_never_rise():
    counts = np.arange(201)
    found = survival.from_masses(stats.binom.pmf(counts, 200, 0.05))
    assert found == pytest.approx(stats.binom.sf(counts, 200, 0.05), rel=1e-11, abs=0)
    assert survival.from_masses(np.array([0, 0.5 + 1e-9, -1e-17, 0.5, -1e-17])).tolist() == [
        1,
        0.5,
        0.5,
        0,
        0,
    ]


def test_lattice_points_are_the_decimals_that_a_user_would_type():
    x, s, total = survival.on_lattice(np.array([np.full(80, 0.0125), np.eye(80)[1]]), 1 / 125, -5 / 125)
    assert (x[5], x[60], total) == (0, 0.44, pytest.approx(1))
    assert s[1, :3].tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("x", "s"),
    [
        ([], []),
        ([0, 1], [0]),
        ([1, 0], [0.5, 0]),
        ([0, 1, 2], [0.4, 0.5, 0]),
        ([0, 1], [0.5, 1e-300]),
        ([0, 1], [1.1, 0]),
        ([0, np.inf], [0.5, 0]),
        ([0, np.nan, 2], [0.5, 0.4, 0]),
        ([0, 1, 2], [0.5, np.nan, 0]),
    ],
)
def test_what_is_no_curve(x, s):
    assert survival.is_valid(*EXPONENTIAL[:2])
    assert not survival.is_valid(np.array(x, float), np.array(s, float))


def test_few_knots_keep_quantiles_and_probabilities():
    law, x = stats.lognorm(0.8), np.geomspace(0.01, 200, 20_000)
    s = np.append(law.sf(x[:-1]), 0)
    kept = survival.essential_knots(x, s, 0.0, 1e-3, 1e-3)
    tails = np.geomspace(1e-5, 0.5, 300)
    points, curve = law.isf(tails), (x[kept], s[kept], 0.0)
    assert len(kept) < len(x) / 100
    assert [survival.exceedance(*curve, point) for point in points] == pytest.approx(tails, rel=1.001e-3)
    assert [survival.quantile(*curve, 1 - tail) for tail in tails] == pytest.approx(points, rel=1.001e-3)


def test_a_coarse_lattice_loses_no_knot_that_matters():
    x, s, step = binomial()
    kept = survival.essential_knots(x, s, step, 1e-3, 1e-3)
    assert set(np.flatnonzero(s > 1e-6)) <= set(kept)


def test_a_curve_that_creeps_toward_a_level_has_a_plateau_there():
    x = np.linspace(0, 2, 2001)
    s = np.append(0.99 * stats.norm.sf(x, 0.1, 0.02)[:-1] + 0.01 * stats.norm.sf(x, 1.5, 0.02)[:-1], 0)
    index, start = survival.plateau(x, s, np.array([0.9, 0.99, 0.999]))
    assert (index, start) == (1, pytest.approx(stats.norm.isf(1e-7, 0.1, 0.02), abs=1e-3))
    assert survival.quantile(x, s, 0.0, 0.99) > 1.3
    assert survival.plateau(*EXPONENTIAL[:2], np.array(LEVELS))[0] == -1


def test_the_widest_gap_leaves_out_the_far_tail():
    assert survival.widest_gap(
        np.array([1, 0.1, 1e-9]), np.array([0.99, 0.102, 1e-7]), 1e-6
    ) == pytest.approx(0.02)


def test_bunching_finds_a_smeared_atom_and_nothing_else():
    x = np.linspace(0, 2, 20_001)
    s = np.append((0.9 * np.exp(-x) + 0.1 * stats.norm.sf(x, 1, 1e-4))[:-1], 0)
    assert survival.bunching(x, s, 1.0) == pytest.approx(np.log1p(0.1 / (0.9 / np.e)), rel=0.01)
    assert [survival.bunching(x, s, point) for point in (-1.0, 0.5, 3.0)] == pytest.approx(
        [0, 0, 0], abs=1e-6
    )
