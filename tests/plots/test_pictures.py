import math
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

import gridrisk
from gridrisk.cli import main
from gridrisk.plots.canvas import rendered
from gridrisk.plots.drawing import plot
from gridrisk.query.results import Results
from tests.plots import stores
from tests.store import sweeps


def words(svg):
    return ["".join(text.itertext()) for text in ElementTree.fromstring(svg).findall(".//{*}text")]


def command(*arguments):
    with pytest.raises(SystemExit) as end:
        main(["plot", *map(str, arguments)])
    return end.value.code


def test_a_surface_shows_values_gaps_and_the_frontier(stress):
    figure = plot(stress)
    axes = figure.axes[0]
    mesh = axes.collections[0].get_array()
    assert mesh[3, 5] == pytest.approx(stores.shortfall(0.999, correlation=0.5, size=math.inf))
    assert np.argwhere(mesh.mask).tolist() == [[1, 2], [2, 4]]
    # For infinitely many names the limit is crossed between 0.3 and 0.4, the fourth and fifth columns.
    edges = [segment.tolist() for segment in axes.collections[1].get_segments()]
    assert ([[4, 3], [4, 4]] in edges, [[3, 3], [3, 4]] in edges, [[5, 3], [5, 4]] in edges) == (
        True,
        False,
        False,
    )
    expected = {
        "Expected shortfall at 99.9%",
        "∞",
        "15.8%",
        "20%",
        "above the limit of 13%",
        "failed",
        "pending",
    }
    assert expected <= set(words(rendered(figure, "svg")))


def test_curves_have_bands_and_break_at_gaps(stress):
    axes = plot(stress, "value_at_risk", kind="curves", level=0.99, size=[10, 100]).axes[0]
    expected = np.array([stores.value_at_risk(0.99, correlation=c, size=10) for c in stores.CORRELATIONS])
    assert axes.lines[0].get_ydata() == pytest.approx(expected)
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((0.96 * expected[0], 1.04 * expected[-1]))
    assert np.flatnonzero(np.isnan(axes.lines[2].get_ydata())).tolist() == [2]


def test_of_many_distributions_the_worst_is_drawn(stress):
    figure = plot(stress, "distribution")
    axes, worst = figure.axes[0], {"correlation": 0.5, "size": 10, "scenario": "crisis"}
    assert axes.get_yscale() == "log"
    assert axes.get_title("left").startswith("correlation = 0.5, size = 10, scenario = crisis")
    marks = [line.get_xdata()[0] for line in axes.lines[2:]]
    assert marks == pytest.approx([stores.value_at_risk(0.999, **worst), stores.shortfall(0.999, **worst)])


def test_a_few_distributions_are_compared_and_a_missing_one_is_named(stress):
    texts = words(rendered(plot(stress, "distribution", correlation=0.2, scenario="calm"), "svg"))
    assert {"size = 10", "size = ∞", "VaR 99.9%"} <= set(texts)
    assert any(text.startswith("Not drawn: size = 100. This cell failed") for text in texts)


def test_rounding_does_not_look_like_a_trend(tmp_path):
    results = stores.plain(tmp_path / "a", correlation=[0, 1e-9], other=[1, 2])
    assert plot(results, "expected_loss", kind="curves").axes[0].get_ylim() == pytest.approx((0.0095, 0.0105))
    assert plot(results, "expected_loss", kind="surface").axes[1].get_ylim() == pytest.approx(
        (0.0095, 0.0105)
    )


def test_a_notebook_shows_a_figure(stress):
    assert plot(stress)._repr_png_().startswith(b"\x89PNG")


def test_names_stay_text(stress):
    svg = rendered(plot(stress, kind="curves", y="scenario"), "svg")
    assert f"scenario = {stores.MARKUP}" in words(svg)


