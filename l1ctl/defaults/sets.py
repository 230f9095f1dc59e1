"""Provable projection sets: "The estimates' sets" in docs/reference/design.md.

They are chosen for the loop that the designer knows: the stated hardware, and an ODE's nominal
parameters and their ranges. So a run's own effects never change a candidate's sets.
"""

import math
from dataclasses import replace

from l1ctl.certify.assess import Assessed
from l1ctl.certify.ideal import IdealLoop, ideal_loop
from l1ctl.certify.ideal_coverage import beyond_ideal
from l1ctl.certify.loop.box import sigma_needed
from l1ctl.certify.loop.problem import QUICK, LoopProblem, loop_problem
from l1ctl.certify.loop.search import Failure, search
from l1ctl.certify.norms import interactor_norms
from l1ctl.certify.plants import PlantClass
from l1ctl.design.numbers import two_digits
from l1ctl.design.result import Design
from l1ctl.law.projection import Adaptation
from l1ctl.lti.network import indices

_GUESS = 2.0  # with no proof, σ̂ is taken to reach this many times the expected Z(s) ω u
_ROOM = 2.0  # sigma_max is this many times the bound on σ̂, for what the designer does not know


def as_designed(design: Design) -> Design:
    """Return the design with a run that meets nothing beyond what the designer knows."""
    spec, ode = design.spec, design.spec.plant.ode
    parameters = {**spec.parameters, **(ode.nominal if ode else {})}
    known = replace(spec, effects=spec.hardware, varying_omega=None, parameters=parameters)
    return replace(design, spec=known)


def with_provable_sets(draft: Assessed) -> Assessed:
    """Return the draft with sets that can be certified, in place of the paper's default sets."""
    sets, ideal = _provable_sets(draft, draft.ideal), draft.ideal
    sizes = {f"controller.{key}": getattr(sets, key) for key in ("theta_max", "sigma_max")}
    return replace(
        draft,
        adaptation=sets,
        chosen={key: sizes.get(key, value) for key, value in draft.chosen.items()},
        ideal=ideal_loop(draft.plants, sets, ideal.gamma_bar, ideal.operating_radius),
    )


def _provable_sets(draft: Design, ideal: IdealLoop) -> Adaptation:
    """The paper's sets stay where its theorem or the loop certificate holds with them.

    Otherwise θ̂ gets no room, since σ̂ can do its work and θ̂ only loosens the bounds, and σ̂ gets
    all that it needs. Where no sets can be certified, they also stay if θ̂ is too weak for bursts.
    """
    given, sets, known = draft.spec.adaptation, draft.adaptation, as_designed(draft)
    if given.theta_max is not None and given.sigma_max is not None:
        return sets
    problem = loop_problem(known, ideal.plants)
    theta_max = given.theta_max or 0.0
    needed = _needed(problem, theta_max, sets.sigma_max / _ROOM)
    if needed <= sets.sigma_max and _holds(problem, sets):
        return sets
    is_ideal = not beyond_ideal(known)
    if is_ideal and ideal.paper:
        return sets
    if math.isinf(needed) and _theta_gain(problem) * sets.theta.outer < 1:
        return sets
    if given.sigma_max is not None:
        # θ̂ may be carrying what σ̂ has no room for.
        return replace(sets, theta_max=theta_max) if needed <= sets.sigma_max else sets
    sigma_max = sets.sigma_max
    if ideal.plants.uncertainty.unknown:
        sigma_max += (sets.theta_max - theta_max) * ideal.operating_radius
    if problem.size > QUICK and not (is_ideal and ideal.sharp.certified):
        # Too large for a proof here. σ̂ carries Z(s) of f and of the error in ω̂ u.
        c = draft.controller
        gain = interactor_norms(c.Z, c.T_z, sets.omega_range[1]).Z
        needed = _GUESS * gain * sets.omega_range[1] * draft.scales.u
    # The sharp certificate of an ODE's declared class would pay for a larger set.
    is_declared = is_ideal and problem.stated.rates and ideal.sharp.certified
    if math.isfinite(needed) and not is_declared and _ROOM * needed > sigma_max:
        sigma_max = two_digits(_ROOM * needed)
    return replace(sets, theta_max=theta_max, sigma_max=sigma_max)


def holds_by_loop(design: Design, plants: PlantClass) -> bool:
    """Whether the loop certificate holds, for a plant whose class the spec states in full."""
    problem = loop_problem(design, plants)
    return not problem.stated.rates and _holds(problem, design.adaptation)


def _holds(problem: LoopProblem, sets: Adaptation) -> bool:
    return _needed(problem, sets.theta_max, sets.sigma_max) <= sets.sigma_max


def _needed(problem: LoopProblem, theta_max: float, enough: float) -> float:
    """Return the loop certificate's bound on σ̂, or inf. It is tightened only above `enough`."""
    if problem.size > QUICK or problem.obstacle:
        return math.inf
    box = problem.bounds(theta_max, math.inf)
    if not isinstance(box, Failure) and sigma_needed(box) > enough:
        box = problem.bounds(theta_max)
    return math.inf if isinstance(box, Failure) else sigma_needed(box)


def _theta_gain(problem: LoopProblem) -> float:
    """Return the gain from θ̂ ‖x̂_g‖ back to ‖x̂_g‖ at the lowest ω, or inf if it is unknown."""
    if problem.size > QUICK or problem.obstacle:
        return math.inf
    linear = search(problem.setting, problem.stated)
    if (response := linear.response(linear.ends[0])) is None:
        return math.inf
    rows = response.gains[indices(response.signals, ["x_v_hat", "x_u"])]
    return float(rows[:, indices(response.inputs, ["w"])].sum(axis=1).max())
