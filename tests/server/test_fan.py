"""The explorer's fan, in headless Chromium."""

import openpyxl
import pytest

from tests.plots import stores
from tests.server import test_explorer
from tests.server.servers import running
from tests.server.test_explorer import choose, visit

pytestmark, browser, page = test_explorer.pytestmark, test_explorer.browser, test_explorer.page


def test_a_path_shows_its_fans_and_its_table(page, tmp_path):
    stores.over_time(tmp_path / "paths.zarr")
    stores.plain(tmp_path / "plain.zarr", horizon=[1, 2])
    with running(tmp_path) as url:
        visit(page, url, store="paths.zarr", x="horizon", y="severity")
        assert page.locator("#fan h3").all_text_contents() == [f"scenario = {s}" for s in stores.SCENARIOS]
        assert "expected loss: 24.00%" in page.locator("#fan-panels svg >> nth=1").text_content()
        # Four bands each, and the pending cell cuts the last fan in two.
        assert page.locator("#fan-panels polygon.fan").count() == 4 * 5

        choose(page, "#side", "severity")
        choose(page, "#held select[name=scenario]", "crisis")
        assert page.locator("#fan h3").all_text_contents() == ["severity = 0", "severity = 1"]
        page.click("#fan summary")
        last = page.locator("#fan-table tr >> nth=-1").locator("td").all_text_contents()
        assert last[:4] == ["2", "crisis", "5.250%", "10.50%"]
        with page.expect_download() as download:
            page.click("#fan-downloads >> text=Excel")
        download.value.save_as(saved := tmp_path / download.value.suggested_filename)
        *_, row = openpyxl.load_workbook(saved).active.values
        assert row[2:4] == pytest.approx((0.0525, 0.105))
        assert page.locator("img, b").count() == 0

        choose(page, "#store", "plain.zarr")
        assert page.is_hidden("#fan")
