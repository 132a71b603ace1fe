import json
import math
import pickle
import subprocess
import sys
import time
import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
import zarr

import gridrisk
from gridrisk.errors import InputError, StoreError
from gridrisk.risk.outputs import Layout, OutputSpec, full_layout
from gridrisk.store.format import arrays
from gridrisk.store.format.batch import Packer
from gridrisk.store.format.description import Axis, Description, RiskLimit, union_layout
from gridrisk.store.writing.writer import Writer, already_done
from tests.store.sweeps import (
    LAYOUT,
    REQUEST,
    cell_of,
    describe,
    exponential,
    files,
    fill,
    pack,
    ragged,
)

GRID = describe(correlation=[0, 0.1, 0.3, 0.7, 1], size=[10, 100, math.inf], scenario=["calm", "crisis"])


@pytest.mark.parametrize("consolidated", [None, False])
def test_xarray_reads_names_coordinates_and_units_without_a_warning(tmp_path, small_chunks, consolidated):
    fill(tmp_path / "s", GRID)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        dataset = xr.open_zarr(tmp_path / "s", consolidated=consolidated).load()
    assert set(dataset.data_vars) == {*LAYOUT.specs, "status", "failure", "replay"}
    assert dataset.value_at_risk.dims == ("correlation", "size", "scenario", "level")
    assert dataset.value_at_risk.attrs == {"long_name": "Value at risk", "units": "fraction"}
    cell = dataset.sel(correlation=0.3, size=math.inf, scenario="crisis")
    assert cell.value_at_risk.sel(level=0.99).item() == pytest.approx(0.048 * math.log(100))
    assert cell.tranche_loss.sel(tranche="0-0.03").item() == pytest.approx(1.6 * (1 - math.exp(-0.625)))
    assert (cell.method_used.item(), cell.status.item()) == ("exact", 1)
    xr.testing.assert_identical(gridrisk.open(tmp_path / "s").dataset, dataset)


def test_xarray_reads_the_distribution(tmp_path, small_chunks):
    fill(tmp_path / "s", GRID, ragged)
    curves = xr.open_zarr(tmp_path / "s", group="distribution", chunks=None)
    for correlation in 0, 0.7, 1:
        cell = curves.sel(correlation=correlation, size=10, scenario="calm")
        solved = ragged(correlation, size=10).curve
        assert cell.knot_count.item() == len(solved.loss)
        np.testing.assert_array_equal(cell.knot_loss.dropna("knot"), solved.loss)
        np.testing.assert_array_equal(cell.knot_exceedance.dropna("knot"), solved.exceedance)


@pytest.mark.parametrize(
    "values",
    [(0, 1), (False, True), (False,), (0.0,), ("", "é"), ("basel", 0.2, 3, math.inf), (-math.inf, 1e-300)],
)
def test_axis_values_come_back_as_they_went_in(tmp_path, values):
    description = describe(lever=values)
    fill(tmp_path / "s", description)
    assert repr(gridrisk.open(tmp_path / "s").axes["lever"]) == repr(values)
    assert zarr.open_group(tmp_path / "s", mode="r")["lever"][:].size == len(values)
    assert fill(tmp_path / "s", description) == 0


@pytest.mark.parametrize("shape", [(), (1,), (7,), (3, 5), (2, 1, 9), (4, 3, 2), (11, 2)])
def test_each_cell_lands_where_zarr_looks_for_it(tmp_path, small_chunks, shape):
    description = describe(**{f"axis{at}": range(length) for at, length in enumerate(shape)})
    numbers = np.arange(1, description.size + 1).reshape(shape)
    fill(tmp_path / "s", description, lambda **cell: exponential(float(numbers[tuple(cell.values())])))
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "s/expected_loss", mode="r")[...], numbers)


def test_order_batching_failures_and_restarts_leave_the_same_bytes(tmp_path, small_chunks):
    fill(tmp_path / "plain", GRID, ragged)
    random = np.random.default_rng(0)
    with Writer(tmp_path / "s", GRID) as writer:
        writer.add(pack(GRID, [3, 29, 11], ragged, fails=lambda **cell: True))
    for part in np.array_split(random.permutation(GRID.size), 3):
        with Writer(tmp_path / "s", GRID) as writer:
            for cells in np.array_split(part, 3):
                writer.add(pickle.loads(pickle.dumps(pack(GRID, cells, ragged))))
    assert files(tmp_path / "s") == files(tmp_path / "plain")


