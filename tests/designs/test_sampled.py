"""Parameters drawn from laws."""

import math
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest
from pydantic import Field
from scipy import stats

from gridrisk.config.job import load_job
from gridrisk.errors import InputError, StoreError
from gridrisk.parameters import Real
from gridrisk.sweep.design.expansion import expand
from tests.designs.sweeping import checked, swept
from tests.sweep.toys import Coin

pytestmark = pytest.mark.usefixtures("workshop")
LAWS = "model=coin model.chance=uniform(0.1,0.3) model.loss=lognormal(-1,0.2)"


def drawn(overrides):
    grid = expand(load_job(None, overrides.split() if isinstance(overrides, str) else overrides))
    return {each.name: np.array(each.values) for each in grid.axes[-1].coordinates}, grid.notes


@pytest.mark.parametrize(
    ("law", "cdf"),
    [
        ("uniform(1/4,2)", lambda x: (x - 0.25) / 1.75),
        ("loguniform(0.01,10)", lambda x: np.log(x / 0.01) / math.log(1000)),
        ("normal(-1,2)", lambda x: stats.norm.cdf((x + 1) / 2)),
        ("lognormal(-4,0.5)", lambda x: stats.norm.cdf((np.log(x) + 4) / 0.5)),
        ("beta(2,1)", lambda x: x**2),
        ("beta(1,3,10,20)", lambda x: 1 - (2 - x / 10) ** 3),
        ("triangular(0,1,4)", lambda x: np.where(x < 1, x**2 / 4, 1 - (4 - x) ** 2 / 12)),
    ],
)
def test_each_slice_of_a_laws_probability_gets_one_draw(law, cdf):
    values, notes = drawn(f"model=coin model.loss={law} samples=64")
    assert (np.sort(cdf(values["loss"]) * 64).astype(int) == np.arange(64)).all()
    assert not notes


def test_a_law_is_cut_off_at_the_range_with_a_note():
    values, (note,) = drawn("model=coin model.chance=normal(0.1,0.1) samples=64")
    kept = stats.truncnorm(-1, 9, 0.1, 0.1).cdf(values["chance"])
    assert (np.sort(kept * 64).astype(int) == np.arange(64)).all()
    assert "range, 0 to 1, which leaves out 15.9%" in note
    assert "write lognormal(-3.912,0.5)" in drawn("model.pd=lognormal(0.02,0.5)")[1][0]


def test_whole_numbers_barred_ends_and_words():
    values, _ = drawn("model.size=uniform(-3.5,4.5) model.stress.notches=normal(0,1) samples=64")
    assert np.bincount(values["size"]).tolist() == [0, 16, 16, 16, 16]
    assert values["notches"].dtype == int

    class Open(Coin):
        loss: Annotated[Real, Field(gt=0, lt=1)] = 0.5

    values, _ = drawn({"model": Open, "model.loss": "beta(0.01,0.01)", "model.label": "beta(2,5)"})
    assert list(values) == ["loss"]
    assert 0 < values["loss"].min() <= values["loss"].max() < 1


def test_the_points_fill_the_square_and_depend_on_the_seed_alone():
    first, _ = drawn("model=coin model.chance=uniform(0,1) model.loss=uniform(0,1) samples=64")
    assert (np.histogram2d(*first.values(), 8, [(0, 1)] * 2)[0] == 1).all()
    again, _ = drawn("model=coin model.loss=uniform(0,1) model.chance=uniform(0,1.0) samples=100 seed=0,1")
    assert all((again[name][:64] == first[name]).all() for name in first)
    other, _ = drawn("model=coin model.chance=uniform(0,1) model.loss=uniform(0,1) samples=64 seed=1")
    assert (other["loss"] != first["loss"]).all()


def test_raising_samples_solves_only_the_new_points(workshop):
    swept(f"{LAWS} samples=10")
    results, solved = swept(f"{LAWS} samples=16 model.pause=0,1e-9")
    assert solved == 22
    table = results.query("expected_loss")
    assert table["expected_loss"] == pytest.approx(table["chance"] * table["loss"])
    assert len(results.query("expected_loss", chance="0.1:0.2", pause=0)) == 8
    assert results.dataset.chance.dims == ("sample",)
    line = f"{LAWS} samples=16 model.pause=0,1e-9"
    with pytest.raises(StoreError, match=r"was uniform\(0.1,0.3\), and is now uniform\(0.1,0.4\)"):
        swept(line.replace("0.3)", "0.4)"))
    with pytest.raises(StoreError, match="sample lacks the stored 12, 13"):
        swept(f"{line} samples=12")
    for options in "--slope sample", "sample=1.5 --interpolate", "--frontier sample --above 0.1":
        assert "scattered points" in workshop.refusal(f"query s.zarr expected_loss {options}")


def test_a_config_group_may_be_called_samples():
    Path("own/samples").mkdir(parents=True)
    Path("own/samples/lucky.yaml").write_text("# @package _global_\nseed: 7\n")
    assert checked("model=coin +samples=lucky --config-dir=own").description.settings["seed"] == 7
    assert checked(f"{LAWS} +samples=8").description.size == 8


def test_a_failed_sample_names_its_values():
    results, _ = swept("model=coin model.chance=uniform(0,1) model.faulty=1 samples=2")
    for row in results.failures():
        assert f"model.chance={row['chance']} " in row["replay"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("model.chance=uniform(0.3,0.1)", r"model.chance: .*write uniform\(low, high\) where low < high"),
        ("model.chance=normal(0.3)", r"write normal\(mean, sd\)"),
        ("model.chance=loguniform(0,1)", "0 < low < high"),
        ("model.chance=triangular(0,1,0.5)", "in rising order"),
        ("model.chance=uniform(2,5)", "outside this parameter's range, 0 to 1. For 2%, write 0.02"),
        ("model.chance=0.1,uniform(0,1)", "must stand alone"),
        ("model.chanse=uniform(0,1)", "Did you mean 'chance'"),
        ("model.chance=unifrom(0,1)", "Did you mean 'uniform'"),
        ("samples=1", "samples: 1 is not allowed"),
        ("samples=8,16", "one whole number"),
        ("samples=1e6 seed=range(100)", "makes 100,000,000 cells"),
        ("samples=1e9", "from 2 to 1,000,000"),
        ("scenarios.a.model.loss=1 scenarios.b={}", "scenario a sets this key too"),
    ],
)
def test_refusals(line, message):
    with pytest.raises(InputError, match=message):
        checked(f"{LAWS} {line}")
