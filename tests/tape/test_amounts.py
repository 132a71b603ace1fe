"""Lines, currencies, collateral and the levers that reach rows by label. The sums are worked by hand."""

import numpy as np
import pytest

import gridrisk
from gridrisk.errors import InputError
from gridrisk.models.loans import Loans
from tests.tape.tapes import RATES, TAPE, frame, model

pytestmark = pytest.mark.filterwarnings("ignore::gridrisk.InputWarning")
SECURED = {"columns": {"collateral": "security"}}


@pytest.mark.parametrize("kind", [gridrisk.GaussianCopula, gridrisk.CreditRiskPlus])
@pytest.mark.parametrize(
    ("parameters", "exposure", "losses"),
    [
        ({}, 700, [1, 1.6, 1.5, 6]),
        ({"ccf": 0.8}, 800, [1, 1.6, 1.5, 12]),
        ({"stress": {"ccf": 1}}, 950, [1, 2.4, 1.5, 15]),
        # A label wins over the whole book, and the highest of two labels wins.
        ({"stress": {"ccf": 1}, "where": {"country": {"PL": {"ccf": 0}}}}, 750, [1, 0.8, 1.5, 15]),
        ({"where": {"purpose": {"line": {"ccf": 0}}, "country": {"PL": {"ccf": 1}}}}, 700, [1, 2.4, 1.5, 0]),
        (SECURED, 700, [0.5, 1.6, 0, 6]),
        (SECURED | {"sectors": {"Property": {"collateral_change": -0.5}}}, 700, [0.75, 1.6, 0.5, 6]),
        # The collateral stays as it is when the exposure grows.
        (SECURED | {"stress": {"exposure_multiplier": 2}}, 1400, [1.5, 3.2, 1, 12]),
        ({"where": {"Status": {"paid OFF": {"exposure_multiplier": 0}}}}, 400, [1, 1.6, 0, 6]),
        ({"read": {"skip": "status:Paid off"}}, 400, [1, 1.6, 6]),
        (
            {
                "stress": {"pd_multiplier": 2, "lgd_shift": 0.1},
                "where": {
                    "country": {"PL": {"pd_multiplier": 3}},
                    "purpose": {"line": {"pd_multiplier": 0.5, "lgd_shift": 0.1}},
                },
            },
            700,
            [100 * 0.12 * 0.6, 200 * 0.06 * 0.6, 300 * 0.02 * 0.6, 100 * 0.1 * 0.8],
        ),
    ],
)
def test_exposure_and_expected_loss(kind, parameters, exposure, losses):
    found = gridrisk.solve(model(kind=kind, **parameters), currency=True)
    assert (found.total_exposure, found.expected_loss) == pytest.approx((exposure, sum(losses)), rel=1e-6)


@pytest.mark.parametrize("method", ["exact", gridrisk.MonteCarlo(scenarios=200_000)])
def test_in_creditrisk_plus_a_row_defaults_with_those_that_have_a_higher_pd(method):
    tape = "name,parent,sector,exposure,pd\na,G,Oil,1,0.2\nb,G,Gas,2,0.05\nc,,Gas,1,0.1\n"
    group = model(tape, None, gridrisk.CreditRiskPlus, columns={"group": "parent"}, sector_variance=0.5)
    found = gridrisk.solve(group, method, levels=[0.9], currency=True)
    # One factor, that of the largest row, drives a loss of 3 with the mean 0.05 and of 1 with 0.15 + 0.1.
    tolerance = 1e-6 if method == "exact" else 0.02
    assert found.unexpected_loss**2 == pytest.approx(9 * 0.05 + 0.25 + 0.5 * 0.4**2, rel=tolerance)
    assert found.loss_probability == pytest.approx(1 - (1 + 0.5 * 0.3) ** -2, rel=tolerance)


def test_a_sector_is_a_label_like_any_other():
    levers = {"Property": {"pd_multiplier": 3, "correlation": 0.6, "factor_quantile": 0.9}}
    one, other = (
        gridrisk.solve(model(**each)) for each in ({"sectors": levers}, {"where": {"sector": levers}})
    )
    assert one.expected_shortfall(0.99) == other.expected_shortfall(0.99)
    assert one.expected_loss > 2 * gridrisk.solve(model()).expected_loss / 1.5


def test_data_frames_give_what_their_files_give():
    options = {"columns": {"group": "parent", "collateral": "security"}, "irb": True}
    options["where"] = {"country": {"PL": {"pd_multiplier": 2}}}
    from_files = gridrisk.solve(model(**options))
    found = gridrisk.solve(gridrisk.GaussianCopula(portfolio=frame(), fx=frame(RATES), **options))
    assert (found.extras, found.unexpected_loss) == (from_files.extras, from_files.unexpected_loss)


