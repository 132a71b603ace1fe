"""The README and the tutorial, run as a reader would: every command, in order, in an empty folder."""

import re
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "storage" / "FORMAT.md"]
# CI itself runs the test command, and set-up is done by now.
NOT_RUN = re.compile(r"^(scripts/test|source |pip install).*\n", re.MULTILINE)


def run(arguments, folder):
    done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, f"{arguments[-1]}\n{done.stdout}\n{done.stderr}"
    assert "Warning" not in done.stderr
    return done.stdout


def serve(command, folder):
    with subprocess.Popen(
        [*command.split(), "--port", "0"], cwd=folder, stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            url = next(filter(None, (re.search(r"http://127\.0\.0\.1:\d+", line) for line in server.stderr)))
            with urllib.request.urlopen(f"{url[0]}/api/stores", timeout=120) as answer:
                assert b".zarr" in answer.read()
        finally:
            server.terminate()


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/tutorial.md",
        "docs/morning.md",
        "docs/python.md",
        "docs/designs.md",
        "docs/tape.md",
        "docs/multi_period.md",
    ],
)
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    blocks = re.findall(
        r"^```(sh|console|python)\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL
    )
    assert blocks
    for language, text in blocks:
        text = NOT_RUN.sub("", text).replace("scripts/gridrisk", "gridrisk")
        if language == "python":
            printed = run([sys.executable, "-c", text], tmp_path)
            assert printed.splitlines() == re.findall(r"^print\(.*  # (.*)$", text, re.MULTILINE)
        elif language == "console":
            command, *shown = text.splitlines()
            printed = run(["bash", "-c", command.removeprefix("$ ")], tmp_path)
            assert list(map(without_errors, printed.splitlines())) == list(map(without_errors, shown))
        else:
            before, *served = re.split(r"^(gridrisk serve[^#\n]*).*\n", text, flags=re.MULTILINE)
            run(["bash", "-ec", before], tmp_path)
            if served:
                serve(served[0], tmp_path)


def without_errors(line):
    """Error estimates at the level of rounding differ between processors."""
    return re.sub(r"\S+e-\d+%?", "", line).split()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/(\w+\.md)", PAGES[0].read_text()))
    assert listed == {page.name for page in ROOT.glob("docs/*.md")}
