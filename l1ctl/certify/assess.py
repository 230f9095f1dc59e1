"""From a spec to a controller with its certificates."""

from dataclasses import dataclass
from functools import cached_property

from l1ctl.certify.ideal import IdealLoop, ideal_loop
from l1ctl.certify.outside import ideal_certificates
from l1ctl.certify.plants import PlantClass, plant_class
from l1ctl.certify.result import Certificate, Guarantee, Name, Reason, guarantee
from l1ctl.certify.sizing import size_design
from l1ctl.design.build import build_controller
from l1ctl.design.gains import scaled_gains
from l1ctl.design.result import Design
from l1ctl.design.scenario import complete
from l1ctl.law.controller import Controller
from l1ctl.law.projection import Adaptation
from l1ctl.spec.model import Spec


@dataclass(frozen=True)
class Assessed(Design):
    """A design, and what is proved of it. Each proof is worked out when it is first asked for."""

    plants: PlantClass
    certificate: IdealLoop  # the working of the paper's theorem and of the sharp certificate

    @cached_property
    def certificates(self) -> dict[Name, Certificate]:
        return {c.name: c for c in ideal_certificates(self, self.certificate)}

    @cached_property
    def guarantee(self) -> Guarantee:
        return guarantee(list(self.certificates.values()))

    @property
    def certified(self) -> bool:
        """Whether a certificate holds in full at the spec's Γ, and covers the spec's run."""
        return self.guarantee.certified

    @property
    def uncovered(self) -> tuple[Reason, ...]:
        """What the spec's own run has that the certificates do not cover."""
        return self.certificates["sharp"].uncovered

    @property
    def reasons(self) -> tuple[Reason, ...]:
        """Why it is not certified, each reason once; empty where it is."""
        failure = self.certificate.reason
        return (*([Reason("conditions", failure)] if failure else []), *self.uncovered)

    @property
    def why_not_certified(self) -> str | None:
        return None if self.certified else self.certificate.reason or "; ".join(self.outside)

    @property
    def outside(self) -> tuple[str, ...]:
        return tuple(reason.text for reason in self.uncovered)

    @property
    def assumed(self) -> tuple[str, ...]:
        """The declarations that the certificates which hold take on the user's word."""
        found = self.certificates.values()
        return tuple(dict.fromkeys(key for c in found if c.holds for key in c.assumes))


def design(spec: Spec) -> Assessed:
    """Build the controller and size its sets. A certificate that fails is no error.

    The stages are memoized, so that a sweep repeats only those which its keys change.
    """
    found = _design(spec, build_controller(spec), spec.adaptation.scale_gamma)
    if spec.adaptation.sample_time or (spec.filter.D and not spec.adaptation.scale_gamma):
        return found
    # A spec that the plainer defaults certify keeps those, rather than lose its certificate.
    plain = build_controller(spec, cautious=False)
    same = plain is found.controller and found.adaptation.gamma == spec.adaptation.gamma
    if same or found.certified:
        return found
    other = _design(spec, plain, False)
    return other if any(other.certificates[k].applies for k in ("paper", "sharp")) else found


def _design(spec: Spec, controller: Controller, scale_gamma: bool) -> Assessed:
    spec = complete(spec, controller)
    plants, given = plant_class(spec, controller), spec.adaptation
    sizes = size_design(plants, given)
    gamma = scaled_gains(controller, sizes.scales, given) if scale_gamma else given.gamma
    scaled = {} if gamma == given.gamma else {"controller.gamma": list(gamma)}
    adaptation = Adaptation(gamma, plants.omega_range, sizes.theta_max, sizes.sigma_max)
    return Assessed(
        spec,
        controller,
        adaptation,
        sizes.scales,
        {**spec.chosen, **controller.chosen, **sizes.chosen, **scaled},
        plants,
        ideal_loop(plants, adaptation, given.gamma_bar, sizes.operating_radius),
    )
