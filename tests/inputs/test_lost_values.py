"""What a file's format hides: errors, formulas without values, long ids, partitions and residues."""

import decimal
import io
import pickle
import zipfile

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import gridrisk
from gridrisk.errors import GridriskError, InputError
from gridrisk.inputs.readers.firms import read_firms
from gridrisk.inputs.readers.loans import read_loans
from gridrisk.inputs.readers.matrices import read_correlations
from gridrisk.inputs.readers.price_histories import read_price_history
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.options import ReadOptions
from tests.inputs.tables import file_of, workbook

HEAD = ["name", "exposure", "pd", "remark"]


def read(content, reader=read_loans):
    return reader(content if isinstance(content, InputFile) else file_of(content), ReadOptions(), {})


def sheet(*rows, saved=(), recalculate=True):
    """A workbook whose formulas have the values `saved`, in order."""
    data = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook({"S": rows}))) as old, zipfile.ZipFile(data, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode().replace("<v></v>", "<v />").replace("<v/>", "<v />")
            for value in saved:
                text = text.replace("<v />", f"<v>{value}</v>", 1)
            new.writestr(name, text if recalculate else text.replace('fullCalcOnLoad="1"', ""))
    return data.getvalue()


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize(("cell", "cause"), [("#DIV/0!", "an error value"), ("=Z1", "never calculated")])
def test_a_column_without_values_is_not_taken_for_absent(place, cell, cause):
    rows = [["A", 5, 0.01, "x"], ["B", 7, 0.02, "y"]]
    for row in rows:
        row[place] = cell
    with pytest.raises(InputError, match=f"row 2, column '{HEAD[place]}'.*{cause}"):
        read(sheet(HEAD, *rows))


@pytest.mark.parametrize("cell", ["#REF!", "#N/A", "=Z1"])
def test_a_row_without_values_is_not_taken_for_empty(cell):
    with pytest.raises(InputError, match="row 3"):
        read(sheet(HEAD, ["A", 5, 0.01, "x"], [cell] * 4))


def test_errors_in_other_kinds_of_table():
    with pytest.raises(InputError, match=r"column 'B'.*error value"):
        read("date,A,B\n2020-01-02,1,#NAME?\n2020-01-03,2,#NAME?\n", read_price_history)
    with pytest.raises(InputError, match=r"column 'sector'.*error value"):
        read(sheet(["debt", "sector"], [1, "#REF!"], [2, "Oil"]), read_firms)
    with pytest.raises(InputError, match="never calculated"):
        read_correlations(file_of(sheet([None, "a", "b"], ["a", 1, "=B3"], ["b", 0.5, 1])), ReadOptions())


@pytest.mark.parametrize("saved", [(), (0, 0)])
@pytest.mark.parametrize("label", ["Total", None])
def test_lost_values_that_are_not_needed_do_no_harm(label, saved):
    rows = HEAD, ["A", 5, 0.01, "#REF!"], ["B", 7, 0.02, "=Z1"], [label, "=SUM(B2:B3)"]
    assert read(sheet(*rows, saved=saved)).exposure.tolist() == [5, 7]


def test_a_zero_counts_only_if_it_may_have_been_calculated():
    rows = HEAD, ["A", "=2+3", 0.01], ["B", "=1-1", 0.02], ["C", 4, 0.02]
    with pytest.raises(InputError, match=r"row 2, column 'exposure'.*never calculated"):
        read(sheet(*rows, saved=(0, 0)))
    book = read(sheet(*rows, saved=(5, 0)))
    assert book.exposure.tolist() == [5, 0, 4]
    assert "'B3' are 0" in book.notes[0]
    assert read(sheet(*rows, saved=(0, 0), recalculate=False)).exposure.tolist() == [0, 0, 4]


@pytest.mark.parametrize("kind", [pa.decimal128(38, 0), pa.decimal128(30, 2), pa.int64(), pa.uint64()])
def test_long_ids_keep_their_digits(kind, tmp_path):
    ids = [2**60, 2**60 + 1, 2**60]
    typed = list(map(decimal.Decimal, ids)) if pa.types.is_decimal(kind) else ids
    columns = {"obligor": pa.array(typed, kind), "id": pa.array([*typed[:2], None], kind), "ead": [1, 2, 4]}
    pq.write_table(pa.table(columns), tmp_path / "book.parquet")
    book = read(InputFile.load(tmp_path / "book.parquet"))
    assert (book.obligor.tolist(), book.name.tolist()) == ([0, 1, 0], list(map(str, ids)))


@pytest.mark.parametrize(
    "content",
    [
        "obligor,ead\n9.00719E+16,1\n9.00719E+16,2\n",
        InputFile.load(pd.DataFrame({"id": [2.0**60] * 2, "ead": 1})),
    ],
)
def test_ids_that_have_lost_their_digits_join_no_rows(content):
    with pytest.raises(InputError, match="lost its last digits"):
        read(content)


def test_a_partitioned_folder_is_one_table(tmp_path):
    frame = pd.DataFrame(
        {"name": list("ABC"), "ead": [1, 2, 4], "sector": ["Oil & gas", "Tech", "Oil & gas"]}
    )
    frame.to_parquet(tmp_path, partition_cols=["sector"], basename_template="part-{i}.parquet")
    (tmp_path / "_SUCCESS").touch()
    file = pickle.loads(pickle.dumps(InputFile.load(tmp_path)))
    book = read(file)
    assert sorted(zip(book.name, book.exposure, book.sector, strict=True)) == list(map(tuple, frame.values))
    (tmp_path / "sector=Tech").rename(tmp_path / "sector=Telecom")
    assert InputFile.load(tmp_path).digest != file.digest
    frame[["name"]].to_parquet(tmp_path / "other.parquet")
    with pytest.raises(InputError, match="Keep one table in a folder"):
        read(InputFile.load(tmp_path))
    (tmp_path / "more.csv").write_text("ead\n1\n")
    with pytest.raises(InputError, match=r"more\.csv is not"):
        InputFile.load(tmp_path)


@pytest.mark.slow
def test_a_folder_travels_to_workers_and_a_changed_one_is_noticed(tmp_path):
    frame = pd.DataFrame({"ead": [1, 3], "lgd": [1, 0.5], "region": ["north", "south"]})
    frame.to_parquet(tmp_path / "book", partition_cols=["region"])
    model = {"name": "gaussian_copula", "portfolio": str(tmp_path / "book"), "pd": [0.01, 0.02]}
    job = {"model": model, "store": {"path": str(tmp_path / "out.zarr")}, "cluster": {"workers": 1}}
    losses = gridrisk.run(job, progress=False).dataset.expected_loss.values
    assert losses == pytest.approx([0.01 * 2.5 / 4, 0.02 * 2.5 / 4])
    frame.to_parquet(tmp_path / "book", partition_cols=["region"])
    with pytest.raises(GridriskError, match="portfolio"):
        gridrisk.run(job, progress=False)


def test_rounding_residues_are_no_faults():
    book = read(
        "name,ead,pd,lgd\nA,-1e-12,-1e-18,1.0000000000000002\nB,90,0.3,0\nB,5,0.30000000000000004,0\n"
    )
    assert (book.exposure.tolist(), book.pd[0], book.lgd[0]) == ([0, 90, 5], 0, 1)
    for short in "1e9\n-1", "0.9\n-0.001":
        with pytest.raises(InputError, match="is negative"):
            read(f"ead\n{short}\n")
