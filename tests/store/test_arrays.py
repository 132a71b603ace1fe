"""The fast path reads and writes what zarr-python does, and zarr-python writes what the format specifies."""

import json
from pathlib import Path

import numpy as np
import pytest
import zarr

import gridrisk
from gridrisk.store.backends.connecting import connect
from gridrisk.store.format.arrays import SLAB_KNOTS
from gridrisk.store.format.batch import Packer
from gridrisk.store.format.schema import Schema, read_chunk
from gridrisk.store.snapshot import Snapshot
from gridrisk.store.writing.writer import Writer
from tests.store.sweeps import describe, files, fill, ragged

SAMPLES = Path(__file__).parents[2] / "storage/samples"
NAMES = ["format-1", "format-1-creditors", "format-1-words"]


def assert_read_as_by_zarr(path):
    snapshot, group = Snapshot(connect(path)), zarr.open_group(path, mode="r")
    for name, array in snapshot.schema.nodes.items():
        # The first slabs of knots stand for all.
        slabs = range(3 if "knot" in array.dims else 1)
        theirs = group[name][..., : 3 * SLAB_KNOTS] if "knot" in array.dims else group[name][...]
        theirs = np.reshape(theirs, (-1, *np.shape(theirs)[array.rank :]))
        for chunk in range(array.chunk_count):
            cells = array.cells_of(chunk)
            ours = np.concatenate([read_chunk(snapshot.backend, array, chunk, at) for at in slabs], axis=-1)
            np.testing.assert_array_equal(ours[: len(cells)], theirs[cells].astype(ours.dtype), err_msg=name)


@pytest.mark.parametrize("name", NAMES)
def test_a_sample_is_read_as_zarr_reads_it(name):
    assert_read_as_by_zarr(SAMPLES / f"{name}.zarr")


def test_chunks_that_are_cut_off_or_absent_are_read_as_zarr_reads_them_in_either_key_encoding(
    tmp_path, small_chunks
):
    for sizes in [10], [10, 20, 50]:
        description = describe(size=sizes, scenario=["calm", "é"], correlation=[0, 0.5, 1])
        fill(tmp_path, description, ragged, lambda size, **_: size == 20, lambda size, **_: size == 50)
        assert_read_as_by_zarr(tmp_path)


def test_knots_are_written_as_zarr_writes_them_in_either_key_encoding(tmp_path, small_chunks, monkeypatch):
    for sizes in [10], [10, 20, 50]:
        description = describe(size=sizes, correlation=[0, 1])
        fill(tmp_path / "fast", description, ragged, lambda size, **_: size == 20)
        with monkeypatch.context() as patch:
            patch.setattr("gridrisk.store.writing.committing._FAST_PATH", ())
            fill(tmp_path / "zarr", description, ragged, lambda size, **_: size == 20)
        assert files(tmp_path / "fast") == files(tmp_path / "zarr")


@pytest.mark.parametrize("name", NAMES)
def test_zarr_makes_the_metadata_that_a_sample_has(name):
    def meaning(array):
        metadata = {"storage_transformers": []} | json.loads(json.dumps(array.metadata))
        # A single byte has no order, and zarr leaves it out.
        if array.dtype in ("int8", "bool"):
            metadata["codecs"][0].pop("configuration", None)
        return metadata

    frozen = Snapshot(connect(SAMPLES / f"{name}.zarr")).schema
    made = Schema.of(frozen.description, frozen.key_encoding)
    assert made.nodes.keys() == frozen.nodes.keys()
    for path, array in made.nodes.items():
        assert meaning(array) == meaning(frozen.nodes[path])


def test_a_users_settings_of_zarr_do_not_change_the_store(tmp_path):
    description = describe(correlation=[0, 1], size=[10, 100])
    fill(tmp_path / "plain", description, ragged)
    with zarr.config.set({"default_zarr_format": 2, "array.order": "F", "array.write_empty_chunks": True}):
        fill(tmp_path / "s", description, ragged)
    assert files(tmp_path / "s") == files(tmp_path / "plain")


def test_a_text_that_is_not_unicode_is_stored_escaped(tmp_path):
    description = describe(size=[10, 100])
    packer = Packer(description.layout, 2)
    packer.fail(0, "There is no M\udce4rz.csv", "")
    packer.fail(1, "There is no März.csv", "")
    with Writer(tmp_path, description) as writer:
        writer.add(packer.pack())
    assert list(gridrisk.open(tmp_path).failures()["failure"]) == [
        r"There is no M\udce4rz.csv",
        "There is no März.csv",
    ]
