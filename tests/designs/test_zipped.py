"""Keys that move together. A coin's expected loss is its chance times its loss."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gridrisk.errors import InputError, StoreError
from tests.designs.sweeping import checked, swept

pytestmark = pytest.mark.usefixtures("workshop")
PAIRS = "model=coin model.chance=0.1,0.2,0.4 model.loss=0.5,0.5,0.25 zip=[model.chance,model.loss]"


def test_one_axis_that_any_of_its_keys_selects(workshop):
    results, solved = swept(f"{PAIRS} model.levers.a.factor=1,2")
    assert (solved, results.axes) == (6, {"chance": (0.1, 0.2, 0.4), "factor": (1, 2)})
    assert results.coordinates == {"chance": {"loss": (0.5, 0.5, 0.25)}}
    table = results.query("expected_loss")
    assert table["expected_loss"] == pytest.approx(table["chance"] * table["loss"] * table["factor"])
    assert results.value("expected_loss", loss=0.25, factor=2) == pytest.approx(0.2)
    assert results.query("expected_loss", {"model.loss": "0.3:"}, factor=1)["chance"].tolist() == [0.1, 0.2]
    assert results.query("expected_loss", loss=0.5, chance="0.2:", factor=1)["chance"].tolist() == [0.2]
    assert "No cell has loss=0.25 and chance=0.1" in workshop.refusal(
        "query s.zarr skewness loss=0.25 chance=0.1"
    )
    assert "neighbours are 0.25 and 0.5" in workshop.refusal("query s.zarr skewness loss=0.3")
    (row,) = json.loads(workshop("query s.zarr expected_loss --worst 1 chance=0.4 --format json").out)
    assert (row["loss"], row["factor"]) == (0.25, 2)
    for axis, header in ("factor", "chance,loss,factor=1,"), ("chance", "factor,chance=0.1,"):
        assert workshop(f"query s.zarr expected_loss --across {axis} --format csv").out.startswith(header)
    for dataset in xr.open_zarr("s.zarr"), table.to_xarray():
        assert dataset.expected_loss.sel(chance=0.4).loss == 0.25


def test_several_axes_with_words_zeros_files_seeds_and_followers():
    Path("a").write_text("2")
    Path("b").write_text("3")
    line = (
        "model=coin model.label=x,y model.scale=a,b model.pause=0,0 seed=5,6,7 model.chance=0.1,0.2,0.3 "
        "model.loss=${model.chance} zip=[[model.label,model.scale,model.pause],[seed,model.chance]]"
    )
    results, _ = swept(line)
    assert results.coordinates["label"] == {"scale": ("a", "b"), "pause": (0, 0)}
    assert results.value("expected_loss", scale="b", seed=6) == pytest.approx(3 * 0.2 * 0.2)
    Path("b").write_text("4")
    with pytest.raises(StoreError, match=r"for label=y, model.scale has other content"):
        swept(line)


@pytest.mark.parametrize("keys", ["model,model.pd,method", "model.pd,method,model"])
def test_choices_move_along_too_and_widen(keys):
    line = f"model.size=20 model.lgd=1 zip=[{keys}]"
    swept(f"{line} model=gaussian_copula model.pd=0.01 method=exact")
    line += " model=t_copula,gaussian_copula model.pd=0.02,0.01 method=limit,exact"
    results, solved = swept(line)
    assert solved == 1
    assert results.value("method_used", model="t_copula") == "limit"
    assert results.value("expected_loss", method="exact") == pytest.approx(0.01)
    with pytest.raises(StoreError, match=r"model\.dof was"):
        swept(f"{line} model.dof=7.5")


def test_widening_solves_only_the_new_pairs_and_a_changed_pair_is_refused():
    swept("model=coin model.chance=0.2 model.loss=0.5")
    assert swept(PAIRS)[1] == 2
    wider = PAIRS.replace("chance=", "chance=0.8,").replace("loss=", "loss=1,")
    results, solved = swept(wider)
    assert solved == 1
    assert results.query("expected_loss")["expected_loss"] == pytest.approx([0.8, 0.05, 0.1, 0.1])
    with pytest.raises(StoreError, match=r"for chance=0.4, model.loss was 0.25, and is now 0.3"):
        swept(wider.replace("0.25", "0.3"))
    # The default of a key that was zipped must not pass for what is stored.
    with pytest.raises(StoreError, match=r"model.loss was zip\(model.chance\), and is now 1"):
        swept("model=coin model.chance=0.8,0.1,0.2,0.4")


def test_only_a_steady_path_is_interpolated(workshop):
    line = "model=coin model.chance=0.1,0.2,0.3 zip=[model.chance,model.loss]"
    results, _ = swept(f"{line} model.loss=1,2,3")
    table = results.query("expected_loss", chance=[0.2, 0.25], interpolate=True, slope="chance")
    assert table["expected_loss_slope"][0] == pytest.approx(4)
    np.testing.assert_equal(table["loss"], [2, np.nan])
    swept(f"{line} model.loss=1,3,2", "turning.zarr")
    for options in "chance=0.15 --interpolate", "--slope chance":
        assert "loss does not rise or fall steadily" in workshop.refusal(
            f"query turning.zarr skewness {options}"
        )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("model.loss=1,2", "model.chance has 3 values and model.loss has 2 values"),
        ("model.loss=1", "model.chance has 3 values and model.loss has 1 value"),
        ("zip=[model.chance,loss]", "no values for loss. Did you mean 'model.loss'"),
        ("zip=[model.chance]", "two or more keys"),
        ("zip=[[model.chance,model.loss],[model.loss,seed]]", "model.loss is named twice"),
        ("zip=[model.chance,levels]", "asked of every cell"),
        ("zip=[model.loss,model.chance]", "0.5 is given twice. The first key under zip"),
        ("model.loss=uniform(0,1)", "has no list of values"),
        ("scenarios.a.model.loss=1", "scenario a sets this key too"),
    ],
)
def test_refusals(line, message):
    with pytest.raises(InputError, match=message):
        checked(f"{PAIRS} {line}")


def test_one_cell_at_a_time(workshop):
    assert "model.chance=0.1 model.loss=0.5" in workshop.refusal(f"solve {PAIRS}")
    _, out, err = workshop(f"solve {PAIRS} -m --format csv")
    rows = pd.read_csv(io.StringIO(out)).query("measure == 'expected_loss'")
    assert rows.value.astype(float).tolist() == pytest.approx([0.05, 0.1, 0.1])
    assert "#2 : chance=0.4 loss=0.25" in err
