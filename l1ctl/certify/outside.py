"""Why the run that a spec describes may lie outside the class that a certificate covers."""

from collections.abc import Iterator

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.certificate import Certificate
from l1ctl.certify.uncertainty.declarations import TOLERANCE
from l1ctl.certify.uncertainty.matched import OdePlant
from l1ctl.spec.model import Spec


def outside(spec: Spec, certificate: Certificate) -> tuple[str, ...]:
    """One sentence for each assumption that the spec's own run breaks."""
    uncertainty, radii = certificate.analysis.uncertainty, _radii(certificate)
    broken = uncertainty.violations(*radii) if uncertainty.declared else ()
    if spec.plant.ode is None or uncertainty.unknown is not None:
        return *_run(spec, spec.omega), *_effects(spec, certificate), *broken
    plant, reach = OdePlant(spec, certificate.analysis.controller), _input_reach(certificate)
    reach = np.array(certificate.analysis.scales.u) if reach is None else reach
    broken += tuple(plant.departures(max(radii), reach))
    if declarations := plant.declarations():
        broken += declarations.broken_within(max(radii), uncertainty.declared)
    return *_run(spec, plant.gain), *_effects(spec, certificate), *broken


def assumed(certificate: Certificate) -> tuple[str, ...]:
    """The declarations that a certificate rests on, and that the spec's own f or r may break."""
    uncertainty = certificate.analysis.uncertainty
    if not uncertainty.declared or not (certificate.paper or certificate.sharp.certified):
        return ()
    return tuple(f"uncertainty.{key}" for key in uncertainty.unproved(*_radii(certificate)))


def _run(spec: Spec, omega: float) -> Iterator[str]:
    (low, high), rho_0 = spec.uncertainty.omega_range, spec.uncertainty.rho_0
    rounding = 0 if omega == spec.omega else TOLERANCE * high
    if not low - rounding <= omega <= high + rounding:
        yield f"the true ω = {omega:g} lies outside omega_range [{low:g}, {high:g}]"
    size = float(np.abs(spec.x0).max())
    if size > rho_0:
        yield f"‖x0‖ = {size:g} exceeds rho_0 = {rho_0:g}"
    if spec.adaptation.sample_time:
        yield "the controller is sampled, and the certificates are for the continuous loop"


def _effects(spec: Spec, certificate: Certificate) -> Iterator[str]:
    effects = spec.effects
    present = {
        "input delay": effects.input_delay > 0,
        "measurement delay": effects.measurement_delay > 0,
        "sensor noise": effects.noise.any(),
        "actuator lag": effects.actuator_lag > 0,
        "a rate limit": np.isfinite(effects.rate_limit).any(),
    }
    yield from (f"the certificates do not cover {name}" for name, on in present.items() if on)
    room = np.minimum(-effects.saturation[:, 0], effects.saturation[:, 1])
    if not np.isfinite(room).any():
        return
    reach = _input_reach(certificate)
    if reach is None:
        yield "the certificates do not cover saturation, and no bound keeps the input from it"
        return
    for name, needed, limit in zip(spec.plant.inputs, reach, room, strict=True):
        if needed > limit:
            yield f"{name} saturates at {limit:g}, and is only bounded by {needed:.4g}"


def _input_reach(certificate: Certificate) -> Array | None:
    """The least certified bound on |u − K_baseline x|."""
    baseline = np.abs(certificate.analysis.controller.K_baseline)
    sharp, bounds = certificate.sharp, certificate.bounds
    reaches = []
    if sharp.u_applied_max is not None:
        reaches.append(sharp.u_applied_max)
    if certificate.paper and bounds.rho_u is not None:
        reaches.append(bounds.rho_u + baseline.sum(axis=1) * bounds.radius)
    return np.min(reaches, axis=0) if reaches else None


def _radii(certificate: Certificate) -> tuple[float, ...]:
    """Where the certificates in force rely on the declarations."""
    boxes = certificate.sharp.x_max, certificate.sharp.x_ref_max
    radii = tuple(float(box.max()) for box in boxes if box is not None)
    return (*radii, certificate.bounds.radius) if certificate.paper or not radii else radii
