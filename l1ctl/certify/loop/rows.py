"""Signals as rows of coefficients over named unknowns, from which the loop's models are written."""

from collections.abc import Mapping

import numpy as np

from l1ctl.arrays import Array
from l1ctl.law.actuator import Actuator
from l1ctl.lti.network import Block, indices
from l1ctl.lti.system import LinearSystem

Sizes = Mapping[str, int]
Signals = dict[str, Array]


def unknowns(sizes: Sizes) -> Signals:
    """Each vector as its own rows of the identity."""
    return split(np.eye(sum(sizes.values())), sizes)


def split(stacked: Array, sizes: Sizes) -> Signals:
    return dict(zip(sizes, np.split(stacked, np.cumsum([*sizes.values()])[:-1]), strict=True))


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


def lag_speeds(actuator: Actuator | None) -> Array:
    """The speeds of the lags whose rates are limited: none, or one for each input."""
    limited = actuator is not None and np.isfinite(actuator.rate_limit).any()
    return actuator.speed if actuator and limited else np.zeros(0)
