"""From a spec to a controller with its certificates."""

from dataclasses import dataclass
from functools import cached_property

from l1ctl.certify.ideal import IdealLoop, ideal_loop
from l1ctl.certify.outside import ideal_certificates
from l1ctl.certify.plants import PlantClass, plant_class
from l1ctl.certify.result import Certificate, Guarantee, Name, Reason, guarantee
from l1ctl.certify.sizing import size_design
from l1ctl.design.build import build_controller
from l1ctl.design.result import Design
from l1ctl.design.scenario import complete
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
    controller = build_controller(spec)
    spec = complete(spec, controller)
    plants, given = plant_class(spec, controller), spec.adaptation
    sizes = size_design(plants, given)
    adaptation = Adaptation(given.gamma, plants.omega_range, sizes.theta_max, sizes.sigma_max)
    return Assessed(
        spec,
        controller,
        adaptation,
        sizes.scales,
        {**spec.chosen, **controller.chosen, **sizes.chosen},
        plants,
        ideal_loop(plants, adaptation, given.gamma_bar, sizes.operating_radius),
    )
