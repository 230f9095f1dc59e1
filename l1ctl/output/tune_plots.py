"""The trade between the filter's bandwidth, the delay margin and the certified bound."""

from pathlib import Path

import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from l1ctl.output.figure import GREY, RED, mark_gaps, panels
from l1ctl.study.tune.bound import TuneResult
from l1ctl.study.tune.search import best_bound


def plot_trade(result: TuneResult, folder: Path) -> list[Path]:
    rows = [(point.bandwidth, point.bound, point.delay_margin) for point in result.trade]
    speeds, bounds, margins = np.array(rows, dtype=float).T
    tuned = result.bandwidths[1]
    title = f"{result.spec.name}: the trade, with the other tuned values held"
    labels = ["bound on ‖x‖ (estimate)", "linear delay margin (s)"]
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
