"""Sets of the loop's state, one for each cell: a zonotope plus a sum of ellipsoids.

The zonotope is the image of the cell itself, and the ellipsoids hold all errors added since. A
linear map is exact on both, so there is no wrapping effect. Only merging ellipsoids loses anything.
See "Sets" in docs/theory/tube.md.
"""

from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array

# Keeps each matrix positive semidefinite against rounding.
_ROUNDING = 1e-12
_TINY = 1e-150


@dataclass(frozen=True)
class Sets:
    """Each set is centre + Σ_g ε_g generator_g + Σ_b e_b, with |ε_g| ≤ 1.

    Each e_b lies in the ellipsoid of a matrix P_b, which means (ℓ e_b)² ≤ ℓ P_b ℓᵀ for every row ℓ.
    """

    points: Array  # cells × (the centre, then the generators) × n
    shapes: Array  # cells × ellipsoids × n × n, the matrices P

    def __getitem__(self, cells: np.ndarray) -> "Sets":
        return Sets(self.points[cells], self.shapes[cells])

    def project(self, rows: Array) -> tuple[Array, Array]:
        """Return the points' images under each cell's `rows`, and each row's radius on its set."""
        (cells, count, n, _), columns = self.shapes.shape, rows.swapaxes(1, 2).copy()
        images = self.points @ columns
        halves = self.shapes.reshape(cells, -1, n) @ columns
        halves = halves.reshape(cells, count, n, rows.shape[1])
        squares = np.einsum("cbnr,cnr->cbr", halves, columns)
        return images, np.abs(images[:, 1:]).sum(axis=1) + np.sqrt(np.abs(squares)).sum(axis=1)

    def spread(self, forms: Array) -> Array:
        """Return a bound on √(zᵀ N z) over each set less its centre, for each N of `forms`."""
        generators = root_traces(outer(self.points[:, 1:]), forms)
        return generators.sum(axis=1) + root_traces(self.shapes, forms).sum(axis=1)

    def linear_map(self, maps: Array) -> "Sets":
        """Return the image of each cell's set under that cell's matrix."""
        (cells, count, n, _), columns = self.shapes.shape, maps.swapaxes(1, 2).copy()
        size = maps.shape[1]
        half = (self.shapes.reshape(cells, -1, n) @ columns).reshape(cells, count, n, size)
        shapes = half.swapaxes(2, 3).reshape(cells, -1, n) @ columns
        shapes.reshape(cells, -1, size * size)[:, :, :: size + 1] *= 1 + _ROUNDING
        return Sets(self.points @ columns, shapes.reshape(cells, count, size, size))

    def uncertain_map(self, maps: Array, rows: Array, directions: Array, metric: Array) -> "Sets":
        """Like `linear_map`, but ellipsoids go by maps + Σ_k δ_k directions[k] rows[k], |δ_k| ≤ 1.

        With u the point at which row k is largest, and v what that adds, every (u + δ v)(u + δ v)ᵀ
        is below (1 + a) u uᵀ + (1 + 1/a) v vᵀ. The a is the best one in the `metric`.
        """
        n, count = maps.shape[1], rows.shape[1]
        joint = self.linear_map(np.hstack([maps, rows]))
        shapes = joint.shapes
        for k, direction in enumerate(
            np.pad(directions, ((0, 0), (0, 0), (0, count))).swapaxes(0, 1)
        ):
            size = np.sqrt(np.abs(shapes[:, :, n + k, n + k, None]))
            u, v = shapes[:, :, n + k] / (size + _TINY), size * direction[:, None]
            of_u, of_v = (_lengths(w[..., :n], metric)[..., None] for w in (u, v))
            a = (of_v / of_u).clip(1e-6, 1e6)
            shapes += (size > 0)[..., None] * (a * outer(u) + (1 + 1 / a) * outer(v))
        return Sets(joint.points[..., :n].copy(), shapes[..., :n, :n].copy())

    def minkowski_sum(self, slot: int, sizes: Array, shapes: Array, metric: Array) -> None:
        """Add Σ_j sizes[:, j] times the ellipsoid shapes[j] to ellipsoid `slot`, in place.

        For any positive weights a, a sum of ellipsoids lies in that of (Σ a) Σ P/a. The least one
        in the `metric` has a = √trace(metric · P).
        """
        gains = root_traces(shapes, metric[None])[:, 0] + _TINY
        self._merge(slot, sizes @ gains, (sizes / gains) @ shapes.reshape(len(shapes), -1), metric)

    def add_segments(self, slot: int, ends: Array, metric: Array) -> None:
        """Add the segments from −ends[:, j] to ends[:, j], which are flat ellipsoids, likewise."""
        weights = _lengths(ends, metric)
        self._merge(slot, weights.sum(axis=(1, 2)), ends.swapaxes(1, 2) @ (ends / weights), metric)

    def _merge(self, slot: int, weights: Array, scaled: Array, metric: Array) -> None:
        """Add to ellipsoid `slot` those whose Σ a is `weights`, and whose Σ P/a is `scaled`."""
        old = self.shapes[:, slot]
        weight = root_traces(old, metric[None])[:, :, None] + _TINY
        total = weight + weights[:, None, None]
        self.shapes[:, slot] = total * (old / weight + scaled.reshape(old.shape))

    def reduce_order(self, slots: int, forms: Array) -> None:
        """Empty the first `slots` ellipsoids, in place, by merging as many pairs.

        Each time the pair is chosen whose merging least widens the set in the quadratic `forms`.
        """
        cells = np.arange(len(self.shapes))
        first, second = np.triu_indices(self.shapes.shape[1], 1)
        for slot in range(slots):
            spreads = root_traces(self.shapes, forms)
            weights = np.sqrt((spreads**2).sum(axis=2)) + _TINY
            scaled, is_free = spreads**2 / weights[:, :, None], first >= slot
            a, b = first[is_free], second[is_free]
            totals = weights[:, a] + weights[:, b]
            joined = np.sqrt(totals[:, :, None] * (scaled[:, a] + scaled[:, b]))
            losses = (joined - spreads[:, a] - spreads[:, b]).sum(axis=2)
            best = losses.argmin(axis=1)
            a, b, total = a[best], b[best], totals[cells, best]
            factors = (total[:, None] / weights)[:, :, None, None]
            self.shapes[cells, b] = sum(self.shapes[cells, k] * factors[cells, k] for k in (a, b))
            self.shapes[cells, a] = self.shapes[:, slot]
            self.shapes[:, slot] = 0.0


def outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def _lengths(vectors: Array, metric: Array) -> Array:
    return np.sqrt(np.abs((vectors @ metric * vectors).sum(axis=-1, keepdims=True))) + _TINY


def root_traces(shapes: Array, forms: Array) -> Array:
    """Return √trace(N P) for each P of `shapes`, with the N of `forms` along the last axis."""
    size = forms.shape[1] * forms.shape[2]
    traces = shapes.reshape(-1, size) @ forms.reshape(-1, size).T
    return np.sqrt(np.abs(traces)).reshape(*shapes.shape[:-2], len(forms))
