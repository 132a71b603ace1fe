"""Headers that say something else than their numbers, or than the model needs."""

import io

import openpyxl
import pytest

from gridrisk.errors import InputError
from gridrisk.inputs.readers.default_histories import read_default_history
from gridrisk.inputs.readers.firms import read_firms
from gridrisk.inputs.readers.loans import read_loans
from gridrisk.inputs.readers.matrices import read_by_label
from gridrisk.inputs.readers.stocks import read_stocks
from gridrisk.inputs.tables.headers import without_unit
from gridrisk.inputs.tables.options import ReadOptions
from tests.inputs.tables import file_of, workbook


def read(content, columns=None, reader=read_loans, **options):
    return reader(file_of(content), ReadOptions(**options), columns or {})


@pytest.mark.parametrize(
    "header", ["LGD %", "LGD (%)", "Recovery in percent", "LGD sd (%)", "Correlation [%]", "loading_oil (%)"]
)
def test_fractions_under_a_percent_sign_are_refused(header):
    with pytest.raises(InputError, match=r"row 3.*'0.45' is 0.45%.*If it is 45%, set model.read.fraction="):
        read(f"exposure,{header}\n1,0\n1,0.45\n1,0.3\n")


def test_an_option_or_a_sign_settles_such_a_column():
    text = "exposure,LGD %\n1,0.45\n1,1\n"
    assert read(text, fraction="lgd").lgd.tolist() == [0.45, 1]
    assert read(text, percent="lgd").lgd.tolist() == [0.0045, 0.01]
    assert read("exposure,LGD %\n1,0.45%\n").lgd.tolist() == [0.0045]
    assert read("exposure,LGD %\n1,0.5\n1,45\n").lgd.tolist() == [0.005, 0.45]
    assert read("exposure,LGD %\n1,0\n").lgd.tolist() == [0]
    with pytest.raises(InputError, match=r"hold fractions, set model.read.fraction=lgd\+correlation"):
        read("exposure,LGD %,Correlation %\n1,0.45,0.2\n")


def test_a_workbook_is_questioned_only_where_it_shows_no_percentages():
    sheets = {"Loans": [["exposure", "LGD %", "PD %"], [1, 0.45, 0.02], [2, 0.6, 0.01]]}
    book = read(workbook(sheets, {"B": "0%", "C": "0%"}))
    assert (book.lgd.tolist(), book.pd.tolist(), book.notes) == ([0.45, 0.6], [0.02, 0.01], ())
    with pytest.raises(InputError, match="fraction=lgd"):
        read(workbook(sheets))


@pytest.mark.parametrize("reader", [read_firms, read_stocks])
def test_volatilities_as_fractions_are_refused_though_one_is_above_one(reader):
    with pytest.raises(InputError, match=r"most numbers here.*fraction=volatility"):
        read("face_value,Volatility (%)\n1,0.2\n1,1.3\n1,0.3\n", reader=reader)


def test_small_percentages_that_can_be_real_are_noted():
    text = "exposure,PD (%)\n1,0.02\n1,0.5\n"
    (note,) = read(text).notes
    assert "0.5, is 0.5%. If it is 50%, set model.read.fraction=pd" in note
    assert read(text).pd.tolist() == [0.0002, 0.005]
    assert read(text, percent="pd").notes == read(text, fraction="pd").notes == ()
    assert read(text + "1,1.5\n").notes == ()
    assert "fraction=coupon" in read("exposure,Coupon %\n1,0.04\n").notes[0]
    assert read("exposure,Coupon %\n1,floating\n").notes == ()
    assert "fraction=drift" in read("vol,Drift %\n0.2,0.05\n", reader=read_stocks).notes[0]
    spreads = read_by_label(file_of("rating,Spread (bp)\nA,0.004\n"), ReadOptions(), "spread")
    assert "fraction=spread" in spreads.notes[0]


def test_a_history_is_questioned_only_if_all_its_classes_are_small():
    text = "year,A (%),B (%)\n2001,0,0.05\n2002,0,0.02\n"
    assert "fraction=rate" in read(text, reader=read_default_history).notes[0]
    assert read(text + "2003,0.1,4\n", reader=read_default_history).notes == ()


@pytest.mark.parametrize(
    ("header", "pd"),
    [
        *((f"PD {unit}", 0.002) for unit in ("(‰)", "in ‰", "per mille", "(per 1,000)", "per thousand")),
        *((f"PD {unit}", 0.02) for unit in ("per cent", "(per 100)", "(1-year, %)", "(% 12m)")),
        ("PD (bp p.a.)", 0.0002),
    ],
)
def test_a_pd_is_in_the_unit_of_its_header(header, pd):
    book = read(f"exposure;{header}\n1;2\n")
    assert (book.pd.tolist(), book.notes) == ([pd], ())


@pytest.mark.parametrize(
    "header",
    [
        *("PD (monthly)", "PD quarterly", "Lifetime PD", "PD (5y)", "PD_3m", "PD (five-year)", "PD (1.5y)"),
        *("Cumulative PD", "PD (p.m.)", "PD (semi-annual)", "PD (11 years)", "LifetimePD", "PD [1m]"),
    ],
)
def test_a_pd_of_another_period_is_read_only_on_request(header):
    text = f"exposure,{header}\n1,0.04\n"
    with pytest.raises(InputError, match=r"is not for one year.*Convert it.*model.columns.pd=none"):
        read(text).require_absent("pd")
    assert "was read as the pd over one year" in read(text, {"pd": header}).notes[0]
    assert read(text, {"pd": "none"}).pd is None
    with pytest.raises(InputError, match=r"is not for one year.*head it pd.$"):
        read_by_label(file_of(f"rating,{header}\nA,0.04\n"), ReadOptions(), "pd")


