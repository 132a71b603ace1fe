"""The explorer in headless Chromium, against the real server."""

import csv
import math
import re
import shutil
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect, sync_playwright

from gridrisk.store.format.description import RiskLimit
from gridrisk.store.writing.writer import Writer
from tests.plots import stores
from tests.server.servers import running
from tests.store import sweeps

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="No browser on the PATH: apt-get install chromium")
PATIENCE = 120_000
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        arguments = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=arguments, timeout=PATIENCE)


@pytest.fixture(scope="module")
def url(folder):
    with running(folder) as url:
        yield url


@pytest.fixture
def page(browser):
    """A page that must throw nothing, break no security policy, and ask only its own server."""
    faults = []
    page = browser.new_page()
    page.set_default_timeout(PATIENCE)
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda line: "status of 4" in line.text or faults.append(line.text))
    page.on("request", lambda request: "http://127.0.0.1:" in request.url or faults.append(request.url))
    yield page
    assert page.evaluate("window.broken") is None
    page.close()
    assert faults == []


def settle(page):
    page.wait_for_selector("main[aria-busy=false]", state="attached")


def visit(page, url, **parameters):
    page.goto(f"{url}?{urlencode(parameters, doseq=True)}")
    settle(page)


def choose(page, selector, value):
    page.select_option(selector, value)
    settle(page)


def cell(page, row, column):
    return page.locator(f"[data-row='{row}'][data-column='{column}']")


def click(page, row, column):
    cell(page, row, column).click()
    settle(page)


def percent(text):
    return float(re.search(r"[\d.]+(?=%)", text)[0]) / 100


def rows(page, section):
    return page.locator(f"#{section} tr").evaluate_all(
        "rows => rows.slice(1).map(row => [...row.cells].map(cell => cell.textContent))"
    )


def test_from_a_heat_map_to_a_distribution_and_back_by_its_url(page, url):
    visit(page, url)
    expect(page.locator("#title")).to_have_text("Expected shortfall at 99.9%")
    expect(page.locator("#status")).to_have_text("94 of 96 cells done · 1 pending · 1 failed")
    choose(page, "#measure", "value_at_risk")
    choose(page, "[name=scenario]", "crisis")
    choose(page, "[name=level]", "0.99")
    page.fill("#above", "20")
    page.press("#above", "Enter")
    settle(page)
    click(page, 3, 2)

    place = {"correlation": 0.2, "size": math.inf, "scenario": "crisis"}
    var, shortfall = stores.value_at_risk(0.99, **place), stores.shortfall(0.99, **place)
    assert percent(cell(page, 3, 2).text_content()) == pytest.approx(var, rel=1e-3)
    assert "correlation = 0.2\nsize = ∞" in cell(page, 3, 2).text_content()
    legend = page.text_content("#cell-legend")
    assert f"VaR 99%: {var:.2%}" in legend
    assert f"Shortfall 99%: {shortfall:.2%}" in legend
    # On a log scale an exponential tail is straight, so a mark stands where its loss says along the line.
    start, width = page.locator(".tail").evaluate("line => [line.getBBox().x, line.getBBox().width]")
    for name, value in ("value_at_risk", var), ("expected_shortfall", shortfall):
        mark = page.locator(f"#cell-chart .{name}").evaluate("line => line.getBBox().x")
        assert (mark - start) / width == pytest.approx(value / (2 * var), abs=1e-3)
    assert rows(page, "frontier")[-1][:2] == ["∞", "0.3"]

    before = page.inner_html("main")
    page.goto(page.url)
    settle(page)
    assert page.inner_html("main") == before
    assert (page.input_value("#above"), page.input_value("[name=scenario]")) == ("20", "crisis")
    page.go_back()
    expect(page.locator("#cell-place")).to_have_text("Click a cell to see its distribution.")


def test_gaps_warnings_the_limit_and_provenance_show(page, url):
    visit(page, url, store="stress.zarr")
    assert page.text_content("#legend") == "above the limit of 13%failedpendingaccuracy warning"
    assert page.locator("#chart path.limit").count() == 1
    assert [row[1] for row in rows(page, "frontier")] == [
        "0",
        "unknown: a failed cell is in the way",
        "unknown: a pending cell is in the way",
        "0.4",
    ]
    assert rows(page, "failures")[0][:4] == ["0.2", "100", "calm", "ValueError: no luck"]
    assert ["settings › seed", "7"] in rows(page, "provenance")
    for kind in "surface", "curves":
        choose(page, "#kind", kind)
        for row, column, note in (1, 2, "failed: ValueError"), (2, 4, "pending"), (0, 1, "Too <b>few</b>"):
            click(page, row, column)
            assert note in page.text_content("#cell-note")
        assert cell(page, 1, 2).text_content().startswith("failed")


