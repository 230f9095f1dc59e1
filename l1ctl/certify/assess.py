"""A design with its certificates, combined as in docs/guides/certificates.md."""

from dataclasses import dataclass
from functools import cached_property

from l1ctl.certify.ideal import IdealLoop
from l1ctl.certify.ideal_coverage import beyond_ideal, ideal_certificates
from l1ctl.certify.loop.certificate import LoopProof
from l1ctl.certify.loop.envelope import loop_envelope, on_trust_words
from l1ctl.certify.loop.problem import QUICK
from l1ctl.certify.plants import PlantClass
from l1ctl.certify.result import Certificate, Envelope, Guarantee, Name, Reason, guarantee
from l1ctl.design.result import Design
from l1ctl.design.warnings import DesignWarning, design_warnings

LARGEST_GAIN = 1e50  # of ω, for which the loop can still be computed


@dataclass(frozen=True)
class Assessed(Design):
    """A design, and what is proved of it. Each proof is worked out when it is first asked for."""

    plants: PlantClass
    ideal: IdealLoop  # the working of the paper's theorem and of the sharp certificate

    @cached_property
    def warnings(self) -> tuple[DesignWarning, ...]:
        return design_warnings(self)

    @cached_property
    def loop(self) -> LoopProof:
        return LoopProof(self, self.plants)

    @cached_property
    def certificates(self) -> dict[Name, Certificate]:
        """The verdicts. A large loop skips the loop certificate where another one applies."""
        if self.loop.problem.size > QUICK and self._is_ideal_certified:
            return self._ideal_verdicts
        return {"loop": self.loop.certificate, **self._ideal_verdicts}

    @cached_property
    def guarantee(self) -> Guarantee:
        return guarantee(list(self.certificates.values())) if self.certified else Guarantee(False)

    @cached_property
    def certified(self) -> bool:
        """Whether a certificate holds in full at the spec's Γ, and covers the spec's run."""
        if self.loop.problem.size > QUICK:
            return self._is_ideal_certified or self.loop.applies
        return self.loop.applies or self._is_ideal_certified

    @cached_property
    def envelope(self) -> Envelope:
        """The largest share of the signals that is proved. Where certified, it is the guarantee."""
        if not self.certified:
            return loop_envelope(self.loop)
        whole, plants = self.guarantee, self.plants
        bounds = whole.x_max, whole.u_max, whole.u_applied_max
        sizes = plants.uncertainty.r_max, plants.rho_0
        return Envelope(
            1.0, *bounds, *sizes, covers=whole.covers, assumes=on_trust_words(whole.assumes)
        )

    @property
    def uncovered(self) -> tuple[Reason, ...]:
        """What the spec's own run has that keeps it from being certified."""
        if self.certified:
            return ()
        if beyond_ideal(self) or not self.ideal.holds:
            return self.loop.uncovered
        ideal = self._ideal_verdicts["sharp"].uncovered
        keys = {reason.key for reason in self.loop.uncovered}
        return *self.loop.uncovered, *(reason for reason in ideal if reason.key not in keys)

    @property
    def reasons(self) -> tuple[Reason, ...]:
        """Why it is not certified, each reason once; empty where it is."""
        return () if self.certified else (*self.loop.certificate.why_not, *self.uncovered)

    @property
    def why_not_certified(self) -> str | None:
        return "; ".join(reason.text for reason in self.reasons) or None

    @property
    def outside(self) -> tuple[str, ...]:
        return tuple(reason.text for reason in self.uncovered)

    @property
    def assumed(self) -> tuple[str, ...]:
        """The declarations that the guarantee takes on the user's word."""
        return self.guarantee.assumes

    @cached_property
    def _ideal_verdicts(self) -> dict[Name, Certificate]:
        return {c.name: c for c in ideal_certificates(self, self.ideal)}

    @property
    def _is_ideal_certified(self) -> bool:
        return not beyond_ideal(self) and any(c.applies for c in self._ideal_verdicts.values())
