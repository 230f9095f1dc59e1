"""One design's verdict, by the claim in section 6 of docs/theory/loop-certificate.md."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from l1ctl.certify.coverage import REAL_LAW, named, uncovered
from l1ctl.certify.hardware import (
    assumed_noise,
    hardware_words,
    past_limit,
    section_of,
    unbounded_noise,
)
from l1ctl.certify.loop.advice import sigma_remedy, why_no_box
from l1ctl.certify.loop.box import RADII, Limit, limits, sigma_needed
from l1ctl.certify.loop.linear_model import Signals
from l1ctl.certify.loop.problem import loop_problem
from l1ctl.certify.loop.search import Failure
from l1ctl.certify.loop.slew import uncovered_slew
from l1ctl.certify.plants import SHARED_GAIN, PlantClass, outside_class
from l1ctl.certify.result import Certificate, Reason, SignalBounds
from l1ctl.certify.wrap import unproved_wrap
from l1ctl.design.result import Design

# Noise only within a stated bound, and limits only where they are never reached.
COVERS = REAL_LAW | named(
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
    """The loop certificate of one design. Each part is worked out when it is first asked for."""

    def __init__(self, design: Design, plants: PlantClass) -> None:
        self.design, self.plants, self.problem = design, plants, loop_problem(design, plants)

    @cached_property
    def box(self) -> Signals | None:
        """Bounds on every signal of the loop without its limits, where the certificate holds."""
        if self.problem.obstacle or isinstance(box := self._outcome, Failure):
            return None
        return box if sigma_needed(box) <= self.design.adaptation.sigma_max else None

    @cached_property
    def uncovered(self) -> tuple[Reason, ...]:
        box = self.box
        others = (
            *self.beyond(),
            *self.wrong_turns(box),
            *self.reached_limits(box),
            *self.broken_declarations(box),
        )
        is_enough = box is not None and not others
        return *unbounded_noise(self.design.spec, is_enough), *others

    @cached_property
    def applies(self) -> bool:
        """Whether it holds and covers the run. Untightened boxes often settle this cheaply."""
        sets = self.design.adaptation
        if self.design.spec.wrap:
            return self.box is not None and not self.uncovered
        if self.problem.obstacle or any(self.beyond()) or assumed_noise(self.design.spec):
            return False
        if isinstance(rough := self.problem.bounds(sets.theta_max, math.inf), Failure):
            return False
        is_clear = sigma_needed(rough) <= sets.sigma_max and not any(self.reached_limits(rough))
        return (is_clear and not self._declared) or (self.box is not None and not self.uncovered)

    @cached_property
    def certificate(self) -> Certificate:
        box, words = self.box, tuple(self.covered())
        bounds, assumes = (self.signal_bounds(box), self.on_trust(box)) if box else (None, ())
        return Certificate("loop", bounds, tuple(self._why_not()), words, self.uncovered, assumes)

    def signal_bounds(self, box: Signals) -> SignalBounds:
        x = box["x"][: len(self.design.controller.A_m)]
        return SignalBounds(x, box["u_law"], np.maximum(box["command"], box["applied"]))

    def on_trust(self, box: Signals) -> tuple[str, ...]:
        """Return the declarations that the box rests on, and that are not proved."""
        unproved = self.plants.uncertainty.unproved(*self._radii(box)) if self._declared else ()
        return tuple(f"uncertainty.{key}" for key in unproved if key in self._declared)

    def broken_declarations(self, box: Signals | None) -> tuple[Reason, ...]:
        broken = self.plants.uncertainty.violations(*self._radii(box)) if self._declared else ()
        return tuple(reason for reason in broken if reason.key != "uncertainty.b")

    @property
    def _outcome(self) -> Signals | Failure:
        return self.problem.bounds(self.design.adaptation.theta_max)

    @property
    def _declared(self) -> list[str]:
        """The declarations that it rests on. It never needs b, nor any bound on an ODE."""
        used = ("r_max", "b_0", "d") if self.problem.stated.declared else ("r_max",)
        return [key for key in self.plants.uncertainty.declared if key in used]

    def _radii(self, box: Signals | None) -> list[float]:
        """The radii at which a declared d is relied on: one for each part of ω's range."""
        return box[RADII].tolist() if box else [self.design.scales.x]

    def beyond(self) -> Iterator[Reason]:
        """Yield what is not covered, whatever the bounds and the noise are."""
        yield from outside_class(self.design.spec, self.design.spec.omega)
        yield from uncovered(self.design, COVERS | {"spec.wrap"}, "the loop certificate does")
        yield from uncovered_slew(self.design)

    def wrong_turns(self, box: Signals | None, share: float = 1.0) -> tuple[Reason, ...]:
        """Return each angle that may be unwrapped wrongly, under this share of the reference."""
        r_max = share * self.plants.uncertainty.r_max
        return tuple(unproved_wrap(self.design, box["x"] if box else None, r_max))

    def _why_not(self) -> Iterator[Reason]:
        sets = self.design.adaptation
        if self.problem.obstacle:
            yield self.problem.obstacle
        elif isinstance(outcome := self._outcome, Failure):
            yield why_no_box(self.problem, sets, outcome)
        elif remedy := sigma_remedy(sets, outcome):
            text = (
                f"σ̂ is only bounded by {sigma_needed(outcome):.4g}, outside its set: raise {remedy}"
            )
            yield Reason("controller.sigma_max", text)

    def reached_limits(self, box: Signals | None) -> Iterator[Reason]:
        """Yield each limit that may be reached. The true actuator's stands for the model's too."""
        plant = self.design.spec.plant
        reached: dict[tuple[int, str], Reason] = {}
        passed = (
            [one for one in limits(self.problem.setting, box) if one.bound > one.room]
            if box
            else []
        )
        for limit in sorted(passed, key=lambda limit: (limit.is_model, -limit.use)):
            name = plant.inputs[limit.input]
            away = " from its value at rest" if plant.ode and plant.ode.u_e[limit.input] else ""
            text = f"{name} saturates at {limit.room + 0.0:g}{away}"
            if limit.name == "rate_limit":
                text = f"{name} has a rate limit of {limit.room:g}"
            text += past_limit(limit.bound, limit.room, "its rate " * (limit.name == "rate_limit"))
            reached.setdefault((limit.input, limit.name), Reason(self.limit_key(limit), text))
        yield from (
            reached[key] for key in sorted(reached, key=lambda key: (key[1] != "saturation", key))
        )

    def limit_key(self, limit: Limit) -> str:
        section = "hardware" if limit.is_model else section_of(self.design.spec, limit.name)
        return f"{section}.{limit.name}"

    def covered(self) -> Iterator[str]:
        """Yield the class of loops that the bounds are for, in words."""
        spec, stated, varying = self.design.spec, self.problem.stated, self.problem.setting.varying
        yield from (text for text in self.plants.words if not (varying and text == SHARED_GAIN))
        if varying:
            yield "an ω that differs between the inputs and changes at any time"
        if stated.rates:
            yield "the plant's own ODE"
        elif stated.declared:
            yield "every f within the declared bounds"
        elif "uncertainty.f" not in spec.chosen:
            yield "the spec's f"
        if unmatched := spec.uncertainty.unmatched:
            yield "the unmatched terms"
        ranges = spec.uncertainty.parameter_ranges
        if ranged := [name for name in ranges if np.ptp(stated.spans.get(name, (0, 0)))]:
            terms = "the unmatched terms" if stated.declared else "the ODE" if stated.rates else "f"
            also = " and the unmatched terms" * bool(unmatched and not stated.declared)
            yield f"the ranges of {', '.join(ranged)} in {terms}{also}"
        if stated.dead_time:
            yield "the plant's dead time"
        yield from hardware_words(self.design, "the actuator's limits (never reached)")
