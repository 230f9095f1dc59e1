"""S, T and the gain from the sensors to the command, with and without L1."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from l1ctl.arrays import Array
from l1ctl.output.plots.figure import BLUE, GREY, PURPLE, log_scale, note_above, panels
from l1ctl.study.margin.whole_loop import WholeLoop, baseline_loops, loop_frequencies

_LABELS = ("sensitivity |S|", "complement |T|", "gain from noise to u")
_DECADES = 3


def plot_sensitivity(name: str, loops: Sequence[WholeLoop], folder: Path) -> list[Path]:
    """The spec's own loop comes first in `loops`. The others give the worst over the ranges."""
    frequencies, own = loop_frequencies(loops[0].loop), loops[0]
    title = f"{name}: sensitivities at the plant's input"
    title += ", by largest singular value" if len(own.loop.channels) > 1 else ""
    families = ("with L1", BLUE, loops), ("baseline alone", PURPLE, baseline_loops(loops))
    written: list[Path] = []
    peaks = []
    with panels(written, folder / "sensitivity.png", title, _LABELS, "frequency (rad/s)") as axes:
        for label, colour, family in (one for one in families if one[2]):
            gains = np.array([_gains(one, frequencies) for one in family])
            peaks.append([f"{peak:.3g} {label}" for peak in gains.max(axis=(0, 2))])
            own_label = label + ("" if family[0].loop.stable else " (UNSTABLE)")
            is_stable = all(one.loop.stable for one in family)
            worst_label = f"{label}, " + ("worst" if is_stable else "UNSTABLE in the ranges")
            for axis, given, worst in zip(axes, gains[0], gains.max(axis=0), strict=True):
                axis.semilogx(frequencies, given, color=colour, label=own_label)
                if len(family) > 1:
                    axis.semilogx(frequencies, worst, ":", color=colour, label=worst_label)
        for axis, texts in zip(axes, zip(*peaks, strict=True), strict=True):
            note_above(axis, f"highest: {', '.join(texts)}", GREY)
            log_scale(axis, _DECADES)
            axis.margins(x=0)
    return written


def _gains(loop: WholeLoop, frequencies: Array) -> Array:
    warped = loop.loop.T.warp(frequencies)
    T = loop.loop.T(warped)
    responses = np.eye(T.shape[1]) - T, T, loop.from_noise(warped)
    return np.array([np.linalg.norm(response, 2, axis=(1, 2)) for response in responses])
