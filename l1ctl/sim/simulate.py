"""One run of a design, with all that can be said of it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.certify.check import SIZES, BoundCheck, Peaks, broken_by_run, check_run, state_envelope
from l1ctl.sim.accuracy import (
    diagnose,
    early_substeps,
    load_on_substeps,
    ringing_of,
    step_warnings,
)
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
from l1ctl.sim.kernel import Watch
from l1ctl.sim.loop import build_loop
from l1ctl.sim.metrics import ESTIMATION_ERROR, measure, metric_tallies, tracking_quantity
from l1ctl.sim.step_control import Failure, solve
from l1ctl.sim.tallies import Quantity, Spans, Tally, extremes_of

_INTERNAL = ("ringing", "timed")
# Those whose extremes are kept for the plots, beside the ones that the figures need.
_DRAWN = ("x", "y_m", "command", "x_ref", "y_ref", "u_ref", "omega_hat", "theta_hat", "sigma_hat")


@dataclass(frozen=True)
class Run:
    """Signals have time first, and x is measured from the equilibrium."""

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
        return self.too_few_substeps or likely_cause(
            self.design, self.signals, self.spans, self.adaptive
        )

    @property
    def design_warnings(self) -> list[str]:
        """Less those whose remedy the likely cause already gives."""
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
    # Unstable motion spoils the step's error and outgrows the substeps, and is the news itself.
    quiet = failed or (behaviour != "settles" and design.spec.simulation.dt is None)
    warnings = [] if quiet else [*step_warnings(design, solution)]
    if quiet and not failed:
        warnings += filter(None, [early_substeps(solution.trace)])
    if adaptive and behaviour == "settles":
        warnings += remarks(loop, solution.trace, watch)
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
        diagnose(solution),
        measure(signals, spans, failed),
        checks,
        tuple(dict.fromkeys(outside)),
        tuple(warnings),
        load_on_substeps(solution.trace.grid, ringing_of(solution.trace)),
        early_substeps(solution.trace),
    )


def _tallies(names: Collection[str]) -> list[Tally]:
    """All that the figures, the checks and the plots of a loop with these signals read."""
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
