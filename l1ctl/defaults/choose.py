"""A spec's design: the first of an ordered list of candidates that fits.

See "The order of the defaults" in docs/reference/design.md.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.assess import LARGEST_GAIN, Assessed
from l1ctl.certify.ideal import ideal_loop
from l1ctl.certify.ideal_coverage import beyond_ideal
from l1ctl.certify.plants import plant_class
from l1ctl.defaults.sets import as_designed, holds_by_loop, with_provable_sets
from l1ctl.defaults.sizing import size_design
from l1ctl.design.build import build_controller
from l1ctl.design.gains import scaled_gains
from l1ctl.design.scenario import complete
from l1ctl.errors import DesignError
from l1ctl.law.projection import Adaptation
from l1ctl.spec.model import Spec
from l1ctl.waiting import Wait

# Sizing takes the first of a large plant's norms, and the others take 8 to 12 times as long.
_MANY_STATES, _PROOFS_OVER_SIZING = 50, 11


def design(spec: Spec, saturation: Array | None = None) -> Assessed:
    """Build the controller and size its sets. A certificate that fails is no error.

    `saturation` is the limit that a proof should stay within: by default, that of the spec's run.
    The stages are memoized, so that a sweep repeats only those which its keys change.
    """
    if abs(spec.omega) > LARGEST_GAIN:
        raise DesignError(
            f"uncertainty.omega is {spec.omega:.3g}, too large for the loop to be computed in "
            "double precision. Choose units that make the input's gain of order one."
        )
    limits = spec.effects.saturation if saturation is None else saturation
    preferred = with_provable_sets(_draft(spec, is_practical=True))
    if beyond_ideal(as_designed(preferred)) or _is_only_candidate(spec, preferred, limits):
        return preferred
    return next((one for one in _candidates(spec, preferred) if _fits(one, limits)), preferred)


def _candidates(spec: Spec, preferred: Assessed) -> Iterator[Assessed]:
    """Yield an ideal loop's candidates lazily: the paper's choices can be easier to prove."""
    yield preferred
    textbook = _draft(spec, is_practical=False)
    if textbook.ideal.holds:
        yield with_provable_sets(textbook)
        yield textbook


def _fits(candidate: Assessed, saturation: Array) -> bool:
    """Whether a certificate holds for the loop that the designer knows, within `saturation`."""
    known = as_designed(candidate)
    if np.isinf(saturation).all():
        return holds_by_loop(known, candidate.plants) or candidate.ideal.holds
    effects = replace(known.spec.effects, saturation=saturation)
    return replace(candidate, spec=replace(candidate.spec, effects=effects)).certified


def _is_only_candidate(spec: Spec, preferred: Assessed, saturation: Array) -> bool:
    """Whether the others would be the same design, which spares a sweep their proofs."""
    if np.isfinite(saturation).any():
        return False
    is_same_filter = spec.filter.D or build_controller(spec, cautious=False) is preferred.controller
    return bool(is_same_filter) and preferred.adaptation.gamma == spec.adaptation.gamma


def _draft(spec: Spec, is_practical: bool) -> Assessed:
    """Return the design with the sets that the paper's theorem asks for unless they are given.

    Practical defaults slow the filter at a high relative degree, and scale Γ to the signals.
    """
    wait = Wait("this design")
    controller = build_controller(spec, cautious=is_practical)
    spec = complete(spec, controller)
    plants, given = plant_class(spec, controller), spec.adaptation
    before = wait.spent
    sizes = size_design(plants, given)
    if (n := len(controller.A_m)) > _MANY_STATES:
        why = f"The work of its proofs grows as the cube of the plant's {n} states."
        wait.expect(_PROOFS_OVER_SIZING * (wait.spent - before), lambda: why)
    chosen, gamma = {**spec.chosen, **controller.chosen, **sizes.chosen}, given.gamma
    if given.scale_gamma:
        gamma = scaled_gains(controller, sizes.scales, given) if is_practical else gamma
        chosen["controller.gamma"] = gamma[0] if len(set(gamma)) == 1 else list(gamma)
    is_held = given.adapt is not None and "omega" not in given.adapt
    adaptation = Adaptation(gamma, plants.omega_range, sizes.theta_max, sizes.sigma_max, is_held)
    ideal = ideal_loop(plants, adaptation, given.gamma_bar, sizes.operating_radius)
    return Assessed(spec, controller, adaptation, sizes.scales, chosen, plants, ideal)
