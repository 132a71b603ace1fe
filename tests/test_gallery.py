"""The gallery shows each paper's jobs, and its commands draw what it shows."""

import re
import runpy
import tomllib
from pathlib import Path

import pytest

from gridrisk.config.search_path import JOBS

GALLERY = Path(__file__).parents[1] / "docs" / "gallery"
TEXT = "".join(page.read_text(encoding="utf-8") for page in GALLERY.glob("*.md"))


def test_the_gallery_runs_the_jobs_that_are_listed_with_figures():
    groups = tomllib.loads((JOBS / "catalogue.toml").read_text(encoding="utf-8"))
    listed = {job for group in groups.values() for job, figures in group.items() if figures}
    assert listed == set(re.findall(r"^gridrisk run (\w+)$", TEXT, re.MULTILINE))


def test_each_picture_is_drawn_by_a_command_and_shown():
    files = sorted(path.name for path in GALLERY.glob("*.png"))
    assert sorted(re.findall(r"(?:-o|--plot) (\S+\.png)", TEXT)) == files
    assert sorted(re.findall(r"\]\((\S+\.png)\)", TEXT)) == files


@pytest.mark.slow
def test_a_rebuilt_page_has_the_same_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (target := tmp_path / "pages").mkdir()
    page = GALLERY / "schoenbucher.md"
    runpy.run_path(str(GALLERY / "rebuild.py"))["rebuild"](page, target)
    assert (target / page.name).read_text(encoding="utf-8") == page.read_text(encoding="utf-8")
    assert len(list(target.glob("*.png"))) == 5
