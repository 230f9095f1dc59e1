"""The look that all plots share, and the saving of them."""

import contextlib
import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from l1ctl.arrays import Array
from l1ctl.output.files import write_whole
from l1ctl.output.plots.layout import DPI, arrange, png
from l1ctl.output.reports.text import printable

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"
GREY = "#555555"
MOST_PANELS = 12
_BINS = 2000
_LABEL_WIDTH = 24  # characters beside a panel
_STYLE: Any = {
    "text.parse_math": True,
    "text.usetex": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 9,
    "axes.grid": True,
    "axes.titley": 1.0,  # a place that is given takes no search
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, GREY]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
}


@contextlib.contextmanager
def panels(
    written: list[Path], path: Path, title: str, labels: Sequence[str], x_label: str = "time (s)"
) -> Iterator[list[Axes]]:
    """Axes for each of the first MOST_PANELS `labels`, saved to `path` with one legend."""
    shown = labels[:MOST_PANELS]
    if len(shown) < len(labels):
        title += f" (the first {len(shown)} of {len(labels)})"
    columns = 1 if len(shown) <= 4 else 2
    rows = math.ceil(len(shown) / columns)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        size = (3.5 + 3.0 * columns, max(3.6, 1.0 + 1.7 * rows))
        figure = Figure(figsize=size, dpi=DPI)
        axes: list[Axes] = []
        for k, label in enumerate(shown):
            axes.append(figure.add_subplot(rows, columns, k + 1, sharex=axes[0] if axes else None))
            axes[-1].set_ylabel(_stacked(literal(label, 2 * _LABEL_WIDTH)))
        for k, axis in enumerate(axes):
            if k >= len(axes) - columns:
                axis.set_xlabel(literal(x_label, 60))
            else:
                axis.tick_params(which="both", labelbottom=False)
        yield axes
        figure.suptitle(literal(title, 90), fontsize=10, y=1 - 0.07 / size[1])
        named = {k: h for a in axes for h, k in zip(*a.get_legend_handles_labels(), strict=True)}
        options: dict[str, Any] = {"loc": "lower center", "ncols": 3 + (len(named) == 4)}
        legend = figure.legend(named.values(), named, **options) if named else None
        arrange(figure, axes, columns, legend)
        image = png(figure)
    written.append(write_whole(path, image))


def _stacked(label: str) -> str:
    """A label that is longer than its panel is high, on several lines."""
    return (
        textwrap.fill(label, _LABEL_WIDTH, break_long_words=False)
        if len(label) > _LABEL_WIDTH
        else label
    )


def warm_up() -> None:
    """Load the fonts and the encoder, which the first figure would otherwise wait for."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(2, 2), dpi=DPI)
        arrange(figure, [figure.add_subplot()], 1, None)
        png(figure)


def share(labels: Sequence[Sequence[str]], part: int, parts: int) -> slice:
    """The figures in share `part` of `parts` with about equal work, given each one's labels."""
    work = np.array([min(len(panels), MOST_PANELS) + 1 for panels in labels])
    owners = (np.cumsum(work) - work / 2) * parts // work.sum()
    return slice(*np.searchsorted(owners, [part, part + 1]).tolist())


def curve(axis: Axes, t: Array, values: Array, **style: Any) -> None:
    """Draw a signal of any length: a long one by its extremes in each of a few thousand bins."""
    width = len(t) // _BINS
    if width > 2:
        starts = np.arange(0, len(t), width)
        extremes = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
        t, values = t[starts].repeat(2), np.column_stack(extremes).ravel()
    axis.plot(t, np.where(np.abs(values) < 1e100, values, np.nan), **style)
    axis.margins(x=0)


def limit_lines(
    axis: Axes, limits: Sequence[float | None], label: str, reach: float = 1.0, colour: str = RED
) -> None:
    """Lines at the limits within `reach` heights of the curves. Those beyond are only named."""
    low, high = axis.get_ylim()
    room, far = reach * (high - low), []
    for limit in (limit for limit in limits if limit is not None):
        if low - room <= limit <= high + room:
            axis.axhline(limit, color=colour, linestyle="--", linewidth=1.0, label=label)
            low, high = min(low, limit - room / reach / 20), max(high, limit + room / reach / 20)
        else:
            far.append(f"{limit:.4g}".replace("-", "−"))
    axis.set_ylim(low, high)
    if far:
        # Beside a line that is drawn, the note must not be taken for that line's label.
        other = "other " * (len(far) < sum(limit is not None for limit in limits))
        note_above(axis, f"{other}{label}{'s' * (len(far) > 1)} at {' and '.join(far)}")


def note_above(axis: Axes, text: str, colour: str = RED) -> None:
    axis.text(1, 1, text, color=colour, size=7, ha="right", va="bottom", transform=axis.transAxes)


def derived_label(pattern: str, name: str, per_second: bool = False) -> str:
    """`pattern` around a signal's name. A unit, as in `flow (l/min)` or `h [m]`, goes last."""
    if not (named := re.fullmatch(r"(.+?) +(?:\((.+)\)|\[(.+)\])", name)):
        return pattern.format(name)
    unit = named[2] or named[3]
    return f"{pattern.format(named[1])} ({unit}{' per s' * per_second})"


def mark_gaps(axis: Axes, places: Array, label: str) -> None:
    """Crosses along the top edge, where a curve has no value."""
    if places.size:
        edge = axis.get_xaxis_transform()
        axis.plot(
            places, np.ones(len(places)), "x", color=RED, transform=edge, clip_on=False, label=label
        )


def log_scale(axis: Axes, decades: int = 9) -> None:
    """A logarithmic y axis that zeros and rounding noise do not stretch; linear if all are zero."""
    values = np.concatenate([np.asarray(line.get_ydata(), dtype=float) for line in axis.lines])
    values = values[(values > 0) & np.isfinite(values)]
    if values.size:
        axis.set_ylim(max(values.min(), values.max() / 10**decades) / 1.5, values.max() * 1.5)
        axis.set_yscale("log", nonpositive="mask")


def literal(text: str, most: int = 32) -> str:
    """A user's `text`, short enough to fit, in which a dollar sign starts no mathematics."""
    text = printable(text)
    text = text if len(text) <= most else f"{text[: most // 2]}…{text[-most // 2 :]}"
    return text.replace("$", r"\$")
