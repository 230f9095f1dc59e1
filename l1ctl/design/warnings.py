"""What a designer should hear about a design before any run: each warning names its remedy."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from l1ctl.design.build import alternatives, keeps_margins
from l1ctl.design.gains import controller_substeps
from l1ctl.design.real_filter import (
    GAIN_MARGIN,
    MOST_SUBSTEPS,
    PHASE_MARGIN,
    RealLoop,
    share_of_margins,
)
from l1ctl.design.result import Design
from l1ctl.design.true_plant import model_plant, small_motion, true_plant
from l1ctl.errors import DesignError
from l1ctl.law.loop import LinearLoop, LinearPlant
from l1ctl.lti.margins import close_loop

_WANTED = f"{20 * math.log10(GAIN_MARGIN):.0f} dB and {PHASE_MARGIN:.0f}°"
_MANY_SUBSTEPS = 50
# A slower growth than this, over the whole run, is a mode on the axis, such as stiction's.
_GROWTH = 1e-3


class DesignWarning(NamedTuple):
    key: str  # of the spec, where the remedy lies
    text: str


def design_warnings(design: Design) -> tuple[DesignWarning, ...]:
    checks = _unstable, _thin_margins, _forgotten_trim, _many_substeps
    return tuple(warning for check in checks for warning in check(design))


def _unstable(design: Design) -> Iterator[DesignWarning]:
    """The loop that the run meets, with the plant as it is at the start and at the end."""
    spec, T = design.spec, design.spec.adaptation.sample_time
    t_end = spec.simulation.t_end or 0.0
    plants = [true_plant(spec, design.controller, t, small_motion(design)) for t in (0.0, t_end)]
    if all(np.array_equal(*(getattr(p, k) for p in plants)) for k in ("A", "B", "omega")):
        plants.pop()
    steps = controller_substeps(design, T) if T else None
    loop = LinearLoop(design.controller, design.adaptation, spec.effects, T, steps)
    growth = _growth(loop, plants)
    if growth * t_end <= _GROWTH:
        return
    text = (
        "the loop is unstable around the true plant at rest: a small disturbance doubles every "
        f"{math.log(2) / growth:.2g} s. "
    )
    if (
        steps
        and _growth(LinearLoop(design.controller, design.adaptation, spec.effects, T), plants) < 0
    ):
        yield DesignWarning("controller.substeps", text + "Raise controller.substeps.")
    elif lowpass := _stable_filter(design, plants):
        yield DesignWarning("filter.D", text + f"It is stable with filter.D = {lowpass}.")
    else:
        remedy = "No filter of the usual form cures that: run `l1ctl tune --for tracking`."
        yield DesignWarning("plant", text + remedy)


def _growth(loop: LinearLoop, plants: list[LinearPlant]) -> float:
    closed = (close_loop(loop.at_input(plant), loop.sample_time) for plant in plants)
    return max(float(one.poles.real.max()) for one in closed)


def _stable_filter(design: Design, plants: list[LinearPlant]) -> str | None:
    """The first filter with half the wanted margins, or else the most robust stable one."""
    spec, best, found = design.spec, 0.0, None
    try:
        for lowpass, c in alternatives(spec):
            loop = LinearLoop(c, design.adaptation, spec.effects, spec.adaptation.sample_time)
            if (share := share_of_margins(loop, plants, best)) > best:
                best, found = share, str(lowpass)
            if best >= 0.5:
                break
    except DesignError:  # the user's other settings suit no further filter
        pass
    return found


def _thin_margins(design: Design) -> Iterator[DesignWarning]:
    """The loop that the design was made for, at both ends of the range of ω."""
    spec, c, T = design.spec, design.controller, design.spec.adaptation.sample_time
    gains = spec.uncertainty.omega_range
    if RealLoop(spec.plant, gains, spec.hardware, T).is_ideal:
        return
    plants = [model_plant(c, omega, spec.plant.dead_time) for omega in gains]
    alone = LinearLoop(c, None, spec.hardware, T)
    if c.K_baseline.any() and (share := share_of_margins(alone, plants)) < 1:
        fault = f"has less than {_WANTED} of margin" if share else "is unstable"
        weights = ", or change plant.observer" if c.L is not None else ""
        yield DesignWarning(
            "plant",
            f"the baseline by itself {fault} on this hardware, at an end of omega_range. Ask for "
            f"gentler desired dynamics with plant.lqr or plant.poles{weights}.",
        )
    elif spec.filter.D is None and not keeps_margins(spec):
        yield DesignWarning(
            "filter.D",
            f"no default filter keeps {_WANTED} at the plant's input over all of omega_range. "
            "Narrow the range, or run `l1ctl tune --for tracking`.",
        )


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
