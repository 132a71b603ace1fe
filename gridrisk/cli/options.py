"""Arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from gridrisk.errors import InputError
from gridrisk.saving import check_folder

_Format = TypeVar("_Format", bound=StrEnum)


class Format(StrEnum):
    """How results are printed."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"


class TableFormat(StrEnum):
    """The forms in which a table leaves."""

    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    PARQUET = "parquet"
    XLSX = "xlsx"


def words_argument(metavar: str, text: str) -> Any:
    """Any number of words, which the command reads itself."""
    return typer.Argument(metavar=metavar, help=text, show_default=False)


def output_option(text: str) -> Any:
    """`--output`, whose folder is checked before any work is done."""
    return typer.Option("--output", "-o", metavar="FILE", help=text, callback=_in_a_folder)


def _in_a_folder(output: Path | None) -> Path | None:
    if output:
        check_folder(output)
    return output


def format_of(output: Path | None, formats: type[_Format]) -> _Format:
    """The format that a file's ending names; for the screen, a table."""
    try:
        return formats(output.suffix.lower().removeprefix(".") if output else "table")
    except ValueError:
        *endings, last = (f".{each}" for each in formats if each != "table")
        raise InputError(
            f"The format of {output} is unclear. End it in {', '.join(endings)} or {last}, or give --format."
        ) from None


def named_after(store: str, ending: str) -> Path:
    """A file in the current folder with a store's name, such as night.png for storage/night.zarr."""
    return Path(Path(store).absolute().name.removesuffix(".zarr") + ending)


JobArguments = Annotated[
    list[str] | None,
    words_argument(
        "[JOB] [KEY=VALUE]...",
        "A shipped job's name or a job file, if any, then overrides such as model.size=100.",
    ),
]
StoreArgument = Annotated[
    str, typer.Argument(help="The store: a folder, or s3://bucket/prefix.", show_default=False)
]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print the results.")]
TableFormatOption = Annotated[
    TableFormat | None,
    typer.Option(
        "--format", help="How to give the results. By default a table, or as the file's ending says."
    ),
]
OutputOption = Annotated[Path | None, output_option("Write to a file, not to standard output.")]
MeanOption = Annotated[
    str | None, typer.Option(metavar="AXIS", help="Average the cells' measures along an axis, such as draw.")
]
CurrencyOption = Annotated[
    bool, typer.Option("--currency", help="Show losses as amounts, not as shares of the book's exposure.")
]
CreditorOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Look at one creditor's loss, not at that on all the debt.")
]