@pytest.mark.slow
def test_a_real_loss_copula_stands_beside_the_gaussian(tmp_path):
    overrides = [
        "model=ensemble",
        "model/creditors=subordinated",
        "model.size=20",
        "model.correlation=0.1,0.3",
    ]
    with pytest.raises(SystemExit) as end:
        main(["run", *overrides, f"store.path={tmp_path}/a.zarr", "cluster.workers=1"])
    assert end.value.code == 0
    results = gridrisk.open(tmp_path / "a.zarr")
    figure = plot(results, "copula", correlation=0.3)
    assert plot(results, "copula").get_suptitle() == figure.get_suptitle()
    assert plot(results, "joint_distribution").axes[0].get_xlabel() == "First point"
    for axes, name in zip(figure.axes, ("copula_density", "gaussian_copula_density"), strict=False):
        stored = results.dataset[name].sel(correlation=0.3).transpose("second_quantile", "first_quantile")
        mesh = axes.collections[0]
        np.testing.assert_allclose(mesh.get_array(), stored.values.clip(mesh.norm.vmin, mesh.norm.vmax))
    assert figure.axes[0].get_xlabel().endswith("senior")
    assert "creditor = junior" in words(rendered(plot(results, "distribution", correlation=0.3), "svg"))


@pytest.mark.slow
def test_the_order_of_a_books_rows_does_not_swap_its_creditors(tmp_path):
    debts = ["a,{},70,100", "b,{},60,100", "c,{},75,100", "d,{},85,100"]
    books = {"one": ("BBBC", 1), "reversed": ("BBBC", -1), "two": ("BBBA", 1)}
    for name, (creditors, step) in books.items():
        rows = [debt.format(creditor) for debt, creditor in zip(debts, creditors, strict=True)][::step]
        (tmp_path / f"{name}.csv").write_text("\n".join(["name,creditor,face_value,asset_value", *rows]))
    settings = {"model.portfolio": [str(tmp_path / f"{name}.csv") for name in books], "cluster.workers": 1}
    results = gridrisk.run({"model": "ensemble"}, settings | {"store.path": str(tmp_path / "a.zarr")})
    joint = results.dataset["joint_distribution"].values
    assert np.abs(joint[0] - joint[0].T).max() > 0.01
    np.testing.assert_allclose(joint[0], joint[1], atol=1e-6)
    figure = plot(results, "copula", portfolio=results.dimensions["portfolio"][2])
    assert (figure.axes[0].get_xlabel()[-1], figure.axes[0].get_ylabel()[-1]) == ("A", "B")


@pytest.mark.slow
@pytest.mark.parametrize("kind", [None, "surface", "curves"])
@pytest.mark.parametrize(
    "axes", [{}, {"scenario": ["a", "b"]}, {"size": [math.inf, 5], "flag": [True, False]}]
)
@pytest.mark.parametrize("state", ["done", "pending", "failed"])
def test_odd_stores_can_be_drawn(tmp_path, kind, axes, state):
    gaps = {"fails": lambda **_: state == "failed", "skips": lambda **_: state == "pending"}
    sweeps.fill(tmp_path / "a", sweeps.describe(**axes), **gaps)
    for measure in "value_at_risk", "skewness", "value_at_risk_error":
        texts = words(rendered(plot(Results(tmp_path / "a"), measure, kind=kind, log=True), "svg"))
        assert state == "done" or state in texts
        assert not any("nan" in text for text in texts)


def test_the_command_writes_png_and_svg(stress, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command(stress.path) == 0
    assert imread("stress.png").shape[:2] == (702, 1040)
    options = "--x size --y correlation --kind curves --currency --above 3e5 --log -o a.SVG"
    assert command(stress.path, "value_at_risk", "level=0.995", *options.split()) == 0
    expected = {"Value at risk at 99.5%", "Value at risk (currency), log scale", "above the limit of 300,000"}
    assert expected | {"Size (names), log scale"} <= set(words((tmp_path / "a.SVG").read_bytes()))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("-o a.gif", "End it with .png"),
        ("-o missing/a.png", "cannot be written"),
        ("value_at_rsk", "Did you mean 'value_at_risk'"),
        ("value_at_risk expected_loss", "one measure"),
        ("method_used", "is text"),
        ("--x corelation", "Did you mean 'correlation'"),
        ("--x size --y size", "both ways"),
        ("--above nan", "finite number"),
        ("correlation=0.25", "neighbours are 0.2 and 0.3"),
        ("copula", "needs two creditors"),
        ("distribution --above 0.1", "takes no above"),
        ("distribution --kind surface", "is a kind of picture"),
        ("distribution level=0.9,0.99", "one level"),
        ("distribution correlation=0.4 size=1000 scenario=calm", "pending"),
    ],
)
def test_bad_input_is_explained(stress, tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    assert command(stress.path, *arguments.split()) == 2
    message = capsys.readouterr().err
    assert cause in message
    assert "--interpolate" not in message
    assert not list(tmp_path.iterdir())
