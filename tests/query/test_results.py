import math
from functools import partial

import pytest

import gridrisk
from gridrisk.query import findings
from gridrisk.store.format.description import RiskLimit
from tests.store.sweeps import EXPOSURE, describe, exponential, fill, mean_of


def test_warnings_are_counted_over_the_finished_cells_commonest_first(tmp_path, monkeypatch):
    def solve(correlation):
        texts = ("Rare.",) if correlation == 0 else ("Common.",) if correlation > 0.45 else ()
        return exponential(0.01, warnings=texts)

    monkeypatch.setattr(findings, "_CELLS_AT_ONCE", 3)
    grid = describe(correlation=[step / 10 for step in range(10)])
    fill(tmp_path / "s", grid, solve, skips=lambda correlation: correlation == 0.7)
    assert list(gridrisk.open(tmp_path / "s").warnings().items()) == [("Common.", 4), ("Rare.", 1)]


@pytest.mark.parametrize("level", [0.99, 0.995])
def test_one_value_in_currency(tmp_path, level):
    fill(tmp_path / "s", describe(correlation=[0.1, 0.2]))
    found = gridrisk.open(tmp_path / "s").value("value_at_risk", correlation=0.2, level=level, currency=True)
    assert found == pytest.approx(-mean_of(0.2) * math.log(1 - level) * EXPOSURE)


def test_a_limit_that_holds_says_which_values_may_be_off(tmp_path):
    # A made-up sweep has no errors, so nothing vouches for a level beyond its own.
    limit = RiskLimit("value_at_risk", {"level": 0.9997}, at_most=0.9, name="appetite")
    fill(tmp_path / "s", describe(limits=(limit,), correlation=[0.1, 0.2]))
    results = gridrisk.open(tmp_path / "s")
    assert results.limits == (limit,)
    breaches = results.breaches()
    assert not len(breaches)
    (note,) = breaches.notes
    assert note.startswith(
        "appetite: value_at_risk (level=0.9997) at most 0.9. Of the values that are not past"
    )
    assert "2 may be off" in note
    assert results.query("value_at_risk", level=0.99, above=0.9).notes == ()


def test_a_threshold_in_percent_is_pointed_out(tmp_path):
    fill(tmp_path / "s", describe())
    table = gridrisk.open(tmp_path / "s").query("exceedance_probability", threshold=[0.05, 5])
    assert ["For 5%, write 0.05." in text for text in table["warning"]] == [False, True]


def test_a_book_that_doubles_moves_in_currency_alone(tmp_path):
    for name, exposure in ("before", 100.0), ("after", 200.0):
        fill(tmp_path / name, describe(), partial(exponential, 0.01, extras={"total_exposure": exposure}))
    before = gridrisk.open(tmp_path / "before")
    assert not len(before.diff(tmp_path / "after", "expected_loss"))
    (row,) = table = before.diff(tmp_path / "after", "expected_loss", currency=True)
    assert [row[name] for name in ("before", "after", "relative_change")] == pytest.approx([1, 2, 1])
    assert table.specs["change"].unit == "currency"


def test_a_loss_above_all_of_the_exposure_is_read_and_limited_like_any_other(tmp_path):
    limit = RiskLimit("exceedance_probability", {"threshold": 1.5}, at_most=0.04)
    fill(tmp_path / "s", describe(limits=(limit,)), partial(exponential, 0.5))
    (row,) = gridrisk.open(tmp_path / "s").breaches()
    assert (row["value"], row["warning"]) == (pytest.approx(math.exp(-3)), "")
