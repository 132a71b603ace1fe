"""`gridrisk query` and `gridrisk diff`, on made-up sweeps of exponential losses."""

import csv
import io
import json
import math

import pytest

import gridrisk
from gridrisk.cli import main
from tests.store.sweeps import describe, exponential, fill, mean_of

AXES = {"correlation": [0, 0.3, 1], "size": [10, math.inf], "scenario": ["calm", "crisis"]}
CELL = "correlation=0.3 size=inf scenario=crisis"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    fill(folder / "monday.zarr", describe(**AXES))
    fill(
        folder / "tuesday.zarr",
        describe({"seed": 1}, **AXES),
        lambda **cell: exponential(mean_of(**cell) * (1.25 if cell["correlation"] == 1 else 1.001)),
        skips=lambda correlation, **_: correlation == 0,
    )
    return folder


@pytest.fixture
def command(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(line, status=0):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        assert ended.value.code == status
        return capsys.readouterr()

    return run


def test_a_store_alone_lists_what_it_holds(command):
    out = command("query monday.zarr").out
    assert all(text in out for text in ("12 of 12 done", "0, 0.3, 1", "calm, crisis", "expected_shortfall"))


def test_a_point_in_every_format(command):
    line, expected = f"query monday.zarr value_at_risk {CELL} level=0.995", 0.048 * math.log(200)
    assert command(line).out.splitlines()[1].split() == ["0.3", "inf", "crisis", "0.995", "25.43%"]
    (row,) = csv.DictReader(io.StringIO(command(f"{line} --format csv").out))
    assert float(row["value_at_risk"]) == pytest.approx(expected)
    (row,) = json.loads(command(f"{line} --format json").out)
    assert (row["size"], row["value_at_risk"]) == ("inf", pytest.approx(expected))


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("correlation=0.1:1 size=10,inf", {"correlation": slice(0.1, 1), "size": [10, math.inf]}),
        ("correlation=0.5 --interpolate", {"correlation": 0.5, "interpolate": True}),
        ("--worst 2 --currency", {"worst": 2, "currency": True}),
        ("--above 0.1 --below 0.3", {"above": 0.1, "below": 0.3}),
        ("--frontier correlation --above 0.1", {"frontier": "correlation", "above": 0.1}),
        ("--slope correlation", {"slope": "correlation"}),
        (
            "--ratio-to scenario=calm --ratio-to size=inf",
            {"ratio_to": {"scenario": "calm", "size": math.inf}},
        ),
    ],
)
def test_the_command_answers_as_python_does(command, words, options):
    rows = json.loads(
        command(f"query monday.zarr expected_shortfall expected_loss {words} --format json").out
    )
    assert rows
    assert rows == gridrisk.open("monday.zarr").query("expected_shortfall,expected_loss", **options).records()


def test_a_files_ending_chooses_its_format(command, tmp_path):
    pandas = pytest.importorskip("pandas")
    pytest.importorskip("pyarrow")
    for ending, read in (
        ("csv", pandas.read_csv),
        ("json", pandas.read_json),
        ("parquet", pandas.read_parquet),
    ):
        assert command(f"query monday.zarr distribution {CELL} -o {tmp_path}/cell.{ending}").out == ""
        assert read(tmp_path / f"cell.{ending}")["loss"].tolist() == pytest.approx([0, 2.88, 2.88])


def test_unfinished_cells_are_told_beside_the_results(command):
    out, err = command("query tuesday.zarr expected_loss --above 0.5 --format json")
    assert json.loads(out) == []
    assert "4 pending" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("query absent.zarr value_at_risk", "nothing is there"),
        ("query monday.zarr value_at_risk correlation=0.35", "neighbours are 0.3 and 1"),
        ("query monday.zarr value_at_risk correlation=2 --interpolate", "Nothing is extrapolated"),
        ("query monday.zarr var", "no output 'var'"),
        ("query monday.zarr correlation=0.3", "Name a measure"),
        ("query monday.zarr value_at_risk size=10 size=inf", "selected twice"),
        ("query monday.zarr value_at_risk --ratio-to calm", "Write name=value"),
        ("query monday.zarr value_at_risk -o out.ods", "End it in .csv"),
        ("query monday.zarr value_at_risk -o absent/out.csv", "cannot be written"),
        ("diff monday.zarr absent.zarr", "nothing is there"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(command, line, message):
    out, err = command(line, 2)
    assert (out, len(err.splitlines())) == ("", 1)
    assert message in err


def test_diff_shows_the_largest_move_first_and_what_changed(command):
    out, err = command("diff monday.zarr tuesday.zarr expected_loss size=inf scenario=calm")
    assert [line.split()[4:8] for line in out.splitlines()[1:]] == [
        ["3.000%", "3.750%", "0.7500%", "25.00%"],
        ["1.600%", "1.602%", "0.001600%", "0.1000%"],
        ["1.000%", "pending"],
    ]
    assert "seed was 0, and is now 1" in err
    rows = json.loads(
        command("diff monday.zarr tuesday.zarr correlation=0.3,1 --tolerance 0.01 --format json").out
    )
    assert [row["relative_change"] for row in rows] == pytest.approx([0.25] * 20)
    assert "Nothing moved" in command("diff monday.zarr monday.zarr").err
