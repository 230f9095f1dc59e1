"""The search for an invariant box: "The sharp certificate" in docs/theory/ideal-loop.md."""

from collections.abc import Callable

import numpy as np

from l1ctl.arrays import Array

# The proofs square their bounds, which must not overflow.
LARGEST = 1e60
_SMALLEST = 1e-60
_STEPS = 300


def least_box(image: Callable[[Array], Array], start: Array, slack: float) -> Array | None:
    """Return a box with image(box) < box in every entry, or None where none is found.

    For an increasing `image` and a `start` below its least fixed point, the iterates rise to that
    point. Each is widened by the fraction `slack`, so that the strict test ends the search.
    """
    box = start
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_STEPS):
            if not np.all(box < LARGEST):
                return None
            implied = image(box)
            if np.all(implied < box):
                return box
            box = np.maximum(box, implied * (1 + slack) + _SMALLEST)
    return None
