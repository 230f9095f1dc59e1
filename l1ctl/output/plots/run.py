"""The plots of a run, drawn from its recording alone so that a saved run can be drawn again."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from l1ctl.output.plots.figure import (
    BLUE,
    GREEN,
    GREY,
    MOST_PANELS,
    ORANGE,
    PURPLE,
    RED,
    curve,
    derived_label,
    limit_lines,
    log_scale,
    note_above,
    panels,
    share,
)
from l1ctl.output.recording import Recording
from l1ctl.output.reports.text import upward
from l1ctl.sim.metrics import estimation_error, tracking_error

_RUN: dict[str, Any] = {"color": BLUE, "label": "closed loop", "zorder": 3}
_IDEAL: dict[str, Any] = {
    "color": ORANGE,
    "linestyle": "--",
    "label": "reference system",
    "zorder": 4,
}
_BOUND: dict[str, Any] = {"color": RED, "linestyle": "--", "linewidth": 1.0}
_Draw = Callable[[Recording, Axes, int], None]
_ENVELOPE_REACH = 1.5  # heights of a curve, beyond which its certified envelope is only named
_MOST_ERRORS = MOST_PANELS - 2
_ESTIMATES = {
    "omega_hat": "estimate of ω",
    "theta_hat": "estimate of θ",
    "sigma_hat": "estimate of σ",
}


def plot_run(recording: Recording, folder: Path, part: int = 0, parts: int = 1) -> list[Path]:
    """Write the figures, or one of `parts` consecutive shares of them with about equal work."""
    summary, names = recording.summary, recording.design["names"]
    title = f"{summary['name']}, {recording.setting}"
    title += f" ({recording.trouble})" if recording.trouble else ""
    moved = any((recording.design.get("equilibrium") or {}).get("x", ()))
    relative = title + (", measured from the equilibrium" if moved else "")
    relative = title if recording.design.get("absolute") else relative
    errors = [
        derived_label("{} − desired", recording.outputs[i])
        for i in recording.tracked[:_MOST_ERRORS]
    ]
    figures = [
        ("outputs.png", relative, recording.outputs, draw_outputs),
        ("control.png", title, [label for label, _, _ in _input_panels(recording)], _draw_inputs),
        ("states.png", title, names["states"], _draw_states),
        ("errors.png", title, [*errors, *error_labels(recording)], _draw_all_errors),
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
    c = {k: np.array(v) for k, v in recording.design["controller"].items()}
    # Files of earlier releases have no dc_gain.
    dc_gain = (
        c["dc_gain"]
        if "dc_gain" in c
        else -c["C_m"] @ np.linalg.solve(c["A_m"], c["B_m"] @ c["K_g"])
    )
    for i, axis in enumerate(axes):
        curve(
            axis, *recording.points("y_m", i), color=GREEN, linestyle="-.", label="desired response"
        )
        # r belongs beside an output only where that output is meant to settle on it.
        for j in np.flatnonzero(np.abs(dc_gain[i] - 1) < 0.05).tolist():
            curve(axis, *recording.points("r", j), color=GREY, linestyle=":", label="reference r")
        _draw_channel(recording, axis, "y", i)


def draw_control(recording: Recording, axes: list[Axes]) -> None:
    for j, axis in enumerate(axes):
        _draw_channel(recording, axis, "u", j)


def _input_panels(recording: Recording) -> list[tuple[str, _Draw, int]]:
    """Each input panel's label, drawing function and input. The actuator's signals come first."""
    names = recording.design["names"]["inputs"]
    figures = recording.summary.get("inputs") or []
    limited = any(limit is not None for one in figures for limit in one["limits"])
    if not (limited or recording.trim.any() or recording.differ("u", "u_applied")):
        return [(name, _draw_law, j) for j, name in enumerate(names)]
    is_add_on = recording.design.get("add_on")
    kinds = [
        ("{}", _draw_actuator),
        ("{}: L1's part" if is_add_on else "{}: L1 + feedforward", _draw_law),
    ]
    if any(one["rate_limit"] for one in figures):
        kinds.insert(1, ("rate of {}", _draw_rate))
    kinds = kinds[: max(1, MOST_PANELS // len(names))]
    return [
        (derived_label(text, name, per_second=draw is _draw_rate), draw, j)
        for j, name in enumerate(names)
        for text, draw in kinds
    ]


def _draw_inputs(recording: Recording, axes: list[Axes]) -> None:
    for axis, (_, draw, j) in zip(axes, _input_panels(recording), strict=False):
        draw(recording, axis, j)


def _draw_law(recording: Recording, axis: Axes, j: int) -> None:
    _draw_channel(recording, axis, "u", j)


def _draw_actuator(recording: Recording, axis: Axes, j: int) -> None:
    signals, trim = recording.signals, recording.trim[j]
    _draw_channel(recording, axis, "u_applied", j, trim)
    if figures := recording.summary.get("inputs"):
        limit_lines(axis, figures[j]["limits"], "limit")
    if "command" in signals and recording.differ("command", "u_applied"):
        # A command that winds up would flatten the actuator's own signal.
        low, high = axis.get_ylim()
        t, command = recording.points("command", j)
        curve(axis, t, command + trim, color=GREY, linewidth=0.7, label="command")
        room = (high - low) / 4
        axis.set_ylim(*np.clip(axis.get_ylim(), low - room, high + room))


def _draw_rate(recording: Recording, axis: Axes, j: int) -> None:
    t, u = recording.signals["t"], recording.signals["u_applied"][:, j]
    # The steps of a held signal count over a whole sample, as they do in the report.
    sample = (recording.summary["sample_time"] or 0) / recording.summary["output_dt"]
    earlier = np.maximum(0, np.arange(len(t)) - (apart := max(1, round(sample))))
    rates = (u - u[earlier]) / (apart * recording.summary["output_dt"])
    curve(axis, *recording.points("u_applied_rate", j, rates), **_RUN)
    if most := recording.summary["inputs"][j]["rate_limit"]:
        limit_lines(axis, (-most, most), "limit")


def _draw_all_errors(recording: Recording, axes: list[Axes]) -> None:
    signals = recording.signals
    for axis, i in zip(axes[:-2], recording.tracked, strict=False):
        curve(axis, *recording.points("error", i, signals["y"][:, i] - signals["y_m"][:, i]))
    draw_errors(recording, axes[-2:])


def draw_errors(recording: Recording, axes: list[Axes], label: str | None = None) -> None:
    signals = recording.signals
    with np.errstate(invalid="ignore"):
        errors = {
            "tracking_error": tracking_error(signals),
            "estimation_error": estimation_error(signals),
        }
    for axis, (name, error) in zip(axes, errors.items(), strict=True):
        curve(axis, *recording.points(name, 0, error), label=label)
        log_scale(axis)


def draw_estimates(recording: Recording, axes: list[Axes]) -> None:
    signals, inputs = recording.signals, recording.design["names"]["inputs"]
    for axis, name in zip(axes, _ESTIMATES, strict=True):
        for j in range(signals[name].shape[1]):
            several = signals[name].shape[1] > 1
            curve(axis, *recording.points(name, j), label=inputs[j] if several else None)
        bounds = recording.design["projection"][name]
        edges = [bounds["centre"] + side * bounds["radius"] for side in (-1, 1)]
        if bounds["radius"]:
            limit_lines(axis, edges, "bound", reach=2)
        else:
            note_above(axis, "held", GREY)


def _draw_states(recording: Recording, axes: list[Axes]) -> None:
    signals = recording.signals
    for i, axis in enumerate(axes):
        _draw_channel(recording, axis, "x", i)
        if "x_bound" not in signals:
            continue
        (low, high), rest = axis.get_ylim(), recording.summary["equilibrium"][i]
        bound, room = signals["x_bound"][:, i], _ENVELOPE_REACH * (high - low)
        if rest + bound.min() > high + room and rest - bound.min() < low - room:
            note_above(axis, f"certified within ±{upward(float(bound.max()))}")
            continue
        for side in (-1, 1):
            curve(axis, signals["t"], rest + side * bound, label="certified envelope", **_BOUND)
        axis.set_ylim(*np.clip(axis.get_ylim(), low - 1.1 * room, high + 1.1 * room))


def _draw_channel(recording: Recording, axis: Axes, name: str, k: int, trim: float = 0.0) -> None:
    """Draw a signal beside its comparisons, which may not widen the axis much if they diverge."""
    signals, alone = recording.signals, recording.baseline
    t, values = recording.points(name, k)
    curve(axis, t, values + trim, **_RUN)
    low, high = axis.get_ylim()
    if f"{name}_ref" in signals:
        curve(axis, *recording.points(f"{name}_ref", k), **_IDEAL)
    if name in alone:
        t, values = recording.points(name, k, alone=True)
        curve(axis, t, values + trim, color=PURPLE, label=recording.baseline_label)
    wide_low, wide_high = axis.get_ylim()
    if wide_high - wide_low > 20 * (high - low):
        axis.set_ylim(max(wide_low, 3 * low - 2 * high), min(wide_high, 3 * high - 2 * low))
