import decimal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridrisk.errors import InputError
from gridrisk.inputs.readers.loans import read_loans
from gridrisk.inputs.tables.dates import read_dates
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.numerals import first_decimal_mark, parse_numeral, parse_uniform
from gridrisk.inputs.tables.options import ReadOptions
from gridrisk.inputs.tables.table import read_table
from tests.inputs.tables import file_of, workbook

HEAD = "name,exposure,pd\n"
BODY = "Müller,1250000.5,0.012\nCafé,830000,0.0007\nAcme,2500,0.05\n"
CLEAN = HEAD + BODY
ROWS = [
    ["name", "exposure", "pd"],
    ["Müller", 1250000.5, 0.012],
    ["Café", 830000, 0.0007],
    ["Acme", 2500, 0.05],
]
IN_PERCENT = [
    ["name", "exposure", "PD (%)"],
    ["Müller", 1250000.5, 1.2],
    ["Café", 830000, 0.07],
    ["Acme", 2500, 5],
]


def read(content, **options):
    file = content if isinstance(content, InputFile) else file_of(content)
    return read_loans(file, ReadOptions(**options), {})


def assert_clean(book):
    assert book.name.tolist() == ["Müller", "Café", "Acme"]
    assert book.exposure.tolist() == [1250000.5, 830000, 2500]
    assert book.pd.tolist() == [0.012, 0.0007, 0.05]


SPELLINGS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " ,\u00a0"),
    "headers": " Obligor ,EAD (EUR),Probability of Default\n" + BODY,
    "empty rows and columns": "\n,,,,\n" + "".join(f",{line},\n\n" for line in CLEAN.splitlines()),
    "english money": HEAD + 'Müller,"$1,250,000.50",1.2%\nCafé,"$830,000",0.07 %\nAcme,"$2,500",5%\n',
    "german money": "name;exposure;pd\nMüller;1.250.000,50 €;1,2 %\nCafé;830.000 €;0,07%\nAcme;EUR "
    "2.500;5%\n",
    "french groups": "name;exposure;pd\nMüller;1\u202f250\u202f000,5;0,012\nCafé;830 000;7E-4\nAcme;2 "
    "500;,05\n",
    "no cents": "name;exposure;pd\nMüller;1.250.000,50;0,012\nCafé;830.000,-;0,0007\nAcme;2.500,-;0,05\n",
    "swiss groups": HEAD + "Müller,1'250'000.5,120bp\nCafé,830’000,7 bps\nAcme,+2500,500bp\n",
    "indian groups": HEAD + 'Müller,"12,50,000.5",0.012\nCafé,"8,30,000",0.0007\nAcme,2500,0.05\n',
    "percent in the header": "\n".join(",".join(map(str, row)) for row in IN_PERCENT),
    "percent in both": "name,exposure,pd in %\nMüller,1250000.5,1.2%\nCafé,830000,0.07%\nAcme,2500,5\n",
    "workbook": workbook({"Loans": ROWS}),
    "workbook in percent": workbook({"Loans": IN_PERCENT}),
    "workbook shown in percent": workbook({"Loans": [IN_PERCENT[0], *ROWS[1:]]}, {"C": "0.00%"}),
    "workbook with a decorative sign": workbook({"Loans": IN_PERCENT}, {"C": '0.00"%"'}),
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_reads_like_the_clean_file(content):
    book = read(content)
    assert_clean(book)
    assert book.notes == ()


NOTED = {
    "Windows-1252": CLEAN.encode("cp1252"),
    "rows 1, 2 .* above the headers": "Loans, all desks\nAs of:,2024-12-31\n\n" + CLEAN,
    "row 5 .*: totals": CLEAN + "Total,2082500.5,\n",
    "row 5 .'Portfolio .*: totals": CLEAN + "Portfolio,2082500.5,\n",
    "row 5 .'2082500.5'.: totals": CLEAN + ",2082500.5,\n",
    "row 5 .'SUM .*: totals": CLEAN + "SUM,2082500.5,0.0627\n",
    "rows 4, 6 .*: totals": CLEAN.replace("Acme", "Energy total,2080500.5,\nAcme")
    + "Grand total,2083000.5,\n",
    "row 2 .'Total .*: totals": HEAD + "Total,2082500.5,0.02\n" + BODY,
    "row 5 .'Итого .*: totals": CLEAN + "Итого,2082500.5,0.02\n",
    "row 5 .'Average .*: totals": CLEAN + "Average,694166.8,0.0209\n",
    "rows 5, 6, 7 .*: totals": CLEAN + "Total,2082500.5,\nMin,2500,0.0007\nMax,1250000.5,0.05\n",
    "row 4 .*: the headers again": CLEAN.replace("Acme", HEAD + "Acme"),
    "row 5 .*: text below": CLEAN + "Source: the ledger\n",
    "row 4 .*: a comment": CLEAN.replace("Acme", "# new this year\nAcme"),
    "row 2 .*: units": HEAD + ",EUR,%\nMüller,1250000.5,1.2\nCafé,830000,0.07\nAcme,2500,5\n",
    "read the sheet 'Loans'": workbook({"Read me": [["Our loans"]], "Loans": ROWS}),
}


