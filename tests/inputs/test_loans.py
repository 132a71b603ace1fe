import datetime
import pickle

import numpy as np
import pytest

from gridrisk.errors import InputError
from gridrisk.inputs.readers.loans import read_loans
from gridrisk.inputs.tables.options import ReadOptions
from tests.inputs.tables import file_of


def read(text, columns=None, **options):
    return read_loans(file_of(text), ReadOptions(**options), columns or {})


def test_a_missing_or_empty_column_is_none():
    book = read("exposure,lgd\n5,\n7,\n")
    assert book.name.tolist() == ["row 2", "row 3"]
    assert book.obligor.tolist() == [0, 1]
    absent = ("pd", "rating", "lgd", "lgd_std", "sector", "correlation", "loadings", "maturity", "coupon")
    assert all(getattr(book, name) is None for name in absent)


def test_rows_of_one_obligor_are_grouped():
    book = read("Loan ID,Borrower,EAD,PD,Industry\nL1,Acme,1,1%,Oil\nL2,Bolt,2,2%,OIL\nL3,ACME ,3,1%,oil\n")
    assert book.name.tolist() == ["L1", "L2", "L3"]
    assert book.obligor.tolist() == [0, 1, 0]
    assert book.obligor_name.tolist() == ["Acme", "Bolt"]
    assert book.pd[book.first_row].tolist() == [0.01, 0.02]
    assert book.sector.tolist() == ["Oil"] * 3
    assert "3 rows belong to 2 obligors" in book.notes[0]


@pytest.mark.parametrize("header", ["pd", "rating"])
def test_rows_of_one_obligor_that_differ_get_a_note(header):
    book = read(f"name,exposure,{header}\nA,1,0.1\nB,1,0.03\nA,1,0.2\n")
    assert f"1 obligor differ in their {header}, as rows 2 and 4 of 'A' do" in book.notes[1]


def test_recovery_gives_the_lgd():
    assert read("exposure,Recovery rate\n1,55\n", percent="recovery").lgd.tolist() == [0.45]
    both = "exposure,lgd,recovery\n1,0.45,0.4\n"
    with pytest.raises(InputError, match=r"do not add up.*model.columns.recovery=none"):
        read(both)
    assert read(both, {"recovery": "none"}).lgd.tolist() == [0.45]


def test_lgd_std_must_fit_a_beta_law():
    assert read("exposure,lgd,lgd_std\n1,0.1,0.29\n1,1,0\n").lgd_std.tolist() == [0.29, 0]
    with pytest.raises(InputError, match=r"row 2, column 'lgd_std'.*too wide"):
        read("exposure,lgd,lgd_std\n1,0.1,0.31\n")


def test_loadings_are_never_guessed():
    text = "exposure,A,Loading Oil,loading_tech\n1,1,0.5,\n1,0,-0.25,0.3\n"
    book = read(text)
    assert book.factors == ("Oil", "tech")
    assert book.loadings.tolist() == [[0.5, 0], [-0.25, 0.3]]
    assert "not used: 'A'" in book.notes[-1]
    assert read(text, {"loading_first": "A", "loading_tech": "none"}).factors == ("first", "Oil")


def test_the_column_map():
    text = "Kunde;Betrag;pd;PD stressed\nA;10;0,01;0,02\n"
    book = read(text, {"name": "Kunde", "exposure": "betrag", "pd": "PD stressed"})
    assert (book.name[0], book.exposure[0], book.pd[0]) == ("A", 10, 0.02)
    with pytest.raises(InputError, match=r"model.columns.exposur.*Did you mean 'exposure'"):
        read(text, {"exposur": "Betrag"})
    with pytest.raises(InputError, match="Did you mean 'Betrag'"):
        read(text, {"exposure": "Betrg"})


def test_exposures_are_equal_only_on_request():
    text = "name,size\nA,5\nB,7\n"
    with pytest.raises(InputError, match=r"no column for exposure.*model.columns.exposure=none"):
        read(text)
    assert read(text, {"exposure": "none"}).exposure.tolist() == [1, 1]


def test_a_better_synonym_wins_and_equal_ones_are_refused():
    assert read("Notional,EAD\n1,2\n").exposure.tolist() == [2]
    with pytest.raises(InputError, match="each could be exposure"):
        read("EAD (EUR),EAD (USD)\n1,2\n")


