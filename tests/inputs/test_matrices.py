import numpy as np
import pandas as pd
import pytest

from gridrisk.errors import InputError
from gridrisk.inputs.readers.loans import read_loans
from gridrisk.inputs.readers.matrices import read_by_label, read_correlations, read_matrix
from gridrisk.inputs.readers.transitions import read_transitions
from gridrisk.inputs.tables.files import InputFile
from gridrisk.inputs.tables.options import ReadOptions
from tests.inputs.tables import file_of, workbook

PLAIN = ReadOptions()
CORRELATIONS = [[1, 0.25, -0.1], [0.25, 1, 0.5], [-0.1, 0.5, 1]]
LABELLED = ",a,b,c\na,1,0.25,-0.1\nb,0.25,1,0.5\nc,-0.1,0.5,1\n"
BARE = "1,0.25,-0.1\n0.25,1,0.5\n-0.1,0.5,1\n"


@pytest.mark.parametrize(
    "content",
    [
        LABELLED,
        "a,b,c\n" + BARE,
        LABELLED.partition("\n")[2],
        LABELLED[1:],
        LABELLED.replace("c\na,", "c\n,-,-,-\na,"),
        "Correlations,2024\n\n" + LABELLED + "Source: our own\n",
        LABELLED.replace(",", ";").replace(".", ","),
        "x,C ,a,b\na,-0.1,1,0.25\nb,0.5,0.25,1\nc,1,-0.1,0.5\n",
        ",a,b,c\na,1\nb,0.25,1\nc,-0.1,0.5,1\n",
        ",a,b,c\na,1,0.25,-0.1\nb,,1,0.5\nc,,,1\n",
        ",a,b,c\na,100,25,-10\nb,25,100,50\nc,-10,50,100\n",
        ",a,b,c\na,1,25%,-10%\nb,25%,1,50%\nc,-10%,50%,1\n",
        workbook(
            {"S": [[None, *"abc"], *([name, *row] for name, row in zip("abc", CORRELATIONS, strict=True))]}
        ),
    ],
)
def test_labelled_correlations(content):
    matrix = read_correlations(file_of(content), PLAIN)
    assert matrix.rows == matrix.columns == ("a", "b", "c")
    assert matrix.values.tolist() == CORRELATIONS
    assert matrix.between(["C", "a"]).tolist() == [[1, -0.1], [-0.1, 1]]


@pytest.mark.parametrize(
    "file",
    [
        file_of(BARE),
        file_of(BARE.replace(",", " ")),
        file_of("0,1,2\n" + BARE),
        file_of("1\n0.25,1\n-0.1,0.5,1\n"),
        file_of(pd.DataFrame(CORRELATIONS).to_csv()),
        InputFile.load(pd.DataFrame(CORRELATIONS)),
    ],
)
def test_correlations_without_labels(file):
    matrix = read_correlations(file, PLAIN)
    assert not matrix.labelled
    assert matrix.between(["x", "y", "z"]).tolist() == CORRELATIONS
    with pytest.raises(InputError, match="but 2 are needed"):
        matrix.between(["x", "y"])


@pytest.mark.parametrize("corner", ["", "sector"])
def test_numbers_as_labels(corner):
    matrix = read_correlations(file_of(f"{corner},10,25\n10,1,0.5\n25,0.5,1\n"), PLAIN)
    assert (matrix.rows, matrix.values.tolist()) == (("10", "25"), [[1, 0.5], [0.5, 1]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LABELLED.replace("b,0.25", "b,0.3"), "row 3, column 'a': '0.3' differs from its mirror image"),
        (LABELLED.replace("b,0.25,1", "b,0.25,0.9"), "row 3, column 'b'.*diagonal"),
        (LABELLED.replace("0.25", "1.25"), "between −1 and 1"),
        (LABELLED.replace("0.25", ""), "nor has its mirror image"),
        (LABELLED.replace("b,0.25", "b,high"), "row 3, column 'a': 'high' is not a number"),
        (LABELLED.replace("\nb", "\nx"), "row 3.*'x' is not in the headers"),
        (LABELLED.replace("\nb", "\nA"), "row 3: the label 'A' is used twice"),
        (LABELLED.rpartition("c,")[0], "must be square"),
        ("1,0.9,-0.9\n0.9,1,0.9\n-0.9,0.9,1\n", r"lowest eigenvalue is -0.8\..*model.repair=true"),
    ],
)
def test_wrong_correlations_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        read_correlations(file_of(text), PLAIN)


