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
        ("own_rating,obligors,defaults\nA,9,1\nB,9,0\n", "'own_rating' may hold it"),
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


def quotes(fields, header):
    """Both stocks' quotes, of which the field marked * is the close."""
    columns = {
        header.format(field=field.strip("*"), stock=stock): CLOSES[stock] + ("*" not in field)
        for field in fields.split(",")
        for stock in CLOSES
    }
    return pd.DataFrame(columns).to_csv()


@pytest.mark.parametrize(
    "header", ["('{field}', '{stock}')", "('{stock}', '{field}')", "{field}_{stock}", "{stock} ({field})"]
)
@pytest.mark.parametrize(
    "fields",
    ["Open,High,Low,*Last,Volume", "Close,*Adj Close,Dividends,Stock Splits", "*Close,Prev Close,VWAP"],
)
def test_of_a_stocks_quotes_only_the_close_is_read(fields, header):
    history = prices(quotes(fields, header))
    assert history.stocks == ("LOW", "DAY")
    np.testing.assert_array_equal(history.prices, CLOSES)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("<TICKER>,<PER>,<DATE>,<TIME>,<HIGH>,<LOW>,<CLOSE>", "X.US,D,2020010{day},000000,20,1,{close}"),
        ("Price,Close\nTicker,X\nDate,", "2020-01-0{day},{close}"),
        ("Ticker,X\nPrice,Close\nDate,", "2020-01-0{day},{close}"),
        ("Ticker,X\nDate,", "2020-01-0{day},{close}"),
        ("Date,Close\n,X", "2020-01-0{day},{close}"),
        ("Price,Date,High,Close\nTicker,,X,X", "{day},2020-01-0{day},20,{close}"),
        ("Price,Close,High,Low\nTicker,X,X,X\nDate,,,", "2020-01-0{day},{close},20,1"),
        ("\"('Date', '')\",\"('Close', 'X')\"", "2020-01-0{day},{close}"),
        ("date,2. high,3. low,4. close", "2020-01-0{day},20,1,{close}"),
        ("Symbol,Quote date,High,Low,Last", "X,2020-01-0{day},20,1,{close}"),
    ],
)
def test_downloads_of_one_stock(head, row):
    history = prices("\n".join([head, row.format(day=2, close=10.5), row.format(day=3, close=11)]))
    assert history.prices.tolist() == [[10.5], [11]]
    np.testing.assert_array_equal(history.dates, DAYS[:2])


def test_quotes_without_a_known_close_are_refused():
    with pytest.raises(InputError, match="look like quotes of a day"):
        prices("Date,Open,High,Low,Fixing\n2020-01-02,5,7,4,6\n2020-01-03,6,8,5,7\n")
    with pytest.raises(InputError, match="look like quotes of a day"):
        prices("Date,Ticker,O,H,L,C\n2020-01-02,X,5,7,4,6\n2020-01-03,X,6,8,5,7\n")
    stocks = ("OPEN", "LOW", "T. Rowe Price", "High beta", "Low beta")
    assert prices(f"Date,{','.join(stocks)}\n2020-01-02,5,7,4,2,1\n2020-01-03,6,8,5,2,1\n").stocks == stocks


@pytest.mark.parametrize(
    ("header", "periods"),
    [
        ("observation_date", ["2020-07-01", "2020-01-01", "2020-04-01"]),
        ("year_month", [202007, 202001, 202004]),
        ("ym", ["2020_07", "2020_01", "2020_04"]),
        ("Stichtag", ["3Q20", "1Q20", "2Q20"]),
    ],
)
@pytest.mark.parametrize("columns", ["obligors,defaults", "A obligors,A defaults"])
def test_periods_are_found_by_their_dates(header, periods, columns):
    rows = "".join(f"2024-12-31,{period},2000,{count}\n" for count, period in enumerate(periods))
    history = defaults(f"as_of,{header},{columns}\n{rows}")
    (only,) = history.classes.values()
    assert (only.defaults.tolist(), history.periods_per_year) == ([1, 2, 0], 4)


RISING = "".join(f"{year},{0.3 * year:.1f},{5 * year}\n" for year in range(1, 5))


