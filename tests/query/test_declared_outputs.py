"""A plug-in's outputs and dimensions work everywhere, with no code of their own."""

import csv
import json
import math
from pathlib import Path

import pytest
import xarray as xr

import gridrisk
from gridrisk.plots.views import view
from gridrisk.risk.outputs import full_layout
from gridrisk.risk.request import Request
from gridrisk.store.format.batch import Packer
from tests.query.declaring import DESKS, Desks
from tests.server.servers import client_of
from tests.sweep.workshop import ROOT, workshop  # noqa: F401

RATES = "rates, <long>"
CELL = {"mean": 0.02, "desk": RATES, "level": 0.99, "year": 5}
LIMIT = {"desk_var": {"desk": "fx", "level": 0.999, "year": 5, "at_most": 0.15}}


def desk_var(mean, desk, level, year, region="north", **_):
    return -mean * math.log(1 - level) * DESKS[desk] * year * (2 if region == "south" else 1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("desks")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(ROOT))
        for name, split in ("plain", False), ("split", [False, True]):
            job = {"model": Desks(), "limits": LIMIT, "store": {"path": str(folder / f"{name}.zarr")}}
            axes = {"model.mean": [0.01, 0.02], "model.split": split, "cluster.workers": 1}
            gridrisk.run(job, axes, progress=False)
    return folder


@pytest.fixture(params=["plain", "split"])
def store(request, folder):
    """Results, the selection of a part, and its exposure."""
    is_split = request.param == "split"
    part = {"split": "true", "region": "south"} if is_split else {}
    return gridrisk.open(folder / f"{request.param}.zarr"), part, 300 if is_split else 100


@pytest.mark.parametrize("split", [False, True])
def test_solve_prints_them(workshop, split):  # noqa: F811
    with Path("site/toys-1.dist-info/entry_points.txt").open("a") as file:
        file.write("[gridrisk.models]\ndesks = tests.query.declaring:Desks\n")
    solve = f"solve model=desks model.split={split} levels=0.99 --currency"
    rows = list(csv.DictReader(workshop(f"{solve} --format csv").out.splitlines()))
    losses = [row for row in rows if row["measure"] == "desk_var"]
    assert len(losses) == (8 if split else 4)
    for row in losses:
        region = row.get("region", "north")
        amount = (
            desk_var(0.01, row["desk"], 0.99, int(row["year"]), region) * {"north": 100, "south": 300}[region]
        )
        assert (float(row["value"]), float(row["error"])) == pytest.approx((amount, amount / 100))
    assert json.loads(workshop(f"{solve} --format json").out)["head"] == ["Ann", "Bo"]
    lines = [line.split() for line in workshop(solve).out.splitlines()]
    assert ["desk_var", "0.99", "fx", "1", *["north"] * split, "1.1513", "0.012"] in lines


def test_parts_out_of_order_are_refused():
    model, request = Desks(split=True), Request()
    layout, found = full_layout(request, model.extra_layout()), model.solve_with(None, request)
    found = found.amended(creditors=dict(reversed(found.creditors.items())))
    with pytest.raises(gridrisk.InputError, match=r"split into \('south', 'north'"):
        Packer(layout, 1).add(0, found, found.outputs(request), layout)


@pytest.mark.slow
def test_they_are_selected_searched_and_limited(store):
    results, part, exposure = store
    expected = desk_var(**CELL | part)
    assert results.value("desk_var", CELL | part) == pytest.approx(expected)
    assert results.query("head", mean=0.01, desk=RATES)["head"][0] == "Bo"
    table = results.query("desk_var", part, year="2:", currency=True, worst=1)
    assert table["mean"].tolist() == [0.02] * 6
    for row in table:
        amount = desk_var(**row) * exposure
        assert (row["desk_var"], row["desk_var_error"]) == pytest.approx((amount, amount / 100))
    breaches = results.breaches()
    assert breaches["value"].max() == pytest.approx(desk_var(0.02, "fx", 0.999, 5, **part))
    assert set(breaches["desk"]) == {"fx"}
    with pytest.raises(gridrisk.InputError, match=r"neighbours are 0.99 and 0.999"):
        results.query("desk_var", level=0.995)
    for dataset in xr.open_zarr(results.path), results.query("desk_var").to_xarray():
        assert float(dataset.desk_var.sel(CELL | part)) == pytest.approx(expected)
    found = results.distribution(part, mean=0.02)
    assert found.desk_var[1, 1, 1] == pytest.approx(expected)
    assert found.expected_loss == pytest.approx(0.04 if part else 0.02)


@pytest.mark.slow
def test_they_are_compared(folder):
    plain, split = (gridrisk.open(folder / f"{name}.zarr") for name in ("plain", "split"))
    assert plain.diff(plain, level=0.995).notes == ("Nothing moved.",)
    (row,) = plain.diff(split, "desk_var", CELL | {"split": False, "region": ["all", "north"]})
    assert (row["region"], row["desk"], row["before"]) == ("north", RATES, pytest.approx(desk_var(**CELL)))
    assert math.isnan(row["after"])


@pytest.mark.slow
def test_they_are_drawn_reported_and_served(store, folder, tmp_path):
    results, part, exposure = store
    found = view(results, "desk_var", part | {"level": 0.99, "year": 5}, x="mean", y="desk", currency=True)
    assert found.values[1, 1] == pytest.approx(desk_var(**CELL | part) * exposure)
    assert found.errors == pytest.approx(found.values / 100)
    assert gridrisk.plot(results, "desk_var").get_suptitle().startswith("Desk VaR")
    gridrisk.report(results, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Desk VaR at 99.9% must be at most 15% of exposure for desk = fx, year = 5" in page
    assert ("for each region" in page) == bool(part)
    with client_of(folder) as client:
        name = Path(results.path).name
        (row,) = client.get(f"/api/stores/{name}/query", params={"measure": "desk_var"} | CELL | part).json()
        assert row["desk_var"] == pytest.approx(desk_var(**CELL | part))
        controls = client.get(f"/explorer/{name}/view?measure=desk_var").json()["controls"]
        assert {"desk", "year"} < {each["name"] for each in controls}
        cell = client.get(f"/explorer/{name}/cell", params={"mean": 0.02} | part).json()
        assert cell["marks"][0]["value"] == pytest.approx(0.04 if part else 0.02)