def test_a_singular_matrix_is_taken_as_it_is():
    matrix = read_correlations(file_of("1,1,-1\n1,1,-1\n-1,-1,1\n"), PLAIN, repair=True)
    assert (matrix.values[0].tolist(), matrix.notes) == ([1, 1, -1], ())


def test_the_repair_is_highams_nearest_matrix():
    matrix = read_correlations(file_of("1,1,0\n1,1,1\n0,1,1\n"), PLAIN, repair=True)
    # The first row is [1, x, y] with y = 2x² − 1, and 4(1 − x)² + 2y² is least where 4x³ − x = 1.
    x = max(np.roots([4, 0, -1, -1]).real)
    np.testing.assert_allclose(matrix.values[0], [1, x, 2 * x**2 - 1], atol=1e-8)
    assert "largest change of a correlation is 0.239" in matrix.notes[0]


MOVES = [[0.9, 0.08, 0.02], [0.1, 0.7, 0.2], [0, 0, 1]]
TRANSITIONS = "from,AA,A,D\nAA,0.9,0.08,0.02\nA,0.1,0.7,0.2\n"


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (TRANSITIONS + "Default,0,0,1\n", None),
        (TRANSITIONS, "added the row for 'D'"),
        (
            "Agency study,,,,\n,From/to,AA,A,D\n,One year,,,\n,AA,90%,8%,2%\n,A,10%,70%,20%\n",
            "skipped rows 1, 3",
        ),
        ("from,AA,A,D,Total\nAA,90,8,2,100\nA,10,70,20,100\nD,0,0,100,100\n", "not used: 'Total'"),
        ("from,A,AA,D\nA,0.7,0.1,0.2\nAA,0.08,0.9,0.02\nD,0,0,1\n", "put in order"),
        ("from,AA,A,D,NR\nAA,45,4,1,50\nA,9,63,18,10\n", "withdrawn"),
        ("from,AA,A,D\nAA,0.9009,0.08008,0.02002\nA,0.1,0.7,0.2\n", "off by 0.001"),
        ("AA,A,D\n0.9,0.08,0.02\n0.1,0.7,0.2\n0,0,1\n", None),
        ("AA,0.9,0.08,0.02\nA,0.1,0.7,0.2\n", "added"),
        (TRANSITIONS + "D,-,,1\n", "2 cells without a number counted as 0"),
        ("from,AA,A,D\n,0.9,0.08,0.02\n,0.1,0.7,0.2\n", "not used: 'from'"),
    ],
)
def test_transitions(text, note):
    matrix = read_transitions(file_of(text), PLAIN)
    assert matrix.rows == ("AA", "A", "D")
    np.testing.assert_allclose(matrix.values, MOVES, rtol=1e-14)
    assert note in matrix.notes[0] if note else not matrix.notes


@pytest.mark.parametrize("corner", ["From", ""])
@pytest.mark.parametrize("last_row", ["", "Default,0,0,0,1\n", "D,0,0,0,1\n"])
def test_transitions_between_numbered_grades(corner, last_row):
    text = f"{corner},1,2,3,Default\n1,0.9,0.06,0.03,0.01\n2,0.1,0.8,0.05,0.05\n3,0,0.1,0.7,0.2\n{last_row}"
    matrix = read_transitions(file_of(text), PLAIN)
    assert matrix.rows == ("1", "2", "3", "Default")
    np.testing.assert_allclose(matrix.values[:, -1], [0.01, 0.05, 0.2, 1])


@pytest.mark.parametrize(("beside", "above"), [(".0", ""), ("", ".0"), (".0", ".0")])
def test_a_whole_grade_may_be_written_with_decimals(beside, above):
    text = (
        f"From,1{above},2{above},10{above},Default\n"
        f"1{beside},0.9,0.06,0.03,0.01\n2{beside},0.1,0.8,0.05,0.05\n10{beside},0,0.1,0.7,0.2\n"
    )
    matrix = read_transitions(file_of(text), PLAIN)
    rows = matrix.locate(["10", "1.0", "2.00", "1", "10.0"])
    assert matrix.values[rows, -1] == pytest.approx([0.2, 0.01, 0.05, 0.01, 0.2])