@pytest.mark.parametrize(
    ("tape", "columns", "exposure"),
    [
        ("exposure,drawn,undrawn\n7,1,10\n", {}, 7),
        ("exposure,drawn,undrawn\n7,2,10\n", {"exposure": "none"}, 1),
        ("exposure,drawn,undrawn\n7,1,10\n", {"drawn": "drawn"}, 5),
        ("Outstanding,Undrawn amount,CCF (%)\n1,10,75\n", {}, 8.5),
        ("Notional,Drawn,Undrawn\n11,1,10\n", {}, 5),
        ("Drawn,Limit\n1,11\n5,4\n", {}, 10),
        ("Drawn (EUR m),Undrawn (EUR k)\n1,500\n", {}, 1.2),
        ("drawn\n3\n", {}, 3),
        ("Balance,Limit\n1,11\n", {"limit": "Limit"}, 5),
        ("Balance,Undrawn (%)\n3,50\n", {}, 3),
    ],
)
def test_which_amounts_make_the_exposure(tape, columns, exposure):
    assert Loans(model(tape, None, columns=columns)).total_exposure == pytest.approx(exposure)


def test_beside_an_obligor_a_facilitys_id_is_its_name():
    assert model("Facility ID,Customer,EAD\nx,A,1\ny,A,2\n", None)._book().name.tolist() == ["x", "y"]
    assert len(model("Facility ID,EAD\nx,1\nx,2\n", None)._book().obligor_name) == 2


def test_groups_are_read_only_on_request():
    tape = "obligor,group,exposure\nA,,1\nB,n/a,1\nC,G,1\nA,g,1\nD,,1\nE,H,1\n"
    assert model(tape, None)._book().group.tolist() == [0, 1, 2, 0, 3, 4]
    book = model(tape, None, columns={"group": "group"})._book()
    assert book.group_name[book.group].tolist() == ["G", "B", "G", "G", "D", "H"]


@pytest.mark.parametrize(
    ("maturities", "years"),
    [(["2026-12-31", "", "2025-07-01"], [2, np.nan, 0.5]), (["", "3", "n/a"], [np.nan, 3, np.nan])],
)
def test_maturities_are_years_or_dates_and_may_be_missing(maturities, years):
    tape = "exposure,maturity\n" + "".join(f"1,{each}\n" for each in maturities)
    found = model(tape, None, read={"as_of": "2024-12-31"})._book().maturity
    np.testing.assert_allclose(found, years, atol=0.005)


@pytest.mark.parametrize("past", ["2024-06-30", "-0.5"])
def test_a_loan_past_its_maturity_needs_a_decision(past):
    tape, read = f"exposure,maturity\n1,{past}\n", {"as_of": "2024-12-31"}
    with pytest.raises(InputError, match=r"row 2, column 'maturity'.* model.read.overdue=true"):
        model(tape, None, irb=True, read=read)
    assert model(tape, None, irb=True, read=read | {"overdue": True})._book().maturity.tolist() == [0]


def test_the_cells_of_a_stress_share_their_notes():
    assert model(stress={"ccf": 1, "exposure_multiplier": 2}).notes() == model().notes()


