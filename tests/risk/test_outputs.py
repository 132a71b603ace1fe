import numpy as np
import pytest

from gridrisk import InputError, Layout, OutputSpec
from gridrisk.risk.outputs import full_layout
from gridrisk.risk.request import Request

BY_DESK = Layout({"desk_loss": OutputSpec("Loss", "fraction", "desk")}, {"desk": np.array(["a", "b"])})
SLICED = Layout({}, {"slice": (1, 2)}, split="slice", whole="book")


def test_layouts_join_and_may_share_a_dimension():
    limits = Layout({"desk_limit": OutputSpec("Limit", dims=["desk"])}, {"desk": ["a", "b"]})
    for joined in BY_DESK | SLICED | limits, SLICED | BY_DESK | limits:
        assert [spec.dims for spec in joined.specs.values()] == [("desk",), ("desk",)]
        assert joined.coordinates == {"desk": ("a", "b"), "slice": (1, 2)}
        assert (joined.split, joined.whole) == ("slice", "book")


def test_measures_lead_with_the_split_and_outputs_by_threshold_need_one():
    extras = SLICED | Layout({"beyond": OutputSpec("Beyond", dims=("threshold",))})
    assert full_layout(Request(), extras).specs["value_at_risk_error"].dims == ("slice", "level")
    assert "beyond" not in full_layout(Request(), extras).specs
    assert "beyond" in full_layout(Request(thresholds=(0.1,)), extras).specs


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (BY_DESK, "Two outputs are called 'desk_loss'"),
        (Layout({"expected_loss": OutputSpec("Mine")}), "Two outputs are called 'expected_loss'"),
        (Layout({}, {"desk": ("b", "a")}), "different labels are called 'desk'"),
        (Layout({}, {"year": (1, 2)}, split="year"), "both by slice and by year"),
        (Layout({"x": OutputSpec("X", "percent")}), "no unit 'percent'"),
        (Layout({"x": OutputSpec("X", dims=("year",))}), "needs labels for 'year'"),
        (Layout({"x": OutputSpec("X", dims=("desk", "desk"))}), "'desk', whose name is taken"),
        (Layout({"x": OutputSpec("X", dims="measure")}, {"measure": "ab"}), "'measure', whose name is taken"),
        (Layout({"desk_loss_error": OutputSpec("Error", "fraction")}), "the dimensions of desk_loss"),
        (Layout({"x": OutputSpec("X", dims=("desk", "slice"))}), "'slice' as its first"),
    ],
)
def test_a_bad_declaration_is_refused(other, message):
    with pytest.raises(InputError, match=message):
        full_layout(Request(), BY_DESK | SLICED | other)
