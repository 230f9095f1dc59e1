"""One run of a design, with its figures, its verdict, and warnings on its accuracy."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.certify.check import SIZES, BoundCheck, Peaks, broken_by_run, check_run, state_envelope
from l1ctl.sim.behaviour.cause import likely_cause
from l1ctl.sim.behaviour.remarks import remarks
from l1ctl.sim.behaviour.verdict import Behaviour, behaviours
from l1ctl.sim.channels import (
    INPUT_TALLIES,
    OUTPUT_TALLIES,
    InputFigures,
    OutputFigures,
    input_figures,
    output_figures,
)
from l1ctl.sim.grid import Grid
from l1ctl.sim.kernel import Trace, Watch
from l1ctl.sim.loop import build_loop
from l1ctl.sim.metrics import ESTIMATION_ERROR, measure, metric_tallies, tracking_quantity
from l1ctl.sim.step_control import UNRELIABLE, Failure, Solution, solve
from l1ctl.sim.stiffness import RK4_LIMIT
from l1ctl.sim.tallies import Quantity, Spans, Tally, extremes_of
from l1ctl.spec.true_loop import with_true_plant

_INTERNAL = ("ringing", "timed")
# Those whose extremes are kept for the plots, beside the ones that the figures need.
_DRAWN = ("x", "y_m", "command", "x_ref", "y_ref", "u_ref", "omega_hat", "theta_hat", "sigma_hat")
# With the default tolerance, an error below this is not worth a warning.
_HARMLESS = 1e-4


@dataclass(frozen=True)
class Run:
    """A finished run. Its signals have time first, and x is measured from the equilibrium."""

    design: Assessed
    adaptive: bool
    signals: Mapping[str, Array]
    spans: Spans  # what was kept of every step
    grid: Grid
    exact_modes: tuple[float, ...]  # the rate of each fast mode that was solved exactly
    integration_error: float | None  # relative to the peaks of x and u
    failure: Failure | None
    behaviour: Behaviour | None
    diagnosis: str | None  # why it diverged, and what to do
    metrics: Mapping[str, float | None]
    checks: tuple[BoundCheck, ...]
    outside: tuple[str, ...]  # why no certificate speaks for this run
    warnings: tuple[str, ...]
    remarks: tuple[str, ...]  # those warnings that say how a run that settles could do better
    substep_load: float  # a sampled controller's ringing, over the most that RK4 can follow
    too_few_substeps: str | None  # said only if that is so before any divergence outgrows them

    @property
    def status(self) -> str:
        return "diverged" if self.failure else "ok"

    @cached_property
    def likely_cause(self) -> str | None:
        """Why it oscillates or grows, with the remedy."""
        if self.behaviour in (None, "settles"):
            return None
        true = replace(self.design, spec=with_true_plant(self.design.spec))
        return self.too_few_substeps or likely_cause(true, self.signals, self.spans, self.adaptive)

    @property
    def design_warnings(self) -> list[str]:
        """The design's warnings, except those whose remedy the likely cause already gives."""
        said = ("filter.D", "controller.substeps") if self.likely_cause else ()
        return [text for key, text in self.design.warnings if self.adaptive and key not in said]

    @property
    def outputs(self) -> list[OutputFigures]:
        return [] if self.failure else output_figures(self.design, self.spans)

    @property
    def inputs(self) -> list[InputFigures]:
        return input_figures(self.design, self.spans, self.signals["u_applied"])

    def state_bound(self) -> Array | None:
        """The certified envelope on |x| at each of the run's times, where one covers the run."""
        return state_envelope(self.design, self.signals["t"]) if self.checks else None

    @property
    def dt(self) -> float:
        return self.grid.dt


