"""Bode and Nyquist plots of the whole loop at the plant's input, a loop at a time."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from l1ctl.arrays import Array
from l1ctl.lti.stability import ComplexArray
from l1ctl.output.plots.figure import BLUE, GREEN, GREY, PURPLE, RED, literal, panels
from l1ctl.output.plots.sensitivity import plot_sensitivity
from l1ctl.study.margin.result import AllMargins
from l1ctl.study.margin.whole_loop import loop_frequencies

_MOST_CHANNELS = 6
_OTHERS: dict[str, Any] = {
    "color": GREY,
    "alpha": 0.3,
    "linewidth": 0.7,
    "label": "over the ranges",
}
_ALONE: dict[str, Any] = {"color": PURPLE, "linestyle": "--", "label": "baseline alone"}
_REACH = 3.0  # of the Nyquist plot


def plot_margins(margins: AllMargins, folder: Path) -> list[Path]:
    spec, (own, *others) = margins.design.spec, (one.loop for one in margins.loops)
    names, frequencies = spec.plant.inputs[:_MOST_CHANNELS], loop_frequencies(own)
    curves = [
        [loop.channels[j].response(frequencies)[:, 0, 0] for loop in (own, *others)]
        for j in range(len(names))
    ]
    alone = [
        [one.loop.channels[j].response(frequencies)[:, 0, 0] for one in margins.baseline[:1]]
        for j in range(len(names))
    ]
    title = f"{spec.name}: the loop at the plant's input" + ("" if own.stable else " (UNSTABLE)")
    if len(names) < len(spec.plant.inputs):
        title += f", first {len(names)} inputs"
    written: list[Path] = []
    labels = ["gain (dB)", "phase (degrees)"]
    with panels(written, folder / "bode.png", title, labels, "frequency (rad/s)") as (gain, phase):
        for j, name in enumerate(names):
            style = {"color": f"C{j}", "label": literal(f" {name}"), "zorder": 3}
            for k, L in enumerate(curves[j]):
                gain.semilogx(frequencies, _decibels(L), **(_OTHERS if k else style))
                phase.semilogx(frequencies, _degrees(L), **(_OTHERS if k else style))
            for L in alone[j]:
                style = _ALONE | ({"color": f"C{j}"} if len(names) > 1 else {})
                gain.semilogx(frequencies, _decibels(L), **style)
                phase.semilogx(frequencies, _degrees(L), **style)
            crossovers = own.channels[j].gain_crossovers[0]
            at = np.interp(crossovers, frequencies, _degrees(curves[j][0]))
            phase.plot(crossovers, at, "o", color=f"C{j}", markersize=4, zorder=4)
        gain.axhline(0, color=RED, linewidth=0.7)
        gain.set_ylim(max(gain.get_ylim()[0], -60), min(gain.get_ylim()[1], 80))
        phase.set_ylim(max(phase.get_ylim()[0], -560), min(phase.get_ylim()[1], 200))
        low, high = phase.get_ylim()
        for turn in (turn for turn in (-540, -180, 180) if low < turn < high):
            phase.axhline(turn, color=RED, linewidth=0.7)
        gain.margins(x=0)
    labels = [f"Im L, {name}" for name in names]
    with panels(written, folder / "nyquist.png", title, labels, "Re L") as axes:
        for j, axis in enumerate(axes):
            _nyquist(axis, curves[j], own.channels[j].disk_margin)
            for L in alone[j]:
                axis.plot(np.where(abs(L) < 100 * _REACH, L.real, np.nan), L.imag, **_ALONE)
    return written + plot_sensitivity(spec.name, margins.loops, folder)


def _nyquist(axis: Axes, curves: list[ComplexArray], disk: float) -> None:
    own, *others = (np.where(abs(L) < 100 * _REACH, L, np.nan) for L in curves)
    for L in others:
        axis.plot(L.real, L.imag, **_OTHERS)
    axis.plot(own.real, own.imag, color=BLUE, label="as given")
    axis.plot(own.real, -own.imag, color=BLUE, linestyle=":", linewidth=0.8)
    turn = np.exp(1j * np.linspace(0, 2 * np.pi, 400))
    axis.plot(turn.real, turn.imag, color=GREY, linestyle="--", linewidth=0.6)
    if disk:
        half = min(disk / 2, 0.999) * turn
        edge = -(1 - half) / (1 + half)
        axis.fill(
            edge.real,
            edge.imag,
            color=GREEN,
            alpha=0.15,
            linewidth=0,
            label="disk margin, as given",
        )
    axis.plot(-1, 0, "+", color=RED, markersize=9)
    axis.set(xlim=(-1.5 * _REACH, _REACH / 2), ylim=(-_REACH / 2, _REACH / 2), aspect="equal")


def _decibels(L: ComplexArray) -> Array:
    return 20 * np.log10(np.maximum(abs(L), 1e-300))


def _degrees(L: ComplexArray) -> Array:
    """The unwrapped phase, shifted to between −360° and 0 where the gain last falls through 1."""
    phase = np.degrees(np.unwrap(np.angle(L)))
    anchor = np.flatnonzero(abs(L) >= 1).max(initial=0)
    return np.asarray(phase - 360 * np.ceil(phase[anchor] / 360 - 0.01))
