"""Bound every signal at every time within one step, and find the map to the step's end.

A box Q is guessed for the signals, and the terms are linearized on it. If the resulting box Q′ lies
strictly inside Q, the bounds hold. If not, Q is widened. See "One step" in docs/theory/tube.md.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.tube.sets import Sets, outer, root_traces
from l1ctl.certify.tube.steps import LinearStep

# A cell's fault: none, an expression with no value, a step too long for the slopes, divergence,
# or a continuous command that may outrun a rate limit with no lag.
FINE, UNDEFINED, TOO_LONG, GROWS, SLEWS = range(5)
_ATTEMPTS = 24
_SIDES = np.array([-1.0, 1.0])[:, None, None]
_ALLOWANCE = 1e-9  # for rounding, as a share of a signal's size


class Hint(NamedTuple):
    """The results of the last step of the same kind, from which the next box is guessed."""

    terms: Array  # cells × the planar terms' v̂, at the centre
    margin: Array  # cells × signals: how far the bounds lay beyond the centre's path


@dataclass(frozen=True)
class Enclosure:
    """The bounds over one step. The first axis of each array is the cell."""

    fault: np.ndarray
    box: Array  # cells × 2 × signals
    terms: Array  # v̂ at the centre
    maps: Array  # z⁺ = maps · z, plus what the errors add
    errors: Array  # a bound on each term's |d|, less the part of d that is already in `maps`
    directions: Array  # for an update, cells × terms × n: what a unit of each error adds to z⁺
    uncertain: Array  # cells × travels × n: each term errs by up to this row times z more
    chord_errors: Array  # how far each signal may be from the chord between its true ends
    shares: Array  # cells × generators × signals: the spread that is due to each generator

    def image(self, step: LinearStep, sets: Sets, metric: Array) -> Sets:
        """Return `sets` at the step's end, but for the errors."""
        if not self.uncertain.any():
            return sets.linear_map(self.maps)
        directions = self.directions[:, [term for term, _, _ in step.terms.travels]]
        return sets.uncertain_map(self.maps, self.uncertain, directions, metric)

    def add_errors(
        self, step: LinearStep, terms: np.ndarray, sets: Sets, slot: int, metric: Array
    ) -> None:
        """Add what these terms' errors do to z⁺ to one of the ellipsoids of `sets`."""
        errors = self.errors[:, terms]
        if step.length:
            sets.minkowski_sum(slot, errors, step.ellipsoids[terms], metric)
        else:
            sets.add_segments(slot, errors[:, :, None] * self.directions[:, terms], metric)

    def __getitem__(self, cells: np.ndarray) -> "Enclosure":
        return Enclosure(*(getattr(self, field.name)[cells] for field in fields(self)))

    def __setitem__(self, cells: np.ndarray, other: "Enclosure") -> None:
        for field in fields(self):
            getattr(self, field.name)[cells] = getattr(other, field.name)