def simulate(design: Assessed, adaptive: bool = True, watch: Watch | None = None) -> Run:
    """Run the closed loop; where it is not `adaptive`, the baseline alone with u = K_g r."""
    loop = build_loop(design, adaptive)
    names = loop.program.signals
    (solution,) = solve([loop], (*names, "timed"), watch=watch, tallies=_tallies(names))
    signals, failed = solution.trace.signals, solution.failure is not None
    spans = solution.trace.spans
    r = spans.reaching("r", signals["t"], signals["r"])
    broken = broken_by_run(design, {**signals, "r": r}, adaptive)
    outside = tuple(reason.text for reason in (*design.uncovered, *broken))
    if not adaptive:
        outside += ("adaptation is switched off",)
    is_checked = not outside and solution.failure != "step"
    checks = check_run(design, signals, _peaks(spans, names)) if is_checked else ()
    (behaviour,) = behaviours([loop], [solution], watch)
    # Unstable motion spoils the error estimate and outgrows the substeps, so neither is reported.
    is_unstable = failed or (behaviour != "settles" and design.spec.simulation.dt is None)
    warnings = [] if is_unstable else [*_step_warnings(design, solution)]
    if is_unstable and not failed:
        warnings += filter(None, [_early_substeps(solution.trace)])
    advice = [*remarks(loop, solution.trace, watch)] if adaptive and behaviour == "settles" else []
    warnings += advice
    warnings += (
        f"{check.name} reached {check.observed:.6g}, above its bound of {check.bound:.6g}"
        for check in checks
        if not check.holds
    )
    return Run(
        design,
        adaptive,
        {name: value for name, value in signals.items() if name not in _INTERNAL and value.size},
        spans,
        solution.trace.grid,
        solution.trace.exact_modes,
        solution.error,
        solution.failure,
        behaviour,
        _diagnose(solution),
        measure(signals, spans, failed),
        checks,
        tuple(dict.fromkeys(outside)),
        tuple(warnings),
        tuple(advice),
        _load_on_substeps(solution.trace.grid, _ringing_of(solution.trace)),
        _early_substeps(solution.trace),
    )


def _tallies(names: Collection[str]) -> list[Tally]:
    """Returns the tallies that the figures, checks and plots need of a loop with these signals."""
    drawn = extremes_of(*_DRAWN, tracking_quantity(names), ESTIMATION_ERROR)
    tallies = [*metric_tallies(names), *OUTPUT_TALLIES, *INPUT_TALLIES, *drawn]
    checked = (Quantity(signal, minus) for signal, minus in (*SIZES.values(), ("ringing", "")))
    return tallies + [("peak", one) for one in checked if ("low", one) not in tallies]


def _peaks(spans: Spans, names: Collection[str]) -> Peaks:
    known = {name: signals for name, signals in SIZES.items() if set(signals) <= {*names, ""}}
    return Peaks(spans.edges, {k: spans.peaks(Quantity(*signals)) for k, signals in known.items()})


def simulate_with_baseline(
    design: Assessed, adaptive: bool = True, watch: Watch | None = None
) -> tuple[Run, Run | None]:
    """The run, and beside an adaptive one the baseline alone, where the design has one."""
    compare = adaptive and design.controller.baseline is not None
    return simulate(design, adaptive, watch), simulate(design, False, watch) if compare else None


def _diagnose(solution: Solution) -> str | None:
    trace = solution.trace
    when = f"after t = {trace.signals['t'][-1]:.6g} s"
    if solution.failure == "step":
        return (
            f"the step is too coarse: RK4 with dt = {trace.grid.dt:.6g} s goes wrong {when}, and "
            f"the same loop runs well with {solution.good_dt:.6g} s. Set simulation.dt to auto."
        )
    if solution.failure != "unstable":
        return solution.fault
    substeps = _early_substeps(trace)
    return (
        f"the loop is unstable: the state grows without bound {when}, and shorter steps do the "
        "same."
    ) + (f" Note that {substeps}" if substeps else "")


def _early_substeps(trace: Trace) -> str | None:
    """Returns any warning on substeps in the run's first tenth, before a divergence dominates."""
    return _substep_warning(trace.grid, _ringing_of(trace.cut(1 + trace.length // 10)))


def _ringing_of(trace: Trace) -> Array:
    """The adaptation loop's frequency at the outputs, and its highest in each span."""
    return np.append(trace.signals["ringing"], trace.spans.peaks("ringing"))


def _load_on_substeps(grid: Grid, ringing: Array) -> float:
    radians = ringing.max() * grid.dt * grid.steps_per_sample
    return float(radians / (RK4_LIMIT * grid.substeps)) if grid.steps_per_sample else 0.0


def _substep_warning(grid: Grid, ringing: Array) -> str | None:
    if not (load := _load_on_substeps(grid, ringing)) > 1:
        return None
    return (
        f"the controller's {grid.substeps} substeps are too few for signals of this size. If the "
        "signals should not be so large, shorten the sample time; otherwise set "
        f"controller.substeps to {np.ceil(load * RK4_LIMIT * grid.substeps):.0f} or more."
    )


def _step_warnings(design: Assessed, solution: Solution) -> Iterator[str]:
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
    if substeps := _substep_warning(grid, _ringing_of(solution.trace)):
        yield substeps
    if not np.isfinite(signals.get("x_ref", 0.0)).all():
        yield (
            "the reference system diverged or left the domain of f, so there is no tracking error "
            "to report"
        )
