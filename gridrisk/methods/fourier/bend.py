"""A change of variables after which both the loss and a state's weight depend on one coordinate nearly alone.

A level's boundary is then parallel to the other axes, which Sobol points resolve far better. Any such change
is unbiased, since the weights allow for it.
"""

from collections.abc import Callable

import numpy as np

from gridrisk.numerics.arrays import Floats

#: The distance along the lead at which the boundary is measured, and the step aside.
_RADIUS, _SPAN = 2.3, 1.2
_MOST_VARIATES = 64


class Bend:
    """A step z aside from the lead raises the loss as much as a step of about b·z + z′Az along it.

    So a state is moved back by that much, and the other coordinates are spread toward where it is large.
    """

    def __init__(self, frame: Floats, loss_at: Callable[[Floats], Floats]) -> None:
        count = min(len(frame) - 1, _MOST_VARIATES)
        steps, (first, second) = _SPAN * np.eye(count), np.triu_indices(count, 1)
        half = np.vstack([steps, steps[first] + steps[second]]) @ frame[1 : 1 + count]
        line = np.arange(0.0, 5.0, 1 / 64)
        losses = loss_at(np.vstack([line[:, None] * frame[0], _RADIUS * frame[0] + np.vstack([half, -half])]))
        on_line, self.slopes, form = losses[: len(line)], np.zeros(count), np.zeros((count, count))
        if (np.diff(on_line) > 0).all():
            up, down = np.interp(losses[len(line) :], on_line, line).reshape(2, -1) - _RADIUS
            even = (up + down) / (2 * _SPAN**2)
            self.slopes = (up - down)[:count] / (2 * _SPAN)
            form[first, second] = (even[count:] - even[first] - even[second]) / 2
            form += form.T + np.diag(even[:count])
        curvatures, self.axes = np.linalg.eigh(form)
        self.curvatures, self.slopes = curvatures.clip(-0.3, 0.3), self.slopes @ self.axes
        self.bent = slice(1, 1 + count)

    def forward(self, points: Floats) -> tuple[Floats, Floats]:
        """Where points go, and the volume that each gains. Their first coordinate follows the lead."""
        centre, widths = self._spread(points[:, 0])
        others = centre + widths * (self.axes.T @ points[:, self.bent].T)
        moved = points.copy()
        moved[:, 0] -= self._lead(others)
        moved[:, self.bent] = others.T @ self.axes.T
        return moved, widths.prod(axis=0)

    def backward(self, moved: Floats) -> tuple[Floats, Floats]:
        """The inverse of `forward`, with the same volumes."""
        others, points = self.axes.T @ moved[:, self.bent].T, moved.copy()
        points[:, 0] += self._lead(others)
        centre, widths = self._spread(points[:, 0])
        points[:, self.bent] = ((others - centre) / widths).T @ self.axes.T
        return points, widths.prod(axis=0)

    def _lead(self, others: Floats) -> Floats:
        # A quadratic cannot be trusted far out.
        return 2 * np.tanh((self.slopes @ others + self.curvatures @ (others * others)) / 2)

    def _spread(self, along: Floats) -> tuple[Floats, Floats]:
        """About the mean and the deviations of a normal law that is tilted by exp(along × the lead)."""
        reach = 8 * np.tanh(along / 8).clip(0)
        widths = 1 + self.curvatures.clip(-0.03, 0.1)[:, None] * reach
        return self.slopes[:, None] * reach, widths