def enclose(
    step: LinearStep,
    sets: Sets,
    times: tuple[float, float],
    hint: Hint | None,
    offsets: Array | float,
) -> tuple[Enclosure, Hint]:
    """Return the step's enclosure. `offsets` are added to the bounds of the non-planar terms."""
    cells, read, centres = len(sets.points), step.terms.read, sets.points[:, 0]
    hint = hint or Hint(np.zeros((cells, step.B.shape[1])), np.zeros((cells, len(read))))
    offsets = np.broadcast_to(offsets, (cells, len(step.ellipsoids)))
    path = _hull(step, centres @ step.C.T + hint.terms @ step.D.T, 0.0)
    guess = _widened(path + _SIDES * hint.margin, 0.1)
    enclosure, pending = _enclose_on(step, sets, times, guess, offsets), np.arange(cells)

    for attempt in range(_ATTEMPTS + 1):
        box = enclosure.box[pending].swapaxes(0, 1)
        is_inside = (_SIDES * (guess - box) > 0)[:, :, read].all(axis=(0, 2))
        again = ~is_inside & (enclosure.fault[pending] == FINE)
        pending, guess = pending[again], _widened(box[:, again], 0.05 + 0.01 * attempt**2)
        if not len(pending) or attempt == _ATTEMPTS:
            break
        enclosure[pending] = _enclose_on(step, sets[pending], times, guess, offsets[pending])
    enclosure.fault[pending] = GROWS
    # A guess that reaches over a limit costs much, so the box just proved takes its place.
    is_limited = enclosure.errors[:, step.terms.limits].any(axis=1)
    is_limited |= enclosure.uncertain.any(axis=(1, 2))
    if (again := np.flatnonzero(is_limited & (enclosure.fault == FINE))).size:
        proved = enclosure.box[again].swapaxes(0, 1)
        tighter = _enclose_on(step, sets[again], times, proved, offsets[again])
        enclosure[again[tighter.fault == FINE]] = tighter[tighter.fault == FINE]

    # The next step's guess starts from this step's last v̂, and from the margin that it needed.
    terms = np.tile(np.split(enclosure.terms, step.ends, axis=1)[-1], step.ends)
    needed = (_SIDES * (enclosure.box.swapaxes(0, 1) - path)).max(axis=0)
    return enclosure, Hint(terms, np.maximum(needed, 0.9 * np.minimum(hint.margin, 2 * needed)))


def _enclose_on(
    step: LinearStep, sets: Sets, times: tuple[float, float], guess: Array, offsets: Array
) -> Enclosure:
    """Return the bounds that follow if the signals stay within the box `guess`."""
    terms, planar, signals = step.terms, step.terms.planar, len(step.C)
    level, drift, J, errors, sectors = terms.linearize(guess, times)
    errors += offsets
    is_defined = np.isfinite(level + drift + J.sum(axis=2) + errors[:, planar]).all(axis=1)
    J[~is_defined] = 0.0
    is_short = np.full(len(J), True)
    if step.length:
        # The gain |J| K from d to itself, through the signals, must be below one.
        K = step.K[np.ix_(terms.arguments, planar)]
        is_short = _contracts(np.abs(J) @ K)
        J[~is_short] = 0.0
        level = np.hstack([level + side * drift * step.length / 2 for side in (-1, 1)])
    else:
        errors[:, planar] += np.abs(drift) * (times[1] - times[0]) / 2

    # v̂ = gains · z lies exactly on the plane at each end of the step.
    C, D = ((J[:, None] @ M).reshape(*level.shape, M.shape[2]) for M in step.argument_rows)
    C[:, :, 0] += level
    gains = _fixed_point(D, C)
    maps, images, spread, parabola, residual = _nominal_motion(step, sets, J, gains)

    def through_slopes(widths: Array) -> Array:
        return (np.abs(J) @ widths[:, terms.arguments, None])[:, :, 0]

    # Q′ is q̂'s range widened by β + K δ.
    rho, beta = errors[:, planar], parabola + residual
    if step.direct:
        directions, gains_of_errors = _passed_on(step, *step.direct, J)
        K_delta = (gains_of_errors @ errors[:, :, None])[:, :, 0]
    else:  # δ = (I − |J| K)⁻¹ (ρ + |J| β)
        errors[:, planar] = 0.0
        forcing = rho + through_slopes(beta + errors @ step.K.T)
        errors[:, planar] = _fixed_point(np.abs(J) @ K, forcing[:, :, None])[:, :, 0]
        directions, K_delta = np.zeros((len(J), 0, 0)), errors @ step.K.T
    box = _hull(step, images[:, 0, :signals], spread[:, :signals])
    box += _SIDES * (beta + K_delta)
    box += _SIDES * _ALLOWANCE * np.abs(box).max(axis=0)
    # Where the guess holds, so does this smaller box, and the adaptive terms are bounded on it.
    errors = np.minimum(errors, terms.magnitudes(box) + offsets)
    errors[:, planar] = rho if step.direct else rho + through_slopes(residual + K_delta)

    # The ellipsoids' part of a sector's error goes with their map. Only the rest stays an error.
    uncertain = np.zeros((*sectors.shape, terms.n))
    for k, (term, q, _) in enumerate(terms.travels):
        off_centre = np.abs(images[:, 0, q] - guess[:, :, q].mean(axis=0))
        rest = off_centre + np.abs(images[:, 1:, q]).sum(axis=1) + K_delta[:, q]
        errors[:, term] = np.where(sectors[:, k] > 0, sectors[:, k] * rest, errors[:, term])
        uncertain[:, k] = sectors[:, k, None] * (step.C[q] + step.D[q] @ gains)

    is_finite = np.isfinite(box).all(axis=(0, 2))
    return Enclosure(
        fault=np.where(is_defined, np.where(is_short, GROWS * ~is_finite, TOO_LONG), UNDEFINED),
        box=box.swapaxes(0, 1),
        terms=(gains @ sets.points[:, 0, :, None])[:, :, 0],
        maps=maps,
        errors=errors,
        directions=directions,
        uncertain=uncertain,
        chord_errors=beta + 2 * K_delta,
        shares=np.abs(images[:, 1:, : len(step.K)]),
    )


