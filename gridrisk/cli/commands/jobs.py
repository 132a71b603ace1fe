"""`gridrisk jobs`."""

from typing import Annotated

import typer

from gridrisk.cli.terminal import print_columns
from gridrisk.errors import InputError, suggest


def command(
    name: Annotated[
        str | None,
        typer.Argument(help="A job whose file to print, as the start of your own.", show_default=False),
    ] = None,
) -> None:
    """List the shipped jobs, or print one of them."""
    from gridrisk.config.documents import read_document
    from gridrisk.config.job import shipped_jobs

    jobs = shipped_jobs()
    if name is None:
        print_columns([[job, str(read_document(path).get("description", ""))] for job, path in jobs.items()])
    elif name in jobs:
        print(f"# From {jobs[name]}. Relative paths in a job file start from its folder.")
        print(jobs[name].read_text(encoding="utf-8"), end="")
    else:
        raise InputError(f"There is no shipped job {name!r}. {suggest(name, jobs)}")