@pytest.mark.parametrize(("note", "content"), NOTED.items(), ids=NOTED)
def test_what_is_skipped_or_assumed_is_noted(note, content):
    book = read(content)
    assert_clean(book)
    assert len(book.notes) == 1
    assert pd.Series(book.notes).str.contains(note).all()


def test_a_firm_called_total_is_kept():
    book = read(HEAD + "A,10,0.01\nB,20,0.01\nTotal,70,0.015\nC,5,0.01\nTotal Energy,7,0.02\n")
    assert book.exposure.tolist() == [10, 20, 70, 5, 7]
    assert "row 4: 'Total' is no sum" in book.notes[0]


@pytest.mark.parametrize(
    ("last", "exposure"),
    [("Total SA,30,0.01,z", [30]), ("C,30,0.01,", [30]), ("Max,4,0.01,z\nTotal,34,,", [4])],
)
def test_a_loan_that_resembles_totals_is_kept(last, exposure):
    book = read(f"name,exposure,pd,remark\nA,10,0.01,x\nB,20,0.01,y\n{last}\n")
    assert book.exposure.tolist() == [10, 20, *exposure]


def test_totals_after_a_running_number():
    assert read("no,name,exposure\n1,A,10\n2,B,20\n3,Total,30\n").exposure.tolist() == [10, 20]


REFUSED = {
    "row 4, column 'pd': the cell has no value": HEAD + "A,10,0.01\nB,20,0.01\nC,30,\n",
    "row 5: 'Total portfolio' looks like": CLEAN + "Total portfolio,3000000,0.02\n",
    "row 4 has a NUL": CLEAN.replace("2500,", "25\0\0,"),
    "row 2, column 'pd': '1.5' is beyond 1.*model.read.percent=pd": HEAD + "A,1,1.5\nB,1,0.5\n",
    "row 3, column 'pd': '0.5' has no % sign": HEAD + "A,1,2%\nB,1,0.5\n",
    "row 2, column 'pd': '120%' is above 100%": HEAD + "A,1,120%\n",
    "row 2, column 'exposure': '1,234' may have a decimal.*model.read.decimal=comma": (
        "name;exposure\nA;1,234\n"
    ),
    "'1.234' may have a decimal": "name;exposure\nA;1.234\n",
    "'1,234' may have": 'name,exposure\nA,"1,234"\n',
    "row 3, column 'exposure': '2,5' is no number if the decimal mark is a point": (
        "name;exposure\nA;1.5\nB;2,5\n"
    ),
    "row 3, column 4: the row has 4 cells": HEAD + "A,1,0.01\nB,1,234,0.01\n",
    "row 3, column 5: the row has 5 cells": "name,exposure,lgd,remark\nA,1,0.5,\nB,2,001,0.5,\n",
    "row 3, column 'exposure': the cell has no value": HEAD + "A,1,0.01\nB,,0.01\n",
    "row 3, column 'exposure': the cell has no": HEAD + "A,1,0.01\nB\n",
    "'1_000' is not a number": HEAD + "A,1_000,0.01\n",
    "'inf' is not a number": HEAD + "A,inf,0.01\n",
    "'1e999' is not a number": HEAD + "A,1e999,0.01\n",
    "'100²' is not a number": HEAD + "A,100²,0.01\n",
    "'5m' is not a number": HEAD + "A,5m,0.01\n",
    "'12,34.5' is not a number": HEAD + 'A,"12,34.5",0.01\n',
    r"'\(100\)' is negative": HEAD + "A,(100),0.01\n",
    "row 3, column 'exposure': '£2' is not in EUR": HEAD + "A,€1,0.01\nB,£2,0.01\n",
    "'5%' is a percentage": HEAD + "A,5%,0.01\n",
    "row 2: a quote": HEAD + '"A,1,0.01\nB,1,0.01\nC,1,0.01\n',
    "row 5: 'Total' looks like a row of totals": CLEAN + "Total,999,0.5\n",
    "'pd' in column 3 and 'PD' in column 4": "name,exposure,pd,PD\nA,1,0.01,0.02\n",
    "no column for exposure; its headers are 'name', 'size'": "name,size\nA,1\n",
    "has no rows of data": HEAD,
    "is empty": "\n,,\n",
    "is no table": b"\x1f\x8b\x08\0\0\0\0\0",
    "HTML, XML or JSON": "<!DOCTYPE html>\n<p>Sign in</p>",
    "row 4: this is not UTF-8": CLEAN.encode().replace(b"Acme", b"Acm\xe9"),
    "cannot be read as a workbook": workbook({"Loans": ROWS})[:900],
    "cannot be read as Parquet": b"PAR1 cut off",
    "tables on the sheets 'Old', 'New'.*book.csv#Old": workbook({"Old": ROWS, "New": ROWS}),
}