def _passed_on(step: LinearStep, B: Array, D: Array, J: Array) -> tuple[Array, Array]:
    """Return what a unit of each term's own error adds to z⁺, and at most to each signal.

    In an update an error passes through the later terms' planes at once, so it keeps its sign.
    """
    read = J @ D[step.terms.arguments]
    later = _fixed_point(read[:, :, step.terms.planar], read)
    return (B + step.B @ later).swapaxes(1, 2), np.abs(D + step.D @ later)


def _nominal_motion(step: LinearStep, sets: Sets, J: Array, gains: Array) -> tuple[Array, ...]:
    """Return the map to z⁺, `Sets.project` of q̂'s ends, and bounds on q̂'s parabola and residual."""
    rows, maps = step.C + step.D @ gains, step.Phi + step.B @ gains
    if step.chord is None:
        images, spread = sets.project(rows)
        return maps, images, spread, np.zeros_like(spread), np.zeros_like(spread)
    chord, n, (start, end) = step.chord, step.terms.n, np.split(gains, 2, axis=1)
    inputs = np.hstack([start, end - start])
    height = chord.height[:, :n] + chord.height[:, n:] @ inputs
    images, spread = sets.project(np.hstack([rows, height, inputs]))
    first, last = 2 * len(step.K), 3 * len(step.K)  # the columns that `height` gave
    parabola = np.abs(images[:, 0, first:last]) + spread[:, first:last]
    centre = np.hstack([sets.points[:, 0], images[:, 0, last:]])
    residual = root_traces(outer(centre), chord.residual)
    residual += sets.spread(chord.of_state) + spread[:, last:] @ chord.of_terms
    # The parabolas' part of d is linear in z, so it enters the map exactly and not as an error.
    maps += chord.effect @ (J @ height[:, step.terms.arguments])
    return maps, images, spread, parabola, residual


def _hull(step: LinearStep, centres: Array, spread: Array | float) -> Array:
    """Return the smallest box that holds each signal at both ends of the step."""
    low, high = (centres + _SIDES * spread).reshape(2, len(centres), step.ends, len(step.K))
    return np.array([low.min(axis=1), high.max(axis=1)])


def _widened(box: Array, part: float) -> Array:
    room = part * (box[1] - box[0]) / 2 + 100 * _ALLOWANCE * np.abs(box).max(axis=0)
    return box + _SIDES * (room + 1e-30)


def _contracts(M: Array) -> np.ndarray:
    """Return whether each non-negative matrix M surely has a spectral radius below 0.9."""
    for _ in range(8):
        if (is_small := M.sum(axis=2).max(axis=1, initial=0) < 0.9).all():
            break
        M = M @ M / 0.9
    return is_small


def _fixed_point(M: Array, right: Array) -> Array:
    """Return the solution of x = M x + right; NaN, which bounds nothing, if none is found."""
    try:
        return np.linalg.solve(np.eye(M.shape[1]) - M, right).astype(float) if M.any() else right
    except np.linalg.LinAlgError:  # the pivots of a tube that has grown without bound underflow
        return np.full(right.shape, np.nan)
