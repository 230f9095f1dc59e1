"""What a designer should hear about a design before any run: each warning names its remedy."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from l1ctl.design.build import alternatives, is_real_loop
from l1ctl.design.filter_summary import demands_in_force, filter_order
from l1ctl.design.gain_estimates import gain_estimates
from l1ctl.design.gains import MOST_SUBSTEPS, controller_substeps
from l1ctl.design.lowpass import integrates
from l1ctl.design.numbers import rounded
from l1ctl.design.optimal_filter.demands import GAIN_MARGIN, PHASE_MARGIN
from l1ctl.design.optimal_filter.design import DEMAND_KEYS
from l1ctl.design.result import Design
from l1ctl.design.robustness import share_of_margins
from l1ctl.design.set_points import absolute_looking
from l1ctl.design.true_plant import model_plant, small_motion, true_dead_zone, true_plant
from l1ctl.errors import DesignError
from l1ctl.law.controller import Controller
from l1ctl.law.loop import LinearLoop, LinearPlant
from l1ctl.lti.margins import close_loop

_WANTED = f"{20 * math.log10(GAIN_MARGIN):.0f} dB and {PHASE_MARGIN:.0f}°"
_MANY_SUBSTEPS = 50
_WITHIN = 1.002  # of a demand: a designed filter that is pasted back lies at its very edge
# A slower growth than this, over the whole run, is a mode on the axis, such as stiction's.
_GROWTH = 1e-3


class DesignWarning(NamedTuple):
    key: str  # of the spec, where the remedy lies
    text: str


def design_warnings(design: Design) -> tuple[DesignWarning, ...]:
    checks = (
        _unstable,
        _thin_margins,
        _missed_demands,
        _steady_error,
        _forgotten_trim,
        _set_points,
        _many_substeps,
    )
    return tuple(warning for check in checks for warning in check(design))


def _unstable(design: Design) -> Iterator[DesignWarning]:
    """The loop that the run meets, with the plant as it is at the start and at the end."""
    spec, T = design.spec, design.spec.adaptation.sample_time
    if cause := true_dead_zone(spec):
        yield DesignWarning(
            "plant",
            f"{cause}. The loop is open there, so it has no margins and may hunt around its "
            "setpoint. Simulate it, and for the margins outside the dead zone set its width to 0.",
        )
        return
    t_end = spec.simulation.t_end or 0.0
    plants = [true_plant(spec, t, small_motion(design)) for t in (0.0, t_end)]
    if all(np.array_equal(*(getattr(p, k) for p in plants)) for k in ("A", "B", "omega")):
        plants.pop()
    steps = controller_substeps(design, T) if T else None
    loop = LinearLoop(design.controller, design.adaptation, spec.effects, T, steps)
    growths = _growths(loop, plants)
    # The start comes first, since the code is sure to meet it.
    estimate = next((at for at, growth in growths.items() if growth * t_end > _GROWTH), None)
    if estimate is None:
        return
    if min(growths.values()) * t_end > _GROWTH:
        when = ""
    elif estimate == design.adaptation.omega_start:
        when = f", until the gain estimate ω̂ has moved from its start at {estimate:.4g}"
    else:
        when = f", if the gain estimate ω̂ drifts to {estimate:.4g}"
    text = (
        f"the loop is unstable around the true plant at rest{when}: a small disturbance doubles "
        f"every {rounded(math.log(2) / growths[estimate], 2):g} s. "
    )
    if steps and max(_growths(replace(loop, substeps=None), plants).values()) < 0:
        yield DesignWarning("controller.substeps", text + "Raise controller.substeps.")
    elif lowpass := _stable_filter(design, plants):
        yield DesignWarning("filter.D", text + f"It is stable with filter.D = {lowpass}.")
    else:
        remedy = "No filter of the usual form cures that: run `l1ctl tune --for tracking`."
        yield DesignWarning("plant", text + remedy)


def _at_each_estimate(loop: LinearLoop) -> dict[float, LinearLoop]:
    assert loop.adaptation
    return {at: replace(loop, omega_hat=at) for at in gain_estimates(loop.adaptation)}


def _growths(loop: LinearLoop, plants: list[LinearPlant]) -> dict[float, float]:
    """The real part of the rightmost pole around any of the plants, for each ω̂."""
    return {
        estimate: max(
            float(close_loop(held.at_input(plant), held.sample_time).poles.real.max())
            for plant in plants
        )
        for estimate, held in _at_each_estimate(loop).items()
    }


def _worst_share(loop: LinearLoop, plants: list[LinearPlant], least: float) -> tuple[float, float]:
    """The least `share_of_margins` over ω̂, or the first below `least`; and that ω̂."""
    shares = []
    for estimate, held in _at_each_estimate(loop).items():
        shares.append((share_of_margins([held], plants, least), estimate))
        if shares[-1][0] < least:
            break
    return min(shares)


def _stable_filter(design: Design, plants: list[LinearPlant]) -> str | None:
    """The first filter with half the wanted margins at every ω̂, or else the most robust one."""
    spec, best, chosen = design.spec, 0.0, None
    try:
        for plan in alternatives(spec):
            sets = replace(design.adaptation, holds_omega=plan.choice.holds_omega)
            loop = LinearLoop(plan.controller, sets, spec.effects, spec.adaptation.sample_time)
            if (share := _worst_share(loop, plants, best)[0]) > best:
                best, chosen = share, str(plan.choice.D)
            if best >= 0.5:
                break
    except DesignError:  # the user's other settings suit no further filter
        pass
    return chosen


def _thin_margins(design: Design) -> Iterator[DesignWarning]:
    """The loop that the design was made for, at both ends of the range of ω, and at every ω̂."""
    spec, c, T = design.spec, design.controller, design.spec.adaptation.sample_time
    gains, origin = spec.uncertainty.omega_range, design.origin
    if not is_real_loop(spec):
        return
    plants = [model_plant(c, omega, spec.plant.dead_time) for omega in gains]
    alone = LinearLoop(c, None, spec.hardware, T)
    if c.K_baseline.any() and (share := share_of_margins([alone], plants)) < 1:
        fault = f"has less than {_WANTED} of margin" if share else "is unstable"
        weights = ", or change plant.observer" if c.L is not None else ""
        yield DesignWarning(
            "plant",
            f"the baseline by itself {fault} on this hardware, at an end of omega_range. Ask for "
            f"gentler desired dynamics with plant.lqr or plant.poles{weights}.",
        )
    if origin.designed and origin.designed.missed and origin.kind == "designed":
        text = origin.designed.note.replace("No filter", "no filter", 1)
        yield DesignWarning("filter.D", f"{text} Narrow the ranges under uncertainty.")
    elif origin.failure:
        yield DesignWarning("filter.D", f"the filter is a plain low-pass, since {origin.failure}")
    elif origin.kind == "plain":
        steps = controller_substeps(design, T) if T else None
        loop = LinearLoop(c, design.adaptation, spec.hardware, T, steps)
        share, estimate = _worst_share(loop, plants, 1.0)
        if share >= 1:
            return
        fault = f"has less than {_WANTED} of margin" if share else "is unstable"
        yield DesignWarning(
            "filter.D",
            f"with the default filter, the loop {fault} at an end of omega_range while the gain "
            f"estimate ω̂ is at {estimate:.4g}. Narrow the range, or run "
            "`l1ctl tune --for tracking`.",
        )


def _set_points(design: Design) -> Iterator[DesignWarning]:
    return (DesignWarning("plant.absolute", text) for text in absolute_looking(design))


def _missed_demands(design: Design) -> Iterator[DesignWarning]:
    """A filter that the user gave is judged by the spec's demands, and never changed."""
    if design.origin.kind != "given":
        return
    remedy = "Leave filter.D out to have one designed that meets it."
    for use in demands_in_force(design):
        if use.used > _WITHIN:
            fault = f"has {use.reached}" if use.reached else "is unstable"
            key = DEMAND_KEYS[use.name]
            text = f"{key} asks for {use.wanted}, but with this filter.D the loop {fault}"
            yield DesignWarning(key, f"{text} within its ranges. {remedy}")
    order, most = filter_order(design.controller), design.spec.filter.order
    if most and order > most:
        text = f"filter.order is {most}, but filter.D has {order} poles for each input."
        yield DesignWarning("filter.order", f"{text} {remedy}")


