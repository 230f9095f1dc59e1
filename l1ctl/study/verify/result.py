"""All that is known of a spec's requirements: runs, a tube, and any counterexample."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.hardware import hardware_words
from l1ctl.certify.result import Reason
from l1ctl.certify.tube.ranges import Ranges
from l1ctl.certify.tube.result import Tube
from l1ctl.design.result import Design
from l1ctl.spec.model import Requirement, Spec
from l1ctl.study.verify.runs import Sample, offset


@dataclass(frozen=True)
class Counterexample:
    spec: Spec  # whole, with the same controller
    settings: Mapping[str, float | list[float]]  # the keys that make the case
    run: Sample


@dataclass(frozen=True)
class Verification:
    """The outcome of `verify`. A required signal's range is in the requirement's units."""

    design: Design
    ranges: Ranges | None = None
    samples: tuple[Sample, ...] = ()  # the spec's own run comes first
    tube: Tube | None = None
    counterexample: Counterexample | None = None
    reason: Reason | None = None  # why it is not verified

    def proved(self, required: Requirement) -> Array | None:
        if self.tube is None or self.tube.why_short:
            return None
        ends = self.tube.bounds[required.signal][:, :, required.index]
        rest = offset(self.design.spec, required.signal, required.index)
        return np.array([ends[:, 0].min(), ends[:, 1].max()]) + rest

    def simulated(self, required: Requirement) -> Array | None:
        rest = offset(self.design.spec, required.signal, required.index)
        values = [one.ends[required.signal][:, required.index] + rest for one in self.samples]
        return np.array([min(map(np.min, values)), max(map(np.max, values))]) if values else None

    def status(self, required: Requirement) -> str:
        if self.counterexample and self.counterexample.run.excess(self.design.spec, required) > 0:
            return "broken"
        ends = self.proved(required)
        holds = ends is not None and required.low <= ends[0] and ends[1] <= required.high
        return "proved" if holds else "unknown"

    def peaks(self, name: str) -> Array:
        """The largest size of each entry of a signal in the simulated runs."""
        return np.max([np.abs(s.ends[name]).max(axis=0) for s in self.samples], axis=0)

    @property
    def covers(self) -> tuple[str, ...]:
        """The cases that the tube is for, in words."""
        assert self.ranges
        spec, (omega, *ends) = self.design.spec, self.ranges.box.T
        gain = f"every input gain ω from {omega[0]:g} to {omega[1]:g}"
        gain = gain if omega[0] < omega[1] else f"an input gain ω of {omega[0]:g}"
        gain += ", the same on all inputs" * (len(spec.plant.inputs) > 1)
        rho_0 = spec.uncertainty.rho_0
        start = f"every start within {rho_0:g} of the equilibrium in each state"
        start = start if rho_0 else "a start at the equilibrium"
        is_beyond = np.abs(spec.x0).max() > rho_0
        named = zip(self.ranges.parameters, ends, strict=False)
        return (
            _given(spec),
            "the spec's own input gain" if spec.varying_omega else gain,
            start + (", and the spec's own" if is_beyond else ""),
            *(f"every {name} from {low:g} to {high:g}" for name, (low, high) in named),
            *hardware_words(self.design, "the actuator's limits"),
        )


def _given(spec: Spec) -> str:
    """Describes the plant and the reference, and names any default that stands for them."""
    stated, chosen = spec.uncertainty, spec.chosen
    plant = "the spec's own plant"
    if "uncertainty.f" in chosen:
        is_declared = any(bound is not None for bound in (stated.b_0, stated.d, stated.b))
        plant += " with f = 0" + ", whatever bounds on f are declared" * is_declared
    if "reference" in chosen:
        return f"{plant}, and a default reference of {chosen['reference']}"
    return f"{plant}, and its own reference"