@pytest.mark.parametrize(
    ("change", "parameters", "message"),
    [
        (("USD", "JPY"), {}, "tape.csv, row 5, column 'currency': 'JPY' has no rate in fx.csv.* Add a row"),
        (("USD", ""), {}, "row 5, column 'currency': the cell is empty"),
        ((",400,0.01", ",-400,0.01"), SECURED, "row 4, column 'security': '-400' is negative. Give"),
        (("800,0.5", "-800,0.5"), {}, "row 3, column 'undrawn': '-800' is negative"),
        (("800,0.5", "800,1.5"), {}, "row 3, column 'ccf': '1.5' is beyond 1.* model.read.percent=ccf"),
        (("800,0.5", "800,-0.5"), {}, "row 3, column 'ccf': '-0.5' is below 0"),
        (("F2,A,P", "F2,A,Q"), {"columns": {"group": "parent"}}, "row 3, column 'parent': 'A' has 'Q' here"),
        (
            ("purpose", "asset_class"),
            {"irb": True},
            "row 2, column 'asset_class': 'term' is no .* corporate,",
        ),
        (("undrawn", "undrawn (%)"), {}, "column 'undrawn .%.': by its header, this is a share"),
        ((",drawn,undrawn,ccf,security", ",balance,undrawn,ccf,principal"), {}, "so may 'principal'"),
        (("currency", "money"), {}, "no column of currencies.* model.columns.currency=HEADER"),
        ((), {"where": {"country": {"St Kits": {}}}}, "tape.csv has no country 'St Kits'.* 'St. Kitts'"),
        ((), {"where": {"contry": {"PL": {}}}}, "where.contry.PL: tape.csv has no column .* 'country'"),
        ((), {"stress": {"collateral_change": -0.3}}, "collateral_change: needs .*columns.collateral="),
        (("drawn,undrawn", "ead,x"), {"stress": {"ccf": 1}}, "stress.ccf: needs .* drawn and undrawn"),
        ((), {"stress": {"exposure_multiplier": 0}}, "no exposure left"),
        ((), {"columns": {"exposure": "security", "drawn": "drawn"}}, "Keep one of them"),
        (("undrawn", "undrawn_at_month_end"), {}, "'undrawn_at_month_end' may hold it"),
        ((",4,Current", ",soon,Current"), {"irb": True}, "row 2, column 'maturity': 'soon' is not a number"),
        ((), {"rates": RATES + "pln,0.2\n"}, "fx.csv, row 5, column 'currency': 'pln' is listed twice"),
        ((), {"rates": RATES.replace("0.25", "0")}, "fx.csv, row 3, column 'rate': '0' is no exchange rate"),
        ((), {"rates": "EUR,1\nPLN,0.25\n"}, "fx.csv needs two filled columns, currency and rate"),
        ((), {"rates": RATES.replace("EUR,1", "EUR,about 1")}, "fx.csv, row 2, column 'rate': 'about 1'"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_fix(change, parameters, message):
    with pytest.raises(InputError, match=message):
        model(TAPE.replace(*change) if change else TAPE, **parameters)


@pytest.mark.parametrize(
    ("parameters", "note"),
    [
        ({}, "the column 'status' marks 1 loan with an exposure of 300 (42.9% of the book) as 'Paid off'"),
        ({}, "if 'parent' joins obligors that default together, set model.columns.group=parent"),
        ({}, "set model.columns.collateral=security"),
        ({}, "model.ccf stands in for the empty conversion factor of 1 loan"),
        ({"rates": None}, "added as they stand, though the rows name the currencies 'EUR', 'PLN', 'USD'"),
        ({"rates": RATES.replace("0.25", "4")}, "quoted the other way round"),
        ({"tape": TAPE.replace(",drawn", ",Drawn (EUR)")}, "If it is converted already, drop model.fx"),
        ({"tape": TAPE.replace(",drawn", ",Drawn (k)")}, "'Drawn (k)' is in thousands"),
        ({"tape": "Balance,Limit\n1,2\n", "rates": None}, "set model.columns.limit=Limit"),
        (
            {"tape": TAPE.replace(",P,", ",c,"), "columns": {"group": "parent"}},
            "names obligors that are not in their own group: 'C'",
        ),
        ({"irb": True}, "no column asset_class, so for IRB all rows are corporate"),
    ],
)
def test_notes(parameters, note):
    assert note in " ".join(model(**parameters).notes())


@pytest.mark.parametrize(
    ("header", "marked", "running"),
    [
        ("loan_status", ["Fully Paid", "Charged Off", "Default", "WRITTEN_OFF", "Closed {x}"], ["Current"]),
        (
            "Status",
            ["Repaid", "Non-performing"],
            ["Not in default", "Partially repaid", "Unpaid", "Performing"],
        ),
        ("Defaulted", ["Y"], ["N"]),
        ("IFRS 9 stage", ["3"], ["1", "2"]),
    ],
)
def test_the_status_notes_own_advice_leaves_the_marked_rows_out(workshop, header, marked, running):
    rows = [f"1,{each}\n" for each in marked] + [f"100,{each}\n" for each in running]
    (workshop.folder / "t.csv").write_text(f"exposure,{header}\n{''.join(rows)}")
    (note,) = [each for each in workshop("solve model.portfolio=t.csv").err.splitlines() if "marks" in each]
    assert f"with an exposure of {len(marked)} " in note
    advice = note.partition("running loan; ")[2].removesuffix(" leaves them out.")
    after = workshop(f"solve model.portfolio=t.csv {advice} --format json")
    assert f'"total_exposure": {100.0 * len(running)}' in after.out
    assert "marks" not in after.err
