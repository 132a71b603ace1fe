"""Which rows, columns and labels of a sheet are the book."""

import pytest

import gridrisk
from gridrisk.errors import InputError
from gridrisk.inputs.readers.firms import read_firms
from gridrisk.inputs.readers.loans import read_loans
from gridrisk.inputs.tables.options import ReadOptions
from tests.inputs.tables import file_of

HEAD = "name,exposure,pd\n"
NORTH, SOUTH = "A,10,0.01\nB,25,0.02\n", "C,7,0.01\nD,11,0.03\n"
BOOK = HEAD + NORTH + SOUTH


def read(text, reader=read_loans, **options):
    return reader(file_of(text), ReadOptions(**options), {})


def beside(left, right):
    left, right = left.splitlines(), right.splitlines()
    left += ["," * left[0].count(",")] * (len(right) - len(left))
    return "\n".join(f"{own},,{other}" for own, other in zip(left, right + [""] * 9, strict=False))


RATES = "Currency,FX rate\n" + "".join(f"C{row},1.{row}\n" for row in range(7))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (f"{HEAD}{NORTH},35,0.017\n{SOUTH},18,0.022\n", "rows 4, 7 "),
        (f"{HEAD}{NORTH}-,35,\n\n{SOUTH}-,18,\n\n,53,\n", "rows 4, 8, 10 "),
        (f"{HEAD},35,0.017\n{NORTH},18,0.022\n{SOUTH}", "rows 2, 5 "),
        (f"{HEAD}A,10,0.01\n,10,0.01\nB,25,0.02\n{SOUTH},43,0.02\n", "rows 3, 7 "),
        (f"{HEAD}{NORTH}Subtotal,35,0.017\n{SOUTH},18,0.022\nTotal,53,0.02\n", "rows 4, 7, 8 "),
        (beside(BOOK, RATES), "another table, from column 5"),
        (beside(RATES, BOOK), "another table, from column 1"),
        (beside(BOOK + "Total,53,\n", RATES), "another table"),
        (beside(BOOK, "rating,pd\nA,0.001\nB,0.05\n"), "another table"),
        (f"{BOOK}\nExchange rates\n{RATES}", "another table, from row 7"),
        (f"{RATES}\n{BOOK}", "above the headers"),
    ],
)
def test_only_the_loans_are_read(text, note):
    book = read(text)
    assert (book.exposure.tolist(), book.pd.tolist()) == ([10, 25, 7, 11], [0.01, 0.02, 0.01, 0.03])
    assert note in book.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEAD}{NORTH},35,0.017\n{SOUTH}", "row 4 has no name and is the sum"),
        (f"{HEAD}{NORTH}North,35,0.017\n\n{SOUTH}South,18,0.02\n", "row 8: 'South' is the sum"),
        (beside(HEAD + NORTH, BOOK), "a second table, from column 5"),
        ("name,exposure,sector,,pd\nA,1,x,,0.01\n,,,,0.02\n", "a second table"),
        ("name,exposure,,pd\nA,1,,0.01\nB,2,,\n", "row 3, column 'pd'"),
        (f"{BOOK}\nBond,Notional\nE,40\n", "a second table, from row 7"),
        (f"{HEAD}{NORTH}\nE,tbd,open\n{SOUTH}", "row 5, column 'exposure'"),
    ],
)
def test_what_may_be_part_of_the_book_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_loans_without_a_name_stay():
    assert read("remark,exposure\nx,10\n,10\ny,10\n,7\nz,3\n").exposure.tolist() == [10, 10, 10, 7, 3]
    with_total = "remark,exposure,pd\nx,10,0.1\n,10,0.1\ny,5,0.1\nz,1,0.1\nw,2,0.1\n,3,0.1\nv,1,0.1\n,32,\n"
    assert read(with_total).exposure.tolist() == [10, 10, 5, 1, 2, 3, 1]
    assert read("name,sector,exposure,x\nA,o,1,u\nB,o,2,v\nC,o,3,\nD,o,9,w\n").exposure.sum() == 15


