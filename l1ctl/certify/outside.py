"""Why the run that a spec describes may lie outside the class that a certificate covers."""

from collections.abc import Iterator

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.certificate import Certificate
from l1ctl.certify.uncertainty import UncertaintyBounds
from l1ctl.memo import memoized
from l1ctl.spec.model import Spec


def outside(spec: Spec, certificate: Certificate) -> tuple[str, ...]:
    """One sentence for each assumption that the spec's own run breaks."""
    uncertainty = certificate.analysis.uncertainty
    broken = _violations(uncertainty, _radius(certificate)) if uncertainty.declared else ()
    return *_run(spec), *_effects(spec, certificate), *broken


def _run(spec: Spec) -> Iterator[str]:
    (low, high), rho_0 = spec.uncertainty.omega_range, spec.uncertainty.rho_0
    if not low <= spec.omega <= high:
        yield f"the true ω = {spec.omega:g} lies outside omega_range [{low:g}, {high:g}]"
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
    if sharp.u_max is not None and sharp.x_max is not None:
        reaches.append(sharp.u_max + baseline @ sharp.x_max)
    if certificate.paper and bounds.rho_u is not None:
        reaches.append(bounds.rho_u + baseline.sum(axis=1) * bounds.radius)
    return np.min(reaches, axis=0) if reaches else None


def _radius(certificate: Certificate) -> float:
    """How far out the certificates in force rely on the declarations."""
    x_max, radius = certificate.sharp.x_max, certificate.bounds.radius
    if x_max is None:
        return radius
    return max(float(x_max.max()), radius if certificate.paper else 0.0)


@memoized
def _violations(uncertainty: UncertaintyBounds, radius: float) -> tuple[str, ...]:
    return uncertainty.violations(radius)
