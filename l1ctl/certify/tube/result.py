"""The tube over all the cells, and why it ends early where it does."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.result import Reason
from l1ctl.certify.tube.advance import FINE, TOO_LONG, UNDEFINED
from l1ctl.certify.tube.cells import SPANS, Cells
from l1ctl.certify.tube.refine import Refined
from l1ctl.certify.tube.terms import ADAPTIVE, BOUNDED
from l1ctl.design.numbers import round_up
from l1ctl.design.result import Design


@dataclass(frozen=True)
class Tube:
    """Bounds that hold at every instant of each span of time, measured from the equilibrium."""

    times: Array  # the ends of the spans, as far as the tube is proved
    bounds: Mapping[str, Array]  # x, y, u and u_applied: spans × (low, high) × entries
    why_short: Reason | None  # why it ends before t_end
    narrowing: str  # the change to the spec that would narrow it most
    cells: int
    step: float  # the longest, in seconds

    def peak(self, name: str) -> Array | None:
        """The bound on the size of each entry over the whole run, where the tube lasts so long."""
        return None if self.why_short else np.abs(self.bounds[name]).max(axis=(0, 1))

    def escape(self, run: Mapping[str, Array]) -> float:
        """How far a run goes outside, for the size of each signal; negative if it stays inside."""
        within = run["t"] <= self.times[-1] if len(self.times) > 1 else run["t"] < 0
        spans = (
            np.minimum(self.times.searchsorted(run["t"][within], "right"), len(self.times) - 1) - 1
        )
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
    narrowing = _narrowing(design, refined.failed or cells)
    reason = None if is_whole else _ended(refined, narrowing)
    # The law is linear only while σ̂ is inside its set, so nothing is proved after that.
    sigma, room = record[:spans, 1, -1], design.adaptation.sigma_max
    if (sigma >= room).any() and room:
        spans = int(np.argmax(sigma >= room))
        needed = round_up(1.05 * sigma.max())
        reason = reason or Reason(
            "controller.sigma_max",
            f"cannot tell from t = {spans * loop.t_end / SPANS:.3g} s on, as σ̂ may reach "
            f"controller.sigma_max = {room:.4g}: raise that to {needed:g}",
        )
    bounds = {name: record[:spans, :, columns] for name, columns in loop.columns.items()}
    longest = max(step.length for step in loop.schedule.period)
    times = np.linspace(0, loop.t_end, SPANS + 1)[: spans + 1]
    return Tube(times, bounds, reason, narrowing, len(cells), longest)


def _ended(refined: Refined, narrowing: str) -> Reason:
    if refined.failed is None:
        return Reason(
            "effort",
            f"cannot tell from t = {refined.cells.reached.min():.3g} s on, with the work allowed, "
            f"which went to {len(refined.cells)} cells: raise --effort, or narrow the ranges",
        )
    fault, start = (
        refined.failed.fault[0],
        f"cannot tell: at t = {refined.failed.reached[0]:.3g} s,",
    )
    if fault == UNDEFINED:
        return Reason(
            "domain",
            f"{start} the tube around a single case reaches where an expression has no value: "
            f"guard its divisions, roots and logarithms, or {narrowing}",
        )
    if fault == TOO_LONG:
        return Reason(
            "steep",
            f"{start} the plant's equations are too steep for the tube's shortest step: smooth or "
            "leave out their fastest parts",
        )
    return Reason(
        "grows", f"{start} the tube around a single case has grown without bound: {narrowing}"
    )


def _narrowing(design: Design, cells: Cells) -> str:
    """By the kind of term that has added most to the tube."""
    kind = cells.sources.sum(axis=0).argmax()
    if kind == ADAPTIVE and design.adaptation.theta_max:
        size = design.adaptation.theta_max
        return f"lower controller.theta_max from {size:.4g}, as θ̂ counts as anywhere in its set"
    if kind == ADAPTIVE:
        return "narrow uncertainty.omega_range, as ω̂ counts as anywhere in it"
    if kind == BOUNDED and any(map(math.isfinite, design.spec.effects.noise_bound)):
        return "lower the bound on the noise"
    return "make the run milder, so that it is further from its limits and more nearly linear"
