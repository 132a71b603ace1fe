"""Saddlepoint tails from cumulant generating functions K, read along a grid of tilts to spare root finding.

The tail is that of Lugannani and Rice, "Saddle Point Approximation for the Distribution of the Sum of
Independent Random Variables", in Barndorff-Nielsen's form Φ(−r*), which is never negative.
"""

import math

import numpy as np

from gridrisk.numerics.arrays import Floats
from gridrisk.numerics.compiled import fast_kernel

#: Tilts, times the law's deviation. Zero, where the formula is 0/0, is left out.
TILTS = np.linspace(-6.2, 6.2, 32)


def quartic(cumulants: Floats, tilts: Floats) -> Floats:
    """K, K′ and K″ (3 × n × T) of centred laws from their cumulants, for sums of terms that are all small."""
    _, second, third, fourth = cumulants[:, :, None]
    return np.stack(
        [
            tilts**2 * (second / 2 + tilts * (third / 6 + tilts * fourth / 24)),
            tilts * (second + tilts * (third / 2 + tilts * fourth / 6)),
            second + tilts * (third + tilts * fourth / 2),
        ]
    )


@fast_kernel
def of_tables(values: Floats, chances: Floats, counts: Floats, tilts: Floats) -> Floats:
    """The same for sums in which counts[g] terms are values[g, m] with chances[i, g, m], and else 0.

    Each row of tilts is evenly spaced.
    """
    states, groups, outcomes = chances.shape
    out = np.zeros((3, states, tilts.shape[1]))
    terms, growth = np.empty(outcomes + 1), np.empty(outcomes + 1)
    gaps = np.empty(outcomes + 1)
    for i in range(states):
        for g in range(groups):
            mean, rest = 0.0, 1.0
            for m in range(outcomes):
                mean += chances[i, g, m] * values[g, m]
                rest -= chances[i, g, m]
            for m in range(outcomes + 1):
                chance = chances[i, g, m] if m < outcomes else max(rest, 0.0)
                gaps[m] = ((values[g, m] if m < outcomes else 0.0) - mean) if chance > 1e-18 else 0.0
                terms[m] = chance * math.exp(tilts[i, 0] * gaps[m])
                growth[m] = math.exp((tilts[i, 1] - tilts[i, 0]) * gaps[m])
            for j in range(tilts.shape[1]):
                total = first = second = 0.0
                for m in range(outcomes + 1):
                    total += terms[m]
                    first += terms[m] * gaps[m]
                    second += terms[m] * gaps[m] * gaps[m]
                    terms[m] *= growth[m]
                first /= total
                out[0, i, j] += counts[g] * math.log(total)
                out[1, i, j] += counts[g] * first
                out[2, i, j] += counts[g] * (second / total - first * first)
    return out


def probits(generating: Floats, tilts: Floats, step: float) -> tuple[Floats, np.ndarray]:
    """The normal variates of the points K′, and which laws stay close enough to a bell curve to be trusted.

    On a lattice, a point stands for the middle between two of its steps (Daniels' second correction).
    """
    value, slope, curvature = generating
    with np.errstate(all="ignore"):
        root = np.sign(tilts) * np.sqrt(2 * (tilts * slope - value))
        linear = (2 * np.sinh(tilts * step / 2) / step if step else tilts) * np.sqrt(curvature)
        variates = root + np.log(linear / root) / root
        # The skewness of the tilted laws. It soars where a few terms take over.
        skewness = np.diff(np.log(curvature)) / (
            np.diff(tilts) * np.sqrt(np.minimum(curvature[:, 1:], curvature[:, :-1]))
        )
        regular = (np.diff(variates) > 0) & (np.diff(slope) > 0)
    matters = ~((root[:, :-1] > 4.5) | (root[:, 1:] < -2.5))
    trusted = np.all(~matters | (regular & (np.abs(skewness) < np.where(root[:, 1:] > 0, 0.7, 2.0))), axis=1)
    return variates, trusted & regular[:, len(TILTS) // 2 - 1]


def completed(x: Floats, z: Floats) -> tuple[Floats, Floats]:
    """Points and their variates, a row for each law, made to rise throughout and to reach variates of ±9."""
    middle = x.shape[1] // 2
    low_x, low_z = _completed_side(x[:, middle - 1 :: -1], z[:, middle - 1 :: -1], -1)
    high_x, high_z = _completed_side(x[:, middle:], z[:, middle:], 1)
    return np.hstack([low_x[:, ::-1], high_x]), np.hstack([low_z[:, ::-1], high_z])


def _completed_side(x: Floats, z: Floats, side: int) -> tuple[Floats, Floats]:
    """Outward from the middle: held level from where they turn or overflow, and then led on straight."""
    with np.errstate(invalid="ignore"):
        outward = (side * np.diff(x) > 0) & (side * np.diff(z) > 0) & np.isfinite(x + z)[:, 1:]
    last = np.maximum(np.logical_and.accumulate(outward, axis=1).sum(axis=1, keepdims=True), 1)
    far_x, near_x = np.take_along_axis(x, last, 1), np.take_along_axis(x, last - 1, 1)
    far_z, near_z = np.take_along_axis(z, last, 1), np.take_along_axis(z, last - 1, 1)
    end_z = side * np.maximum(side * far_z, 9.0)
    end_x = far_x + (end_z - far_z) * (far_x - near_x) / (far_z - near_z)
    held = np.minimum(np.arange(x.shape[1]), last)
    x, z = np.take_along_axis(x, held, 1), np.take_along_axis(z, held, 1)
    return np.hstack([x, end_x]), np.hstack([z, end_z])
