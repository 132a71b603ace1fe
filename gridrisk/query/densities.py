"""One cell's density as a table: that of its loss, or the joint one of two creditors' losses."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridrisk.errors import InputError
from gridrisk.query.reading import in_currency, join_texts
from gridrisk.query.table import Table
from gridrisk.risk.density import smoothed_points
from gridrisk.risk.distribution import LossDistribution
from gridrisk.risk.outputs import OutputSpec, Unit

_SIMULATED = "This is a histogram of simulated losses, and has their noise."
_SMOOTHED = "The store has fewer knots here than the lattice has points, so this probability is smoothed."
_FAR = "This lies too far out in the stored distribution to be relied on."
#: Where less probability than this lies on one side of a loss, the stored curve is too coarse for a density.
_LEAST_SIDE = 1e-5
_PROBABILITY = OutputSpec("Probability", "probability")


def density_rows(found: LossDistribution, exposure: float | None = None) -> Table:
    """The atoms and then the bins, in currency if an `exposure` is given. A lattice has only its points."""
    density, scale = found.density(), 1.0 if exposure is None else exposure
    unit: Unit = "fraction" if exposure is None else "currency"
    loss = np.append(density.atom_loss, density.loss)
    probability = np.append(density.atom_probability, density.probability)
    columns = {"loss": in_currency(loss, scale), "probability": probability}
    specs = {"loss": OutputSpec("Loss", unit), "probability": _PROBABILITY}
    if not density.step:
        atoms = len(density.atom_loss)
        kinds = np.repeat(np.array(["atom", "bin"], dtype=object), [atoms, len(density.loss)])
        blank = np.full(atoms, np.nan)
        columns = {"part": kinds} | columns
        columns["density"] = np.append(blank, density.density / scale)
        columns["width"] = np.append(blank, density.width * scale)
        specs |= {"density": OutputSpec("Density"), "width": OutputSpec("Width of the bin", unit)}

    order = np.argsort(loss, kind="stable")
    below, above = np.empty((2, len(loss)))
    below[order], above[order[::-1]] = np.cumsum(probability[order]), np.cumsum(probability[order[::-1]])
    warning = np.where(np.minimum(below, above) < _LEAST_SIDE, _FAR, "").astype(object)
    if density.step:
        warning[smoothed_points(found.curve) & (warning == "")] = _SMOOTHED
    own = [*found.warnings, *[_SIMULATED] * ("monte_carlo" in found.method_used)]
    return Table(columns | {"warning": join_texts(np.array(" ".join(own), dtype=object), warning)}, specs)


def joint_density_rows(outputs: Mapping[str, Any], exposures: np.ndarray | None) -> Table:
    """From a cell's `joint_distribution`, and its two creditors' rows of `joint_loss`.

    The first row and column of the grid hold the outcomes in which a creditor loses nothing.
    """
    below, edges = outputs["joint_distribution"], outputs["joint_loss"]
    # In a sweep over creditors or bins, a cell fills only its own rows and columns.
    size, own = np.count_nonzero(~np.isnan(below[0])), ~np.isnan(edges[:, 0])
    if not size:
        raise InputError("This cell has no joint density. Select one with two creditors.")
    edges = edges[own, :size] if exposures is None else in_currency(edges[own, :size], exposures[own, None])
    masses = np.diff(np.diff(below[:size, :size], axis=0, prepend=0), axis=1, prepend=0).clip(min=0)
    widths = np.diff(edges, prepend=edges[:, :1])
    (first, second), area = np.meshgrid(*(edges - widths / 2), indexing="ij"), np.outer(*widths)
    parts = np.full((size, size), "bin", dtype=object)
    parts[0], parts[:, 0], parts[0, 0] = "only second loses", "only first loses", "atom"
    warning = f"{outputs['warning']} {_SIMULATED * (outputs['joint_method_used'] == 'monte_carlo')}".strip()
    columns = {
        "part": parts,
        "first_loss": first,
        "second_loss": second,
        "probability": masses,
        "joint_density": masses / np.where(area > 0, area, np.nan),
        "warning": np.full(area.shape, warning, dtype=object),
    }
    unit: Unit = "fraction" if exposures is None else "currency"
    specs = {f"{each}_loss": OutputSpec(f"Loss of the {each} creditor", unit) for each in ("first", "second")}
    specs |= {"probability": _PROBABILITY, "joint_density": OutputSpec("Mean joint density in the bin")}
    beyond = f"The grid ends at each creditor's highest VaR. Beyond it lies {max(1 - masses.sum(), 0):.2g}."
    return Table({name: each.ravel() for name, each in columns.items()}, specs, remarks=(beyond,))