def test_markup_in_names_stays_text_and_downloads_match(page, url):
    visit(page, url, store="stress.zarr", kind="curves")
    choose(page, "#y", "scenario")
    assert f"scenario = {stores.MARKUP}" in page.text_content("#legend")
    choose(page, "#x", "scenario")
    assert (page.input_value("#x"), page.input_value("#y")) == ("scenario", "correlation")
    click(page, 5, 2)
    assert stores.MARKUP in page.text_content("#cell-place")
    assert page.locator(".tail").count() == 1
    with page.expect_download() as download:
        page.click("text=CSV")
    with download.value.path().open() as file:
        table = list(csv.DictReader(file))
    assert (download.value.suggested_filename, len(table)) == ("stress-expected_shortfall.csv", 24)
    expected = stores.shortfall(0.999, correlation=0.5, scenario=stores.FORMULA)
    assert (table[-1]["scenario"], float(table[-1]["expected_shortfall"])) == (
        "'=1+1",
        pytest.approx(expected),
    )
    choose(page, "#store", "the <i>one & März.zarr")
    expect(page.locator("#status")).to_have_text("1 of 1 cells done")
    assert page.locator("img, i, b").count() == 0


@pytest.mark.slow
def test_every_sort_of_measure_draws_in_both_ways(page, url, client):
    for store in client.get("/api/stores").json():
        for kind in "surface", "curves":
            visit(page, url, store=store)
            for measure in "skewness", "exceedance_probability", "tranche_loss", "value_at_risk_error":
                choose(page, "#measure", measure)
                choose(page, "#kind", kind)
                assert page.text_content("#error") == ""
                assert "NaN" not in page.inner_html("#chart")
                assert page.locator(".pick").count()


@pytest.mark.slow
def test_a_wrong_url_is_explained_and_any_level_can_be_asked(page, url):
    visit(page, url, store="stress.zarr", where="scenario=crsis")
    expect(page.locator("#error")).to_contain_text("Did you mean 'crisis'?")
    visit(page, url, store="stress.zarr", currency="true")
    page.once("dialog", lambda dialog: dialog.accept("99.95 %"))
    choose(page, "[name=level]", "")
    expect(page.locator("#title")).to_have_text("Expected shortfall at 99.95%")
    assert cell(page, 0, 0).text_content().startswith(f"{stores.shortfall(0.9995, size=10) * 2e3:.1f}K")


@pytest.mark.slow
def test_a_limit_is_found_at_its_own_level_and_a_typed_one_survives_currency(page, tmp_path):
    stores.stress(
        tmp_path / "s.zarr", (stores.LIMIT, RiskLimit("value_at_risk", {"level": 0.995}, at_most=0.1))
    )
    with running(tmp_path) as url:
        visit(page, url)
        choose(page, "#measure", "value_at_risk")
        expect(page.locator("#title")).to_have_text("Value at risk at 99.5%")
        choose(page, "[name=level]", "0.99")
        assert page.locator("[name=level] option").all_text_contents() == ["99%", "99.5%", "99.9%", "other…"]
        visit(page, url, above=0.11)
        for checked, limit in (True, "220000"), (False, "11"):
            page.set_checked("#currency", checked)
            expect(page.locator("#above")).to_have_value(limit)
            settle(page)
            assert page.is_visible("#frontier")


@pytest.mark.slow
def test_asks_for_the_token_and_follows_a_running_sweep(page, tmp_path):
    description = sweeps.describe(correlation=[0.0, 0.5])
    with Writer(tmp_path / "a.zarr", description) as writer, running(tmp_path, token="sesame") as url:
        visit(page, url)
        for token, error in ("wrong", "That token is wrong."), ("sesame", ""):
            expect(page.locator("main")).to_be_hidden()
            page.fill("#token", token)
            page.press("#token", "Enter")
            settle(page)
            assert page.text_content("#error") == error
        expect(page.locator("#status")).to_have_text("0 of 2 cells done · 2 pending · running")
        writer.add(sweeps.pack(description, [1]))
        writer.flush()
        expect(page.locator("#status")).to_have_text("1 of 2 cells done · 1 pending · running")
        expect(page.locator("#chart .pick.done")).to_have_count(2)
        assert "sesame" not in page.url
        page.goto("about:blank")
