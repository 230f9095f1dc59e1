"""Whether `omega_range` seems to repeat a change of gain that `parameter_ranges` already makes.

The two multiply, so a range of ω that was worked out from the parameters asks the loop to hold
gains that no real plant has.
"""

import math

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.result import Design
from l1ctl.errors import SpecError
from l1ctl.law.loop import LinearPlant
from l1ctl.spec.labels import listed
from l1ctl.study.margin.conditions import own_conditions, with_parameters

_NOTABLE = 1.1  # the least ratio of highest to lowest gain that is worth a warning
_MOVES = 1.01  # the same, for a parameter to be named


def double_counting(design: Design) -> list[str]:
    """A warning if the parameters move the plant's gain, and ω's range is at least half as wide."""
    uncertainty = design.spec.uncertainty
    low, high = uncertainty.omega_range
    if not uncertainty.parameter_ranges or high / low < math.sqrt(_NOTABLE):
        return []
    own = own_conditions(design)[0].plant
    try:
        factors = {
            name: [_gain_factors(with_parameters(design, {name: end}).plant, own) for end in ends]
            for name, ends in uncertainty.parameter_ranges.items()
        }
    except SpecError:  # The margins report a range that holds no valid plant.
        return []
    lows, highs = np.min([*factors.values()], axis=1), np.max([*factors.values()], axis=1)
    path = int((highs / lows).prod(axis=0).argmax())
    least, most = lows[:, path].prod(), highs[:, path].prod()
    names = [k for k, ratio in zip(factors, (highs / lows)[:, path], strict=True) if ratio > _MOVES]
    if not (names and _NOTABLE < most / least <= (high / low) ** 2):
        return []
    return [
        f"omega_range may count the effect of {listed(names)} twice. parameter_ranges already "
        f"moves the plant's gain by ×{least:.3g} to ×{most:.3g}, and ω multiplies that, so the "
        f"loop is held to ×{least * low:.3g} to ×{most * high:.3g}. Keep in omega_range only what "
        "the parameters leave out, such as the actuator's own error."
    ]


def _gain_factors(plant: LinearPlant, own: LinearPlant) -> Array:
    """The gain at high frequency of each path from an input to an output, over that of `own`."""
    with np.errstate(all="ignore"):
        ratios = (_leading_gains(plant) / _leading_gains(own)).ravel()
    return np.where(np.isfinite(ratios) & (ratios > 0), ratios, 1.0)


def _leading_gains(plant: LinearPlant) -> Array:
    """Each path's first Markov parameter that is not zero, which no choice of states changes."""
    gains = np.zeros((len(plant.C), plant.B.shape[1]))
    reached, sizes = plant.B, abs(plant.B)
    for _ in plant.A:
        markov = plant.C @ reached
        is_first = (gains == 0) & (abs(markov) > 1e-9 * abs(plant.C) @ sizes)
        gains[is_first] = markov[is_first]
        if gains.all():
            break
        reached, sizes = plant.A @ reached, abs(plant.A) @ sizes
    return gains