def _steady_error(design: Design) -> Iterator[DesignWarning]:
    """With ω̂ held, σ̂ and the filter's integrator are all that removes a steady error."""
    spec, c, sets = design.spec, design.controller, design.adaptation
    if not sets.holds_omega:
        return
    if design.origin.kind == "given" and not integrates(c.D) and not _rejects_loads(c):
        yield DesignWarning(
            "filter.D",
            "filter.D has no integrator, and neither has the baseline, so a steady load leaves an "
            "offset. Give it a factor 1/s.",
        )
    error = max(abs(end - sets.omega_start) for end in sets.omega_range)
    if spec.adaptation.adapt is None and sets.sigma_max < (needed := error * design.scales.u):
        yield DesignWarning(
            "controller.sigma_max",
            f"ω̂ is held, so σ̂ must also make up for the error in the gain, about {needed:.2g}, and "
            "controller.sigma_max leaves it no room. Leave that key out, or list omega in "
            "controller.adapt.",
        )


def _rejects_loads(c: Controller) -> bool:
    """Whether the nominal loop by itself takes the tracked outputs back to zero under a load."""
    G = c.desired
    steady = np.linalg.solve(G.A, c.load_input)
    judged = G.C[list(c.judged_outputs)]
    return bool(abs(judged @ steady).max() <= 1e-9 * abs(judged).max() * abs(steady).max())


def _forgotten_trim(design: Design) -> Iterator[DesignWarning]:
    spec = design.spec
    if spec.plant.ode is None:
        return
    limits = zip(spec.effects.saturation, spec.hardware.saturation, strict=True)
    for name, trim, (met, known) in zip(spec.plant.inputs, spec.plant.ode.u_e, limits, strict=True):
        low, high = met
        if trim and (met != known).any() and low <= trim <= high and not low < 0 < high:
            yield DesignWarning(
                "effects.saturation",
                f"effects.saturation is measured from the equilibrium, so it lets {name} move "
                f"only from {trim + low:.4g} to {trim + high:.4g}, and never past its trim of "
                f"{trim:.4g}. Put limits in the actuator's own units under hardware.saturation.",
            )
            return


def _many_substeps(design: Design) -> Iterator[DesignWarning]:
    given = design.spec.adaptation
    if not given.sample_time or given.substeps or given.scale_gamma:
        return
    if (steps := controller_substeps(design, given.sample_time)) > _MANY_SUBSTEPS:
        yield DesignWarning(
            "controller.gamma",
            f"with this controller.gamma and signals of this size, each sample takes {steps:,} "
            f"substeps. Leave it out to have gains chosen that need at most {MOST_SUBSTEPS}.",
        )
