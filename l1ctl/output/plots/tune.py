"""The plots of a tuning: what a tighter bound costs, or the run before and after."""

from pathlib import Path

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from l1ctl.output.plots.figure import BLUE, GREY, RED, curve, mark_gaps, panels
from l1ctl.spec.labels import output_labels
from l1ctl.study.tune.bound.result import TuneResult
from l1ctl.study.tune.bound.search import best_bound
from l1ctl.study.tune.tracking.result import TrackingResult


def plot_trade(result: TuneResult, folder: Path) -> list[Path]:
    """The certified bound and the delay margin against the filter's bandwidth."""
    rows = [(point.bandwidth, point.bound, point.delay_margin) for point in result.trade]
    speeds, bounds, margins = np.array(rows, dtype=float).T
    tuned = result.bandwidths[1]
    title = f"{result.spec.name}: the trade, with the other tuned values held"
    labels = ["bound on ‖x‖ (estimate)", "worst delay margin (s)"]
    written: list[Path] = []
    with panels(written, folder / "trade.png", title, labels, "filter bandwidth (rad/s)") as axes:
        chosen = best_bound(result.after), result.margins_after.linear
        for axis, values, value in zip(axes, (bounds, margins), chosen, strict=True):
            axis.semilogx(speeds, values, marker="o", markersize=3)
            axis.plot(tuned, value, "*", color=RED, markersize=11, label="tuned")
            axis.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.xaxis.set_major_formatter("{x:g}")
            axis.xaxis.set_minor_formatter(NullFormatter())
        mark_gaps(axes[0], speeds[np.isnan(bounds)], "not certified")
        axes[1].axhline(result.margins_before.linear, color=GREY, linestyle=":", label="before")
    return written


def plot_tracking(result: TrackingResult, folder: Path) -> list[Path]:
    """The error of each tracked output, and each input, before and after."""
    spec, after = result.spec, result.after
    tracked = after.design.controller.judged_outputs
    labels = [*(f"error in {output_labels(spec)[i]}" for i in tracked), *spec.plant.inputs]
    written: list[Path] = []
    with panels(
        written, folder / "tracking.png", f"{spec.name}: tuned for tracking", labels
    ) as axes:
        for trial, style in (
            (result.before, {"color": GREY, "linewidth": 0.7, "label": "before"}),
            (after, {"color": BLUE, "label": "after"}),
        ):
            for axis, (t, values) in zip(axes, trial.curves(), strict=False):
                curve(axis, t, values, **style)
        # A wild run before must not flatten the tuned one.
        for axis, (_, values) in zip(axes, after.curves(), strict=False):
            reach, (low, high) = 5 * abs(values).max() or 1.0, axis.get_ylim()
            axis.set_ylim(max(low, -reach), min(high, reach))
    return written
