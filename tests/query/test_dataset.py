"""A lazy Dataset whose store changes under it."""

import pickle

import pytest

import gridrisk
from gridrisk.store.writing.writer import Writer
from tests.store.sweeps import describe, fill, ragged
from tests.store.test_crashes import COARSE, FINE


def test_it_follows_a_resumed_run_but_refuses_a_grown_store(tmp_path):
    fill(path := tmp_path / "s", COARSE, ragged, skips=lambda size, **_: size == 10)
    results = gridrisk.open(path)
    early = results.dataset
    copied = pickle.loads(pickle.dumps(early))
    fill(path, COARSE, ragged)
    assert copied.expected_loss.notnull().all() and early.skewness.shape == COARSE.shape
    loaded = early.expected_loss.values
    fill(path, FINE, ragged)
    for stale in early, copied:
        with pytest.raises(gridrisk.StoreError, match=r"has grown.*results\.dataset again"):
            stale.value_at_risk.load()
    assert early.expected_loss.values.tolist() == loaded.tolist()
    assert results.dataset.expected_loss.notnull().sum() == FINE.size


def test_it_refuses_another_sweep_of_the_same_shape(tmp_path):
    first, second = (describe({"seed": seed}, correlation=[0, 1], size=[10, 50]) for seed in (0, 1))
    fill(path := tmp_path / "s", first, ragged)
    early = gridrisk.open(path).dataset
    Writer(path, second, overwrite=True).close()
    with pytest.raises(gridrisk.StoreError, match="was replaced"):
        early.expected_loss.load()
