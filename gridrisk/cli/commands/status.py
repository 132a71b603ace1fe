"""`gridrisk status`."""

from enum import StrEnum
from typing import Annotated

import typer

from gridrisk.cli.options import StoreArgument
from gridrisk.cli.terminal import note, print_columns


class StatusFormat(StrEnum):
    """How the status is printed."""

    TABLE = "table"
    JSON = "json"


def command(
    store: StoreArgument,
    output_format: Annotated[
        StatusFormat, typer.Option("--format", help="JSON lists every failure and breach.")
    ] = StatusFormat.TABLE,
) -> None:
    """Show how far a sweep has come, its failed cells and its breached limits. Works during a run.

    Exits with 1 if a cell has failed or a limit is breached.
    """
    from gridrisk.cli.status_output import Findings
    from gridrisk.query.display import abridged
    from gridrisk.query.results import Results

    results = Results(store)
    findings = Findings(results, every_failure=output_format is StatusFormat.JSON)
    status = findings.status
    if output_format is StatusFormat.JSON:
        findings.print_json()
    else:
        facts = [("store", store), ("job", results.provenance.get("job")), ("writer", status.writer)]
        if status.updated:
            facts.append(("last stored", f"{status.updated.astimezone():%Y-%m-%d %H:%M:%S %Z}"))
        facts += [(name, abridged(values)) for name, values in results.dimensions.items()]
        print_columns([(name, text) for name, text in facts if text])
        print()
        for each in results.provenance.get("notes", ()):
            note(each)
        findings.print()
    raise typer.Exit(int(findings.has_faults))