def test_grades_with_other_decimals_stay_apart():
    by_grade = read_by_label(file_of("rating,pd\n1,0.01\n1.1,0.02\n1.10,0.03\n"), PLAIN, "pd")
    assert by_grade.values[by_grade.locate(["1.10", "1.0", "1.1"]), 0].tolist() == [0.03, 0.01, 0.02]
    with pytest.raises(InputError, match=r"'1\.01' is not in"):
        by_grade.locate(["1.01"])


def test_a_spoilt_grade_is_named_and_not_the_headers():
    text = "From,1,2,3,Default\n?,0.9,0.06,0.03,0.01\n2,0.1,0.8,0.05,0.05\n3,0,0.1,0.7,0.2\n"
    with pytest.raises(InputError, match="row 2, column 'From'"):
        read_transitions(file_of(text), PLAIN)


def test_transitions_without_labels():
    matrix = read_transitions(file_of("0,1,2\n0.9,0.08,0.02\n0.1,0.7,0.2\n0.0,0.0,1.0\n"), PLAIN)
    assert (matrix.rows, matrix.labelled) == (("0", "1", "2"), False)
    np.testing.assert_allclose(matrix.values, MOVES, rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TRANSITIONS.replace("0.7", "0.6"), "row 3: the probabilities add up to 90.00%"),
        (TRANSITIONS.replace("0.1,0.7", "-0.1,0.9"), "row 3, column 'AA'.*negative"),
        (TRANSITIONS.replace("0.7", ""), "add up to 30.00%"),
        ("to,AA,A,D\nAA,0.9,0.1,0\nA,0.08,0.7,0\nD,0.02,0.2,1\n", "so transpose"),
        (TRANSITIONS + "D,0,0.5,0.5\n", "never left"),
        ("from,bad,good,D\nbad,0.7,0.1,0.2\ngood,0.08,0.9,0.02\n", "from best to worst"),
        (TRANSITIONS.replace("\nA,", "\nBBB,"), "no row for 'A'"),
        ("from,A,B,C,D\nA,0.9,0.1,0,0\n", "no row for 'B'"),
    ],
)
def test_wrong_transitions_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        read_transitions(file_of(text), PLAIN)


def test_ratings_find_their_rows():
    matrix = read_by_label(file_of("Rating,PD\nBB,1%\nCCC/C,30%\nD,100%\n", "pd.csv"), PLAIN, "pd")
    assert matrix.values[matrix.locate(["bb", "CCC", "CC", "Default"]), 0].tolist() == [0.01, 0.3, 0.3, 1]
    book = read_loans(file_of("exposure,rating\n1,BB\n1,BB+\n"), PLAIN, {})
    with pytest.raises(InputError, match=r"book.csv, row 3, column 'rating': 'BB\+' is not in pd.csv"):
        matrix.locate(book.columns["rating"])


def test_a_column_by_label():
    def spreads(text, **options):
        return read_by_label(file_of(text), ReadOptions(**options), "spread").values[:, 0].tolist()

    assert spreads("grade,spread (bp)\nA,40\nB,325\n") == [0.004, 0.0325]
    assert spreads("Keys,Values\nrating,spread\nA,0.004\nB,0.0325\n") == [0.004, 0.0325]
    assert spreads("x,y\nA,0.4\nB,3.25\n", percent="lgd+spread", skip="Type:CDS") == [0.004, 0.0325]
    for text, message in [
        ("A,0.01\nB,0.02\n", "no headers"),
        ("x,y\nA,0.1\na,0.2\n", "row 3.*twice"),
        ("spread\n0.1\n", "labels"),
        ("x,y\nAA,0.35\nA,0.6\n", "percent=spread"),
    ]:
        with pytest.raises(InputError, match=message):
            spreads(text)


