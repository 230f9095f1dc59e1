"""The loop certificate of one design: its verdict, what it covers, and what it does not."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from l1ctl.certify.coverage import BASIC, named, uncovered
from l1ctl.certify.hardware import section_of, unbounded_noise
from l1ctl.certify.loop.advice import sigma_remedy, why_no_box
from l1ctl.certify.loop.box import RADII, limits, sigma_needed
from l1ctl.certify.loop.problem import loop_problem
from l1ctl.certify.loop.rows import Signals
from l1ctl.certify.loop.search import Failure
from l1ctl.certify.loop.slew import uncovered_slew
from l1ctl.certify.loop.words import covered
from l1ctl.certify.plants import PlantClass, outside_class
from l1ctl.certify.result import Certificate, Reason, SignalBounds
from l1ctl.design.result import Design

# Noise only within a stated bound, and limits only where they are never reached.
COVERS = BASIC | named(
    spec="varying_omega actuator_measured",
    plant="ode dead_time feedback=observer observer",
    uncertainty="unmatched",
    gains="integral",
    adaptation="sample_time",
    effects="input_delay measurement_delay noise noise_bound quantization actuator_lag actuator "
    "saturation rate_limit",
    law="L K_i actuator measured",
)


class LoopProof:
    """Each part is worked out when it is first asked for."""

    def __init__(self, design: Design, plants: PlantClass) -> None:
        self.design, self.plants, self.problem = design, plants, loop_problem(design, plants)

    @cached_property
    def box(self) -> Signals | None:
        """Bounds on every signal of the loop without its limits, where the certificate holds."""
        if self.problem.obstacle or isinstance(found := self._found, Failure):
            return None
        return found if sigma_needed(found) <= self.design.adaptation.sigma_max else None

    @cached_property
    def uncovered(self) -> tuple[Reason, ...]:
        broken = self.plants.uncertainty.violations(*self._radii) if self._declared else ()
        return (
            *self._beyond(),
            *(self._limits(self.box) if self.box else ()),
            *(reason for reason in broken if reason.key != "uncertainty.b"),
        )

    @cached_property
    def applies(self) -> bool:
        """The first boxes that are found often settle this, without the work of tightening them."""
        sets = self.design.adaptation
        if self.problem.obstacle or any(self._beyond()):
            return False
        if isinstance(rough := self.problem.bounds(sets.theta_max, math.inf), Failure):
            return False
        is_clear = sigma_needed(rough) <= sets.sigma_max and not any(self._limits(rough))
        return (is_clear and not self._declared) or (self.box is not None and not self.uncovered)

    @cached_property
    def certificate(self) -> Certificate:
        box, bounds = self.box, None
        assumes: tuple[str, ...] = ()
        if box is not None:
            x = box["x"][: len(self.design.controller.A_m)]
            bounds = SignalBounds(x, box["u_law"], np.maximum(box["command"], box["applied"]))
            unproved = self.plants.uncertainty.unproved(*self._radii) if self._declared else ()
            assumes = tuple(f"uncertainty.{key}" for key in unproved if key in self._declared)
        words = covered(self.design, self.plants, self.problem)
        return Certificate("loop", bounds, tuple(self._why_not()), words, self.uncovered, assumes)

    @property
    def _found(self) -> Signals | Failure:
        return self.problem.bounds(self.design.adaptation.theta_max)

    @property
    def _declared(self) -> list[str]:
        """The declarations that it rests on: none on rates, and none on an ODE."""
        used = ("r_max", "b_0", "d") if self.problem.stated.declared else ("r_max",)
        return [key for key in self.plants.uncertainty.declared if key in used]

    @property
    def _radii(self) -> list[float]:
        """Each part of ω's range has a box of its own, and takes d at that box's radius."""
        return self.box[RADII].tolist() if self.box else [self.design.scales.x]

    def _beyond(self) -> Iterator[Reason]:
        """What is not covered, whatever the bounds are."""
        yield from outside_class(self.design.spec, self.design.spec.omega)
        yield from uncovered(self.design, COVERS, "the loop certificate does")
        yield from unbounded_noise(self.design.spec)
        yield from uncovered_slew(self.design)

    def _why_not(self) -> Iterator[Reason]:
        sets = self.design.adaptation
        if self.problem.obstacle:
            yield self.problem.obstacle
        elif isinstance(found := self._found, Failure):
            yield why_no_box(self.problem, sets, found)
        elif remedy := sigma_remedy(sets, found):
            text = (
                f"σ̂ is only bounded by {sigma_needed(found):.4g}, outside its set: raise {remedy}"
            )
            yield Reason("controller.sigma_max", text)

    def _limits(self, box: Signals) -> Iterator[Reason]:
        """The limits that may be reached, each once."""
        plant, found = self.design.spec.plant, {}
        for limit in reversed([*limits(self.problem.setting, box)]):
            name, section = plant.inputs[limit.input], section_of(self.design.spec, limit.name)
            away = " from its value at rest" if plant.ode and plant.ode.u_e[limit.input] else ""
            text = f"{name} saturates at {limit.room:g}{away}, and is"
            if limit.name == "rate_limit":
                text = f"{name} has a rate limit of {limit.room:g}, and its rate is"
            if limit.bound > limit.room:
                key = f"{'hardware' if limit.is_model else section}.{limit.name}"
                text += f" only bounded by {limit.bound:.4g}: l1ctl tune tries for less"
                found[limit.name, name] = Reason(key, text)
        yield from reversed(found.values())
