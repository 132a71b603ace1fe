"""`gridrisk contributions`, `pairs` and `granularity`."""

import csv
import json
from pathlib import Path

import pytest

from tests.sweep.workshop import workshop  # noqa: F401

# ruff: noqa: F811

# Two independent loans lose 0, 100, 300 or 400 with the probabilities 0.72, 0.18, 0.08 and 0.02.
BOOK = "model=gaussian_copula model.portfolio=book.csv model.correlation=0"


@pytest.fixture
def gridrisk(workshop):
    Path("book.csv").write_text("name,sector,exposure,pd,lgd\n=Small,Oil,200,20%,0.5\nLarge,Rail,300,10%,1\n")
    return workshop


def column(rows, name):
    return [row[name] for row in rows]


def test_amounts_at_each_level(gridrisk):
    ended = gridrisk(f"contributions {BOOK} 'levels=[0.95,0.99]' --currency --format json")
    rows = json.loads(ended.out)
    assert column(rows, "name") == ["Large", "=Small"] * 2
    assert column(rows, "level") == [0.95, 0.95, 0.99, 0.99]
    assert column(rows, "value_at_risk") == pytest.approx([300, 0, 300, 100])
    assert column(rows, "expected_shortfall") == pytest.approx([300, 40, 300, 100])
    assert "expected_shortfall 340" in ended.err


def test_sectors_shares_in_a_table(gridrisk):
    header, first, _ = gridrisk(f"contributions {BOOK} --by sector --relative").out.splitlines()
    row = dict(zip(header.split(), first.split(), strict=True))
    assert (row["sector"], row["level"], row["expected_shortfall"]) == ("Rail", "0.999", "75.00%")


def test_two_columns_of_which_one_has_an_outputs_name(gridrisk):
    Path("book.csv").write_text("desk,level,exposure,pd,lgd\nX,top,200,20%,0.5\nX,low,300,10%,1\n")
    rows = json.loads(gridrisk(f"contributions {BOOK} --by desk --by level --currency --format json").out)
    assert [(row["desk"], row["level_label"], row["level"]) for row in rows] == [
        ("X", "low", 0.999),
        ("X", "top", 0.999),
    ]
    assert column(rows, "expected_shortfall") == pytest.approx([300, 100])


def test_names_stay_text_in_a_file(gridrisk):
    gridrisk(f"contributions {BOOK} --drop --output changes.csv")
    rows = list(csv.DictReader(Path("changes.csv").read_text().splitlines()))
    assert column(rows, "name") == ["Large", "'=Small"]
    assert [float(row["value_at_risk_change"]) for row in rows] == pytest.approx([-0.6, -0.2])


def test_the_worst_to_add(gridrisk):
    line = f"contributions {BOOK} --add --sort expected_loss --worst 1 --currency --format json"
    (row,) = json.loads(gridrisk(line).out)
    assert (row["name"], row["expected_loss_change"]) == ("Large", pytest.approx(30))


def test_pairs(gridrisk):
    (row,) = json.loads(gridrisk(f"pairs {BOOK} model.correlation=1 --format json").out)
    assert (row["joint_default_probability"], row["default_correlation"]) == pytest.approx((0.1, 2 / 3))


def test_granularity(gridrisk):
    rows = json.loads(gridrisk(f"granularity {BOOK} levels=0.95 --currency --format json").out)
    assert column(rows, "adjustment") == pytest.approx([300 - 50, 340 - 50])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("contributions --drop --add", "exclude each other"),
        ("contributions --currency", "need a book"),
        ("contributions method=limit", "Use method="),
        ("contributions model.pd=0.1,0.2", "takes one cell"),
        (f"pairs {BOOK} --name Larg --name =Small", "Did you mean 'Large'"),
        ("granularity model=reactions", "no book of names"),
    ],
)
def test_refusals(gridrisk, line, words):
    status, out, err = gridrisk(line)
    assert (status, out) == (2, "")
    assert words in err
