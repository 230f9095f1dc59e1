"""From a spec to a controller with its certificate."""

from dataclasses import dataclass

from l1ctl.certify.certificate import Certificate, certify
from l1ctl.certify.outside import assumed, outside
from l1ctl.certify.paper.analysis import Setting, paper_analysis
from l1ctl.certify.uncertainty.bounds import uncertainty_bounds
from l1ctl.design.build import build_controller
from l1ctl.design.result import Design
from l1ctl.design.scenario import complete
from l1ctl.spec.model import Spec


@dataclass(frozen=True)
class Assessed(Design):
    """A design, and what is proved of it."""

    certificate: Certificate
    outside: tuple[str, ...]  # why this spec's own run is not covered
    assumed: tuple[str, ...]  # the declarations that are taken on the user's word

    @property
    def certified(self) -> bool:
        """Whether a certificate holds in full at the spec's Γ, and covers the spec's run."""
        return (self.certificate.paper or self.certificate.sharp.certified) and not self.outside

    @property
    def why_not_certified(self) -> str | None:
        return None if self.certified else self.certificate.reason or "; ".join(self.outside)


def design(spec: Spec) -> Assessed:
    """Build the controller and judge both certificates. A failed condition is no error.

    The stages are memoized: a new Γ repeats only the search for the sharp box, and a new true ω,
    x0 or effect only the list of what lies outside.
    """
    controller = build_controller(spec)
    spec = complete(spec, controller)
    given = spec.adaptation
    setting = Setting(
        spec.uncertainty.omega_range,
        spec.uncertainty.rho_0,
        given.gamma_bar,
        given.theta_max,
        given.sigma_max,
        given.operating_radius,
    )
    analysis = paper_analysis(controller, uncertainty_bounds(spec, controller), setting)
    certificate = certify(analysis, given.gamma)
    chosen = {**spec.chosen, **controller.chosen}
    for key in ("theta_max", "sigma_max", "operating_radius"):
        if getattr(given, key) is None:
            chosen[f"controller.{key}"] = getattr(analysis, key)
    if certificate.bounds.rho_r is not None:
        chosen.pop("controller.operating_radius", None)
    return Assessed(
        spec,
        controller,
        analysis.adaptation(given.gamma),
        analysis.scales,
        chosen,
        certificate,
        outside(spec, certificate),
        assumed(certificate),
    )
