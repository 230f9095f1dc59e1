"""Place a grid of panels in a figure, and turn it into a PNG image.

Matplotlib's layout solvers measure every tick several times, and its logarithmic axes load a parser
of mathematics. Together those took most of the time of a short command. The panels here are a plain
grid, so only the widest label of each column needs measuring.
"""

import io
import re
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import AutoLocator, LogFormatterSciNotation, NullLocator
from matplotlib.transforms import ScaledTranslation
from PIL import Image

DPI = 200

# In inches.
_TITLE, _BELOW, _RIGHT, _GAP, _TICK, _LABEL = 0.38, 0.5, 0.22, 0.2, 0.15, 0.24
_MOST_DECADES = 4  # on an axis with minor ticks
_INTERVALS = 5  # between the ticks of a linear axis; each tick costs as much as a curve
_POWER = re.compile(r"\^\{(.*?)\}")
_RAISED = str.maketrans("-0123456789.", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹˙")


class _Powers(LogFormatterSciNotation):
    """Writes a tick's label, such as 2×10⁻³, in ordinary characters."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        text = super().__call__(x, pos).removeprefix(r"$\mathdefault{").removesuffix("}$")
        text = _POWER.sub(lambda power: power[1].translate(_RAISED), text)
        return text.replace(r"\times", "×").replace("-", "−")


def arrange(figure: Figure, axes: list[Axes], columns: int, legend: Legend | None) -> None:
    """Fill the figure with the panels, row by row, between its title and its legend."""
    for panel in figure.axes:
        _plain_powers(panel)
        for axis in (panel.xaxis, panel.yaxis):
            if type(locator := axis.get_major_locator()) is AutoLocator:
                locator.set_params(nbins=_INTERVALS)
    renderer = FigureCanvasAgg(figure).get_renderer()
    width, height = figure.get_size_inches()
    below = legend.get_window_extent(renderer).height / DPI + 0.08 if legend else 0.0
    if len(figure.axes) > len(axes) or any(panel.get_title() for panel in axes):
        figure.tight_layout(rect=(0, below / height, 1, 1))
        return
    rows = -(-len(axes) // columns)
    tall = (height - _TITLE - _BELOW - below + _GAP) / rows
    wide, base = (width - _RIGHT) / columns, height - _TITLE + _GAP
    for column in range(columns):
        panels = axes[column::columns]
        lefts = [column * wide + _TICK + _LABEL, (column + 1) * wide]
        # The number of ticks depends on a panel's height, so that is set before they are measured.
        for row, panel in enumerate(panels, start=1):
            box = lefts[0], base - row * tall, lefts[1] - lefts[0], tall - _GAP
            panel.set_position((box[0] / width, box[1] / height, box[2] / width, box[3] / height))
        labels = max(_widest_label(panel, renderer) for panel in panels)
        shift = (labels + (_GAP if column else 0)) / width
        for panel in panels:
            left, bottom, across, up = panel.get_position().bounds
            panel.set_position((left + shift, bottom, across - shift, up))
            outward = ScaledTranslation(-labels - _TICK, 0, figure.dpi_scale_trans)
            panel.yaxis.set_label_coords(0, 0.5, panel.transAxes + outward)
            downward = ScaledTranslation(0, -0.28, figure.dpi_scale_trans)
            panel.xaxis.set_label_coords(0.5, 0, panel.transAxes + downward)


def png(figure: Figure) -> memoryview:
    canvas = figure.canvas
    assert isinstance(canvas, FigureCanvasAgg)
    canvas.draw()
    size, image = canvas.get_width_height(), io.BytesIO()
    pixels = Image.frombuffer("RGBA", size, canvas.buffer_rgba(), "raw", "RGBA", 0, 1)
    pixels.convert("RGB").save(image, "png", compress_level=1, dpi=(DPI, DPI))
    return image.getbuffer()


def _plain_powers(panel: Axes) -> None:
    for axis in (panel.xaxis, panel.yaxis):
        if type(axis.get_major_formatter()) is LogFormatterSciNotation:
            axis.set_major_formatter(_Powers())
        if type(axis.get_minor_formatter()) is LogFormatterSciNotation:
            axis.set_minor_formatter(_Powers(labelOnlyBase=False))
            low, high = sorted(axis.get_view_interval())
            if high > low * 10**_MOST_DECADES:
                axis.set_minor_locator(NullLocator())


def _widest_label(panel: Axes, renderer: Any) -> float:
    """The width of the widest tick label on the y axis, in inches."""
    low, high = sorted(panel.get_ylim())
    room = 1e-9 * (high - low)
    widths = [
        label.get_window_extent(renderer).width
        for label in panel.get_yticklabels(which="both")
        if label.get_text() and low - room <= label.get_position()[1] <= high + room
    ]
    return max(widths, default=0.0) / DPI
