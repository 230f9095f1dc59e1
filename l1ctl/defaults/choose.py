"""A spec's design: the first of an ordered list of candidates that fits.

See "The order of the defaults" in docs/reference/design.md.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.assess import LARGEST_GAIN, Assessed
from l1ctl.certify.ideal_coverage import beyond_ideal
from l1ctl.defaults.draft import draft_design
from l1ctl.defaults.real_loop import real_loop_design
from l1ctl.defaults.sets import as_designed, holds_by_loop, with_provable_sets
from l1ctl.design.build import (
    build_controller,
    is_real_loop,
    preferred_plan,
)
from l1ctl.errors import DesignError
from l1ctl.spec.model import Spec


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
    if is_real_loop(spec):
        return real_loop_design(spec, limits)
    preferred = with_provable_sets(draft_design(spec, preferred_plan(spec)))
    if beyond_ideal(as_designed(preferred)) or _is_only_candidate(spec, preferred, limits):
        return preferred
    return next((one for one in _candidates(spec, preferred) if _fits(one, limits)), preferred)


def _candidates(spec: Spec, preferred: Assessed) -> Iterator[Assessed]:
    """Yield an ideal loop's candidates lazily: the paper's choices can be easier to prove."""
    yield preferred
    textbook = draft_design(spec, preferred_plan(spec, cautious=False), scales_gamma=False)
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
