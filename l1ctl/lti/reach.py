"""How far bounded inputs and a bounded start can move a system's outputs, as time goes on.

Time is cut into blocks that lengthen as the fast modes die. Within a block of L steps,
Cauchy–Schwarz gives Σ|g| ≤ √(L Σ g²), and a Gramian gives Σ g² exactly. That holds for a block of
any length, and is tight where g changes little within it. See "Peaks over time" in
docs/theory/norms.md.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from l1ctl.arrays import Array
from l1ctl.lti.scaling import balancing_scale

_EPS = float(np.finfo(float).eps)
_MOST_DOUBLINGS = 60
_DECAYED = 1e-5  # doubling stops once the transition matrix has a norm below this
_KEPT = 8  # spans of time in each doubling, into which the blocks are joined
_GAUSS_POINTS, _TERMS = 8, 16  # exact to rounding while ‖A‖ h ≤ 1/2


@dataclass(frozen=True)
class Step:
    """One step of ξ⁺ = ξ + change · ξ + the effect of the inputs, each input within ±1.

    Input j moves any v·ξ⁺ by at most ‖pushes[j] v‖₂. The state starts at Σ c_k start[k] with every
    |c_k| ≤ 1. ‖drift v‖₂² is h ∫ ‖ġ‖₂² dt over the step, for the free responses g = v·ξ. Both are
    given twice: for the whole start, and for the part of it that `Reach.peaks` never scales.

    An input that is named in `constant` keeps one value from the start, and at 1 adds that row to
    ξ⁺. Its step response then stands in for its L1 norm.
    """

    change: Array  # N×N
    pushes: Array  # inputs × K × N
    start: Array  # 2 × k × N
    drift: Array  # 2 × K × N
    rounded: Array  # the magnitudes that rounding in `change` is relative to
    constant: Mapping[int, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Reach:
    """Within span b of time, |output i| ≤ forced[i, b] · (bounds on the inputs) + free[i, b]."""

    forced: Array
    free: Array
    unscaled: Array  # `free` for the part of the start that is never scaled
    constant: list[int]
    stepped: Array  # how far above and below 0 each of those inputs, at 1, takes the outputs

    def peaks(self, inputs: Array, scale: float = 1.0) -> Array:
        """Return a bound on each output for all time, with the start multiplied by `scale` ≤ 1."""
        return self.extents(inputs, scale).max(axis=0)

    def extents(self, inputs: Array, scale: float = 1.0) -> Array:
        """Return `peaks` in two rows: bounds on each output, and on its negative."""
        free = self.free if scale == 1 else scale * self.free + (1 - scale) * self.unscaled
        varying = inputs.copy()
        varying[self.constant] = 0.0
        stepped = self.stepped @ inputs[self.constant]
        return (self.forced @ varying + free + stepped).max(axis=2)

    @property
    def gains(self) -> Array:
        """Bounds on the L1 norms, as outputs × inputs."""
        return self.forced[:, -1]


def sampled_step(A: Array, pushes: Array, start: Array, unscaled: Array | float = 0) -> Step:
    """`unscaled` is 1 for each row of the start that is never scaled, and 0 for the others."""
    change, start = A - np.eye(len(A)), _both_starts(start, unscaled)
    return Step(change, _compressed(pushes), start, _compressed(start @ change.T), np.abs(A))


def continuous_step(
    A: Array,
    B: Array,
    start: Array,
    span: float | None = None,
    unscaled: Array | float = 0,
    constant: Sequence[int] = (),
) -> Step:
    """Return the step that follows ξ̇ = A ξ + B d over a short time, or over the time `span`."""
    scale, start = balancing_scale(A), _both_starts(start, unscaled)
    rate = float((np.abs(A) @ scale / scale).max(initial=0.0)) or 1.0
    doublings = 0 if span is None else max(0, math.frexp(2 * rate * span)[1])
    h = 0.5 / rate if span is None else math.ldexp(span, -doublings)
    terms = [A * h]
    for k in range(2, _TERMS + 1):
        terms.append(terms[-1] @ terms[0] / k)
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    powers = ((nodes[:, None] + 1) / 2) ** np.arange(1, _TERMS + 1)
    flows = np.eye(len(A)) + np.tensordot(powers, terms, 1)
    flows *= h * np.sqrt(weights / 2)[:, None, None]
    change, pushes = np.sum(terms[::-1], axis=0), (flows @ B).transpose(2, 0, 1)
    drift = _compressed((start[:, None] @ A.T @ flows.mT).reshape(2, -1, len(A)))
    held = np.sqrt(weights / 2) @ pushes[list(constant)]
    for _ in range(doublings):
        held = 2 * held + held @ change.T
        pushes, drift = (math.sqrt(2) * _doubled(part, change) for part in (pushes, drift))
        change = 2 * change + change @ change
    return Step(
        change, pushes, start, drift, np.abs(change), dict(zip(constant, held, strict=True))
    )


def _both_starts(start: Array, unscaled: Array | float) -> Array:
    return np.array([start, np.reshape(unscaled, (-1, 1)) * start])


class Doublings:
    """The transition matrix and the Gramians over 1, 2, 4, … steps, until all modes decay."""

    @np.errstate(all="ignore")
    def __init__(self, step: Step) -> None:
        self.step, self.stable = step, False
        change, pushes, drift = step.change, step.pushes, step.drift
        scale, identity = balancing_scale(change), np.eye(len(change))
        self.flows: list[Array] = []
        self.factors: list[tuple[Array, Array]] = []
        self.held = [np.reshape([*step.constant.values()], (-1, len(change)))]
        for _ in range(_MOST_DOUBLINGS):
            self.flows.append(identity + change)
            self.factors.append((pushes, drift))
            size = (np.abs(self.flows[-1]) @ scale / scale).max()
            self.stable = bool(size < _DECAYED)
            if self.stable or not size < 1e100:
                break
            pushes, drift = _doubled(pushes, change), _doubled(drift, change)
            self.held.append(2 * self.held[-1] + self.held[-1] @ change.T)
            # Squaring the change, not the flow, keeps the digits of the slow modes.
            change = 2 * change + change @ change

    def reach(self, C: Array, per_octave: int) -> Reach:
        """Return the bounds on the outputs C ξ, if stable. `per_octave` is a power of two."""
        start, forced, free, seen = self.step.start, [], [], np.zeros(C.shape)
        count, constant, rises = start.shape[1], list(self.step.constant), []
        for level, rows in self._octaves(C, per_octave):
            (pushes, drift), steps, firsts = self.factors[level], 2.0**level, rows[:-1]
            forced.append(math.sqrt(steps) * _lengths(firsts, pushes))
            rises.append(firsts @ self.held[level].T)
            seen += steps * np.abs(firsts).sum(axis=0)
            # A free response is within ½ √(L Σ (Δg)² − (g_L − g_0)²) of its chord.
            ends = (rows @ start.reshape(2 * count, -1).T).reshape(*rows.shape[:2], 2, count)
            slope = steps * _lengths(firsts, drift) ** 2
            spread = slope * (1 + 1e-12) - (np.diff(ends, axis=0) ** 2).sum(axis=3)
            sizes, off_chord = np.abs(ends).sum(axis=3), np.sqrt(count * np.abs(spread)) / 2
            free.append(np.maximum(sizes[:-1], sizes[1:]) + off_chord)

        # From here on, a geometric series in the last flow bounds what is left.
        (pushes, drift), root = self.factors[-1], math.sqrt(2.0 ** (len(self.factors) - 1))
        driven = root * np.linalg.norm(pushes, axis=1).T
        moved = np.abs(start).sum(axis=1) + root * np.linalg.norm(drift, axis=1) * count**0.5
        last = np.abs(rows[-1]) @ np.abs(np.linalg.inv(np.eye(C.shape[1]) - np.abs(self.flows[-1])))
        forced.append((last @ driven)[None])
        free.append((last @ moved.T)[None])
        error = 16 * _EPS * (seen @ self.step.rounded + np.abs(C))
        area, peak = self._state_sizes()
        pushed, left = np.concatenate(forced), np.concatenate(free)
        edges = np.arange(0, len(left), max(1, per_octave // _KEPT))
        whole, unscaled = np.maximum.reduceat(left, edges).T + (error @ peak)[:, None]
        # In a block, a step response is within half its variation of the mean of its two ends.
        rise = np.concatenate([*rises, 0 * rises[0][:1]])
        middle, swing = rise.cumsum(axis=0) - rise / 2, pushed[..., constant] / 2
        swing[-1] *= 2  # the last block has no far end
        stepped = np.maximum.reduceat(np.array([swing + middle, swing - middle]), edges, axis=1)
        return Reach(
            np.add.reduceat(pushed, edges).cumsum(axis=0).swapaxes(0, 1) + (error @ area)[:, None],
            whole,
            unscaled,
            constant,
            stepped.swapaxes(1, 2) + (error @ area)[:, None, constant],
        )

    def _octaves(self, C: Array, count: int) -> Iterator[tuple[int, Array]]:
        """Yield each level k, with C times the transition matrix to the edges of its 2^k blocks."""
        skip = min(count.bit_length() - 1, len(self.flows) - 1)
        rows, width = C[None], C.shape[1]

        def later(rows: Array, level: int) -> Array:
            return (rows.reshape(-1, width) @ self.flows[level]).reshape(rows.shape)

        for level in range(skip):
            rows = np.concatenate([rows, later(rows, level)])
        rows = np.concatenate([rows, later(C[None], skip)])
        for level in range(len(self.flows) - skip):
            fresh = later(rows, level + skip)
            whole = np.concatenate([rows[:-1], fresh])
            yield level, fresh if level else whole
            rows = whole[::2]

    def _state_sizes(self) -> tuple[Array, Array]:
        """Estimate each state's L1 norms and free peak, for the allowance for rounding."""
        area = np.linalg.norm(self.step.pushes, axis=1)
        peak = np.abs(self.step.start[0]).sum(axis=0)
        for level, (flow, (pushes, _)) in enumerate(zip(self.flows, self.factors, strict=True)):
            area += 2 ** (level / 2) * np.linalg.norm(pushes @ flow.T, axis=1)
            peak = np.maximum(peak, np.abs(self.step.start[0] @ flow.T).sum(axis=0))
        return area.T, peak


def _doubled(factors: Array, change: Array) -> Array:
    """Return factors of the Gramians over twice the time."""
    return _compressed(np.concatenate([factors, factors + factors @ change.T], axis=-2))


def _compressed(factors: Array) -> Array:
    """Return factors with the same ‖F v‖₂ for every v, and no more rows than columns."""
    count, width = factors.shape[-2:]
    return np.asarray(np.linalg.qr(factors, mode="r")) if count > width else factors


def _lengths(rows: Array, factors: Array) -> Array:
    """Return ‖factors[j] v‖₂ for each row v, with j last."""
    width = rows.shape[-1]
    images = rows.reshape(-1, width) @ factors.reshape(-1, width).T
    images = images.reshape(*rows.shape[:-1], *factors.shape[:2])
    return np.sqrt(np.einsum("...k,...k->...", images, images))
