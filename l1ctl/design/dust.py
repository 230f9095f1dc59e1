"""Exact zeros in place of the rounding errors that a solver leaves where nothing is coupled.

Exported code skips a zero. It is set here, in the design, so that the simulation, the proofs and
that code all have the same numbers.
"""

import numpy as np

from l1ctl.arrays import Array

_DUST = 1e-12  # of the scale that an entry is compared with


def gain_without_dust(gain: Array, units: Array) -> Array:
    """Zero the entries that are dust beside the largest in their row.

    An entry has to be so both as it stands and for a vector of the natural sizes `units`, since a
    tiny gain on a signal in tiny units is no error.
    """
    is_dust = np.ones(gain.shape, bool)
    for terms in (np.abs(gain), np.abs(gain) * units):
        is_dust &= terms <= _DUST * terms.max(axis=1, keepdims=True)
    return np.where(is_dust, 0.0, gain)


def weight_without_dust(P: Array) -> Array:
    """Zero the entries of a positive definite P that are dust beside its diagonal, in any units."""
    sizes = np.sqrt(np.abs(np.diag(P)))
    return np.where(np.abs(P) <= _DUST * np.outer(sizes, sizes), 0.0, P)
