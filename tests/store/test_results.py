import math

import pytest

import gridrisk
from gridrisk.store import results as reading
from tests.store.sweeps import EXPOSURE, describe, exponential, fill, mean_of


def test_warnings_are_counted_over_the_finished_cells_commonest_first(tmp_path, monkeypatch):
    def solve(correlation):
        doubts = ("Rare.",) if correlation == 0 else ("Common.",) if correlation > 0.45 else ()
        return exponential(0.01, warnings=doubts)

    monkeypatch.setattr(reading, "_CELLS_AT_ONCE", 3)
    grid = describe(correlation=[step / 10 for step in range(10)])
    fill(tmp_path / "s", grid, solve, skips=lambda correlation: correlation == 0.7)
    assert list(gridrisk.open(tmp_path / "s").warnings().items()) == [("Common.", 4), ("Rare.", 1)]


@pytest.mark.parametrize("level", [0.99, 0.995])
def test_one_value_in_currency(tmp_path, level):
    fill(tmp_path / "s", describe(correlation=[0.1, 0.2]))
    found = gridrisk.open(tmp_path / "s").value("value_at_risk", correlation=0.2, level=level, currency=True)
    assert found == pytest.approx(-mean_of(0.2) * math.log(1 - level) * EXPOSURE)
