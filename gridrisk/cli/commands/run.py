"""`gridrisk run`."""

from typing import Annotated

import typer

from gridrisk.cli.options import JobArguments
from gridrisk.cli.terminal import say
from gridrisk.errors import InputError


def command(
    arguments: JobArguments = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the job, and estimate its time and size. Write nothing.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the stored results. Short for store.overwrite=true.")
    ] = False,
    fail_fast: Annotated[
        bool, typer.Option("--fail-fast", help="Stop at the first cell that fails. Short for fail_fast=true.")
    ] = False,
) -> None:
    """Run a sweep into a store. The same command again resumes it.

    A key with several values is an axis: a comma list, range, linspace or geomspace. Exits with 1 if a cell
    failed or is still pending, or a limit is breached.

    Example: gridrisk run model=ensemble model.size=10,100 'model.correlation=linspace(0,0.9,10)'
    """
    from gridrisk.cli import sweep_output
    from gridrisk.cli.status_output import Findings
    from gridrisk.config.job import load_job, split_arguments
    from gridrisk.query.results import Results
    from gridrisk.sweep.execution.progress import Progress
    from gridrisk.sweep.execution.running import Sweep

    job, overrides, folders = split_arguments(arguments or [])
    if job is None and not overrides and not folders:
        raise InputError(
            "Give a job or some overrides, as in `gridrisk run ensemble_size`. See `gridrisk jobs`."
        )
    overrides += ["store.overwrite=true"] * overwrite + ["fail_fast=true"] * fail_fast
    sweep = Sweep.of(load_job(job, overrides, folders))
    if dry_run:
        sweep_output.print_estimate(sweep)
        return
    if received := sweep.run(Progress()):
        again = "without overwriting" if sweep.options.overwrite else "again"
        say(f"Interrupted. The finished cells are stored: run the same command {again} to resume.")
        raise typer.Exit(128 + received)
    results = Results(sweep.options.path)
    sweep_output.print_sample(results)
    findings = Findings(results)
    findings.print()
    if findings.status.pending or findings.status.incomplete:
        say("Run the command again, without overwriting, to solve the pending cells.")
    raise typer.Exit(0 if findings.is_sound else 1)