def test_a_general_matrix():
    matrix = read_matrix(file_of("from,A,B,D\nA,0,-2%,-55%\nB,1.5%,0,-50%\n"), PLAIN)
    assert (matrix.rows, matrix.columns) == (("A", "B"), ("A", "B", "D"))
    assert matrix.values.tolist() == [[0, -0.02, -0.55], [0.015, 0, -0.5]]
    with pytest.raises(InputError, match="is an amount of money"):
        read_matrix(file_of("from,A,D\nA,$109,$51\n"), PLAIN)
    bare = file_of("from,A,D\nA,0.5,-55\n")
    assert read_matrix(bare, ReadOptions(percent="matrix")).values.tolist() == [[0.005, -0.55]]
    with pytest.raises(InputError, match="percent=matrix"):
        read_matrix(bare, PLAIN)
    with pytest.raises(InputError, match="no % sign"):
        read_matrix(file_of("from,A,D\nA,0.5,-55%\n"), PLAIN)


def test_sectors_that_are_numbered_keep_their_numbers():
    from_zero = read_correlations(file_of(pd.DataFrame(CORRELATIONS).to_csv()), PLAIN)
    assert from_zero.between(["2", "0", "1"]).tolist() == [[1, -0.1, 0.5], [-0.1, 1, 0.25], [0.5, 0.25, 1]]
    bare = read_correlations(file_of(BARE), PLAIN)
    assert bare.between(["1", "2", "10"]).tolist() == CORRELATIONS
    with pytest.raises(InputError, match="in that order, or by number"):
        bare.between(["3", "1", "2"])


def test_tickers_are_no_ratings():
    matrix = read_correlations(file_of(",D,X\nD,1,0.5\nX,0.5,1\n"), PLAIN)
    with pytest.raises(InputError, match="'SD' is not in"):
        matrix.between(["SD", "X"])


def test_a_scale_that_runs_past_d_has_it_as_a_grade():
    text = "from,C,D,E,Default\nC,0.9,0.05,0.04,0.01\nD,0.1,0.8,0.05,0.05\nE,0,0.1,0.7,0.2\n"
    matrix = read_transitions(file_of(text), PLAIN)
    assert matrix.values[matrix.locate(["D", "Defaulted"]), -1] == pytest.approx([0.05, 1])
    by_grade = read_by_label(file_of("rating,pd\nC,0.01\nD,0.02\nE,0.1\n"), PLAIN, "pd")
    with pytest.raises(InputError, match="'Default' is not in"):
        by_grade.locate(["Default"])


@pytest.mark.parametrize("spoilt", ["#DIV/0!", "about 0.02", "tbd"])
def test_a_spoilt_first_row_is_not_taken_for_the_headers(spoilt):
    with pytest.raises(InputError, match=r"row 2, column 'PD \(%\)'.* is not a number"):
        read_by_label(file_of(f"rating,PD (%)\nAA,{spoilt}\nA,0.06\nBBB,0.2\n"), PLAIN, "pd")


def test_numbers_under_another_header_are_noted():
    assert "'lgd' was read as the pd" in read_by_label(file_of("rating,lgd\nA,0.4\n"), PLAIN, "pd").notes[0]


@pytest.mark.parametrize("blank", ["-", "NA", "", "0"])
@pytest.mark.parametrize("diagonal", ["1", "-"])
@pytest.mark.parametrize("kept", [np.tril, np.triu])
def test_either_triangle_of_correlations(kept, diagonal, blank):
    cells = np.where(kept(np.ones((3, 3))), np.array(CORRELATIONS, str), blank)
    np.fill_diagonal(cells, diagonal)
    text = ",a,b,c\n" + "".join(f"{label},{','.join(row)}\n" for label, row in zip("abc", cells, strict=True))
    assert read_correlations(file_of(text), PLAIN).values.tolist() == CORRELATIONS


