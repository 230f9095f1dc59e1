"""What the ideal loop's certificates cover: "What is covered" in docs/guides/certificates.md."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.coverage import BASIC, named, uncovered
from l1ctl.certify.hardware import past_limit
from l1ctl.certify.ideal import IdealLoop
from l1ctl.certify.plants import outside_class
from l1ctl.certify.result import Certificate, Name, Reason, tightest
from l1ctl.certify.uncertainty.declarations import first_broken
from l1ctl.certify.uncertainty.matched import OdePlant
from l1ctl.design.result import Design
from l1ctl.spec.model import Spec
from l1ctl.spec.ranged import parameter_cases

# An ODE only where it has the paper's form, and a saturation only where it is never reached.
COVERS = BASIC | named(plant="ode", effects="saturation")
_NAMES: tuple[Name, ...] = ("paper", "sharp")


def ideal_certificates(design: Design, ideal: IdealLoop) -> Iterator[Certificate]:
    """Yield the verdicts of the paper's theorem and the sharp one, which cover the same loops."""
    uncertainty, radii = ideal.plants.uncertainty, _radii(ideal)
    proved = {name: ideal.proved(name) for name in _NAMES}
    best = tightest(proved.values())
    beyond = tuple(_beyond(design, ideal, None if best is None else best.u_applied))
    trusted = uncertainty.unproved(*radii) if best and uncertainty.declared else ()
    assumes = tuple(f"uncertainty.{key}" for key in trusted)
    for name, bounds in proved.items():
        yield Certificate(name, bounds, ideal.failures(name), ideal.plants.words, beyond, assumes)


def beyond_ideal(design: Design) -> tuple[Reason, ...]:
    """Return the design's features that the ideal loop lacks, without running a proof."""
    return uncovered(design, COVERS, "the certificates of the ideal loop do")


def _beyond(design: Design, ideal: IdealLoop, u_applied: Array | None) -> Iterator[Reason]:
    spec, uncertainty, radii = design.spec, ideal.plants.uncertainty, _radii(ideal)
    matched = spec.plant.ode is not None and ideal.plants.beyond_paper is None
    plant = OdePlant(spec, design.controller) if matched else None
    outside = tuple(outside_class(spec, plant.gain if plant else spec.omega))
    yield from outside
    yield from beyond_ideal(design)
    yield from _saturated(spec, u_applied)
    if uncertainty.declared:
        yield from uncertainty.violations(*radii)
    if not plant:
        return
    sizes = np.array(design.scales.u) if u_applied is None else u_applied

    def departures(ode: OdePlant) -> Iterator[Reason]:
        yield from (Reason("plant.ode", text) for text in ode.departures(max(radii), sizes))
        if declarations := ode.declarations():
            yield from declarations.broken_within(max(radii), uncertainty.declared)

    def at_case(parameters: dict[str, float]) -> Iterator[Reason]:
        other = OdePlant(replace(spec, parameters=parameters), design.controller)
        yield from (reason for reason in outside_class(spec, other.gain) if reason not in outside)
        yield from departures(other)

    cases = parameter_cases(spec)
    yield from tuple(departures(plant)) or first_broken(at_case, cases, spec.uncertainty)


def _saturated(spec: Spec, u_applied: Array | None) -> Iterator[Reason]:
    key, limits = "effects.saturation", spec.effects.saturation
    room = np.minimum(-limits[:, 0], limits[:, 1])
    if not np.isfinite(room).any():
        return
    if u_applied is None:
        yield Reason(key, "no bound keeps the input from its saturation")
        return
    for name, needed, limit in zip(spec.plant.inputs, u_applied, room, strict=True):
        if needed > limit:
            yield Reason(key, f"{name} saturates at {limit + 0.0:g}{past_limit(needed, limit)}")


def _radii(ideal: IdealLoop) -> tuple[float, ...]:
    """Return each ‖x‖ at which a certificate that holds relies on the declarations."""
    boxes = ideal.sharp.x_max, ideal.sharp.x_ref_max
    radii = tuple(float(box.max()) for box in boxes if box is not None)
    return (*radii, ideal.bounds.radius) if ideal.paper or not radii else radii