@pytest.mark.parametrize(
    "text",
    [
        "Year,BBB,B\n" + RISING,
        "Horizon,BBB,B\n" + RISING,
        "Rating,Y1,Y2,Y3\nBBB,0.003,0.006,0.009\nB,0.05,0.1,0.14\n",
        ",1,2,3\nBBB,0.003,0.006,0.009\nB,0.05,0.1,0.14\n",
        "Cumulative defaults of one cohort\nyear,obligors,defaults\n2001,90,1\n2002,90,4\n2003,90,5\n",
        "rating,t,rate\n" + "".join(f"{grade},{t},0.0{t}\n" for grade in "AB" for t in range(1, 5)),
        "Year,B\n1Y,0.05\n3Y,0.14\n5Y,0.2\n",
        "Period,BBB,B\n" + RISING + "5,1.5,25\n",
        "rating,horizon,rate\nB,1,0.05\nB,2,0.1\n",
        "Year,AAA,BB,B\n1,0,.01,.04\n2,.0003,.02,.09\n3,.0002,.03,.13\n4,.001,.05,.16\n",
        "cohort,year1,year2,year3\n2001,0.04,0.09,0.12\n2002,0.03,0.07,0.1\n",
        "obligors,defaults\n" + "".join(f"900,{count}\n" for count in range(7)),
    ],
)
def test_cumulative_rates_are_no_history(text):
    with pytest.raises(InputError, match="cumulative default rates over several horizons"):
        defaults(text)


@pytest.mark.parametrize(
    "classes", ["A,BBB", "Aa,Baa", "rating_A,rating_BBB", "Investment grade,Other", "DRSFRMACBS,x"]
)
def test_bare_percentages_below_one_are_told_by_their_class(classes):
    text = f"year,{classes}\n2001,0.04,0.12\n2002,0.1,0.3\n2003,0,0.06\n"
    with pytest.raises(InputError, match=r"default rate of 4\.7%.*percent=rate"):
        defaults(text)
    for option, rate in ("percent", 0.0004), ("fraction", 0.04):
        history = read_default_history(file_of(text), ReadOptions(**{option: "rate"}), {})
        assert next(iter(history.classes.values())).rates[0] == rate


@pytest.mark.parametrize(
    ("classes", "rates", "noted"),
    [("A,B", "0.04,0.12", True), ("Prime,Auto", "0.12,0.2", True), ("B,CCC", "0.1,0.25", False)],
)
def test_high_rates_of_other_classes_are_read(classes, rates, noted):
    history = defaults(f"year,{classes}\n2001,{rates}\n")
    assert ("percent=rate" in "".join(history.notes)) == noted


@pytest.mark.parametrize("header", ["Unemployment rate", "gdp_growth", "CPI"])
def test_a_macro_variable_taken_for_a_class_is_noted(header):
    history = defaults(f"year,B,High yield,{header}\n2001,0.03,0.04,0.05\n2002,0.02,0.03,0.04\n")
    assert list(history.classes) == ["B", "High yield", header]
    assert [f"macro={header}" in note for note in history.notes] == [True]
    with pytest.raises(InputError, match=f"macro={header}"):
        defaults(f"year,B,{header}\n2001,0.03,-2.5\n")


@pytest.mark.parametrize(
    ("text", "noted"),
    [
        ("obligors,defaults\n" + "".join(f"1000,{count}\n" for count in range(2, 8)), True),
        ("period,A,B\n1,0.002,0.02\n2,0.003,0.03\n3,0.004,0.05\n4,0.006,0.06\n", True),
        ("year,obligors,defaults,cum_defaults\n2006,1000,2,2\n2007,1000,4,6\n2008,1000,9,15\n", False),
        ("period,1,2,3\nP1,0.002,0.02,0.12\nP2,0.001,0.01,0.1\n", False),
        ("obligors,defaults,tenor\n1000,2,3\n1000,1,5\n", False),
    ],
)
def test_a_short_history_may_rise(text, noted):
    history = defaults(text)
    assert next(iter(history.classes.values())).rates[0] == 0.002
    assert ("never fall" in "".join(history.notes)) == noted


def test_abbreviated_years_and_quarters_are_joined():
    assert defaults("yr,qtr,rate\n2001,3,0.02\n2001,4,0.01\n2002,1,0.02\n").periods_per_year == 4


@pytest.mark.parametrize("headers", ["o,h,l,c", "Bid,Ask,Mid,Size", "Apertura,Máximo,Mínimo,Último"])
def test_other_quotes_are_no_stocks(headers):
    with pytest.raises(InputError, match="look like quotes of a day"):
        prices(f"Date,{headers}\n2020-01-02,5,7,4,6\n2020-01-03,6,8,5,7\n")
