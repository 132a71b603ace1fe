import base64
import itertools
import shutil
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import gridrisk
from gridrisk.cli import main
from gridrisk.errors import InputError
from gridrisk.plots.drawing import plot
from gridrisk.store.format.description import RiskLimit
from tests.plots import stores
from tests.store import sweeps
from tests.sweep import test_contributions as slices

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
SECTIONS = ["limits", "worst", "contributions", "change", "assumptions", "warnings", "surfaces"]
OPEN = RiskLimit("expected_loss", {"scenario": "calm"}, at_most=1e6, name="=calm[*]", currency=True)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts += [data.strip()] if data.strip() else []

    def after(self, text, count):
        start = self.texts.index(text) + 1
        return self.texts[start : start + count]


def written(store, path, *words):
    with pytest.raises(SystemExit) as end:
        main(["report", str(store), "-o", str(path), *words])
    assert end.value.code == 0
    return path


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return stores.stress(tmp_path_factory.mktemp("report") / "s", (stores.LIMIT, OPEN))


@pytest.fixture(scope="module")
def file(store, tmp_path_factory):
    return written(store.path, tmp_path_factory.mktemp("report") / "morning.html")


@pytest.fixture(scope="module")
def page(file):
    return Page(file.read_text("utf-8"))


def shortfalls():
    grid = itertools.product(stores.CORRELATIONS, stores.SIZES, stores.SCENARIOS)
    cells = [dict(zip(("correlation", "size", "scenario"), values, strict=True)) for values in grid]
    solved = [cell for cell in cells if cell not in (stores.FAILED, stores.PENDING)]
    return np.sort([stores.shortfall(0.999, **cell) for cell in solved])[::-1] * sweeps.EXPOSURE


def test_it_opens_with_the_limits_and_their_headroom_in_currency(page):
    assert [attributes["id"] for tag, attributes in page.tags if tag == "h2"] == SECTIONS
    verdict = "1 of 2 limits breached: expected_shortfall. 1 of 2 limits open: =calm[*]."
    assert f"{verdict} 1 cell failed and 1 cell pending." in page.texts
    worst, count = shortfalls()[0], (shortfalls() > 260_000).sum()
    *figures, words = page.after("expected_shortfall", 7)
    assert figures == [
        "breached",
        "260,000",
        f"{worst:,.0f}",
        f"{260_000 - worst:,.0f}",
        f"{1 - worst / 260_000:.1%}",
        str(count),
    ]
    assert words.startswith("Expected shortfall at 99.9% must be at most 13% of exposure.")
    assert "at correlation=0.5, size=10, scenario=crisis" in words
    assert "Not judged: 1 pending and 1 failed of its 24 cells" in page.after(OPEN.name, 7)[-1]


def test_it_names_the_cells_without_a_result_and_counts_only_the_others(page, store):
    assert page.after("Pending cells", 6)[3:] == ["0.4", "1,000", "calm"]
    assert page.after("Failed cells", 9)[4:] == [
        "0.2",
        "100",
        "calm",
        "ValueError: no luck",
        "gridrisk solve model.correlation=0.2",
    ]
    assert "Of 94 distributions (2 more have no result)" in " ".join(
        plot(store, "distribution").axes[0].get_title("left").split()
    )
    assert "Too <b>few</b> nodes." in page.texts
    assert page.after("seed", 1) == ["7"]


def test_it_needs_no_other_file_and_names_stay_text(page):
    assert stores.MARKUP in page.texts
    assert not {"script", "link", "a", "b"} & {tag for tag, _ in page.tags}
    images = [attributes for tag, attributes in page.tags if tag == "img"]
    assert {image["alt"] for image in images} == {
        "Loss distribution",
        "Expected shortfall at 99.9%",
        "Value at risk at 99.9%",
        "Expected loss",
    }
    assert all(
        base64.b64decode(each["src"].removeprefix("data:image/png;base64,"))[1:4] == b"PNG" for each in images
    )


@pytest.mark.skipif(CHROMIUM is None, reason="No browser on the PATH: apt-get install chromium")
def test_no_figure_lies_beyond_a_phone_or_a_sheet_of_paper(file):
    edge = "Math.max(...[...document.querySelectorAll('td, img')].map(e => e.getBoundingClientRect().right))"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )
        tab = browser.new_page()
        tab.goto(file.as_uri())
        # The second is the width of A4 within its margins.
        for media, width in ("screen", 390), ("print", 680):
            tab.emulate_media(media=media)
            tab.set_viewport_size({"width": width, "height": 800})
            assert tab.evaluate(edge) <= width
            assert tab.get_by_text(f"{shortfalls()[0]:,.0f}").first.is_visible()


def test_the_workbook_has_the_same_tables_with_numbers_and_no_formula(store, tmp_path):
    book = openpyxl.load_workbook(written(store.path, tmp_path / "r", "--format", "xlsx").open("rb"))
    tables = gridrisk.report(store)
    assert [list(next(sheet.values)) for sheet in book][1:] == [list(frame) for frame in tables.values()]
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if cell.value in (stores.FORMULA, OPEN.name)} == {"s"}
    assert "f" not in {cell.data_type for cell in cells}
    column = "Expected shortfall at 99.9%"
    assert pd.read_excel(tmp_path / "r", "Worst cells", engine="openpyxl")[column].tolist() == pytest.approx(
        shortfalls()[:10]
    )
    assert tables["Worst cells"][column].tolist() == pytest.approx(shortfalls()[:10])
    assert [book["Limits"][place].number_format for place in ("C2", "F2")] == ["#,##0", "0.000%"]


