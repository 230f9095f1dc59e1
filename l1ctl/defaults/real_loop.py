"""A real loop's design: the preferred one, unless only a gentler one can be certified.

See "The order of the defaults" in docs/reference/design.md.
"""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import replace

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.certify.coverage import uncovered
from l1ctl.certify.hardware import unbounded_noise
from l1ctl.certify.loop.certificate import COVERS
from l1ctl.certify.plants import outside_class
from l1ctl.defaults.draft import draft_design
from l1ctl.defaults.sets import as_designed, with_provable_sets
from l1ctl.design.build import Plan, designed_plan, plain_plan, preferred_plan, with_other_hold
from l1ctl.design.optimal_filter.demands import Demands
from l1ctl.errors import DesignError
from l1ctl.spec.model import Spec


def real_loop_design(spec: Spec, saturation: Array) -> Assessed:
    """Return the first that is certified within `saturation`, or else the preferred design.

    After that one come a gentle filter and a plain one. The plain one costs less to try, so where
    it has no proof, no gentle one is designed. A stated demand leaves only the preferred design.
    """
    plan = preferred_plan(spec)
    draft = draft_design(spec, plan)
    if _is_beyond_proof(_as_stated(draft, saturation)):
        # Beside a designed filter the first sets are already wide, so no proof need size them.
        return draft if plan.origin.designed else with_provable_sets(draft)
    preferred = with_provable_sets(draft)
    is_settled = spec.filter.has_demands or (spec.filter.D and spec.adaptation.adapt is not None)
    if is_settled or _is_certified(preferred, saturation):
        return preferred

    def first_certified(plans: Iterable[Plan | None]) -> Assessed | None:
        with contextlib.suppress(DesignError):  # The user's other settings may not suit a plan.
            for other in (one for one in plans if one and one.choice != plan.choice):
                if _is_certified(
                    design := with_provable_sets(draft_design(spec, other)), saturation
                ):
                    return design
        return None

    plain = first_certified(_plain_plans(spec))
    gentle = first_certified(_gentle_plans(spec)) if plain and plan.origin.designed else None
    return gentle or plain or preferred


def _plain_plans(spec: Spec) -> Iterator[Plan | None]:
    yield (plan := plain_plan(spec))
    yield with_other_hold(spec, plan)


def _gentle_plans(spec: Spec) -> Iterator[Plan]:
    yield designed_plan(spec, Demands(is_gentle=True))


def _is_certified(design: Assessed, saturation: Array) -> bool:
    return _as_stated(design, saturation).loop.applies


def _is_beyond_proof(design: Assessed) -> bool:
    """Whether the loop has something that the certificate does not cover, whatever the filter."""
    spec = design.spec
    return any(
        (*unbounded_noise(spec), *outside_class(spec, spec.omega), *uncovered(design, COVERS, ""))
    )


def _as_stated(design: Assessed, saturation: Array) -> Assessed:
    """Return it with no effect but `saturation`, and with no draw of ω, x0 or a parameter."""
    spec, known = design.spec, as_designed(design).spec
    effects = replace(known.effects, saturation=saturation)
    omega, x0 = design.adaptation.omega_start, 0 * spec.x0
    run = replace(spec, effects=effects, parameters=known.parameters, omega=omega, x0=x0)
    return replace(design, spec=run)