@pytest.mark.parametrize(
    "text",
    [
        "from,Issuer count,AA,A,D,WD\nAA,310,45,4,1,50\nA,120,9,63,18,10\n",
        "from,AA,A,Default,WR,NR,N\nAA,45,4,1,30,20,310\nA,9,63,18,10,0,120\n",
        "from,AA,A,D\nAA,450,40,10\nA,3,21,6\nD,0,0,0\n",
        "from,AA,A,D,NR,Total\nAA,90,8,2,5,105\nA,9,63,18,6,96\nTotal,99,71,20,11,201\n",
        "from,AA,A,D\nAA,90,8,2\n,(4.1),(1.2),(0.00)\nA,10,70,20\n,(0.00),(0.00),(0.00)\n",
        "from,AA,A,D\nAA,90,8,2\nsd,[4.1],[1.2],[0.3]\nA,10,70,20\nsd,[1.0],[5.5],[2.0]\n",
        'from,AA,A,D\nAA,90 (4.1),8 (1.2),2 (0.3)\nA,"10\n(1.0)",70 (5.5),20 (2.0)\n',
        workbook({"S": [["", "AA", "A", "D"], ["AA", 90, 8, 2], [None, -4.1, -1, 0], ["A", 10, 70, 20]]}),
        "Average one-year transitions over the last 10 years\n" + TRANSITIONS,
        "Quarterly report: default is 90 days past due\n" + TRANSITIONS,
        "Transition matrix (10-year average)\n" + TRANSITIONS,
        "Annual migration rates over 15 years\n" + TRANSITIONS,
        "Life insurers' transitions: exposures above 5m\n" + TRANSITIONS,
    ],
    ids=range(13),
)
def test_agencies_matrices(text):
    matrix = read_transitions(file_of(text), PLAIN)
    np.testing.assert_allclose(matrix.values, MOVES, rtol=1e-14)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Five-year transitions\n" + TRANSITIONS, "'Five-year'.*no one-year"),
        (TRANSITIONS + "All rates are for three years\n", "no one-year"),
        ("Horizon (years),3\n" + TRANSITIONS, "no one-year"),
        ("Quarterly migration matrix\n" + TRANSITIONS, "no one-year"),
        (TRANSITIONS.replace("from", "3Y"), "no one-year"),
        (
            workbook({"Read me": [], "24 months": [row.split(",") for row in TRANSITIONS.split()]}),
            "no one-year",
        ),
        (f"One year\n{TRANSITIONS}\nThree years\n{TRANSITIONS}", "more than one matrix"),
        ("\n".join(f"{row},,{row}" for row in TRANSITIONS.split()), "two tables side by side"),
        (
            "From,1,2?,3,D\n1,90,6,3,1\n2,10,80,5,5\n3,0,10,70,20\n",
            r"'2' is not among the headers '1', '2\?'",
        ),
        ("from,AA,A,D\nAA,90,8,2\nA,10,700,20\n", "add up to 730"),
        ("Annual transition study: eight-year average transition rates\n" + TRANSITIONS, "no one-year"),
        ("Semi-annual transition matrix\n" + TRANSITIONS, "no one-year"),
        ("Transitions (T=3)\n" + TRANSITIONS, "no one-year"),
        ("3-Jahres-Migrationsmatrix\n" + TRANSITIONS, "no one-year"),
    ],
    ids=range(14),
)
def test_what_is_no_single_one_year_matrix_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read_transitions(file_of(content), PLAIN)


def test_a_table_of_pds_is_checked_like_a_history():
    def pds(text, label="pd.csv"):
        return read_by_label(file_of(text, label), PLAIN, "pd")

    assert "not used: 'lgd'" in pds("rating,pd,lgd\nBB,0.01,0.4\n").notes[0]
    assert "despite '5y'" in pds("rating,pd\nBB,0.01\n", "pd_5y.csv").notes[0]
    with pytest.raises(InputError, match="no one-year default probabilities"):
        pds("Cumulative default rates\nrating,pd\nBB,0.01\n")
    with pytest.raises(InputError, match="percent=pd"):
        pds("rating,pd\nA,0.05\nBBB,0.2\nBB,0.8\n")


@pytest.mark.parametrize("grades", [("M", "N"), ("No 1", "No 2"), ("Large size", "Small size")])
def test_a_grade_may_be_named_like_a_count(grades):
    text = "from,{0},{1},D,Issuers\n{0},90,8,2,310\n{1},10,70,20,120\n".format(*grades)
    np.testing.assert_allclose(read_transitions(file_of(text), PLAIN).values, MOVES, rtol=1e-14)
