"""Reading books of firms."""

import numpy as np
import pytest

from gridrisk.errors import InputError
from gridrisk.inputs.readers.firms import read_firms
from gridrisk.inputs.tables.options import ReadOptions
from tests.inputs.tables import file_of


def read(text, columns=None, **options):
    return read_firms(file_of(text), ReadOptions(**options), columns or {})


def test_rows_of_one_firm_are_its_debts():
    book = read(
        "Company;Lender;Face value;Total assets;Volatility (%);Sector\n"
        "Alder;North;40,5;100;18;Steel\n"
        "Birch;South;60;80;22,5;\n"
        "alder;south;29,5;100;18;steel\n"
    )
    assert (book.names, book.creditors, book.branches) == (("Alder", "Birch"), ("North", "South"), ("Steel",))
    assert book.debt.tolist() == [[40.5, 29.5], [0, 60]]
    assert book.values["leverage"] == pytest.approx([0.7, 0.75])
    assert book.values["volatility"].tolist() == [0.18, 0.225]
    assert book.branch.tolist() == [0, -1]


def test_face_values_are_enough():
    book = read("Owed,note\n3,x\n5,y\n", {"face_value": "Owed"})
    assert book.names == ("row 2", "row 3")
    assert np.array_equal(book.debt, [[3], [5]])
    assert (book.branch, book.creditors, book.values) == (None, (), {})


def test_a_leverage_above_one_needs_its_unit():
    text = "name,face_value,leverage\nA,1,1.2\n"
    with pytest.raises(InputError, match="fraction"):
        read(text)
    assert read(text, fraction="leverage").values["leverage"].tolist() == [1.2]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("name,asset_value\nA,1\n", "face_value"),
        ("name,face_value\nA,1\nB,-2\n", "row 3.*negative"),
        ("name,face_value\nA,0\n", "adds up to nothing"),
        ("name,face_value,asset_value\nA,1,0\n", "row 2.*no asset value"),
        ("name,face_value,asset_value\nA,1,5\nA,1,6\n", "row 3.*one asset_value"),
        ("name,face_value,branch\nA,1,x\nA,1,y\n", "row 3.*one branch"),
        ("name,face_value,volatility\nA,1,0\n", "no volatility"),
        ("name,face_value,volatility\nA,1,20\n", "percent"),
        ("name,face_value,drift\nA,1,0.1\nB,1,\n", "row 3.*Fill it in"),
        ("name,face_value,jump_mean\nA,1,-1\n", "no jump_mean"),
        ("name,face_value,asset_value,leverage\nA,1,2,0.7\n", "columns.leverage=none"),
        ("name,Debt (EUR m),Assets (EUR k)\nA,50,80000\n", "in different units"),
        ("name,Debt (USD),Assets (USD bn)\nA,50,80\n", "in different units"),
        ("face_value,drift,volatility\nx,0.1,0\n", "column 'face_value'.*\n.*column 'volatility'"),
        ("name,face_value,creditor\nA,1,x\nB,0,y\n", "row 3.*owed nothing"),
        ("name,face_value,creditor\n" + "".join(f"A,1,c{k}\n" for k in range(101)), "limit of 100 creditors"),
    ],
)
def test_faults_name_the_row_and_the_fix(text, problem):
    with pytest.raises(InputError, match=problem):
        read(text)


def test_one_unit_in_two_spellings_and_a_volatility_that_may_be_daily():
    book = read("Debt (EUR m),Assets (Mio),Volatility (daily)\n50,80,0.02\n")
    assert book.values["leverage"].tolist() == [0.625]
    assert "read as the volatility over one year" in book.notes[1]
