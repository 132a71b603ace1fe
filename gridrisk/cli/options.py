"""Arguments and options that several commands share."""

from enum import StrEnum
from typing import Annotated

import typer


class Format(StrEnum):
    """How results are printed."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"


JobArguments = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[JOB] [KEY=VALUE]...",
        help="A shipped job's name or a job file, if any, then overrides such as model.size=100.",
        show_default=False,
    ),
]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print the results.")]
