import base64
import itertools
from html.parser import HTMLParser

import pytest

from gridrisk.cli import main
from gridrisk.plots.report import report
from gridrisk.query.results import Results
from gridrisk.store.format.description import RiskLimit
from tests.plots import stores
from tests.store import sweeps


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


@pytest.fixture(scope="module")
def page(stress, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "morning.html"
    with pytest.raises(SystemExit) as end:
        main(["report", stress.path, "-o", str(path)])
    assert end.value.code == 0
    return Page(path.read_text("utf-8"))


def test_it_counts_breaches_and_finds_the_worst(page):
    grid = itertools.product(stores.CORRELATIONS, stores.SIZES, stores.SCENARIOS)
    cells = [dict(zip(("correlation", "size", "scenario"), values, strict=True)) for values in grid]
    values = [
        stores.shortfall(0.999, **cell) for cell in cells if cell not in (stores.FAILED, stores.PENDING)
    ]
    assert "1 of 1 limit breached. 1 cell failed and 1 cell pending." in page.texts
    assert page.after("Expected shortfall at 99.9%: at most 13%", 4) == [
        "breached; 2 cells without a result",
        str(sum(value > 0.13 for value in values)),
        f"{max(values):.2%}",
        "correlation = 0.5, size = 10, scenario = crisis",
    ]
    assert page.after("Worst cells", 14)[-4:] == ["0.5", "10", "crisis", f"{max(values):.2%}"]


def test_it_has_failures_warnings_and_provenance(page):
    assert page.after("correlation = 0.2, size = 100, scenario = calm", 2) == [
        "ValueError: no luck",
        "gridrisk solve model.correlation=0.2",
    ]
    assert "Too <b>few</b> nodes." in page.texts
    assert page.after("settings › seed", 1) == ["7"]


def test_it_needs_no_other_file_and_names_stay_text(page):
    assert stores.MARKUP in page.texts
    assert not {"script", "link", "a", "b"} & {tag for tag, _ in page.tags}
    images = [attributes for tag, attributes in page.tags if tag == "img"]
    titles = ["Expected shortfall at 99.9%", "Value at risk at 99.9%", "Expected loss", "Loss distribution"]
    assert [image["alt"] for image in images] == titles
    assert all(
        base64.b64decode(each["src"].removeprefix("data:image/png;base64,"))[1:4] == b"PNG" for each in images
    )


@pytest.mark.parametrize(
    ("limits", "state", "verdict"),
    [
        ([], "done", "Every cell is done. The job sets no limits."),
        ([RiskLimit("expected_loss", at_most=0.5)], "done", "No limit is breached. Every cell is done."),
        ([RiskLimit("expected_loss", at_most=0.5)], "pending", "No limit could be checked. 1 cell pending."),
        ([RiskLimit("expected_loss", at_most=0.5)], "failed", "No limit could be checked. 1 cell failed."),
        (
            [
                RiskLimit("expected_loss", at_least=0.02, at_most=0.5),
                RiskLimit("tranche_loss", {"tranche": "0.1-0.2"}, 0.9),
            ],
            "done",
            "1 of 2 limits breached. Every cell is done.",
        ),
    ],
)
def test_the_verdict_is_green_only_when_all_is_known(tmp_path, limits, state, verdict):
    gaps = {"fails": lambda **_: state == "failed", "skips": lambda **_: state == "pending"}
    sweeps.fill(tmp_path / "a", sweeps.describe(limits=tuple(limits)), **gaps)
    found = Page(report(Results(tmp_path / "a")))
    assert verdict in found.texts
    assert (("p", {"class": "verdict held"}) in found.tags) == (state == "done" and len(limits) < 2)
