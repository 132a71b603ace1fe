import pytest

from gridrisk.errors import InputError
from gridrisk.inputs.readers.stocks import read_stocks
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.options import ReadOptions


@pytest.fixture
def read(tmp_path):
    def from_text(text, columns=None, **options):
        (tmp_path / "stocks.csv").write_text(text, encoding="utf-8")
        return read_stocks(InputFile.load(tmp_path / "stocks.csv"), ReadOptions(**options), columns or {})

    return from_text


def test_synonyms_percentages_and_decimal_commas(read):
    stocks = read("Ticker;Expected return;Vol (%);Loading\nA;-1,5%;20;0,3\nB;8%;135,5;-0,1\n")
    assert stocks.drift.tolist() == [-0.015, 0.08]
    assert stocks.volatility.tolist() == [0.2, 1.355]
    assert stocks.loading.tolist() == [0.3, -0.1]


def test_an_index_beta_is_not_taken_for_a_loading(read):
    stocks = read("volatility,beta\n0.2,0.9\n0.3,0.8\n")
    assert stocks.loading is None
    assert "beta" in stocks.notes[-1]
    assert read("volatility,beta\n0.2,0.9\n0.3,0.8\n", {"loading": "beta"}).loading.tolist() == [0.9, 0.8]


def test_equal_weights_pass_and_others_can_be_ignored(read):
    assert len(read("volatility,weight\n0.2,50%\n0.3,50%\n").volatility) == 2
    assert len(read("volatility,weight\n0.2,1\n0.3,2\n", {"weight": "none"}).volatility) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,drift\nA,0.1\n", "no column for volatility"),
        ("name,volatility\nA,0.2\nB,20\n", "row 3.*percent"),
        ("name,volatility\nA,0.2\nB,0\n", "row 3.*above 0"),
        ("name,volatility\nA,0.2\na,0.3\n", "row 3.*twice"),
        ("volatility,loading\n0.2,10%\n0.2,120%\n", "row 3.*above 100%"),
        ("volatility,drift\n20,8\n", "'volatility'.*\n.*'drift'.*\n.*percent=volatility\\+drift"),
        ("volatility,drift\n0.2,0.1\n0.2,\n", "row 3.*no value"),
        ("volatility,market value\n0.2,100\n0.2,-250\n", "row 3.*short positions"),
    ],
)
def test_faults_name_the_row_and_the_fix(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_rate_that_may_not_be_yearly_is_noted(read):
    assert (
        "'Drift (monthly)' was read as the drift over one year"
        in read("vol,Drift (monthly)\n0.2,0.01\n").notes[0]
    )
