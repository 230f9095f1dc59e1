"""What to say of a run's steps and substeps, and of why it stopped."""

from collections.abc import Iterator

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.sim.grid import Grid
from l1ctl.sim.kernel import Trace
from l1ctl.sim.step_control import UNRELIABLE, Solution
from l1ctl.sim.stiffness import RK4_LIMIT

# With the default tolerance, an error below this is not worth a warning.
_HARMLESS = 1e-4


def diagnose(solution: Solution) -> str | None:
    trace = solution.trace
    when = f"after t = {trace.signals['t'][-1]:.6g} s"
    if solution.failure == "step":
        return (
            f"the step is too coarse: RK4 with dt = {trace.grid.dt:.6g} s goes wrong {when}, and "
            f"the same loop runs well with {solution.good_dt:.6g} s. Set simulation.dt to auto."
        )
    if solution.failure != "unstable":
        return solution.fault
    substeps = early_substeps(trace)
    return (
        f"the loop is unstable: the state grows without bound {when}, and shorter steps do the "
        "same."
    ) + (f" Note that {substeps}" if substeps else "")


def early_substeps(trace: Trace) -> str | None:
    """Later on, any divergence outgrows the substeps."""
    return _substep_warning(trace.grid, ringing_of(trace.cut(1 + trace.length // 10)))


def ringing_of(trace: Trace) -> Array:
    """The adaptation loop's frequency at the outputs, and its highest in each span."""
    return np.append(trace.signals["ringing"], trace.spans.peaks("ringing"))


def load_on_substeps(grid: Grid, ringing: Array) -> float:
    radians = ringing.max() * grid.dt * grid.steps_per_sample
    return float(radians / (RK4_LIMIT * grid.substeps)) if grid.steps_per_sample else 0.0


def _substep_warning(grid: Grid, ringing: Array) -> str | None:
    if not (load := load_on_substeps(grid, ringing)) > 1:
        return None
    return (
        f"the controller's {grid.substeps} substeps are too few for signals of this size. If the "
        "signals should not be so large, shorten the sample time; otherwise set "
        f"controller.substeps to {np.ceil(load * RK4_LIMIT * grid.substeps):.0f} or more."
    )


def step_warnings(design: Assessed, solution: Solution) -> Iterator[str]:
    settings, grid, signals = design.spec.simulation, solution.trace.grid, solution.trace.signals
    error = solution.error or 0.0
    if solution.window:
        yield (
            f"the plant's equations switch twice within {solution.window:.2g} s, in a band of the "
            "state that no affordable step resolves, so the error is unknown. Widen that band."
        )
    asked = "tolerance" in design.spec.document.get("simulation", {})
    if settings.dt is None and error > max(settings.tolerance, 0 if asked else _HARMLESS):
        yield (
            f"halving the step down to {grid.dt:.3g} s left an error of {error:.2g}, above "
            f"simulation.tolerance = {settings.tolerance:g}. Jumps that depend on the state, "
            "chatter and unstable motion all slow the convergence."
        )
    if settings.dt is not None and error > UNRELIABLE:
        yield (
            f"the step is too coarse: dt = {grid.dt:.6g} s leaves an error of about {error:.2g} "
            "of the signals' peaks. Set simulation.dt to auto."
        )
    if settings.dt is not None and not np.isclose(grid.dt, settings.dt, rtol=1e-9, atol=0):
        yield f"dt was shortened to {grid.dt:.6g} s, so that outputs and samples fall on a step"
    if substeps := _substep_warning(grid, ringing_of(solution.trace)):
        yield substeps
    if not np.isfinite(signals.get("x_ref", 0.0)).all():
        yield (
            "the reference system diverged or left the domain of f, so there is no tracking error "
            "to report"
        )
