"""`gridrisk explain` and `gridrisk reverse`."""

import json
from pathlib import Path
from statistics import NormalDist

import pytest

from tests.sweep.workshop import workshop  # noqa: F401

# ruff: noqa: F811

BOOKS = "model=gaussian_copula levels=0.99 --before model.portfolio=a.csv --after model.portfolio=b.csv"
ONE = "model=gaussian_copula model.portfolio=a.csv model.correlation=0.5"


@pytest.fixture
def gridrisk(workshop):
    Path("a.csv").write_text("name,sector,exposure,pd,lgd\n=Small,Oil,200,10%,0.5\nLarge,Rail,300,10%,1\n")
    Path("b.csv").write_text("ID;Industry;EAD;PD;LGD\n=Small;Oil;200;0,3;0,5\nLarge;Rail;400;0,1;1\n")
    return workshop


def expected_losses(ended):
    return {row["driver"]: row["expected_loss"] for row in json.loads(ended.out)}


def test_books_in_two_formats_with_their_names_and_a_chart(gridrisk):
    assert expected_losses(gridrisk(f"explain {BOOKS} --format json")) == pytest.approx(
        {"exposure": 10, "pd": 20}
    )
    ended = gridrisk(f"explain {BOOKS} --plot why.svg --measure expected_loss --names 1")
    assert ended.out.splitlines()[-1].split()[:3] == ["Large", "exposure", "100"]
    assert "expected_loss from 40 to 70" in ended.err
    assert "Expected loss: +30.0" in Path("why.svg").read_text()
    assert "\n'=Small,pd," in gridrisk(f"explain {BOOKS} --by name --format csv").out


def test_a_flag_holds_up_to_the_next_one(gridrisk):
    ended = gridrisk(
        "explain model=gaussian_copula levels=0.99 --before model.pd=0.01 model.lgd=0.4 "
        "--after=model.pd=0.02 model.lgd=0.5 method=limit --format json"
    )
    assert expected_losses(ended) == pytest.approx({"model.pd": 0.0045, "model.lgd": 0.0015, "method": 0})


def test_two_scenarios_of_a_job(gridrisk):
    Path("job.yaml").write_text(
        "model: {name: gaussian_copula, portfolio: a.csv}\nlevels: [0.99]\n"
        "scenarios: {calm: {}, slump: {model.sectors.Oil.pd_multiplier: 2}}\n"
    )
    ended = gridrisk("explain job.yaml --before scenario=calm --after scenario=slump --format json")
    assert expected_losses(ended) == pytest.approx({"model.sectors.Oil.pd_multiplier": 10})


def test_reverse(gridrisk):
    # Half of all that can be lost goes where the factor alone reaches the barrier.
    factor = NormalDist().inv_cdf(0.1) / 0.5**0.5
    found = json.loads(gridrisk(f"reverse {ONE} --loss 200 --currency --format json").out)
    assert (found["distance"], found["factors"]) == (
        pytest.approx(-factor),
        pytest.approx({"economy": factor}),
    )
    assert found["losses"] == pytest.approx({"Oil": 50, "Rail": 150})
    assert (found["exceedance_probability"], found["second_way"]) == (pytest.approx(0.1), None)
    ended = gridrisk(f"reverse {ONE} model.factor_correlation=-0.5 --loss 0.15")
    assert "A second, distinct way" in ended.err
    assert [line.split()[0] for line in ended.out.splitlines()] == ["way", "1", "1", "2", "2"]


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("explain model=gaussian_copula", "Say what changed"),
        ("explain --before a.csv --after b.csv", "--before model.portfolio=a.csv"),
        (f"explain {BOOKS} levels=0.9", "ahead of --before"),
        (f"explain {BOOKS} --plot why.png --measure ES", "'expected_shortfall'"),
        (f"explain {BOOKS} --orders 1", "from 8"),
        (f"reverse {ONE}", "--loss 0.05"),
        (f"reverse {ONE} --loss 5%", "write 0.05"),
        (f"reverse {ONE} --loss 0.9", "0.8 of the exposure (400.00)"),
    ],
)
def test_refusals(gridrisk, line, fix):
    ended = gridrisk(line)
    assert (ended.status, ended.out) == (2, "") and fix in ended.err
