"""∫|y| dt after a unit step of load, from the frequency response G, and a convex model of it.

Where y returns to zero, ∫₀ᵗ y = (2/π) ∫ (Im G/ν) sin(νt)/ν dν. With Im G/ν joined by lines between
the grid's points, the area under y in each of many short intervals is linear in G.
"""

import numpy as np
import scipy.special

from l1ctl.arrays import Array
from l1ctl.design.optimal_filter.response import LoopData, Response

_INTERVALS_A_DECADE = 30
_SMOOTHING = 3e-4  # of |area| near zero, as a share of all the areas


class LoadError:
    """Summed over the judged outputs and a load at each input; the mean of the scored plants."""

    def __init__(self, data: LoopData) -> None:
        nu = data.frequencies
        decades = np.log10(nu[-1] / nu[0])
        t = np.geomspace(3 / nu[-1], 3 / nu[0], int(_INTERVALS_A_DECADE * decades))[:, None]
        sine_integral = scipy.special.sici(nu * t)[0]
        # The mean of Si(νt) over each interval of the grid, for an integration by parts.
        means = np.diff(nu * sine_integral - 2 * np.sin(nu * t / 2) ** 2 / t) / np.diff(nu)
        weights = np.diff(np.hstack([0 * t, means, sine_integral[:, -1:]]))
        self._transform = np.diff(2 / np.pi * weights / nu, axis=0, prepend=0) / data.scored
        self._data = data

    def areas(self, response: Response) -> Array:
        """As [plant, interval, output and load]."""
        loaded = response.closed[: self._data.scored, :, self._data.y, self._data.load].imag
        return np.asarray(self._transform @ loaded.reshape(*loaded.shape[:2], -1))

    def __call__(self, response: Response) -> float:
        return float(abs(self.areas(response)).sum())

    def model(self, response: Response) -> tuple[Array, Array]:
        """g and R: after a step x, the error has grown by a share of about g·x + ‖R x‖²/2 at most.

        That is the parabola which touches each |area| from above, at its present size.
        """
        data, areas = self._data, self.areas(response)
        count, (points, rows) = data.scored, response.closed.shape[1:3]
        plants, indices = np.indices((count, points)).reshape(2, -1)
        outputs = np.eye(rows, dtype=complex)[None, data.y]
        slopes = response.derivative(plants, indices, outputs, data.load).imag
        entries, total = slopes.shape[1], abs(areas).sum()
        slopes = self._transform @ slopes.reshape(count, points, -1)
        slopes = slopes.reshape(*areas.shape[:2], entries, -1).swapaxes(2, 3).reshape(-1, entries)
        sizes = np.hypot(areas.ravel(), _SMOOTHING * total / (count * areas.shape[2]))
        return areas.ravel() / sizes @ slopes / total, slopes / np.sqrt(sizes * total)[:, None]
