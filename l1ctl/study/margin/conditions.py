"""The linear plants that one fixed controller has to hold: across ω, the parameters and the run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from l1ctl.design.family import GAINS, parameter_grid, varied_spec
from l1ctl.design.result import Design
from l1ctl.design.true_plant import small_motion, true_plant
from l1ctl.errors import SpecError
from l1ctl.law.loop import LinearPlant
from l1ctl.memo import freeze
from l1ctl.spec.model import Effects

_GAINS_WITH_PARAMETERS = 2


@dataclass(frozen=True)
class Condition:
    plant: LinearPlant
    effects: Effects
    parameters: Mapping[str, float]  # those that differ from the spec's
    every: Mapping[str, float]  # all the parameters, with any that follow from those
    t: float = 0.0  # at which a plant that changes in time is frozen

    def at_gain(self, omega: float) -> "Condition":
        return replace(self, plant=replace(self.plant, omega=omega))


def own_conditions(design: Design) -> list[Condition]:
    """The spec's own plant at the start of its run, and at the end if it has changed by then."""
    spec = design.spec
    first, last = (
        Condition(
            true_plant(spec, t, small_motion(design)),
            spec.effects,
            {},
            spec.parameters,
            t,
        )
        for t in (0.0, spec.simulation.t_end or 0.0)
    )
    return [first] if freeze(first.plant) == freeze(last.plant) else [first, last]


def is_steep(design: Design) -> bool:
    """Whether some term, such as dry friction, is taken by its mean slope and not that at rest."""
    at_rest = true_plant(design.spec)
    return not np.array_equal(at_rest.A, own_conditions(design)[0].plant.A)


def range_conditions(design: Design) -> list[Condition]:
    """Gains across `omega_range`, and its ends on a grid over `parameter_ranges`."""
    uncertainty, own = design.spec.uncertainty, own_conditions(design)[0]
    varied = [
        with_parameters(design, point) for point in parameter_grid(uncertainty.parameter_ranges)
    ]
    return [
        one
        for group, count in (([own], GAINS), (varied, _GAINS_WITH_PARAMETERS))
        for condition in group
        for one in across_gains(condition, own, np.linspace(*uncertainty.omega_range, count))
    ]


def across_gains(condition: Condition, own: Condition, gains: ArrayLike) -> list[Condition]:
    """`condition` at each gain ω, and also as it is where its parameters move ω from `own`'s."""
    is_moved = not np.array_equal(condition.plant.omega, own.plant.omega)
    return [*map(condition.at_gain, np.unique(gains).tolist()), *([condition] if is_moved else [])]


def with_parameters(design: Design, values: Mapping[str, float]) -> Condition:
    """The plant at other values of its parameters, even those that stand in its matrices."""
    spec = varied_spec(design.spec, values)
    if (states := len(spec.plant.states)) != len(design.spec.plant.states):
        where = ", ".join(f"{name} = {value:g}" for name, value in values.items())
        raise SpecError(
            f"the plant has {states} states at {where}, and {len(design.spec.plant.states)} as "
            "given. Narrow uncertainty.parameter_ranges to leave that point out."
        )
    return Condition(
        true_plant(spec, 0.0, small_motion(design)), spec.effects, values, spec.parameters
    )
