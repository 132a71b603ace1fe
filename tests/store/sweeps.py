"""Made-up sweeps whose every number is known in closed form."""

import math
from pathlib import Path

import numpy as np

from gridrisk.risk.curve import LossCurve
from gridrisk.risk.distribution import Cumulants, LossDistribution
from gridrisk.risk.outputs import Layout, OutputSpec, full_layout
from gridrisk.risk.request import Request
from gridrisk.store.format import arrays
from gridrisk.store.format.batch import Packer
from gridrisk.store.format.description import Axis, Description
from gridrisk.store.writing.writer import Writer

REQUEST = Request(levels=(0.99, 0.999), thresholds=(0.05,), tranches=((0.0, 0.03),))
LAYOUT = full_layout(REQUEST, Layout({"total_exposure": OutputSpec("Total exposure", "currency")}))
EXPOSURE = 2e6
SEVERITY = {"calm": 1.0, "crisis": 3.0}


def mean_of(correlation=0.0, size=math.inf, scenario="calm", **_):
    return (0.01 + 0.02 * correlation + 0.1 / size) * SEVERITY.get(scenario, 2.0)


def exponential(mean, knots=2, **more):
    """An exponential loss: VaR is -mean·ln(1 - level), and shortfall is VaR + mean."""
    loss = np.linspace(0, 60 * mean, knots)
    cumulants = Cumulants(mean, mean**2, 2 * mean**3, 6 * mean**4)
    more.setdefault("extras", {"total_exposure": EXPOSURE})
    return LossDistribution(LossCurve.through(loss, np.exp(-loss / mean)), cumulants, "exact", **more)


def ragged(correlation=0.0, **cell):
    """Atoms that cannot be thinned out, from a few up to several slabs of knots."""
    count = 3 + int(200 * correlation)
    losses = mean_of(correlation, **cell) * np.arange(1, count + 1) ** 1.5 / count
    curve = LossCurve.from_atoms(losses, np.full(count, 1 / count))
    return LossDistribution(curve, Cumulants(losses.mean(), losses.var()), "exact")


def smooth(**cell):
    return exponential(mean_of(**cell))


def describe(settings=None, limits=(), layout=LAYOUT, **axes):
    axes = tuple(Axis(name, f"model.{name}", tuple(values)) for name, values in axes.items())
    return Description(
        axes, layout, {"seed": 0} if settings is None else settings, {"job": "made up"}, limits
    )


def cell_of(description, number):
    """The axis values of a cell."""
    place = np.unravel_index(number, description.shape)
    return {axis.name: axis.values[at] for axis, at in zip(description.axes, place, strict=True)}


def pack(description, cells, solve=smooth, fails=lambda **cell: False):
    packer = Packer(description.layout, len(cells))
    for number in cells:
        cell = cell_of(description, number)
        if fails(**cell):
            packer.fail(
                number, "ValueError: no luck", f"gridrisk solve model.correlation={cell.get('correlation')}"
            )
        else:
            found = solve(**cell)
            packer.add(number, found, found.outputs(REQUEST), description.layout)
    return packer.pack()


def fill(path, description, solve=smooth, fails=lambda **cell: False, skips=lambda **cell: False, **options):
    """Run a sweep into a store. Gives the number of cells that it took up."""
    count = 0
    with Writer(path, description, **options) as writer:
        for cells in writer.todo(50):
            cells = [number for number in cells if not skips(**cell_of(description, number))]
            writer.add(pack(description, cells, solve, fails))
            count += len(cells)
    return count


def files(path):
    return {
        str(file.relative_to(path)): file.read_bytes() for file in Path(path).rglob("*") if file.is_file()
    }


def contents(path):
    """The bytes of every chunk, whichever way the chunks are named."""
    return {key.replace("/c.", "/"): data for key, data in files(path).items() if not key.endswith(".json")}


def small_chunks_in(patch):
    """Make small grids span many chunks, with partly filled ones at the edges."""
    patch.setattr(arrays, "_CHUNK_CELLS", 8)
    patch.setattr(arrays, "_CHUNK_NUMBERS", 4 * 128)
