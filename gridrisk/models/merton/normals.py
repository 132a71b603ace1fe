"""Mixtures of normal laws, the one form in which jumps reach a firm's log value."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from gridrisk.numerics.arrays import Floats, Ints
from gridrisk.numerics.compiled import kernel
from gridrisk.numerics.gaussian import normal_cdf

#: A fit covers so many variates on each side, with components as wide as these multiples of their spacing.
_REACH = 6.0
_WIDTHS = np.array([0.9, 1.6, 3.0])


class Normals(NamedTuple):
    """Weights, means and variances of M components; or G × M of them, for G laws at once."""

    weights: Floats
    means: Floats
    variances: Floats

    @classmethod
    def stacked(cls, laws: Sequence["Normals"]) -> Self:
        """Several laws as rows, padded with components of no weight."""
        table = np.zeros((3, len(laws), max(len(law.weights) for law in laws)))
        for row, law in enumerate(laws):
            table[:, row, : len(law.weights)] = law
        return cls(*table)

    @classmethod
    def fitted(
        cls, quantile: Callable[[Floats], Floats], cdf: Callable[[Floats], Floats], step: float
    ) -> Self:
        """The mixture nearest to a smooth law. `quantile` takes normal variates, and may be rough.

        Candidates of several widths sit `step` variates apart; non-negative least squares keeps some.
        """
        from scipy.optimize import nnls

        variates = np.arange(-_REACH, _REACH, step)
        means = np.repeat(quantile(variates), len(_WIDTHS))
        gaps = np.maximum(quantile(variates + step / 2) - quantile(variates - step / 2), 1e-14)
        deviations = np.outer(gaps, _WIDTHS).ravel()
        points = quantile(np.arange(-_REACH - 0.5, _REACH + 0.5, step / 3))
        wanted = np.append(cdf(points), 1.0)
        shapes = normal_cdf((np.append(points, np.inf)[:, None] - means) / deviations)
        # Losses come from the lower tail, so it is fitted more closely.
        stress = 1 / np.sqrt(np.maximum(wanted, 1e-6))
        weights = nnls(shapes * stress[:, None], wanted * stress, maxiter=100 * len(means))[0]
        kept = weights > 1e-13
        return cls(weights[kept] / weights[kept].sum(), means[kept], deviations[kept] ** 2)

    def plus(self, other: "Normals", step: float) -> "Normals":
        """The law of the sum of two independent variables, fitted anew to save components."""
        from scipy.interpolate import PchipInterpolator

        whole = Normals(
            np.outer(self.weights, other.weights).ravel(),
            np.add.outer(self.means, other.means).ravel(),
            np.add.outer(self.variances, other.variances).ravel(),
        )
        variates = np.linspace(-7, 7, 15)
        quantile = PchipInterpolator(variates, whole.quantile(variates, np.zeros(15)))
        return Normals.fitted(quantile, whole.cdf, step)

    def cdf(self, points: Floats) -> Floats:
        """The probability below each point. No component may be an atom."""
        return normal_cdf((points[:, None] - self.means) / np.sqrt(self.variances)) @ self.weights

    def quantile(self, variates: Floats, noise: Floats) -> Floats:
        """The quantile at Φ(variate) of the sum of this variable and a normal one of deviation `noise`."""
        # Each search starts from the last one's answer, so neighbours go in a row.
        order = np.lexsort((variates, np.rint(30 * np.log(noise + 1e-300))))
        return _quantiles(*self, np.ascontiguousarray(variates), np.ascontiguousarray(noise), order)


class QuantileTable:
    """`Normals.quantile` at one noise for very many variates: a spline, wherever that proves right."""

    def __init__(self, law: Normals, noise: float) -> None:
        from scipy.interpolate import CubicSpline

        self._law, self._noise = law, noise
        variates = np.linspace(-8, 8, 4097)
        values = self._solve(variates)
        rough = np.abs(CubicSpline(variates[::2], values[::2])(variates[1::2]) - values[1::2]) > 1e-8
        self._spline, self._edges = CubicSpline(variates, values), variates[::2]
        # The rough intervals, their neighbours, and all beyond the table's ends.
        self._untrusted = np.r_[True, np.convolve(rough, np.ones(3), "same") > 0, True]

    def __call__(self, variates: Floats) -> Floats:
        found, left = self._spline(variates), self._untrusted[np.searchsorted(self._edges, variates)]
        found[left] = self._solve(variates[left])
        return found

    def _solve(self, variates: Floats) -> Floats:
        return self._law.quantile(variates, np.full(len(variates), self._noise))


@kernel
def _quantiles(
    weights: Floats, means: Floats, variances: Floats, variates: Floats, noise: Floats, order: Ints
) -> Floats:
    """Newton's method on the logarithm of the nearer tail, inside a bracket."""
    found, sharpness = np.empty(len(variates)), np.empty(len(weights))
    x, last_noise, last_variate = 0.0, -1.0, 0.0
    for i in order:
        if noise[i] == last_noise and variates[i] == last_variate:
            found[i] = x
            continue
        last_variate = variates[i]
        side = 1.0 if variates[i] <= 0.0 else -1.0
        goal = math.log(max(0.5 * math.erfc(abs(variates[i]) / math.sqrt(2.0)), 1e-300))
        if noise[i] != last_noise:
            last_noise = noise[i]
            for m in range(len(weights)):
                sharpness[m] = 1.0 / math.sqrt(2.0 * max(variances[m] + noise[i] ** 2, 1e-200))
        # The mixture's quantile lies between its components'. Those past `reach` add nothing to the tail.
        low, high, reach = np.inf, -np.inf, 7.0 + 0.8 * abs(variates[i])
        for m in range(len(weights)):
            own = means[m] + variates[i] / (math.sqrt(2.0) * sharpness[m])
            low, high = min(low, own), max(high, own)
        x, last_step = min(max(x, low), high), np.inf
        for _ in range(200):
            tail = density = 0.0
            for m in range(len(weights)):
                distance = side * (means[m] - x) * sharpness[m]
                if distance < -5.0:
                    tail += weights[m]
                elif distance < reach:
                    tail += 0.5 * weights[m] * math.erfc(distance)
                    density += weights[m] * sharpness[m] * math.exp(-distance * distance)
            miss = side * (math.log(max(tail, 1e-305)) - goal)
            low, high = (low, x) if miss > 0.0 else (x, high)
            step = miss * tail * math.sqrt(math.pi) / density if density > 0.0 else np.inf
            if low <= x - step <= high and abs(step) < 0.7 * last_step:
                x, last_step = x - step, abs(step)
                if abs(miss) < 1e-6:
                    break
            else:
                x, last_step = 0.5 * (low + high), high - low
                if high - low < 1e-14 * (1.0 + abs(x)):
                    break
        found[i] = x
    return found
