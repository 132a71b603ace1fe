"""`gridrisk inspect`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gridrisk.cli.options import JobArguments, OutputOption
from gridrisk.saving import save


class InspectionFormat(StrEnum):
    """A report to read, or its figures."""

    TABLE = "table"
    JSON = "json"


def command(
    arguments: JobArguments = None,
    output_format: Annotated[
        InspectionFormat | None,
        typer.Option("--format", help="By default a report to read, or JSON for a file that ends in .json."),
    ] = None,
    output: OutputOption = None,
) -> None:
    """Show how a loan tape is understood, and a job to start from.

    The tape's file comes first, before or in place of the job. Nothing is solved.

    Example: gridrisk inspect tape.csv model.columns.group=parent model.fx=rates.csv
    """
    from gridrisk.config.job import SUFFIXES, shipped_jobs, split_arguments
    from gridrisk.config.overrides import is_override
    from gridrisk.sweep.design.inspecting import inspect

    words, tape = list(arguments or ()), None
    is_job = not words or words[0].endswith(SUFFIXES) or words[0] in shipped_jobs()
    # A folder of Parquet files may have an equals sign in its path.
    if not is_job and (not is_override(words[0]) or Path(words[0][:255]).exists()):
        tape = words.pop(0)
    job, overrides, folders = split_arguments(words)
    found = inspect(tape, overrides, job=job, config_dir=folders)
    as_json = output_format == "json" if output_format else output and output.suffix.lower() == ".json"
    text = json.dumps(found.to_dict(), indent=2) if as_json else str(found)
    if output:
        save(output, text + "\n")
    else:
        print(text)
