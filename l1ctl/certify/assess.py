"""From a spec to a controller with its certificates."""

from dataclasses import dataclass, replace
from functools import cached_property

from l1ctl.certify.ideal import IdealLoop, ideal_loop
from l1ctl.certify.loop.certificate import LoopProof
from l1ctl.certify.loop.problem import QUICK
from l1ctl.certify.outside import beyond_ideal, ideal_certificates
from l1ctl.certify.plants import PlantClass, outside_class, plant_class
from l1ctl.certify.result import Certificate, Guarantee, Name, Reason, guarantee
from l1ctl.certify.sets import as_designed, certifiable_sets, holds_by_loop
from l1ctl.certify.sizing import size_design
from l1ctl.design.build import build_controller
from l1ctl.design.gains import scaled_gains
from l1ctl.design.result import Design
from l1ctl.design.scenario import complete
from l1ctl.design.warnings import DesignWarning, design_warnings
from l1ctl.errors import DesignError
from l1ctl.law.projection import Adaptation
from l1ctl.spec.model import Spec
from l1ctl.waiting import Wait

_LARGEST_GAIN = 1e50
# Sizing takes the first of a large plant's norms, and the others take 8 to 12 times as long.
_MANY_STATES, _PROOFS_OVER_SIZING = 50, 11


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
        """Each certificate's verdict. A large loop that is already certified is spared one."""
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

    @property
    def uncovered(self) -> tuple[Reason, ...]:
        """What the spec's own run has that keeps it from being certified."""
        if self.certified:
            return ()
        ideal = (
            ()
            if beyond_ideal(self) or not self.ideal.holds
            else self._ideal_verdicts["sharp"].uncovered
        )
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


def design(spec: Spec) -> Assessed:
    """Build the controller and size its sets. A certificate that fails is no error.

    The stages are memoized, so that a sweep repeats only those which its keys change.
    """
    if abs(spec.omega) > _LARGEST_GAIN:
        raise DesignError(
            f"uncertainty.omega is {spec.omega:.3g}, too large for the loop to be computed in "
            "double precision. Choose units that make the input's gain of order one."
        )
    return _with_defaults(spec)


def stands_for_class(spec: Spec) -> bool:
    """Whether its design and verdict are those of any spec, also such, with another ω and x0.

    The proofs hold for the whole class. Only an ODE's form is tested at the run's own gain.
    """
    is_inside = abs(spec.omega) <= _LARGEST_GAIN and not any(outside_class(spec, spec.omega))
    return is_inside and not spec.plant.ode


def _with_defaults(spec: Spec) -> Assessed:
    found = _with_sets(_draft(spec))
    if beyond_ideal(known := as_designed(found)) or (
        spec.filter.D and not spec.adaptation.scale_gamma
    ):
        return found
    # A spec that the plainer defaults certify keeps those, rather than lose its certificate.
    plain = build_controller(spec, cautious=False)
    same = plain is found.controller and found.adaptation.gamma == spec.adaptation.gamma
    if same or holds_by_loop(known, found.plants) or found.ideal.holds:
        return found
    other = _draft(spec, plain=True)
    return _with_sets(other) if other.ideal.holds else found


def _draft(spec: Spec, plain: bool = False) -> Assessed:
    """The design, with the sets that the paper's theorem asks for unless they are given.

    The `plain` defaults neither slow the filter at a high relative degree, nor scale the gains.
    """
    wait = Wait("this design")
    controller = build_controller(spec, cautious=not plain)
    scale_gamma = spec.adaptation.scale_gamma and not plain
    spec = complete(spec, controller)
    plants, given = plant_class(spec, controller), spec.adaptation
    before = wait.spent
    sizes = size_design(plants, given)
    if (n := len(controller.A_m)) > _MANY_STATES:
        why = f"The work of its proofs grows as the cube of the plant's {n} states."
        wait.expect(_PROOFS_OVER_SIZING * (wait.spent - before), lambda: why)
    gamma = scaled_gains(controller, sizes.scales, given) if scale_gamma else given.gamma
    written = gamma[0] if len(set(gamma)) == 1 else list(gamma)
    scaled = {"controller.gamma": written} if given.scale_gamma else {}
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


def _with_sets(draft: Assessed) -> Assessed:
    ideal = draft.ideal
    sets = certifiable_sets(draft, ideal)
    sizes = {f"controller.{key}": getattr(sets, key) for key in ("theta_max", "sigma_max")}
    return replace(
        draft,
        adaptation=sets,
        chosen={key: sizes.get(key, value) for key, value in draft.chosen.items()},
        ideal=ideal_loop(draft.plants, sets, ideal.gamma_bar, ideal.operating_radius),
    )