@pytest.mark.parametrize(("message", "content"), REFUSED.items(), ids=REFUSED)
def test_the_ambiguous_and_the_wrong_are_refused(message, content):
    with pytest.raises(InputError, match=f"^book.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "exposure"),
    [
        ("name;exposure\nA;1,234\n", {"decimal": "comma"}, [1.234]),
        ("name;exposure\nA;1,234\n", {"decimal": "point"}, [1234]),
        ("name;exposure;pd\nA;1.234;0,01\n", {}, [1234]),
        ("name;exposure;pd\nA;1,234;0,01\n", {}, [1.234]),
        ("name,exposure\nA,1.234\n", {}, [1.234]),
        ("exposure\n1,5\n2,5\n", {"delimiter": "semicolon"}, [1.5, 2.5]),
        ("a,b,c,d\nname,exposure\nA,7\n", {"header_row": 2}, [7]),
        ("desk,exposure\nx,1\nY,2\nz,4\n", {"keep": "Desk:X|y"}, [1, 2]),
        ("desk,exposure\nx,1\nY,oops\nz,4\n", {"skip": "desk=y"}, [1, 4]),
        ("name,exposure\nA,1,,\nB,2\n", {}, [1, 2]),
    ],
)
def test_options_and_other_columns_settle_an_ambiguity(content, options, exposure):
    assert read(content, **options).exposure.tolist() == exposure


def test_percent_and_encoding_options():
    book = read("name,exposure,Ausfall,pd\nŁódź,1,x,0.5\n".encode("cp1250"), encoding="cp1250", percent="PD")
    assert (book.name[0], book.pd[0]) == ("Łódź", 0.005)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"percent": "pdd"}, "no such column. Did you mean 'pd'"),
        ({"percent": "pd", "fraction": "PD"}, "in both"),
        ({"skip": "name:Acne"}, "no such row.*'Acme'"),
        ({"keep": "nmae:Acme"}, "Did you mean 'name'"),
        ({"keep": "name:Acme", "skip": "name:Acme"}, "no rows left"),
        ({"keep": "Acme"}, "HEADER:VALUE"),
        ({"encoding": "base64"}, "is no encoding"),
        ({"header_row": 9}, "row 9 is empty"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, **options)


def test_a_sheet_is_named_by_option_or_after_the_path(tmp_path):
    path = tmp_path / "book.xlsx"
    path.write_bytes(workbook({"Old": [["exposure", "pd"], [1, 0.1]], "2024": ROWS}))
    assert_clean(read(InputFile.load(path), sheet=2024))
    assert_clean(read(InputFile.load(f"{path}#2024")))
    assert InputFile.load(f"{path}#2024").digest != InputFile.load(f"{path}#Old").digest
    with pytest.raises(InputError, match="Did you mean 'Old'"):
        read(InputFile.load(path), sheet="Olde")


def test_dataframes_and_parquet(tmp_path):
    frame = pd.DataFrame(ROWS[1:], columns=ROWS[0])
    typed = frame.astype({"name": "category", "pd": "float32"})
    typed["exposure"] = [decimal.Decimal(str(value)) for value in frame.exposure]
    for each in (frame, frame.set_index("name"), frame.convert_dtypes(), frame.astype(str), typed):
        assert_clean(read(InputFile.load(each)))
        each.to_parquet(tmp_path / "book.parquet")
        assert_clean(read(InputFile.load(tmp_path / "book.parquet")))
    frame.loc[1, "pd"] = np.nan
    with pytest.raises(InputError, match="the DataFrame, row 2, column 'pd'"):
        read(InputFile.load(frame))


def dates(*cells, **options):
    text = "date;x\n" + "".join(f"{cell};1\n" for cell in cells)
    return (
        read_dates(read_table(file_of(text), ReadOptions(**options), {}, {}).column("date"))
        .astype(str)
        .tolist()
    )


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "2024-03-04",
            "2024/3/4",
            "20240304",
            "04.03.2024",
            "4.3.24",
            "04-Mar-24",
            "4th March 2024",
            "45355",
        ),
        *(
            "Mar 4, 2024",
            "Monday, March 4, 2024",
            "4. März 2024",
            "2024-03-04T23:00:00-05:00",
            "2024-03-04 4:00 PM",
        ),
    ],
)
def test_dates_in_their_usual_spellings(cell):
    assert dates(cell) == ["2024-03-04"]


