"""Signals as rows of coefficients over named unknowns, from which the loop's models are written."""

from collections.abc import Mapping

import numpy as np

from l1ctl.arrays import Array
from l1ctl.law.actuator import Actuator
from l1ctl.lti.network import Block, indices, split
from l1ctl.lti.system import LinearSystem

Sizes = Mapping[str, int]
Signals = dict[str, Array]


def unknowns(sizes: Sizes) -> Signals:
    """Each vector as its own rows of the identity."""
    return split(np.eye(sum(sizes.values())), sizes)


def law_inputs(law: Block, signals: Mapping[str, Array], width: int) -> Array:
    """The law's inputs in its own order. One that is not among the signals is zero."""
    return np.vstack([signals.get(k, np.zeros((size, width))) for k, size in law.inputs.items()])


def law_outputs(law: Block, z: Array, inputs: Array) -> Signals:
    return split(law.system.C @ z + law.system.D @ inputs, law.outputs)


def law_columns(law: Block) -> list[int]:
    """Where w and w_told lie among the law's inputs."""
    return indices(law.inputs, [name for name in ("w", "w_told") if name in law.inputs])


def at_rest(G: LinearSystem, inputs: Array) -> Array:
    return -np.linalg.solve(G.A, G.B @ inputs).astype(float)


def limited_lags(actuator: Actuator | None, m: int) -> tuple[Array, Array]:
    """Rows that pick, from m inputs, those with a lag and a rate limit; and those lags' speeds."""
    if actuator is None:
        return np.zeros((0, m)), np.zeros((0, 1))
    chosen = (actuator.speed > 0) & np.isfinite(actuator.rate_limit)
    return np.eye(m)[chosen], actuator.speed[chosen, None]
