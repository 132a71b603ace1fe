"""Scenarios from a spreadsheet."""

from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from gridrisk.errors import InputError, StoreError
from tests.designs.sweeping import checked, swept

pytestmark = pytest.mark.usefixtures("workshop")
JOB = "model=coin model.chance=0.5 model.loss=1"
EXPECTED = {"base": 0.5, "likely": 0.75, "St. model 1.5": 0.02 * 1.25}


def expected_losses(results):
    return {row["scenario"]: pytest.approx(row["expected_loss"]) for row in results.query("expected_loss")}


@pytest.mark.parametrize(
    "text",
    [
        "name,model.chance,model.loss\nbase,,\nlikely,0.75,\nSt. model 1.5,0.02,1.25\n",
        "Stress 2026\n\nScenario;MODEL.CHANCE;Model.Loss\nbase;;\nlikely;75 %;\nSt. model 1.5;2 %;1,25\n",
        "model.chance (%),name,notes,model.loss\nNA,base,as it is,-\n75,likely,,\n2,St. model 1.5,,5/4\n",
    ],
)
def test_an_empty_cell_leaves_the_jobs_value(text):
    Path("s.csv").write_text(text)
    assert expected_losses(swept(f"{JOB} scenarios=s.csv")[0]) == EXPECTED


def test_a_word_for_a_missing_value_gets_a_note():
    Path("s.csv").write_text("name,model.chance\na,NaN\nb,0.1\nc,-\n")
    assert checked("model=coin scenarios=s.csv").notes == (
        "s.csv: 'NaN' in the column 'model.chance' leaves the job's value, in 'a'.",
    )


def test_a_workbook_and_a_data_frame():
    book = openpyxl.Workbook()
    rows = [["base", None, None], ["likely", 75, None], ["St. model 1.5", 0.02, 1.25]]
    for row in [["name", "model.chance (%)", "model.loss"], *rows]:
        book.active.append(row)
    book.active["B4"].number_format = "0%"
    book.save("s.xlsx")
    assert expected_losses(swept(f"{JOB} scenarios=s.xlsx")[0]) == EXPECTED
    rows[1][1] = 0.75
    frame = pd.DataFrame(rows, columns=["name", "model.chance", "model.loss"])
    assert expected_losses(swept({"model": "coin", "scenarios": frame}, "f.zarr")[0]) == EXPECTED


def test_a_table_is_the_same_job_as_its_yaml_and_grows_by_rows():
    Path("in").mkdir()
    Path("in/twice").write_text("2")
    Path("in/job.yaml").write_text("model: {name: coin, chance: [0.1, 0.2]}\nscenarios: s.csv\n")
    header = "name,model.scale,model.label,method,seed\n"
    Path("in/s.csv").write_text(f"{header}a,twice,007,limit,3\nb,,,,\n")
    spelled = "scenarios={a:{model:{scale:in/twice,label:'007'},method:limit,seed:3},b:{}}"
    swept(f'model=coin model.chance=0.1,0.2 "{spelled}"')
    assert swept("in/job.yaml")[1] == 0
    Path("in/s.csv").write_text(f"{header}c,,,,4\na,twice,007,limit,3\nb,,,,\n")
    results, solved = swept("in/job.yaml")
    assert (solved, results.value("expected_loss", scenario="a", chance=0.2)) == (2, 0.4)
    with pytest.raises(StoreError, match="for scenario=a, seed was 3, and is now 5"):
        swept("in/job.yaml scenarios.a.seed=5")
    Path("in/s.csv").unlink()
    Path("other.csv").write_text("name,seed\nx,1\ny,2\n")
    assert checked("in/job.yaml scenarios=other.csv").description.axes[0].values == ("x", "y")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,model.chanse\na,\nb,0.1\n", r"s.csv, row 3, column 2: model.chanse: .* Did you mean 'chance'"),
        ("name,seed,chance\na,1,0.1\n", "s.csv, row 1, column 3: 'chance' is no key"),
        ("name,levels\na,0.9\n", "row 1, column 2: 'levels' is no key"),
        ("name,seed,seed\na,1,2\n", "column 3: 'seed' heads an earlier column"),
        ("name,seed\na,1\nA,2\n", "row 3, column 'name': 'A' names an earlier scenario"),
        ("name,seed\na,1\n,2\n", "row 3, column 'name': the cell is empty"),
        ("seed,model.loss\n1,2\n", r"no column for name.*\. Save the table"),
        ("name,model.chance\na,2%\nb,0.5\n", "row 3, column 'model.chance': '0.5' has no % sign"),
        ("name,model.chance\na,0.1\nb,#REF!\n", "row 3.*error value of a spreadsheet"),
        ("name,model.chance\na,0.1\nb,#N/A\n", r"'#N/A' is not allowed.*At scenario=b"),
        ("name,model.chance\na,0.1\nb,5\n", r"For 5%, write 0.05.*At scenario=b"),
        ('name,model.loss\na,"1,250"\n', r"row 2.*thousands separator\. Save the table"),
        ("name,model.loss\na,range(3)\n", "row 2, column 2: .*a scenario takes one value"),
        ('name,model.loss\na,"uniform(0,1)"\n', "row 2, column 2: .*must stand alone"),
        ("name,seed,model.label\na,1,x\n\nb,,y\n", "row 4: 'b' may be a scenario or a remark"),
        ("name,model.scale\na,nowhere\n", "row 2, column 2: model.scale: There is no file"),
        pytest.param(
            "name,seed\n" + "".join(f"s{n},1\n" for n in range(10_001)), "the limit is 10,000", id="too many"
        ),
    ],
)
def test_refusals_name_the_place(text, message):
    Path("s.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        checked("model=coin scenarios=s.csv")
