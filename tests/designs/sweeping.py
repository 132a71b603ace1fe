"""A sweep solved in this process, which spares a test the start of a cluster."""

import shlex

import numpy as np
from scipy import stats

import gridrisk
from gridrisk.config.job import load_job, split_arguments
from gridrisk.store.format.batch import Packer
from gridrisk.store.writing.writer import Writer
from gridrisk.sweep.execution.running import Sweep
from gridrisk.sweep.execution.tasks import reason_for


def checked(line):
    """The sweep of a command line."""
    return Sweep.of(load_job(*split_arguments(shlex.split(line))))


def swept(line, path="s.zarr", most=None):
    """The results, and how many cells were solved for them. `most` leaves the others pending."""
    sweep = checked(line) if isinstance(line, str) else Sweep.of(load_job(line))
    plan = sweep.plan
    with Writer(path, sweep.description) as writer:
        cells = [index for part in writer.todo() for index in part.tolist()][:most]
        packer = Packer(plan.layout, len(cells))
        for index in cells:
            try:
                cell = plan.grid.cell(plan.grid.position(index))
                plan.record(packer, index, cell, cell.solve())
            except ArithmeticError as error:
                plan.record_failure(packer, index, reason_for(error))
        if cells:
            writer.add(packer.pack())
    return gridrisk.open(path), len(cells)


def default_counts(size, pd, correlation):
    """The chances of 0 to `size` defaults in the Gaussian copula, by Gauss–Hermite quadrature."""
    factor, weights = np.polynomial.hermite_e.hermegauss(200)
    given = stats.norm.cdf((stats.norm.ppf(pd) - np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))
    return stats.binom.pmf(np.arange(size + 1)[:, None], size, given.clip(1e-200)) @ weights / weights.sum()


def tail_of(losses, chances, level):
    """VaR and shortfall of a list of outcomes."""
    order = np.argsort(losses)
    quantile = losses[order][np.searchsorted(np.cumsum(chances[order]), level)]
    return quantile, quantile + chances @ (losses - quantile).clip(min=0) / (1 - level)