def test_a_second_run_takes_up_only_pending_and_failed_cells(tmp_path):
    fill(tmp_path / "s", GRID, fails=lambda size, **_: size == 10, skips=lambda size, **_: size == 100)
    assert already_done(tmp_path / "s", GRID) == 10
    with Writer(tmp_path / "s", GRID) as writer:
        assert (writer.kept, gridrisk.open(tmp_path / "s").status().failed) == (10, 10)
        todo = list(writer.todo(7))
    assert [len(cells) for cells in todo] == [7, 7, 6]
    assert {cell_of(GRID, number)["size"] for number in np.concatenate(todo)} == {10, 100}


def test_a_cell_that_is_done_is_never_undone(tmp_path):
    with Writer(tmp_path / "s", GRID) as writer:
        writer.add(pack(GRID, [0]))
        writer.add(pack(GRID, [0, 1], fails=lambda **cell: True))
    status = gridrisk.open(tmp_path / "s").status()
    assert (status.done, status.failed) == (1, 1)


def test_cells_are_stored_without_further_calls_and_seen_during_the_run(tmp_path):
    with Writer(tmp_path / "s", GRID) as writer:
        results = gridrisk.open(tmp_path / "s")
        assert (results.status().done, results.status().updated) == (0, None)
        writer.add(pack(GRID, [0, 1]))
        deadline = time.monotonic() + 60
        while "done" not in results.query("expected_loss")["status"] and time.monotonic() < deadline:
            time.sleep(0.05)
        assert results.query("expected_loss")["expected_loss"][:2] == pytest.approx([0.02, 0.06])
        assert "process" in results.status().writer
    assert results.status().writer is None


def test_added_values_keep_the_old_cells_and_equal_a_fresh_run(tmp_path, small_chunks):
    fill(tmp_path / "fresh", GRID, ragged)
    fixed = {"seed": 0, "model.scenario": "calm"}
    assert fill(tmp_path / "s", describe(fixed, size=[math.inf, 10], correlation=[1, 0.1]), ragged) == 4
    reader = gridrisk.open(tmp_path / "s")
    assert fill(tmp_path / "s", describe(fixed, correlation=[0.1, 0.3, 1], size=[10, math.inf]), ragged) == 2
    # The reader still goes by the first grid, whose chunks are gone.
    assert reader.value("expected_loss", correlation=1, size=10) == ragged(1, size=10).expected_loss
    assert fill(tmp_path / "s", GRID, ragged) == 24
    assert files(tmp_path / "s") == files(tmp_path / "fresh")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed was 0, and is now 1"),
        ({"numerical_version": 2}, "numerical_version was 1, and is now 2"),
        ({"model.dof": 3.5}, "model.dof was inf, and is now 3.5"),
        ({"model.book": "sha256:b"}, "model.book was sha256:a, and is now sha256:b"),
        ({"model.new": None}, "model.new was not set, and is now null"),
    ],
)
def test_a_changed_setting_is_refused_by_name(tmp_path, change, message):
    before = {"seed": 0, "numerical_version": 1, "model.dof": math.inf, "model.book": "sha256:a"}
    fill(tmp_path / "s", describe(before, correlation=[0, 1]))
    stored = files(tmp_path / "s")
    for attempt in Writer, already_done:
        with pytest.raises(StoreError, match=message):
            attempt(tmp_path / "s", describe(before | change, correlation=[0, 0.5, 1]))
    assert files(tmp_path / "s") == stored
    assert fill(tmp_path / "s", describe(before | change, correlation=[0, 1]), overwrite=True) == 2


