"""The law of a sum of independent names in each state, by Fourier transform."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridrisk.methods.integration.law_sums import LawSums
from gridrisk.methods.integration.quadrature import Resolution, Rule
from gridrisk.methods.integration.support import MOST_CELLS, Support, no_loss_chance, outcome_table
from gridrisk.methods.integration.windows import FEWEST_CELLS, StateLaws, Windows, fit_windows
from gridrisk.mixture.blocks import Block
from gridrisk.mixture.ladders import Ladders
from gridrisk.mixture.laws import NameLaw
from gridrisk.numerics import lattices, spectra
from gridrisk.numerics.arrays import Complexes, Floats, Ints

# With this many names at a loss, a state's law is smooth enough for splits with negative weights.
_SMOOTH_COUNT = 200
_WORKING_SIZE = 2**18


class Convolution:
    """Convolves a block's names, state by state, into `sums`."""

    def __init__(self, block: Block, support: Support, resolution: Resolution, rows: int) -> None:
        self.block, self.support, self.resolution = block, support, resolution
        self.sums = LawSums(rows, support.low, support.high)

    def run(self, rule: Rule) -> Floats:
        """Add all of a rule's states. Gives their cumulants, 4 × n."""
        batches = self.block.batches(np.arange(len(rule.variates)), 8 if self.support.discrete else 1)
        found = [self.add(self.block.given(rule.variates[states]), rule.take(states)) for states in batches]
        return np.hstack([np.empty((4, 0)), *found])

    def coarse_check(self, rule: Rule) -> LawSums:
        """The rough row of a rule again, on lattices of twice the step."""
        coarse = replace(self.resolution, lattice=self.resolution.lattice / 2)
        check = Convolution(self.block, self.support, coarse, 1)
        check.run(rule.take(np.flatnonzero(rule.weights[1]), slice(1, 2)))
        return check.sums

    def add(self, law: NameLaw, rule: Rule) -> Floats:
        """Add the states of a rule, given the law at them. Gives their cumulants."""
        support, depth = self.support, self.resolution.depth
        cumulants = law.total_cumulants(self.block.counts, self.block.exposure)
        none, expected = no_loss_chance(law, support.counts)
        blur = np.zeros(len(none)) if rule.blur is None or support.step else rule.blur
        heaviest = np.abs(rule.weights).max(axis=0)
        log_odds = np.log(np.maximum(heaviest * 1e3 / depth, 1e4))
        # A state's losses count for nothing if they are both improbable and few beside the others'.
        stakes = heaviest * np.minimum(expected, 1.0)
        idle = stakes <= max(min(1e-3 * depth, 1e-10 * stakes.sum()), 1e-300)
        certain = idle | ((cumulants[1] <= (1e-12 * cumulants[0]) ** 2 + 1e-200) & (blur < 1e-100))
        self.sums.add_atoms(np.where(idle, 0.0, cumulants[0])[certain], rule.weights[:, certain])
        none[certain] = 0.0
        self.sums.add_atoms(np.zeros(1), rule.weights @ none[:, None])
        if not certain.all():
            low, high = law.bounds(depth * 1e-3 / support.counts.sum())
            whole, clustered = self._bunching(law, expected)
            laws = StateLaws(cumulants, expected, low, high, blur, log_odds, stakes, clustered)
            self._convolve(law, laws, np.flatnonzero(~certain), none, whole, rule.weights)
        return cumulants

    def _convolve(
        self, law: NameLaw, laws: StateLaws, chosen: Ints, none: Floats, whole: Floats, weights: Floats
    ) -> None:
        """Add the `chosen` states, but for `none`, their atom at zero. For `whole`, see `_bunching`."""
        support = self.support
        windows = fit_windows(laws, support, self.resolution)
        low, high = (np.broadcast_to(end, (len(none), len(support.counts))) for end in (laws.low, laws.high))
        whole = np.where((windows.steps > support.largest) | (laws.blur > 0), 0.0, whole)
        smooth = (laws.expected > _SMOOTH_COUNT) & support.discrete & (not support.step)
        for states in self._alike(chosen, windows, smooth):
            step, size = float(windows.steps[states[0]]), int(windows.sizes[states[0]])
            odds, rows, blur = laws.log_odds[states] + 6, weights[:, states], laws.blur[states]
            if windows.crowded[states[0]]:
                transform = spectra.of_cumulants(laws.cumulants[:, states], blur, step, size)
                # A law narrower than its cells would ring.
                blur = np.maximum(blur, np.sqrt(np.maximum(6 * step**2 - laws.cumulants[1, states], 0)))
            elif support.discrete:
                transform = self._of_table(law.take(states), step, size, odds, bool(smooth[states[0]]))
            else:
                part, reach = law.take(states), (low[states].min(axis=0), high[states].max(axis=0))
                transform = self._of_continuous(part, *reach, step, size, odds, whole[states])
                if whole[states].any():
                    transform -= self._atoms_of_total_losses(part, whole[states], step, size, rows)
            self._invert(transform, step * size, windows.middle[states], none[states], blur, rows)

    def _alike(self, chosen: Ints, windows: Windows, smooth: np.ndarray) -> Iterator[Ints]:
        """Batches of states that share a lattice and a way to their transform."""
        # Sizes, and the ratios of steps, are powers of 2. So exponents pack all four traits into one number.
        kinds = smooth + 2 * windows.crowded + 4 * np.log2(windows.sizes) + 128 * np.frexp(windows.steps)[1]
        tables = 1 if self.support.discrete else len(self.support.counts)
        for kind in np.unique(kinds[chosen]):
            alike = chosen[kinds[chosen] == kind]
            at_once = max(_WORKING_SIZE // (int(windows.sizes[alike[0]]) * tables), 1)
            yield from (alike[first : first + at_once] for first in range(0, len(alike), at_once))

    def _bunching(self, law: NameLaw, expected: Floats) -> tuple[Floats, np.ndarray]:
        """Each state's chance of a total loss that can stay an atom, and whether other losses bunch."""
        support, whole = self.support, np.zeros(len(expected))
        if support.discrete or not support.smooth_names:
            return whole, np.full(len(expected), support.clustered)
        at_top, below_top = _chances_near_top(law, support.tops)
        if len(support.counts) == 1 and support.counts[0] <= MOST_CELLS:
            whole, at_top = at_top[:, 0], 0 * at_top
        return whole, (at_top + below_top) @ support.counts > 0.1 * expected + 1e-12

    def _invert(
        self, transform: Complexes, width: float, middle: Floats, none: Floats, blur: Floats, weights: Floats
    ) -> None:
        """Add laws from their transforms over windows of one width, less the atom at zero."""
        size = 2 * (transform.shape[1] - 1)
        if not self.support.step:
            # A smooth law needs fewer cells than its names did.
            lattice = self.resolution.lattice
            while size >= 2 * FEWEST_CELLS * lattice and not transform[:, int(size / 16 / lattice) :].any():
                size //= 2
        step, transform = width / size, transform[:, : size // 2 + 1]
        if none.any():
            transform = transform - none[:, None]
        if blur.any():
            # A Gaussian, sharpened so that it adds no variance.
            half = 0.5 * np.outer(blur, 2 * np.pi / width * np.arange(size // 2 + 1)) ** 2
            transform = transform * ((1 + half) * np.exp(-np.minimum(half, 700)))
        starts = np.floor(middle / step + 0.5 - (size - 1) / 2).astype(np.int64)
        self.sums.add(step, np.fft.irfft(transform, size), starts, weights)

    def _of_table(self, law: NameLaw, step: float, size: int, log_odds: Floats, smooth: bool) -> Complexes:
        if isinstance(law, Ladders):
            return self._of_ladders(law, step, size, log_odds, smooth)
        table = outcome_table(law)
        assert table is not None
        cells = table[0] * (self.support.each / step)[:, None]
        cells = np.rint(cells) if self.support.step else cells
        return spectra.of_tables(cells, table[1], self.support.counts, size, log_odds, smooth)

    def _of_ladders(self, law: Ladders, step: float, size: int, log_odds: Floats, smooth: bool) -> Complexes:
        """Ladders of like length share a table, so that a long one does not pad all others."""
        steps, support = law.steps, self.support
        cells = law.rung_losses * (support.each / step)[steps.owner]
        cells = np.rint(cells) if support.step else cells
        product = np.ones((len(log_odds), size // 2 + 1), complex)
        kinds = np.ceil(np.log2(np.diff(law.starts)) / 2)
        for kind in np.unique(kinds):
            names = np.flatnonzero(kinds == kind)
            tables, chances = (steps.padded(each, names, spare=0) for each in (cells, law.rung_chances))
            for state, table in enumerate(tables):
                at = slice(state, state + 1) if len(tables) > 1 else slice(None)
                product[at] *= spectra.of_tables(
                    table, chances[at], support.counts[names], size, log_odds[at], smooth
                )
        return product

    def _of_continuous(
        self, law: NameLaw, low: Floats, high: Floats, step: float, size: int, log_odds: Floats, whole: Floats
    ) -> Complexes:
        """`whole` is the chance of a total loss in each state, where that is kept as an atom."""
        spacing = step / np.maximum(self.support.each, 1e-100)
        first = np.floor(low / spacing).astype(np.int64)
        count = int(np.max(np.ceil(high / spacing) - first)) + 2
        points = (first[:, None] + np.arange(count)) * spacing[:, None]
        excess = np.ascontiguousarray(law.stop_loss(points))
        variance = law.cumulants()[1] if self.support.smooth_names else np.full(excess.shape[:2], np.nan)
        if atom := whole.any():
            # For the moment the atom sits on the first point, which the lattice's filter leaves alone.
            top, mean = self.support.tops[0], law.cumulants()[0]
            excess = excess - whole[:, None, None] * np.maximum(top - points, 0.0)
            moved = whole[:, None] * (top - points[0, 0])
            variance = variance - moved * (top + points[0, 0] - 2 * mean + moved)
        masses = lattices.from_stop_loss(excess, spacing, np.ascontiguousarray(variance), first, size)
        if atom:
            masses[:, 0, first[0] % size] -= whole
            masses[:, 0, round(self.support.largest / step) % size] += whole
        return spectra.of_lattices(masses, self.support.counts, log_odds)

    def _atoms_of_total_losses(
        self, law: NameLaw, whole: Floats, step: float, size: int, weights: Floats
    ) -> Complexes:
        """Add the outcomes in which some names lose all and the rest nothing. Gives their transforms."""
        count, largest = int(self.support.counts[0]), self.support.largest
        spared = np.maximum(1 - law.probability()[:, 0], 0.0)
        pure = np.maximum(spared + whole, 1e-300)
        masses = lattices.binomial_mixture(count, whole / pure, weights * pure**count)
        self.sums.add_atoms(largest * np.arange(1.0, count + 1, dtype=float), masses[:, 1:])
        turn = np.exp(-2j * np.pi * (round(largest / step) % size) / size * np.arange(size // 2 + 1))
        return (spared[:, None] + whole[:, None] * turn) ** count - spared[:, None] ** count


def _chances_near_top(law: NameLaw, top: Floats) -> tuple[Floats, Floats]:
    """The probabilities that a continuous law is at the very `top` of its range, and just below: n × G."""
    below = top[:, None] * np.array([1e-6, 2e-6, 1e-3])
    near, far, wide = np.moveaxis(law.stop_loss(top[:, None] - below) / np.maximum(below, 1e-300), 2, 0)
    # A density makes the slope grow with the distance; an atom does not.
    atom = np.where((near > 1e-9) & (far < 1.0001 * near), 2 * near - far, 0.0)
    return atom, wide - atom
