"""The format as storage/FORMAT.md specifies it, and stores that other hands have touched."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
import zarr

import gridrisk
from gridrisk.errors import StoreError
from gridrisk.risk.curve import MOST_KNOTS
from gridrisk.store.format.arrays import KNOTS
from gridrisk.store.format.description import Axis, Description, RiskLimit
from gridrisk.store.writing.writer import Writer
from tests.store.sweeps import LAYOUT, describe, files, fill, ragged

GRID = describe(limits=(RiskLimit("expected_loss", {}, 0.02),), correlation=[0, 1], size=[10, 100])
MEANS = [0.02, 0.011, 0.04, 0.031]
# Zarr says that consolidated metadata is not yet in its specification.
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("original") / "s"
    fill(path, GRID)
    return path


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "s")


def means_in(path):
    return gridrisk.open(path).query("expected_loss")["expected_loss"]


def test_the_longest_curve_fits_the_format():
    assert MOST_KNOTS <= KNOTS == 4096


def test_coordinates_carry_keys_names_and_units(tmp_path):
    axis = Axis("size", "model.size", (10, 100), description="The number of names.")
    fill(tmp_path / "s", Description((axis,), LAYOUT))
    dataset = xr.open_zarr(tmp_path / "s", chunks=None)
    assert dataset["size"].attrs == {"config_key": "model.size", "long_name": "The number of names."}
    assert (dataset.level.units, dataset.threshold.units) == ("probability", "fraction")


def test_keys_of_a_later_version_are_passed_over(store):
    root = json.loads((store / "zarr.json").read_text())
    record = root["attributes"]["gridrisk"]
    for place in record, record["axes"][0], record["limits"][0]:
        place["later"] = 1
    (store / "zarr.json").write_text(json.dumps(root))
    assert gridrisk.open(store).breaches()["value"] == pytest.approx([0.04, 0.031])


def without(measure, description):
    """A sweep as a release before this measure would have described it."""
    specs = {name: spec for name, spec in description.layout.specs.items() if not name.startswith(measure)}
    return replace(description, layout=replace(description.layout, specs=specs))


def test_a_measure_that_is_younger_than_the_store_is_read_off_its_distributions(tmp_path):
    fill(tmp_path / "s", without("economic_capital", GRID))
    table = gridrisk.open(tmp_path / "s").query("economic_capital", level=[0.99, 0.9])
    assert table["economic_capital"] == pytest.approx(np.outer(MEANS, np.log([100, 10]) - 1).ravel())


def test_a_run_with_a_new_output_keeps_the_cells_that_lack_it(tmp_path):
    fill(tmp_path / "s", without("total_exposure", GRID), skips=lambda correlation, **_: correlation == 1)
    assert fill(tmp_path / "s", GRID) == 2
    table = gridrisk.open(tmp_path / "s").query("expected_loss,total_exposure")
    assert table["expected_loss"] == pytest.approx(MEANS)
    np.testing.assert_array_equal(table["total_exposure"], [np.nan, np.nan, 2e6, 2e6])


def test_a_new_parameter_may_be_an_axis_that_holds_its_default(store):
    wider = describe(shift=[1, 0], correlation=[0, 1], size=[10, 100])
    with Writer(store, replace(wider, defaults={"model.shift": 0})):
        pass
    np.testing.assert_allclose(means_in(store), [np.nan] * 4 + MEANS)


def test_what_a_user_has_put_into_the_folder_survives_every_run(store):
    zarr.create_array(store, name="mine", data=np.arange(3.0), dimension_names=["own"])
    zarr.consolidate_metadata(store)
    fill(store / "nested", describe(size=[1, 2]))
    (store / "backup").mkdir()
    (store / "backup/2024.10").write_text("mine")
    theirs = {key: data for key, data in files(store).items() if key.startswith(("mine", "nested", "backup"))}
    assert means_in(store) == pytest.approx(MEANS)
    assert fill(store, GRID) == 0
    assert fill(store, describe(correlation=[0, 1], size=[10, 100, 1000])) == 2
    assert fill(store, describe(lever=[1]), overwrite=True) == 1
    assert theirs.items() <= files(store).items()


def test_a_copy_that_xarray_wrote_is_refused_and_not_misread(store, tmp_path):
    xr.open_zarr(store, chunks=None).isel(size=[1]).drop_encoding().to_zarr(tmp_path / "copy")
    with pytest.raises(StoreError, match="another program wrote"):
        gridrisk.open(tmp_path / "copy")


@pytest.mark.parametrize(
    "change",
    [
        {"chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [2, 1]}}},
        {"chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}}},
        {"codecs": [{"name": "bytes", "configuration": {"endian": "big"}}, {"name": "zstd"}]},
    ],
)
def test_an_array_that_is_laid_out_otherwise_is_refused(store, change):
    root = json.loads((store / "zarr.json").read_text())
    root["consolidated_metadata"]["metadata"]["expected_loss"] |= change
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(StoreError, match="another program wrote"):
        gridrisk.open(store)


@pytest.mark.parametrize(
    "key",
    [
        "size/c.0",
        "value_at_risk/c.0.0.0",
        "distribution/knot_count/c.0.0",
        "distribution/lattice_step/c.0.0",
        "distribution/knot_loss/c.0.0.0",
    ],
)
def test_a_lost_file_is_reported_and_not_read_as_a_gap(store, key):
    (store / key).unlink()
    with pytest.raises(StoreError, match=f"damaged at {key}"):
        gridrisk.open(store).query("value_at_risk", level=[0.9, 0.99])


def test_overwriting_a_damaged_store_keeps_none_of_its_marks(store):
    (store / "status/zarr.json").write_text("?")
    fill(store, GRID, ragged, skips=lambda **cell: True, overwrite=True)
    assert gridrisk.open(store).status().done == 0


def test_stored_values_are_read_without_the_heavy_libraries(store):
    code = "import sys, gridrisk; gridrisk.open(sys.argv[1]).query('value_at_risk'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code, store], capture_output=True, text=True, check=True)
    assert not {"numba", "scipy", "zarr", "xarray", "pandas", "dask"} & set(loaded.stdout.split())
