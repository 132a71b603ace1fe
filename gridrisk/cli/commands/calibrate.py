"""`gridrisk calibrate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gridrisk.cli.options import Format, FormatOption
from gridrisk.cli.terminal import note, say
from gridrisk.errors import InputError, import_extra
from gridrisk.saving import check_folder, save

_ONLY_FOR = dict.fromkeys(
    ("macro", "macro_file", "macro_scenario", "annualised", "rating_pd"), "defaults"
) | dict.fromkeys(("interval", "window", "drop_splits", "matrix", "book"), "prices")
#: The command's own parameters. All others go on to the calibration, under their names.
_OWN = ("kind", "file", "output", "plot", "matrix", "book", "rating_pd", "output_format", "column")


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def _kind(kind: str) -> str:
    if Path(kind).suffix:
        raise InputError(f"Say first what {kind} holds: calibrate defaults FILE, or calibrate prices FILE.")
    return kind


def command(
    kind: Annotated[
        str, typer.Argument(metavar="KIND", help="What the file holds: defaults or prices.", callback=_kind)
    ],
    file: Annotated[str, typer.Argument(metavar="FILE", help="A CSV, Excel or Parquet file.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="JOB.yaml", help="Write a job for run and solve."),
    ] = None,
    plot: Annotated[
        Path | None, _option("FIT.png", "Draw the fit over the data, as PNG, SVG or PDF.")
    ] = None,
    output_format: FormatOption = Format.TABLE,
    confidence: Annotated[float, typer.Option(metavar="LEVEL", help="The level of the intervals.")] = 0.95,
    periods_per_year: Annotated[
        float | None, _option("N", "Rows in a year, if not as the dates say.")
    ] = None,
    model: Annotated[
        str | None,
        _option(
            "NAME",
            "The job's model. defaults: gaussian_copula or multi_period; prices: ensemble or jump_diffusion.",
        ),
    ] = None,
    start: Annotated[
        str | None, _option("DATE", "The first year, month or day to fit on, as 2008-09.")
    ] = None,
    end: Annotated[str | None, _option("DATE", "The last year, month or day to fit on.")] = None,
    macro: Annotated[
        list[str] | None,
        _option(
            "TERM,...",
            "defaults: columns to regress on; for multi_period also lag(A,1), change(A,4), growth(A,4).",
        ),
    ] = None,
    macro_file: Annotated[
        str | None, _option("FILE", "multi_period: the macro variables, joined by date.")
    ] = None,
    macro_scenario: Annotated[
        str | None, _option("NAME", "multi_period: which of that file's rows are history.")
    ] = None,
    annualised: Annotated[
        bool,
        typer.Option(
            "--annualised", help="multi_period: the rates are yearly, though the periods are shorter."
        ),
    ] = False,
    rating_pd: Annotated[
        Path | None, _option("TABLE.csv", "defaults: write each class's pd, for model.rating_pd.")
    ] = None,
    interval: Annotated[int | None, _option("ROWS", "prices: the span of a return; 1 if not given.")] = None,
    window: Annotated[
        int | None, _option("ROWS", "prices: find a calm and a crisis stretch this long.")
    ] = None,
    drop_splits: Annotated[
        bool, typer.Option("--drop-splits", help="prices: leave out moves that look like splits.")
    ] = False,
    matrix: Annotated[Path | None, _option("MATRIX.csv", "prices: write the correlation matrix.")] = None,
    book: Annotated[
        Path | None, _option("BOOK.csv", "prices: write a book with each stock's own drift and volatility.")
    ] = None,
    column: Annotated[
        list[str] | None, _option("NAME=HEADER", "Say which column is which; repeatable.")
    ] = None,
    decimal: Annotated[str | None, _option("MARK", "The decimal mark: point or comma.")] = None,
    delimiter: Annotated[str | None, _option("NAME", "comma, semicolon, tab, pipe or space.")] = None,
    encoding: Annotated[str | None, _option("NAME", "A text file's encoding, such as cp1250.")] = None,
    sheet: Annotated[str | None, _option("NAME", "A workbook's sheet.")] = None,
    header_row: Annotated[int | None, _option("N", "The row of the headers.")] = None,
    percent: Annotated[str | None, _option("NAME,...", "Columns whose bare numbers are percentages.")] = None,
    fraction: Annotated[str | None, _option("NAME,...", "Columns whose bare numbers are fractions.")] = None,
    date_order: Annotated[str | None, _option("ORDER", "day_first or month_first.")] = None,
    keep: Annotated[str | None, _option("HEADER:VALUE", "Keep only these rows.")] = None,
    skip: Annotated[str | None, _option("HEADER:VALUE", "Leave out these rows.")] = None,
) -> None:
    """Estimate a model's parameters from a history of defaults or of prices.

    Example: gridrisk calibrate prices closes.csv --start 2008 --end 2010 --output crisis.yaml
    """
    # This must come first, while the parameters are the only local names.
    given = {name: value for name, value in locals().items() if value is not None and value is not False}
    from gridrisk.calibration.calibrating import calibrate_as
    from gridrisk.calibration.link.terms import split_terms
    from gridrisk.calibration.options import FlagOptions
    from gridrisk.calibration.result import check_replaceable
    from gridrisk.cli import calibration_output
    from gridrisk.parameters import ParameterError

    for name, only in _ONLY_FOR.items():
        if name in given and kind != only and kind in _ONLY_FOR.values():
            raise InputError(f"{_flag(name)} is for {only}, not for {kind}. Leave it out.")
    _check_targets(
        [file, macro_file or file], [path for path in (output, plot, matrix, book, rating_pd) if path]
    )
    if output:
        if output.suffix not in (".yaml", ".yml"):
            raise InputError(
                f"--output writes a job, so {output} must end in .yaml. --format csv prints the estimates."
            )
        check_replaceable(output)
    if plot:
        import_extra("matplotlib", "plot")
        from gridrisk.plots.canvas import picture_format

        picture_format(plot)
    options = {name: value for name, value in given.items() if name not in _OWN}
    options["columns"] = _column_map(column or [])
    if macro:
        options["macro"] = [term for listed in macro for term in split_terms(listed)]
    try:
        calibration = calibrate_as(FlagOptions, kind, file, options)
    except ParameterError as error:
        raise InputError(f"{_flag(error.key)}: {error.detail}") from None

    # Made first, so that a refusal leaves no file behind.
    table = calibration_output.rating_pd_csv(calibration) if rating_pd else ""
    for remark in calibration.notes:
        note(remark)
    # Files come first, as a reader such as `head` may end the process while the estimates are printed.
    if output:
        calibration.write_job(output)
        say(f"Wrote the job {output}." + " Give it a model.path." * (model == "multi_period"))
    if rating_pd:
        save(rating_pd, table)
        say(f"Wrote the table {rating_pd}, for model.rating_pd. It holds no correlations.")
    if matrix:
        save(matrix, calibration_output.matrix_csv(calibration))
        say(f"Wrote the correlation matrix {matrix}.")
    if book:
        save(book, calibration_output.book_csv(calibration))
        say(f"Wrote the book {book}, for model.portfolio. Its face values are all 1.")
    if plot:
        from gridrisk.plots.fits import draw_fit

        draw_fit(calibration, plot)
        say(f"Wrote the picture {plot}.")
    calibration_output.print_estimates(calibration, output_format, confidence)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _column_map(pairs: list[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise InputError(f"--column {pair}: write NAME=HEADER, such as period=Jahr.")
    return {name.strip(): header for name, _, header in (pair.partition("=") for pair in pairs)}


def _check_targets(files: list[str], targets: list[Path]) -> None:
    # An input may be written book.xlsx#Sheet.
    taken = {
        Path(name).expanduser().resolve()
        for file in files
        for name in (file, file.rpartition("#")[0] or file)
    }
    for target in targets:
        if (place := target.expanduser().resolve()) in taken:
            raise InputError(
                f"{target} is the input or another output, and would be lost. Choose another path."
            )
        check_folder(target)
        taken.add(place)