@pytest.mark.parametrize(
    ("after", "message"),
    [
        (describe({"model.size": 10}, correlation=[0, 0.5]), "model.correlation lacks the stored 1"),
        (describe({"model.size": 10, "model.correlation": 0}), r"was an axis \(0, 1\), and is now 0"),
        (describe({}, correlation=[0, 1], size=[20, 30]), "model.size was 10, which is not among"),
        (describe({"model.size": 10}, correlation=[0, 1], scenario=["calm"]), "scenario was not an axis"),
        (
            describe(
                {"model.size": 10},
                layout=full_layout(
                    replace(REQUEST, levels=(0.9, 0.99, 0.999)),
                    Layout({"total_exposure": LAYOUT.specs["total_exposure"]}),
                ),
                correlation=[0, 1],
            ),
            "level was 0.99, 0.999, and is now 0.9, 0.99, 0.999",
        ),
    ],
)
def test_a_grid_that_would_lose_or_misplace_cells_is_refused(tmp_path, after, message):
    fill(tmp_path / "s", describe({"model.size": 10}, correlation=[0, 1]))
    with pytest.raises(StoreError, match=message):
        Writer(tmp_path / "s", after)


def test_a_scenario_that_keeps_its_name_and_changes_its_meaning_is_refused(tmp_path):
    def sweep(**scenarios):
        meanings = {name: {"model.pd": pd} for name, pd in scenarios.items()}
        return Description((Axis("scenario", "scenario", tuple(scenarios), meanings),), LAYOUT)

    fill(tmp_path / "s", Description((), LAYOUT, {"scenario": "calm", "model.pd": 0.01}))
    with pytest.raises(StoreError, match=r"model.pd was 0.01, and is now 0.02"):
        Writer(tmp_path / "s", sweep(calm=0.02, crisis=0.05))
    assert fill(tmp_path / "s", sweep(calm=0.01, crisis=0.05)) == 1
    with pytest.raises(StoreError, match=r"for scenario=crisis, model.pd was 0.05, and is now 0.06"):
        Writer(tmp_path / "s", sweep(calm=0.01, crisis=0.06))


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("kind", ["file", "folder", "zarr"])
def test_what_is_not_a_store_is_never_touched(tmp_path, kind, overwrite):
    if kind == "file":
        (tmp_path / "s").write_text("mine")
    elif kind == "folder":
        (tmp_path / "s").mkdir()
        (tmp_path / "s/notes.txt").write_text("mine")
    else:
        zarr.create_group(tmp_path / "s")
    before = files(tmp_path)
    with pytest.raises(StoreError, match="not a gridrisk store"):
        Writer(tmp_path / "s", GRID, overwrite=overwrite)
    with pytest.raises(StoreError, match="not written by gridrisk"):
        gridrisk.open(tmp_path / "s")
    assert files(tmp_path) == before


def test_overwriting_leaves_nothing_of_the_old_sweep_and_spares_other_files(tmp_path):
    small = describe(lever=[1, 2])
    fill(tmp_path / "fresh", small)
    fill(tmp_path / "s", GRID, ragged)
    (tmp_path / "s/report.html").write_text("mine")
    fill(tmp_path / "s", small, overwrite=True)
    assert files(tmp_path / "s") == files(tmp_path / "fresh") | {"report.html": b"mine"}
    assert not (tmp_path / "s/correlation").exists()


def test_a_second_writer_is_refused_until_the_first_ends(tmp_path):
    with Writer(tmp_path / "s", GRID), pytest.raises(StoreError, match=r"Another run \(process \d+"):
        Writer(tmp_path / "s", GRID, overwrite=True)
    assert fill(tmp_path / "s", GRID) == GRID.size


def test_a_newer_format_is_refused(tmp_path):
    fill(tmp_path / "s", GRID)
    root = json.loads((tmp_path / "s/zarr.json").read_text())
    root["attributes"]["gridrisk"] = {"format": 2}
    (tmp_path / "s/zarr.json").write_text(json.dumps(root))
    for attempt in gridrisk.open, lambda path: Writer(path, GRID):
        with pytest.raises(StoreError, match=r"format 2.*Upgrade"):
            attempt(tmp_path / "s")


