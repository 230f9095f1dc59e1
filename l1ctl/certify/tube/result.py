"""The hull of all the cells' tubes, and why it may end early: "Cells" in docs/theory/tube.md."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.hardware import section_of
from l1ctl.certify.result import Reason
from l1ctl.certify.tube.cells import SPANS
from l1ctl.certify.tube.enclosure import FINE, SLEWS, TOO_LONG, UNDEFINED
from l1ctl.certify.tube.refine import Refined
from l1ctl.design.numbers import round_up


@dataclass(frozen=True)
class Tube:
    """Bounds that hold at every instant of each span of time, measured from the equilibrium."""

    times: Array  # the ends of the spans, as far as the tube is proved
    bounds: Mapping[str, Array]  # x, y, u and u_applied: spans × (low, high) × entries
    why_short: Reason | None  # why it ends before t_end
    cells: int
    step: float  # the longest, in seconds

    def peak(self, name: str) -> Array | None:
        """Return a bound on each entry's magnitude over the run, or None if the tube ends early."""
        return None if self.why_short else np.abs(self.bounds[name]).max(axis=(0, 1))

    def escape(self, run: Mapping[str, Array]) -> float:
        """Return how far a run leaves the tube, relative to its peak; negative if it stays in."""
        within = run["t"] <= self.times[-1] if len(self.times) > 1 else run["t"] < 0
        later = self.times.searchsorted(run["t"][within], "right")
        spans = np.minimum(later, len(self.times) - 1) - 1
        worst = -np.inf
        for name, bounds in self.bounds.items():
            (low, high), values = bounds[spans].swapaxes(0, 1), run[name][within]
            beyond = np.maximum(low - values, values - high) / (np.abs(run[name]).max() + 1e-300)
            worst = max(worst, beyond.max(initial=-np.inf))
        return float(worst)


def tube_of(refined: Refined) -> Tube:
    loop, cells, design = refined.loop, refined.cells, refined.loop.parts.design
    record = np.stack([cells.record[:, :, 0].min(axis=0), cells.record[:, :, 1].max(axis=0)], 1)
    is_whole = (cells.fault == FINE).all()
    spans = SPANS if is_whole else loop.span(cells.reached.min() * (1 - 1e-9))
    reason = None if is_whole else _why_ended(refined)
    # The law is linear only while σ̂ is inside its set, so nothing is proved after that.
    sigma, sigma_max = record[:spans, 1, -1], design.adaptation.sigma_max
    if (sigma >= sigma_max).any() and sigma_max:
        spans = int(np.argmax(sigma >= sigma_max))
        needed = round_up(1.05 * sigma.max())
        reason = reason or Reason(
            "controller.sigma_max",
            f"cannot tell from t = {spans * loop.t_end / SPANS:.3g} s on, as σ̂ may reach "
            f"controller.sigma_max = {sigma_max:.4g}: raise that to {needed:g}",
        )
    bounds = {name: record[:spans, :, columns] for name, columns in loop.columns.items()}
    longest = max(step.length for step in loop.schedule.period)
    times = np.linspace(0, loop.t_end, SPANS + 1)[: spans + 1]
    return Tube(times, bounds, reason, len(cells), longest)


def _why_ended(refined: Refined) -> Reason:
    if refined.failed is None:
        start = f"cannot tell from t = {refined.cells.reached.min():.3g} s on"
        return Reason("effort", f"{start}, with the work allowed")
    fault, t = refined.failed.fault[0], refined.failed.reached[0]
    start = f"cannot tell: at t = {t:.3g} s, even for a single case,"
    if fault == TOO_LONG:
        problem = "the loop's equations are too steep for the tube's shortest step"
        more = ", or a higher --effort, for shorter steps" if refined.out_of_work else ""
        return Reason("steep", f"{start} {problem}. Try smoothing their steepest parts{more}")
    if fault == SLEWS:
        key = f"{section_of(refined.loop.parts.design.spec, 'rate_limit')}.actuator_lag"
        problem = "the command may outrun a rate limit that has no lag"
        return Reason(key, f"{start} {problem}. A tube can pass that limit if {key} is stated")
    if fault == UNDEFINED:
        problem = "the tube reaches where an expression, such as a root or a quotient, has no value"
        return Reason("domain", f"{start} {problem}")
    return Reason("grows", f"{start} the tube has grown without bound")