@pytest.mark.parametrize(
    "remark", ["1-year", "12M", "one year", "cumulative 1y", "IFRS 9", "Q4 2024", "2024 year end", "TTC"]
)
def test_other_remarks_on_a_pd_do_not_stop_it(remark):
    assert read(f"exposure,PD ({remark})\n1,0.04\n").pd.tolist() == [0.04]


@pytest.mark.parametrize(
    "headers",
    [
        ("Exposure (undrawn)", "Balance"),
        ("Principal", "Current Balance"),
        ("Notional", "Outstanding"),
        ("Amount", "EAD post CRM"),
        ("Loan amount", "Drawn amount"),
        ("Nominal", "Balance at reporting date"),
    ],
)
def test_rival_exposures_are_refused_until_one_is_chosen(headers):
    for first, second in headers, headers[::-1]:
        text = f"{first},{second}\n10,7\n20,20\n"
        with pytest.raises(InputError, match="may be the exposure") as refusal:
            read(text)
        assert all(f"model.columns.exposure={header}" in str(refusal.value) for header in headers)
        book = read(text, {"exposure": second})
        assert (book.exposure.tolist(), len(book.notes)) == ([7, 20], 1)


@pytest.mark.parametrize(
    ("taken", "other"), [("EAD (in EUR)", "Notional"), ("EAD", "EAD post CRM"), ("Exposure", "EAD")]
)
def test_a_plain_exposure_wins_with_a_note(taken, other):
    book = read(f"{other},{taken}\n10,7\n")
    assert book.exposure.tolist() == [7]
    assert f"the exposure is the column '{taken}', not '{other}'" in book.notes[0]


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *(("Exposure class", 3), ("Exposure ID", 3), ("Collateral amount", 3), ("Drawn %", 80)),
        *(("Outstanding", "7.0"), ("Principal", "Ms Lee"), ("Principal", "")),
    ],
)
def test_what_is_no_other_amount_is_no_rival(header, cell):
    assert read(f"Notional,{header}\n7,{cell}\n").notes == (f"book.csv: columns not used: '{header}'.",)


def test_firms_have_rival_debts_too():
    with pytest.raises(InputError, match=r"'model.columns.face_value=Net debt'"):
        read("Debt,Net debt\n10,7\n", reader=read_firms)
    (unit, _) = read("Debt (USD m),Debt to equity\n10,2\n", reader=read_firms).notes
    assert "is in millions" in unit


@pytest.mark.parametrize(
    ("unit", "multiple"),
    [
        *((unit, "thousands") for unit in ("(EUR 000)", "('000)", "(€000s)", "in thousands", "TEUR", "(k€)")),
        *((unit, "thousands") for unit in ("EUR '000", "(1,000 EUR)", "$000")),
        *((unit, "millions") for unit in ("(EUR m)", "EURm", "(MEUR)", "in Mio. EUR", "€m", "(1,000,000)")),
        ("USD bn", "billions"),
    ],
)
def test_amounts_stay_in_their_multiple_and_say_so(unit, multiple):
    book = read(f"name;EAD {unit}\nA;7\n")
    assert book.exposure.tolist() == [7]
    assert book.notes == (
        f"book.csv: {'EAD ' + unit!r} is in {multiple}, and so is every amount in the results.",
    )


@pytest.mark.parametrize("unit", ["EUR 000", "TEUR", "in thousands"])
def test_a_multiple_may_stand_in_a_row_of_units(unit):
    book = read(f"name,EAD\n,{unit}\nA,7\nB,8\n")
    assert book.exposure.tolist() == [7, 8]
    assert "is in thousands" in book.notes[-1]


@pytest.mark.parametrize("remark", ["EUR", "2000", "12m", "net"])
def test_other_remarks_are_no_multiple(remark):
    assert read(f"EAD ({remark})\n7\n").notes == ()


@pytest.mark.parametrize("name", ["Russell 1000", "Pool_000", "Fund TRON", "Acme Marks"])
def test_the_end_of_a_name_is_no_unit(name):
    assert without_unit(name) == name


def test_full_width_brackets_and_signs_are_units_too():
    book = read("EAD （EUR 000）,PD （％）\n7,2\n")
    assert (book.exposure.tolist(), book.pd.tolist()) == ([7], [0.02])


def test_hidden_rows_are_read_and_noted():
    rows = [["name", "exposure"], ["A", 1], ["B", 2], ["C", 4], ["D", 8]]
    book = openpyxl.load_workbook(io.BytesIO(workbook({"Old": rows, "R&D loans": rows})))
    for row in 3, 5, 9:
        book["R&D loans"].row_dimensions[row].hidden = True
    book["Old"].column_dimensions["A"].hidden = True
    book.save(saved := io.BytesIO())
    loans = read(saved.getvalue(), sheet="R&D loans")
    assert loans.exposure.tolist() == [1, 2, 4, 8]
    assert "2 hidden or filtered rows like any other: 3, 5." in loans.notes[0]
    assert read(saved.getvalue(), sheet="Old").notes == ()