def test_maturities_are_years_or_dates():
    assert read("exposure,maturity,coupon\n1,2.5,4%\n").maturity.tolist() == [2.5]
    dated = "exposure,Maturity date,coupon\n1,12/31/2028,4%\n"
    assert read(dated, as_of="2024-12-31").maturity.tolist() == [4]
    assert read(dated, as_of=datetime.date(2026, 12, 31)).maturity == pytest.approx([731 / 365.25])
    book = read(dated)
    assert book.coupon.tolist() == [0.04]
    with pytest.raises(InputError, match=r"model.read.as_of"):
        _ = book.maturity
    with pytest.raises(InputError, match="is before 2030-01-01"):
        _ = read(dated, as_of="2030-01-01").maturity


def test_credit_derivatives_are_no_loans():
    text = "name,Instrument type (Bond or CDS),notional\nA,Bond,7\nA,CDS,5\n"
    with pytest.raises(InputError, match=r"row 3.*model.read.skip=Instrument type:CDS"):
        read(text)
    assert read(text, skip="Instrument type:CDS").exposure.tolist() == [7]
    assert read(text, {"instrument": "none"}).exposure.tolist() == [7, 5]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("exposure,pd\n1,0.5\n1,0.02\n", "0.5 is 50.0%"),
        ("name,exposure\nAcme Inc,1\nAcme Inc.,1\n", "2 rows belong to 1 obligor"),
        ("name,exposure\nAcme SA,1\nAcme S.A.,1\n", "count as two obligors"),
        ("exposure,beta_1\n1,0.3\n", "model.columns.loading_NAME=beta_1"),
        ("name,exposure\nA,1\nB,2\nTotal of desk 2,4\n", "is no sum"),
        ("name,exposure\nA,1\nB,2\nC,4\nAll desks,7\n", "'All desks' was kept, though it is the sum"),
        ("exposure,PD (5)\n1,0.04\n", "read as the pd over one year"),
        ("exposure,PD (12m updated monthly)\n1,0.004\n", "read as the pd over one year"),
        ("name,exposure\nO'Neil,1\nO’Neil,1\n", "2 rows belong to 1 obligor"),
        ("exposure,LDG\n1,0.4\n", "not used: 'LDG'"),
    ],
)
def test_ambiguities_are_noted(text, note):
    assert note in read(text).notes[0]


def test_a_pd_that_may_be_a_percentage_is_refused():
    text = "exposure,pd\n1,0.25\n1,0.5\n1,0.8\n"
    with pytest.raises(InputError, match=r"row 3, column 'pd': '0.5' may be a percentage.*read.fraction=pd"):
        read(text)
    assert read(text, percent="pd").pd.tolist() == [0.0025, 0.005, 0.008]
    assert read(text, fraction="pd").pd.tolist() == [0.25, 0.5, 0.8]
    assert "model.read.percent=lgd+pd" in read("exposure,pd,lgd\n1,0.05,45\n", percent="lgd").notes[0]


def test_a_placeholder_is_no_obligor():
    with pytest.raises(InputError, match="row 3, column 'name': 'n/a' is no name"):
        read("name,exposure\nA,1\nn/a,5\nN/A,2\n")


@pytest.mark.parametrize("header", ["loading_oil", "Loading: oil", "oil loading", "factor_loading_oil"])
def test_headers_of_loadings(header):
    assert read(f"exposure,{header}\n1,0.3\n").factors == ("oil",)


def test_a_stated_scale_needs_no_note():
    assert read("exposure,pd\n1,0.5\n", fraction="pd").notes == read("exposure,pd\n1,50%\n").notes == ()


def test_a_book_is_cached_frozen_and_can_be_pickled():
    text = "exposure,rating\n1,A\n2,B\n"
    book = read(text)
    assert read(text) is book
    with pytest.raises(ValueError, match="read-only"):
        book.exposure[0] = 5
    assert pickle.loads(pickle.dumps(book)).rating.tolist() == ["A", "B"]


def test_a_book_needs_some_exposure():
    with pytest.raises(InputError, match="adds up to nothing"):
        read("exposure\n0\n0\n")


