"""The forms in which an answer leaves, read back by other libraries."""

import csv
import io
import json
import math
from xml.etree import ElementTree

import numpy as np
import pytest

import gridrisk
from gridrisk.errors import InputError
from gridrisk.store.format.description import RiskLimit
from tests.store.sweeps import describe, exponential, fill

FORMULAS = ["=1+1", "+SUM(A1)", "-2+3", "@now", "\t=1", " =1"]
NAMES = [*FORMULAS, "<b>bold</b> & co", 'a,"b"\r\nc', "März\x1b[31m"]
LINE = {"size": math.inf, "scenario": "crisis"}


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    path = tmp_path_factory.mktemp("odd") / "<i>.zarr"
    limits = (RiskLimit("expected_loss", {"name": NAMES[6]}, 0.5),)

    def solve(**_):
        return exponential(0.01, warnings=("=<script>",))

    fill(path, describe(limits=limits, name=NAMES, shift=[-0.5]), solve)
    return gridrisk.open(path)


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def parsed(markup):
    return ElementTree.fromstring(f"<div>{markup}</div>")


def test_json_is_strict_with_infinities_and_gaps(holed):
    table = holed.query("expected_loss", LINE)
    rows = strict_json(table.to_json())
    assert rows == table.records()
    assert [row["expected_loss"] for row in rows] == [0.03, pytest.approx(0.036), None, None, 0.09]
    assert [row["status"] for row in rows] == ["done", "done", "failed", "pending", "done"]
    assert {row["size"] for row in rows} == {"inf"}
    assert strict_json(holed.query("expected_loss", above=0.9).to_json()) == []


def test_csv_keeps_every_digit_and_leaves_gaps_empty(holed):
    table = holed.query("value_at_risk", LINE, level=0.99)
    rows = list(csv.DictReader(io.StringIO(table.to_csv())))
    assert [row["value_at_risk"] for row in rows[2:4]] == ["", ""]
    assert [float(row["value_at_risk"]) for row in rows[:2]] == table["value_at_risk"][:2].tolist()
    assert (rows[0]["size"], rows[0]["correlation"], rows[3]["status"]) == ("inf", "0", "pending")


def test_text_stays_text_in_a_spreadsheet_and_numbers_stay_numbers(odd):
    rows = list(csv.DictReader(io.StringIO(odd.query("expected_loss").to_csv(), newline="")))
    assert [row["name"] for row in rows] == [f"'{name}" if name in FORMULAS else name for name in NAMES]
    assert (rows[0]["shift"], rows[0]["warning"]) == ("-0.5", "'=<script>")
    assert [row["name"] for row in strict_json(odd.query("expected_loss").to_json())] == NAMES


def test_parquet_has_types_nulls_and_units(holed):
    parquet = pytest.importorskip("pyarrow.parquet")
    read = parquet.read_table(io.BytesIO(holed.query("expected_loss", LINE).to_parquet()))
    assert read["expected_loss"].to_pylist() == [0.03, pytest.approx(0.036), None, None, 0.09]
    assert (read["size"][0].as_py(), read["scenario"][0].as_py()) == (math.inf, "crisis")
    assert read.schema.field("expected_loss").metadata == {b"unit": b"fraction"}
    frontier = holed.query("expected_loss", size=10, correlation="0,1", frontier="scenario", above=0.1)
    assert parquet.read_table(io.BytesIO(frontier.to_parquet()))["scenario"].to_pylist() == [None, "crisis"]
    assert parquet.read_table(io.BytesIO(holed.query("expected_loss", above=0.9).to_parquet())).num_rows == 0


def test_pandas_and_xarray_agree_with_the_dataset(holed):
    table = holed.query("value_at_risk")
    stored = holed.dataset.value_at_risk
    assert table.to_xarray().value_at_risk.equals(stored)
    assert table.to_xarray().value_at_risk.attrs == stored.attrs
    frame = table.to_pandas().set_index(list(stored.dims))
    np.testing.assert_array_equal(frame.value_at_risk, stored.to_series()[frame.index])
    with pytest.raises(InputError, match="not form a grid"):
        holed.query("value_at_risk", worst=3).to_xarray()


def test_text_shows_percentages_and_names_what_is_unfinished(holed):
    assert [line.split() for line in repr(holed.query("expected_loss", LINE)).splitlines()[:7]] == [
        ["correlation", "size", "scenario", "expected_loss", "status", "failure"],
        ["0", "inf", "crisis", "3.000%", "done"],
        ["0.1", "inf", "crisis", "3.600%", "done"],
        ["0.3", "inf", "crisis", "failed", "failed", "(1)"],
        ["0.7", "inf", "crisis", "pending", "pending"],
        ["1", "inf", "crisis", "9.000%", "done"],
        ["(1)", "ValueError:", "no", "luck"],
    ]


def test_a_name_cannot_steer_the_terminal(odd):
    for shown in odd, odd.query("expected_loss"):
        assert "März\\x1b[31m" in repr(shown)
        assert "\x1b" not in repr(shown)


def test_a_notebook_shows_the_store_and_the_first_rows_of_a_table(holed):
    facts = {row[0].text: row[1].text for row in parsed(holed._repr_html_()).iter("tr")}
    assert facts["cells"] == "24 of 30 done, 3 pending, 3 failed"
    assert facts["size"] == "10, 100, inf"
    page = parsed(holed.query("value_at_risk")._repr_html_())
    assert len(page.findall("table/tbody/tr")) == 30
    assert [cell.text for cell in page.find("table/tbody/tr")][:5] == ["0", "10", "calm", "0.99", "9.210%"]
    assert "30 more rows" in "".join(page.itertext())


def test_markup_in_a_name_stays_text_in_a_notebook(odd):
    for shown in odd, odd.query("expected_loss"):
        page = parsed(shown._repr_html_())
        assert not {"b", "i", "script"} & {element.tag for element in page.iter()}
        assert NAMES[6] in "".join(page.itertext())