@pytest.mark.parametrize(
    "harm", [lambda data: data[:-9], lambda data: data[:40] + b"?" + data[41:], lambda data: b""]
)
@pytest.mark.parametrize("key", ["expected_loss/c.0.0.0", "zarr.json"])
def test_damage_is_reported_and_not_read_as_numbers(tmp_path, key, harm):
    fill(tmp_path / "s", GRID)
    (tmp_path / "s" / key).write_bytes(harm((tmp_path / "s" / key).read_bytes()))
    with pytest.raises(StoreError, match=f"damaged at {key}"):
        gridrisk.open(tmp_path / "s").query("expected_loss")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: describe(size=[10, 10.0]), "10 is given twice"),
        (lambda: describe(size=[]), "empty"),
        (lambda: describe(status=[1, 2]), "'status'"),
        (lambda: describe(**{"../up": [1, 2]}), "cannot name"),
        (lambda: describe(limits=(RiskLimit("value_at_risk"),)), "at_most or at_least"),
    ],
)
def test_a_wrong_description_is_refused_before_anything_is_written(tmp_path, make, message):
    with pytest.raises(InputError, match=message):
        Writer(tmp_path / "s", make())
    assert not (tmp_path / "s").exists()


def test_cells_of_different_layouts_share_a_store(tmp_path):
    joint = np.arange(6.0).reshape(2, 3)
    pair = Layout(
        {"joint": OutputSpec("Joint", "probability", ("first", "second"))},
        {"creditor": ("senior", "junior"), "first": (0.0, 0.1), "second": (0.0, 0.1, 0.2)},
        split="creditor",
    )
    creditors = {"senior": exponential(0.01), "junior": exponential(0.05, knots=9)}
    solved = {
        "single": (LAYOUT, exponential(0.02)),
        "pair": (full_layout(REQUEST, pair), exponential(0.03, creditors=creditors, extras={"joint": joint})),
    }
    # The store first holds one creditor alone, and gains the dimension as it grows.
    for names in ["single"], ["pair", "single"]:
        description = describe(layout=union_layout(solved[name][0] for name in names), model=names)
        with Writer(tmp_path / "s", description) as writer:
            ((cell,),) = writer.todo()
            layout, found = solved[names[cell]]
            packer = Packer(description.layout, 1)
            packer.add(cell, found, found.outputs(REQUEST), layout)
            writer.add(packer.pack())
    results = gridrisk.open(tmp_path / "s")
    dataset = results.dataset
    assert list(dataset.creditor.values) == ["all", "senior", "junior"]
    means = np.array([[np.nan, 0.01, 0.05], [0.02, np.nan, np.nan]])
    np.testing.assert_array_equal(dataset.expected_loss, means)
    np.testing.assert_array_equal(dataset.joint, [joint, joint * np.nan])
    np.testing.assert_array_equal(dataset.total_exposure, [np.nan, 2e6])
    np.testing.assert_allclose(
        results.query("value_at_risk", level=0.995)["value_at_risk"], means.ravel() * math.log(200)
    )
    assert results.value("joint", model="pair", first=0.1, second="0.2") == 5
    assert results.distribution(model="pair", creditor="junior").value_at_risk(0.9) == pytest.approx(
        0.05 * math.log(10)
    )
    with pytest.raises(InputError, match=r"no such creditor. It has: all"):
        results.distribution(model="single", creditor="junior")
    with pytest.raises(InputError, match="lacks the exposure"):
        results.query("expected_loss", currency=True)


def test_an_output_of_the_wrong_shape_fails_only_its_cell():
    packer, found = Packer(LAYOUT, 1), exponential(0.02)
    with pytest.raises(InputError, match="total_exposure"):
        packer.add(0, found, found.outputs(REQUEST) | {"total_exposure": [1, 2]}, LAYOUT)
    packer.fail(0, "why", "how")
    batch = packer.pack()
    assert batch.failures() == [(0, "why", "how")]
    assert np.isnan(batch.values["expected_loss"]).all()


def test_packing_and_writing_import_neither_zarr_nor_pandas():
    code = "import sys, gridrisk.store.writing.writer, gridrisk.query.results; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"zarr", "xarray", "pandas", "dask"} & set(loaded.split())


def test_chunks_stay_near_a_megabyte_whatever_the_grid():
    for grid in (10**6,), (1000, 1000), (10,) * 6, (3, 333_333), (333_333, 3):
        for numbers in 1, 128, 2500:
            cells = math.prod(arrays.grid_chunks(grid, numbers))
            assert 2**15 <= cells * numbers * 8 <= 2**20
