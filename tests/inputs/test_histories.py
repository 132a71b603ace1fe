import numpy as np
import pandas as pd
import pytest

from gridrisk.errors import InputError
from gridrisk.inputs.readers.default_histories import read_default_history
from gridrisk.inputs.readers.price_histories import read_price_history
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.options import ReadOptions
from tests.inputs.tables import file_of


def defaults(text):
    return read_default_history(file_of(text), ReadOptions(), {})


def prices(content):
    file = file_of(content) if isinstance(content, str) else InputFile.load(content)
    return read_price_history(file, ReadOptions(), {})


COUNTS = "2001,1000,1,200,10\n2002,2000,4,100,2\n2003,500,0,100,7\n"


@pytest.mark.parametrize(
    "text",
    [
        "year,A obligors,A defaults,B obligors,B defaults\n" + COUNTS,
        "year,A,A,B,B\n,obligors,defaults,obligors,defaults\n" + COUNTS,
        "Our study\n,A,,B,\nyear,obligors,defaults,obligors,defaults\n" + COUNTS,
        "year,A,B\n-,%,%\n2001,0.1,5\n2002,0.2,2\n2003,0,7\n",
        "year,A,B\n2001.0,0.001,0.05\n2002.0,0.002,0.02\n2003.0,0,0.07\n",
        "year,A,B\n2001,0.1%,5%\n2002,0.2%,2%\n2003,0%,7%\nMean,0.1%,4.7%\nMin,0%,2%\nMax,0.2%,7%\n",
        "rating,2003,2002,2001,Average\nA,0,0.002,0.001,0.001\nB,0.07,0.02,0.05,0.047\n",
    ],
)
def test_layouts_of_defaults(text):
    history = defaults(text)
    assert {label: each.rates.tolist() for label, each in history.classes.items()} == {
        "A": [0.001, 0.002, 0],
        "B": [0.05, 0.02, 0.07],
    }
    assert history.periods_per_year == 1


@pytest.mark.parametrize("thousand", ['"1,024"', "1.024"])
def test_a_count_with_a_separator_is_a_thousand(thousand):
    history = defaults(f"year,Number of issuers,num_defaults\n2001,980,1\n2002,{thousand},2\n")
    assert history.classes["all"].obligors.tolist() == [980, 1024]
    assert "thousands separators" in history.notes[0]


def test_months_by_name_beside_their_years():
    history = defaults("year,month,rate\n2021,Jan,0.03\n2020,Dec,0.02\n2020,Nov,0.01\n")
    assert (history.classes["all"].rates.tolist(), history.periods_per_year) == ([0.01, 0.02, 0.03], 12)


def test_a_rate_that_fits_no_count_is_noted():
    assert defaults("year,obligors,rate\n2001,300,0.0033\n2002,300,0.01\n").notes == ()
    assert "no whole number" in defaults("year,obligors,rate\n2001,100,0.004\n2002,100,0.01\n").notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,rate\n2001,0.4\n2002,0.9\n", "row 3, column 'rate': '0.9' may be a percentage"),
        ("year,obligors,defaults\n2001,484.500,1.5\n2002,480.250,2\n", "row 2.*no whole number"),
        ("what,2001,2002,2003\nobligors,9,9,9\ndefaults,0,1,0\n", "row 2.*give counts a row for each period"),
        ("rating,2001,2002,2003\nA,0.01,x,0\n", "row 2, column '2002': 'x' is not a number"),
        ("year,defaults\n2001,1\n", "no column of obligors, nor"),
        ("year,A (old),A (new)\n2001,0.01,0.02\n", "both hold the rate of 'A'"),
        (
            "year,obligors,defaults\n2001,x,1\n2002,9,y\n",
            "row 2, column 'obligors'.*\n.*row 3, column 'defaults'",
        ),
        ("year,rate\n2001,0.01\n2002,0.02\nPeak,0.02\n", "row 4, column 'year': 'Peak' is not a date"),
    ],
)
def test_ambiguous_defaults_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        defaults(text)


@pytest.mark.parametrize(
    ("headers", "classes"),
    [
        ("Corporate,Retail", ["Corporate", "Retail"]),
        ("CORPORATE,Rated", ["CORPORATE", "Rated"]),
        ("Consumer loans,Mortgages", ["Consumer loans", "Mortgages"]),
        ("BBrate,BaaRate", ["BB", "Baa"]),
        ("Corporate default rate,rate_Retail", ["Corporate", "Retail"]),
    ],
)
def test_a_word_inside_a_class_is_no_kind_of_column(headers, classes):
    history = defaults(f"year,{headers}\n2001,0.01,0.03\n2002,0.02,0.04\n")
    assert list(history.classes) == classes
    assert [each.rates.tolist() for each in history.classes.values()] == [[0.01, 0.02], [0.03, 0.04]]


def test_periods_across_take_any_class_from_the_column_named():
    text = "id,book,2001,2002,2003\nx,Corporate,0.01,0.02,0\ny,Consumer loans,0.03,0.04,0\n"
    history = read_default_history(file_of(text), ReadOptions(), {"class": "book"})
    assert list(history.classes) == ["Corporate", "Consumer loans"]


DAYS = pd.to_datetime(["2020-01-02", "2020-01-03", "2020-01-06"]).rename("Date")
CLOSES = pd.DataFrame({"LOW": [10.5, 11, 12], "DAY": [7, 6.5, 8]}, DAYS)
QUOTES = pd.concat(
    {"Adj Close": CLOSES, "Close": CLOSES + 1, "Volume": CLOSES * 900}, axis=1, names=["Price", "Ticker"]
)


@pytest.mark.parametrize(
    "content",
    [
        CLOSES.to_csv(index_label=""),
        CLOSES.to_csv(index_label="Handelstag"),
        CLOSES.reset_index().to_csv(index_label="No"),
        QUOTES,
        QUOTES.to_csv(),
        QUOTES.swaplevel(axis=1).to_csv(),
        QUOTES.set_axis([f"{stock}.{field}" for field, stock in QUOTES.columns], axis=1).to_csv(),
    ],
    ids=range(7),
)
def test_layouts_of_prices(content):
    history = prices(content)
    assert history.stocks == ("LOW", "DAY")
    np.testing.assert_array_equal(history.prices, CLOSES)
    np.testing.assert_array_equal(history.dates, DAYS)


def test_volumes_and_other_quotes_are_no_stocks():
    history = prices("Date,Close/Last,Volume,Open\n01/13/2020,$1.50,100,$1\n01/14/2020,$1.60,300,$2\n")
    assert history.prices.tolist() == [[1.5], [1.6]]
    assert "not used: 'Volume', 'Open'" in history.notes[0]
    assert prices("Date,ACME,Volume\n2020-01-02,5,100\n2020-01-03,6,300\n").stocks == ("ACME",)
    assert prices("Date,LOW US Equity\n2020-01-02,5\n2020-01-03,6\n").stocks == ("LOW US Equity",)


def test_all_stocks_at_fault_are_told_in_one_line():
    text = "date,A,B,C,D\n2020-01-02,1,2,3,4\n2020-01-03,x,2,-3,#REF!\n"
    with pytest.raises(InputError, match=r"^book.csv, row 3, column 'A'.*Also at fault: column 'C', 'D'.$"):
        prices(text)