def test_all_columns_at_fault_are_told_at_once():
    text = "name,lgd,exposure,pd,sector\nA,45,10,1.5,Oil\nB,60,ten,0.4,Oil\n,30,5,2,Gas\n"
    with pytest.raises(InputError) as refusal:
        read(text)
    *faults, advice = str(refusal.value).splitlines()
    assert [fault.partition(":")[0] for fault in faults] == [
        "book.csv, row 4, column 'name'",
        "book.csv, row 2, column 'lgd'",
        "book.csv, row 3, column 'exposure'",
        "book.csv, row 2, column 'pd'",
    ]
    assert advice.endswith("set model.read.percent=lgd+pd.")


@pytest.mark.parametrize(
    ("text", "years"),
    [
        ("exposure,Maturity (months)\n1,36\n1,360\n", [3, 30]),
        ("exposure,Tenor [days]\n1,1461\n1,14610\n", [4, 40]),
        ("exposure,maturity\nEUR,months\n1,6\n1,18\n", [0.5, 1.5]),
        ("exposure,Maturity (years)\n1,36\n", [36]),
    ],
)
def test_a_maturity_is_in_the_unit_of_its_header(text, years):
    assert read(text).maturity.tolist() == years


def test_a_maturity_beyond_a_century_names_its_own_row():
    with pytest.raises(InputError, match=r"row 4, column 'maturity': '120' does not fit"):
        _ = read("exposure,maturity\n1,5\n1,7\n1,120\n").maturity


def test_a_factor_has_one_column():
    with pytest.raises(InputError, match="'loading_oil' and 'Oil loading' both hold"):
        read("exposure,loading_oil,Oil loading\n1,0.2,0.3\n")


def test_a_lookalike_of_recovery_is_one_of_lgd():
    book = read("exposure,recovery_downturn\n1,0.4\n")
    with pytest.raises(InputError, match="recovery=recovery_downturn"):
        book.require_absent("lgd")


@pytest.mark.parametrize("two", ["2.0", "2.00", "2.000000", '"2,0"'])
def test_a_whole_number_is_one_label_with_or_without_decimals(two):
    book = read(f"name,exposure,sector\n2,1,2\n5,1,{two}\n{two},1,2\n7,1,20\n")
    assert book.obligor.tolist() == [0, 1, 0, 2]
    assert book.sector.tolist() == ["2", "2", "2", "20"]


@pytest.mark.parametrize(
    "pair", [("1.1", "1.10"), ("1", "1.01"), ("1", "1.000"), ("1", '"1,000"'), ("1", "01"), ("A1", "A1.0")]
)
def test_other_numbered_labels_stay_apart(pair):
    book = read("name,exposure,sector\n" + "".join(f"{label},1,{label}\n" for label in pair))
    assert book.obligor.tolist() == [0, 1]
    assert len(set(book.sector)) == 2


def test_rows_are_chosen_by_a_whole_number_with_or_without_decimals():
    text = "exposure,stage\n1,1\n2,3\n4,3.0\n8,1.0\n"
    assert read(text, skip="stage:3").exposure.tolist() == [1, 8]
    assert read(text, keep="stage:3.0").exposure.tolist() == [2, 4]


def test_a_model_may_ask_for_further_columns():
    def extra(text, columns):
        book = read_loans(file_of(text), ReadOptions(), columns, extra=r"pd[ _]sd|weight_.+")
        return {
            name: np.nan_to_num(values, nan=-1).tolist() for name, values in book.extra.items()
        }, book.notes

    text = "name,exposure,PD sd (%),A\nx,1,2,\ny,1,5,0.5\nx,1,2,\n"
    values, notes = extra(text, {"weight_A": "A"})
    assert values == {"weight_A": [-1, 0.5, -1], "PD sd": [0.02, 0.05, 0.02]}
    assert "not used" not in "".join(notes)
    assert read(text).extra == {}


def test_ratings_show_that_bare_pds_are_percentages():
    with pytest.raises(InputError, match=r"'BBB' a default rate of 15.0%.*percent=pd"):
        read("exposure,rating,pd\n1,A,0.04\n1,BBB,0.15\n")
    assert read("exposure,rating,pd\n1,AA,0.04\n1,BBB,0.03\n1,CCC,0.3\n").notes == ()


def test_a_low_rating_shows_that_high_pds_are_stressed_fractions():
    book = read("exposure,rating,pd\n1,BBB,0.06\n1,BB,0.2\n1,B,0.3\n")
    assert book.pd.tolist() == [0.06, 0.2, 0.3]
    assert "percent=pd" in book.notes[-1]
