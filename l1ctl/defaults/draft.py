"""From a planned controller to a whole design, with its run, its gains and its first sets."""

from l1ctl.certify.assess import Assessed
from l1ctl.certify.ideal import ideal_loop
from l1ctl.certify.plants import plant_class
from l1ctl.defaults.sizing import size_design
from l1ctl.design.build import Plan, as_planned
from l1ctl.design.gains import scaled_gains
from l1ctl.design.scenario import complete
from l1ctl.law.projection import Adaptation
from l1ctl.spec.model import Spec
from l1ctl.waiting import Wait

# Sizing takes the first of a large plant's norms, and the others take 8 to 12 times as long.
_MANY_STATES, _PROOFS_OVER_SIZING = 50, 11


def draft_design(spec: Spec, plan: Plan, scales_gamma: bool = True) -> Assessed:
    """Return the design with its first sets: the user's, or those of `size_design`."""
    wait = Wait("this design")
    controller = plan.controller
    spec = complete(as_planned(spec, plan), controller)
    plants, given = plant_class(spec, controller), spec.adaptation
    before = wait.spent
    sizes = size_design(plants, given, spec.hardware, plan.adapt)
    if (n := len(controller.A_m)) > _MANY_STATES:
        why = f"The work of its proofs grows as the cube of the plant's {n} states."
        wait.expect(_PROOFS_OVER_SIZING * (wait.spent - before), lambda: why)
    chosen, gamma = {**spec.chosen, **plan.chosen, **sizes.chosen}, given.gamma
    if given.scale_gamma:
        gamma = scaled_gains(controller, sizes.scales, given) if scales_gamma else gamma
        gamma = (gamma[2],) * 3 if plan.adapt == ("sigma",) else gamma
        chosen["controller.gamma"] = gamma[0] if len(set(gamma)) == 1 else list(gamma)
    is_held = plan.choice.holds_omega
    adaptation = Adaptation(gamma, plants.omega_range, sizes.theta_max, sizes.sigma_max, is_held)
    ideal = ideal_loop(plants, adaptation, given.gamma_bar, sizes.operating_radius)
    return Assessed(
        spec, controller, adaptation, sizes.scales, chosen, plants, ideal, origin=plan.origin
    )
