"""The plots of a run, drawn from its recording alone so that a saved run can be drawn again."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from l1ctl.output.figure import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    curve,
    log_scale,
    panels,
    share,
)
from l1ctl.output.recording import Recording
from l1ctl.sim.metrics import estimation_error, tracking_error

_RUN: dict[str, Any] = {"color": BLUE, "label": "closed loop", "zorder": 3}
_IDEAL: dict[str, Any] = {
    "color": ORANGE,
    "linestyle": "--",
    "label": "reference system",
    "zorder": 4,
}
_BOUND: dict[str, Any] = {"color": RED, "linestyle": "--", "linewidth": 1.0}
_ESTIMATES = {
    "omega_hat": "estimate of ω",
    "theta_hat": "estimate of θ",
    "sigma_hat": "estimate of σ",
}


def plot_run(recording: Recording, folder: Path, part: int = 0, parts: int = 1) -> list[Path]:
    """Write the figures, or one of `parts` consecutive shares of them with about equal work."""
    summary, names = recording.summary, recording.design["names"]
    setting = f"Γ = {summary['gamma']:g}" if summary["adaptation"] else "no adaptation"
    title = f"{summary['name']}, {setting}" + ("" if summary["status"] == "ok" else " (diverged)")
    moved = any(map(any, (recording.design.get("equilibrium") or {}).values()))
    relative = title + (", measured from the equilibrium" if moved else "")
    figures = [
        ("outputs.png", relative, names["outputs"], draw_outputs),
        ("control.png", relative, names["inputs"], draw_control),
        ("states.png", title, names["states"], _draw_states),
        ("errors.png", title, error_labels(recording), draw_errors),
    ]
    if summary["adaptation"]:
        figures.append(("estimates.png", title, ESTIMATE_LABELS, draw_estimates))
    written: list[Path] = []
    for name, heading, labels, draw in figures[share([row[2] for row in figures], part, parts)]:
        with panels(written, folder / name, heading, labels) as axes:
            draw(recording, axes)
    return written


ESTIMATE_LABELS = tuple(_ESTIMATES.values())


def error_labels(recording: Recording) -> list[str]:
    return ["‖x − x_ref‖" if "x_ref" in recording.signals else "‖y − y_m‖", "‖ŷ − y‖"]


def draw_outputs(recording: Recording, axes: list[Axes]) -> None:
    s, c = recording.signals, {k: np.array(v) for k, v in recording.design["controller"].items()}
    dc_gain = -c["C_m"] @ np.linalg.solve(c["A_m"], c["B_m"] @ c["K_g"])
    for i, axis in enumerate(axes):
        curve(axis, s["t"], s["y_m"][:, i], color=GREEN, linestyle="-.", label="desired response")
        # r belongs beside an output only where that output is meant to settle on it.
        for j in np.flatnonzero(np.abs(dc_gain[i] - 1) < 0.05):
            curve(axis, s["t"], s["r"][:, j], color=GREY, linestyle=":", label="reference r")
        _draw_channel(recording, axis, "y", i)


def draw_control(recording: Recording, axes: list[Axes]) -> None:
    for j, axis in enumerate(axes):
        _draw_channel(recording, axis, "u", j)


def draw_errors(recording: Recording, axes: list[Axes], label: str | None = None) -> None:
    s = recording.signals
    with np.errstate(invalid="ignore"):
        errors = tracking_error(s), estimation_error(s)
    for axis, error in zip(axes, errors, strict=True):
        curve(axis, s["t"], error, label=label)
        log_scale(axis)


def draw_estimates(recording: Recording, axes: list[Axes]) -> None:
    s = recording.signals
    for axis, name in zip(axes, _ESTIMATES, strict=True):
        for j, values in enumerate(s[name].T):
            several = s[name].shape[1] > 1
            curve(axis, s["t"], values, label=f"input {j + 1}" if several else None)
        bounds = recording.design["projection"][name]
        for side in (-1, 1):
            edge, outer = (bounds["centre"] + side * bounds[key] for key in ("radius", "outer"))
            axis.axhline(edge, label="projection bound, with its layer", **_BOUND)
            axis.axhspan(edge, outer, color=RED, alpha=0.15, linewidth=0)
        # Far bounds would flatten the estimate, so the axis turns logarithmic past its peak.
        peak = float(np.abs(s[name]).max())
        if not bounds["centre"] and 0 < 20 * peak < bounds["radius"]:
            linear = 10 ** np.ceil(np.log10(peak))
            decades = max(1.0, np.log10(bounds["outer"] / linear))
            axis.set_yscale("symlog", linthresh=linear, linscale=decades)
            axis.set_ylim(-1.5 * bounds["outer"], 1.5 * bounds["outer"])


def _draw_states(recording: Recording, axes: list[Axes]) -> None:
    s = recording.signals
    for i, axis in enumerate(axes):
        if "x_bound" in s:
            for side in (-1, 1):
                edge = recording.summary["equilibrium"][i] + side * s["x_bound"][:, i]
                curve(axis, s["t"], edge, label="certified envelope", **_BOUND)
        _draw_channel(recording, axis, "x", i)


def _draw_channel(recording: Recording, axis: Axes, name: str, k: int) -> None:
    """The run, then its comparisons, which may not widen the axis much where they diverge."""
    s, alone = recording.signals, recording.baseline
    curve(axis, s["t"], s[name][:, k], **_RUN)
    low, high = axis.get_ylim()
    if f"{name}_ref" in s:
        curve(axis, s["t"], s[f"{name}_ref"][:, k], **_IDEAL)
    if alone:
        curve(axis, alone["t"], alone[name][:, k], color=PURPLE, label="baseline alone")
    wide_low, wide_high = axis.get_ylim()
    if wide_high - wide_low > 20 * (high - low):
        axis.set_ylim(max(wide_low, 3 * low - 2 * high), min(wide_high, 3 * high - 2 * low))