@pytest.mark.parametrize(
    "cell", ["Jul-24", "Jul '24", "202407", "2024M07", "2024H2", "Q3 2024", "20240701.0"]
)
def test_periods_stand_for_their_first_day(cell):
    assert dates(cell, "2024.0", "FY2025") == ["2024-07-01", "2024-01-01", "2025-01-01"]


def test_a_dataframe_is_known_by_its_content():
    frame = pd.DataFrame(ROWS[1:], columns=ROWS[0])
    others = [
        frame.assign(pd=np.nextafter(frame.pd, 1)),
        frame.assign(name=["Müller", "Café", "Bolt"]),
        frame.rename(columns={"pd": "lgd"}),
        frame.set_axis(["x", "y", "z"]),
    ]
    assert InputFile.load(frame) == InputFile.load(frame.copy())
    assert len({InputFile.load(each).digest for each in (frame, *others)}) == 5


def test_a_short_year_may_come_first():
    with pytest.raises(InputError, match="may have its year first"):
        dates("21-01-04", "21-01-13")
    assert dates("21-01-04", date_order="day_first") == ["2004-01-21"]
    assert dates("21-01-04", "21-01-99") == ["2004-01-21", "1999-01-21"]


def test_the_order_of_day_and_month():
    assert dates("2024", "2024Q2", "2024-05", "Jun 2024") == [
        "2024-01-01",
        "2024-04-01",
        "2024-05-01",
        "2024-06-01",
    ]
    assert dates("3/4/2024", "3/13/2024")[0] == dates("3/4/2024", date_order="month_first")[0] == "2024-03-04"
    assert dates("3/4/2024", "13/4/2024")[0] == dates("3/4/2024", date_order="day_first")[0] == "2024-04-03"
    with pytest.raises(InputError, match=r"row 2, column 'date'.*model.read.date_order=day_first"):
        dates("3/4/2024")
    with pytest.raises(InputError, match=r"row 3.*no date if read day first"):
        dates("13/4/2024", "4/14/2024")
    with pytest.raises(InputError, match="is not a date"):
        dates("2023-02-29")


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    cents=st.lists(st.integers(1, 10**13), min_size=1, max_size=6),
    marks=st.sampled_from([",.", ".,", " ,", "'.", " ."]),
    form=st.sampled_from(["{}", "${}", "{} €", "CHF {}"]),
)
def test_grouped_amounts_keep_their_value(cents, marks, form):
    cells = [form.format(f"{each / 100:,.2f}".translate(str.maketrans(",.", marks))) for each in cents]
    text = "name;exposure\n" + "".join(f"N{row};{cell}\n" for row, cell in enumerate(cells))
    assert read(text).exposure.tolist() == [each / 100 for each in cents]


@settings(derandomize=True, deadline=None, max_examples=400)
@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.text(',;"\n\t .%-0e(é#', max_size=3)), max_size=4))
def test_a_damaged_file_is_read_or_refused_and_never_crashes(edits):
    text = CLEAN
    for place, inserted in edits:
        text = text[:place] + inserted + text[place + 1 :]
    try:
        book = read(text)
    except InputError as error:
        assert "book.csv" in str(error)
    else:
        assert np.isfinite(book.exposure).all()
        assert book.pd is None or ((book.pd >= 0) & (book.pd <= 1)).all()


def test_a_csv_file_needs_no_pandas(tmp_path):
    (tmp_path / "book.csv").write_text(CLEAN, encoding="utf-8")
    script = (
        "import sys, gridrisk.inputs.tables.files as files, gridrisk.inputs.readers.loans as loans\n"
        "import gridrisk.inputs.tables.options as options\n"
        "book = loans.read_loans(files.InputFile.load('book.csv'), options.ReadOptions(), {})\n"
        "assert len(book.exposure) == 3 and 'pandas' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    digits=st.lists(
        st.sampled_from(
            [
                "7",
                "0.5",
                "0,25",
                "1.234",
                "1,234",
                "1,234.5",
                "1.234,5",
                "12 345",
                "1'000.",
                ".5",
                "1,23,456",
                "1.2.3",
            ]
        ),
        min_size=1,
        max_size=3,
    ),
    form=st.sampled_from(
        ["{}", "${}", "{} €", "{}%", "{} bp", "+{}", "({})", "-{}", "{}-", "Fr. {}", "{}e2", "{} kr."]
    ),
    decimal=st.sampled_from([None, "point", "comma"]),
)
def test_the_fast_way_agrees_with_reading_cell_by_cell(digits, form, decimal):
    cells = [form.format(each) for each in digits]
    if fast := parse_uniform(cells, decimal):
        mark = decimal or first_decimal_mark(cells)
        assert [(float(each), fast[1]) for each in fast[0]] == [
            (numeral.read(mark), numeral.unit) for numeral in map(parse_numeral, cells)
        ]