def test_contributions_and_their_changes_add_up_also_where_labels_come_and_go(tmp_path):
    before = slices.BOOK.iloc[:-1].replace({"country": {"DE": "FR"}})
    job = {"contributions": ["country"], "limits.poland": slices.LIMIT | {"at_most": 1900}}
    slices.run(tmp_path / "before", job | {"model.portfolio": before})
    slices.run(tmp_path / "now", job)
    tables = gridrisk.report(tmp_path / "now", tmp_path / "r.xlsx", previous=tmp_path / "before")
    old, new = (slices.shortfall_parts(0.3, "country", book=book) for book in (before, slices.BOOK))
    largest = tables["By country"].set_index("Country")["Expected shortfall"]
    assert list(largest.index) == [*new.sort_values(ascending=False).index, "Total"]
    assert largest.to_dict() == pytest.approx({**new, "Total": new.sum()})
    moves = tables["Change by country"].set_index("Country")["Change"]
    assert moves.to_dict() == pytest.approx({**new.sub(old, fill_value=0), "Total": new.sum() - old.sum()})
    assert tables["Change in measures"]["Change"].iloc[[0, -1]].tolist() == pytest.approx(
        [new.sum() - old.sum(), 800]
    )
    assert tables["Largest moves"].set_index("Correlation")["Before"][0.3] == pytest.approx(old.sum())
    assert "007" in [cell.value for cell in openpyxl.load_workbook(tmp_path / "r.xlsx")["By country"]["A"]]

    calm = gridrisk.report(tmp_path / "now", where={"correlation": 0.1})["By country"]
    assert calm["Expected shortfall"].iloc[-1] == pytest.approx(slices.shortfall_parts(0.1, "country").sum())


def test_a_store_of_one_cell_has_all_the_tables_too(tmp_path):
    for name, correlation in ("before", 0.1), ("now", 0.3):
        slices.run(tmp_path / name, {"contributions": ["sector"], "model.correlation": correlation})
    tables = gridrisk.report(tmp_path / "now", previous=tmp_path / "before", where={"level": 0.99})
    old, new = (slices.shortfall_parts(correlation, "sector").sum() for correlation in (0.1, 0.3))
    assert tables["By sector"]["Expected shortfall"].iloc[-1] == pytest.approx(new)
    for name in "Change by sector", "Largest moves":
        assert tables[name]["Change"].iloc[-1] == pytest.approx(new - old)


def test_a_limit_is_not_compared_with_a_run_that_left_it_open(store, tmp_path):
    whole = stores.stress(tmp_path / "whole", finished=True)
    (row,) = gridrisk.report(whole, previous=store)["Change in limits"].to_dict("records")
    assert np.isnan([row["Before"], row["Change"]]).all()


def test_an_unrelated_earlier_run_does_not_cost_the_report(store, tmp_path):
    other = stores.plain(tmp_path / "other", correlation=[0.7, 0.8])
    gridrisk.report(store, tmp_path / "r.xlsx", previous=other)
    texts = pd.read_excel(tmp_path / "r.xlsx", "Summary", engine="openpyxl")["Text"]
    assert texts.str.contains("no value of correlation in common").any()


def test_a_sweep_along_a_path_has_its_fan_and_its_losses_by_period(tmp_path):
    tables = gridrisk.report(stores.over_time(tmp_path / "s"), tmp_path / "r.html")
    pictures = [
        each["alt"] for tag, each in Page((tmp_path / "r.html").read_text("utf-8")).tags if tag == "img"
    ]
    assert pictures[0] == "Cumulative loss over time"
    total = stores.cumulative_mean(2, severity=1, scenario="crisis") * sweeps.EXPOSURE
    assert tables["Losses by period"]["crisis"].sum() == pytest.approx(total)


@pytest.mark.parametrize(("name", "form"), [("r.pdf", None), ("r.html", "xlsx"), ("r", "csv")])
def test_a_format_that_it_lacks_is_refused(store, tmp_path, name, form):
    with pytest.raises(InputError, match="xlsx"):
        gridrisk.report(store, tmp_path / name, format=form)


@pytest.mark.parametrize(
    ("limits", "state", "verdict"),
    [
        ([], "done", "The job sets no limits. Every cell is done."),
        ([RiskLimit("expected_loss", at_most=0.5)], "done", "Every limit holds. Every cell is done."),
        (
            [RiskLimit("expected_loss", at_most=0.5)],
            "pending",
            "1 of 1 limit open: expected_loss. 1 cell pending.",
        ),
        (
            [RiskLimit("expected_loss", at_most=0.5)],
            "failed",
            "1 of 1 limit open: expected_loss. 1 cell failed.",
        ),
        (
            [
                RiskLimit("expected_loss", at_least=0.02, at_most=0.5),
                RiskLimit("tranche_loss", {"tranche": "0.1-0.2"}, 0.9),
            ],
            "done",
            "1 of 2 limits breached: expected_loss. Every cell is done.",
        ),
    ],
)
def test_the_verdict_is_green_only_when_all_is_known(tmp_path, limits, state, verdict):
    gaps = {"fails": lambda **_: state == "failed", "skips": lambda **_: state == "pending"}
    sweeps.fill(tmp_path / "a", sweeps.describe(limits=tuple(limits)), **gaps)
    found = Page(written(tmp_path / "a", tmp_path / "a.html").read_text("utf-8"))
    assert verdict in found.texts
    assert (("p", {"class": "verdict holds"}) in found.tags) == (state == "done" and len(limits) < 2)