@pytest.mark.parametrize("blank", ["-", "n/a", "#N/A", "?", "None", "—"])
def test_a_placeholder_is_no_label(blank, tmp_path):
    with pytest.raises(InputError, match=r"row 3, column 'lender'.* is no creditor"):
        read(f"debt,lender\n1,X\n2,{blank}\n", read_firms)
    with pytest.raises(InputError, match="is no name"):
        read(f"name,debt\n{blank},1\n{blank},2\n", read_firms)
    firms = read(f"debt,sector\n1,{blank}\n2,Oil\n3,{blank}\n", read_firms)
    assert (firms.branches, firms.branch.tolist()) == (("Oil",), [-1, 0, -1])
    (path := tmp_path / "book.csv").write_text(f"exposure,sector\n1,Oil\n3,{blank}\n", encoding="utf-8")
    model = {"portfolio": path, "pd": 0.1, "lgd": 1}
    assert gridrisk.solve(gridrisk.GaussianCopula(**model)).expected_loss == pytest.approx(0.1)
    with pytest.raises(InputError, match=r"row 3, column 'sector'.* is no sector"):
        gridrisk.solve(gridrisk.GaussianCopula(**model, factor_correlation=0.5))


def test_na_may_be_north_america():
    firms = read("debt,market\n1,NA\n2,EU\n", read_firms)
    assert firms.branches == ("NA", "EU")
    assert "'NA' in the column 'market' counts as one branch" in firms.notes[0]


@pytest.mark.parametrize(
    ("header", "cell", "name"),
    [
        ("gics_sector", "Oil", "sector"),
        ("Parent borrower", "X", "obligor"),
        ("Risk grade", "4", "rating"),
        ("InternalRatings", "BB", "rating"),
        ("loss_severity", "0.4", "lgd"),
        ("pd_12m", "0.01", "pd"),
        ("pd_model", "0.01", "pd"),
        ("lgd_model", "45", "lgd"),
        ("rating_agency", "Baa2", "rating"),
        ("model_rating", "4", "rating"),
        ("sector_code", "4010", "sector"),
    ],
)
def test_a_lookalike_is_never_passed_over_silently(header, cell, name):
    book = read(f"exposure,{header}\n1,{cell}\n")
    assert f"If '{header}' is the {name}, set" in book.notes[-1]
    with pytest.raises(InputError, match=f"model.columns.{name}={header}"):
        book.require_absent(name)


@pytest.mark.parametrize(
    ("header", "cell"),
    [("pd_date", 20240131), ("lgd_model", 3), ("corr_id", 881), ("rating_agency", "Fitch")],
)
def test_a_column_that_only_tells_of_a_value_is_no_lookalike(header, cell):
    book = read(f"exposure,{header}\n1,{cell}\n")
    assert (book.ambiguities, book.notes) == ({}, (f"book.csv: columns not used: '{header}'.",))


@pytest.mark.parametrize(
    "text",
    [
        "sector,name,ead\nOil,A,10\nOil,B,25\nOil,Total,35\nTech,C,7\nTech,D,11\nTech,Total,18\n",
        "sector,name,ead\nOil,A,10\nOil,B,25\nTech,C,7\nTech,D,11\nAll,Total,53\n",
        "no,name,ead\n1,A,10\n2,B,25\n,Oil,35\n3,C,7\n4,D,11\n,Tech,18\n",
        "sector,name,ead\nOil,A,10\nOil,Total,25\nTech,C,7\nTech,D,11\n",
    ],
)
def test_sums_are_found_by_their_second_cell_or_their_lack_of_a_number(text):
    assert read(text).exposure.tolist() == [10, 25, 7, 11]


def test_a_loan_without_a_remark_is_no_subtotal():
    text = "remark,name,ead\nok,A,10\nok,B,10\n,C,20\nok,D,7\n,E,7\n"
    assert read(text).exposure.tolist() == [10, 10, 20, 7, 7]


def test_totals_beyond_a_spacer_are_no_second_table():
    assert read("name,rating,,ead\nA,AA,,10\nB,BB,,25\n,,,35\n").exposure.tolist() == [10, 25]
