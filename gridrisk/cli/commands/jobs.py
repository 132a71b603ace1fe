"""`gridrisk jobs`."""

import sys
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from gridrisk.cli.terminal import print_columns, show
from gridrisk.errors import InputError, suggest


def command(
    name: Annotated[
        str | None,
        typer.Argument(help="A job whose file to print, as the start of your own.", show_default=False),
    ] = None,
) -> None:
    """List the shipped jobs by use and by paper, or print one of them."""
    from gridrisk.config.job import shipped_jobs

    jobs = shipped_jobs()
    if name is None:
        _list(jobs)
    elif name in jobs:
        print(f"# From {jobs[name]}. Relative paths in a job file start from its folder.")
        print(jobs[name].read_text(encoding="utf-8"), end="")
    else:
        raise InputError(f"There is no shipped job {name!r}. {suggest(name, jobs)}")


def _list(jobs: Mapping[str, Path]) -> None:
    from gridrisk.config.documents import read_document
    from gridrisk.config.search_path import JOBS

    groups: dict[str, dict[str, str]] = tomllib.loads((JOBS / "catalogue.toml").read_text(encoding="utf-8"))
    if others := [job for job in jobs if all(job not in group for group in groups.values())]:
        groups["Other"] = dict.fromkeys(others, "")
    rows = {
        title: [
            [job, figures, read_document(jobs[job]).get("description", "")] for job, figures in group.items()
        ]
        for title, group in groups.items()
    }
    if not sys.stdout.isatty():
        # A script takes the first word of each line for a job.
        print_columns([[job, f"{title} {at}", text] for title in rows for job, at, text in rows[title]])
        return
    for title, group in rows.items():
        show(f"\n{title}")
        print_columns([[f"  {job}", *filter(None, rest)] for job, *rest in group])
