"""Take the sets through one step, with a bound on every signal at every time within it.

A box is guessed for the signals, and the terms are bounded on it. If the signals that follow lie
strictly inside the box, they never reach its faces, and the bounds hold. Else the box is widened.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.tube.sets import Sets, outer, roots
from l1ctl.certify.tube.steps import Step

# Why a cell has no bound.
FINE, UNDEFINED, TOO_LONG, GROWS = range(4)
_ATTEMPTS = 24
_SIDES = np.array([-1.0, 1.0])[:, None, None]
# Of a signal's size, for rounding.
_ALLOWANCE = 1e-9


class Hint(NamedTuple):
    """What the last step of this kind found, from which the next box is guessed."""

    terms: Array  # cells × the planar terms' v̂, at the centre
    margin: Array  # cells × signals: how far the bounds lay beyond the centre's path


@dataclass(frozen=True)
class Enclosed:
    """Each array has the cells first."""

    fault: np.ndarray
    box: Array  # cells × 2 × signals
    terms: Array  # v̂ at the centre
    maps: Array  # z⁺ = maps · z, plus what the errors add
    errors: Array  # of each term: bounds on |d|, less any part of it that `maps` has
    chord_errors: Array  # how far each signal may be from the straight line between its true ends
    shares: Array  # cells × generators × signals: the spread that is due to each generator

    def __getitem__(self, cells: np.ndarray) -> "Enclosed":
        return Enclosed(*(getattr(self, field.name)[cells] for field in fields(self)))


def enclose(
    step: Step, sets: Sets, times: tuple[float, float], hint: Hint | None, offsets: Array | float
) -> tuple[Enclosed, Hint]:
    """`offsets` are added to the bounds of the terms that are not planar."""
    cells, read, centres = len(sets.points), step.terms.read, sets.points[:, 0]
    hint = hint or Hint(np.zeros((cells, step.B.shape[1])), np.zeros((cells, len(read))))
    offsets = np.broadcast_to(offsets, (cells, len(step.ellipsoids)))
    path = _hull(step, centres @ step.C.T + hint.terms @ step.D.T, 0.0)
    guess = _widened(path + _SIDES * hint.margin, 0.1)
    found, left = _on_box(step, sets, times, guess, offsets), np.arange(cells)
    for attempt in range(_ATTEMPTS + 1):
        box = found.box[left].swapaxes(0, 1)
        is_inside = (_SIDES * (guess - box) > 0)[:, :, read].all(axis=(0, 2))
        again = ~is_inside & (found.fault[left] == FINE)
        left, guess = left[again], _widened(box[:, again], 0.05 + 0.01 * attempt**2)
        if not len(left) or attempt == _ATTEMPTS:
            break
        retried = _on_box(step, sets[left], times, guess, offsets[left])
        for field in fields(found):
            getattr(found, field.name)[left] = getattr(retried, field.name)
    found.fault[left] = GROWS

    terms = np.tile(np.split(found.terms, step.ends, axis=1)[-1], step.ends)
    needed = (_SIDES * (found.box.swapaxes(0, 1) - path)).max(axis=0)
    return found, Hint(terms, np.maximum(needed, 0.9 * np.minimum(hint.margin, 2 * needed)))


def _on_box(
    step: Step, sets: Sets, times: tuple[float, float], guess: Array, offsets: Array
) -> Enclosed:
    """What follows if the signals stay within `guess`."""
    terms, planar, signals = step.terms, step.terms.planar, len(step.C)
    level, drift, slopes, errors = terms.relation(guess, times)
    errors += offsets
    is_defined = np.isfinite(level + drift + slopes.sum(axis=2) + errors[:, planar]).all(axis=1)
    slopes[~is_defined] = 0.0
    # The gain from d to itself, through the signals, must be below one.
    is_short = _contracts(np.abs(slopes) @ step.reach[np.ix_(terms.arguments, planar)])
    slopes[~is_short] = 0.0
    if step.length:
        level = np.hstack([level + side * drift * step.length / 2 for side in (-1, 1)])
    else:
        errors[:, planar] += np.abs(drift) * (times[1] - times[0]) / 2

    # v̂ = gains · z obeys the relation, less its error, at each end.
    C, D = ((slopes[:, None] @ M).reshape(*level.shape, M.shape[2]) for M in step.argument_rows)
    C[:, :, 0] += level
    gains = _solved(D, C)
    rows, maps = step.C + step.D @ gains, step.Phi + step.B @ gains
    if step.bends is None:
        images, spread = sets.project(rows)
        parabola = rest = np.zeros_like(spread)
    else:
        start, end = np.split(gains, 2, axis=1)
        inputs, bends, last = np.hstack([start, end - start]), step.bends, signals * 3 // 2
        height = bends.height[:, : terms.n] + bends.height[:, terms.n :] @ inputs
        images, spread = sets.project(np.hstack([rows, height, inputs]))
        parabola = np.abs(images[:, 0, signals:last]) + spread[:, signals:last]
        rest = roots(outer(np.hstack([sets.points[:, 0], images[:, 0, last:]])), bends.rest)
        rest += sets.spread(bends.of_state) + spread[:, last:] @ bends.of_terms
        # The parabolas' part of d is linear in z, so at the step's end it is no error.
        maps += bends.effect @ (slopes @ height[:, terms.arguments])

    def passed(widths: Array) -> Array:
        """What each planar term takes on from errors in the signals."""
        return (np.abs(slopes) @ widths[:, terms.arguments, None])[:, :, 0]

    own, errors[:, planar] = errors[:, planar], 0.0
    known = own + passed(parabola + rest + errors @ step.reach.T)
    loop = np.abs(slopes) @ step.reach[np.ix_(terms.arguments, planar)]
    errors[:, planar] = _solved(loop, known[:, :, None])[:, :, 0]
    reach = errors @ step.reach.T
    box = _hull(step, images[:, 0, :signals], spread[:, :signals])
    box += _SIDES * (parabola + rest + reach)
    box += _SIDES * _ALLOWANCE * np.abs(box).max(axis=0)
    # Where the guess holds, so does this smaller box, and the adaptive terms are bounded on it.
    errors = np.minimum(errors, terms.sizes(box) + offsets)
    errors[:, planar] = own + passed(rest + reach)

    is_finite = np.isfinite(box).all(axis=(0, 2))
    return Enclosed(
        fault=np.where(is_defined, np.where(is_short, GROWS * ~is_finite, TOO_LONG), UNDEFINED),
        box=box.swapaxes(0, 1),
        terms=(gains @ sets.points[:, 0, :, None])[:, :, 0],
        maps=maps,
        errors=errors,
        chord_errors=parabola + rest + 2 * reach,
        shares=np.abs(images[:, 1:, : len(step.reach)]),
    )


def _hull(step: Step, centres: Array, spread: Array | float) -> Array:
    """Of each signal's ends."""
    low, high = (centres + _SIDES * spread).reshape(2, len(centres), step.ends, len(step.reach))
    return np.array([low.min(axis=1), high.max(axis=1)])


def _widened(box: Array, part: float) -> Array:
    room = part * (box[1] - box[0]) / 2 + 100 * _ALLOWANCE * np.abs(box).max(axis=0)
    return box + _SIDES * (room + 1e-30)


def _contracts(M: Array) -> np.ndarray:
    """Whether each non-negative matrix surely has a spectral radius below 0.9."""
    for _ in range(8):
        if (is_small := M.sum(axis=2).max(axis=1, initial=0) < 0.9).all():
            break
        M = M @ M / 0.9
    return is_small


def _solved(M: Array, right: Array) -> Array:
    """x = M x + right."""
    return np.linalg.solve(np.eye(M.shape[1]) - M, right).astype(float) if M.any() else right
