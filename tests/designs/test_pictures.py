"""The designs in plots, the report, the HTTP API and the explorer."""

import numpy as np
import pytest

from gridrisk.plots.views import view
from tests.designs.sweeping import swept
from tests.server.servers import client_of, running
from tests.server.test_explorer import CHROMIUM, browser, choose, click, page, settle, visit  # noqa: F401

LAWS = "model=coin model.chance=uniform(0.1,0.5) model.loss=uniform(0.5,1) samples=32"
PAIRS = "model=coin model.chance=0.1,0.2,0.4 model.loss=0.5,0.5,0.25 zip=[model.chance,model.loss]"
SOLVED = (
    "model=coin model.chance=solve(0.1,0.5) target={measure:expected_loss,equals:0.1} model.loss=0.1,0.25,0.5"
)


def test_samples_are_points_against_a_parameter(workshop):
    results, _ = swept(f"{LAWS} model.levers.a.factor=1,2,3,4")
    drawn = results.coordinates["sample"]
    found = view(results, "expected_loss", x="loss")
    assert (found.kind, found.x.title, found.x.joined, found.y.name) == ("curves", "Loss", 0, "factor")
    losses, chances = (np.take(drawn[name], found.x.values) for name in ("loss", "chance"))
    assert found.x.places == pytest.approx((losses - losses.min()) / np.ptp(losses))
    assert found.values[1] == pytest.approx(2 * losses * chances)
    assert view(results).x.by == "chance"
    assert f"chance = {drawn['chance'][3]:.6g}" in view(results, where={"sample": 3}).subtitle


@pytest.mark.slow
@pytest.mark.parametrize("line", [LAWS, PAIRS, SOLVED], ids=["laws", "zip", "solve"])
def test_each_design_is_drawn_and_reported(workshop, line):
    swept(line)
    for command in "plot s.zarr", "plot s.zarr expected_loss --kind surface", "report s.zarr":
        status, _, err = workshop(command)
        assert status == 0, err


def test_over_http(workshop):
    swept(PAIRS)
    with client_of("s.zarr") as client:
        route = "/api/stores/s.zarr"
        assert client.get(route).json()["coordinates"] == {"chance": {"loss": [0.5, 0.5, 0.25]}}
        (row,) = client.get(f"{route}/query?measure=expected_loss&loss=0.5&mix=chance&weights=3,1").json()
        assert row["expected_loss"] == pytest.approx(0.0625)
        (row,) = client.get(f"{route}/sensitivity?measure=expected_loss").json()
        assert (row["parameter"], row["total"]) == ("chance", pytest.approx(1))


@pytest.mark.slow
@pytest.mark.skipif(CHROMIUM is None, reason="No browser on the PATH: apt-get install chromium")
def test_in_the_explorer(workshop, page):  # noqa: F811
    (workshop.folder / "served").mkdir()
    results, _ = swept(f"{LAWS} model.levers.a.factor=1,2", "served/laws.zarr")
    swept(f"{PAIRS} model.levers.a.factor=1,2 seed=1,2", "served/pairs.zarr")
    swept(SOLVED, "served/solved.zarr")
    with running("served") as url:
        visit(page, url, store="laws.zarr", measure="expected_loss")
        choose(page, "#x", "loss")
        assert "x=loss" in page.url
        assert page.locator("#chart [data-row]").count() == 64
        click(page, 0, 31)
        assert f"loss = {max(results.coordinates['sample']['loss']):.6g}" in page.inner_text("#cell-place")
        page.click("#sensitivity summary")
        page.wait_for_selector("#sensitivity meter")
        settle(page)
        assert page.locator("#sensitivity td:first-child").all_inner_texts() == ["chance", "factor", "loss"]

        visit(page, url, store="pairs.zarr", x="factor", y="seed")
        assert page.locator("select[name=chance] option").all_inner_texts()[2] == "0.4 (loss = 0.25)"
        choose(page, "#y", "loss")
        assert page.is_hidden("#error")
        assert page.locator("select[name=chance]").count() == 0

        visit(page, url, store="solved.zarr")
        assert page.input_value("#measure") == "chance_solved"
        click(page, 0, 0)
        assert "stays below its target" in page.inner_text("#cell-note")
