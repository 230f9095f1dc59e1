"""The plots of a sweep: curves for one key, a heat map for two, an envelope for a Monte Carlo."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from l1ctl.arrays import Array
from l1ctl.output.plots.figure import BLUE, literal, log_scale, mark_gaps, panels
from l1ctl.study.sweep.result import SavedStudy

_CURVES = {
    "tracking_error": "tracking error",
    "estimation_error": "estimation error",
    "u_peak": "peak control",
    "delay_margin": "delay margin (s)",
}
_MOST_LINES = 6


def plot_study(study: SavedStudy, folder: Path) -> list[Path]:
    written: list[Path] = []
    axes_of = {key: values for key, values in study.axes.items() if len(values) > 1}
    shape = [len(values) for values in axes_of.values()]
    # With draws, or more keys than a plot has room for, each point shows its worst run.
    worst = {
        key: (np.min if key == "delay_margin" else np.max)(
            study.columns[key].reshape(*shape[:2], -1), axis=-1
        )
        for key in _CURVES
        if key in study.columns
    }
    title = study.name + (
        ", the worst run at each point" if worst["u_peak"].size < study.runs else ""
    )
    keys = list(axes_of)[:2] or list(study.axes)[:1]
    if axes_of or (not study.envelope and keys):
        written += _plot_curves(study, keys, worst, title, folder / "sweep.png")
    if len(axes_of) > 1:
        written += _plot_heat_map(study, keys, worst, title, folder / "heatmap.png")
    if study.envelope:
        _plot_envelope(study, written, folder / "envelope.png")
    return written


def _name(key: str) -> str:
    return "Γ" if key == "controller.gamma" else key


def _is_logarithmic(values: Array) -> bool:
    return bool(values.min() > 0 and values.max() >= 30 * values.min())


def _plot_curves(
    study: SavedStudy, keys: list[str], worst: Mapping[str, Array], title: str, path: Path
) -> list[Path]:
    written: list[Path] = []
    x = np.array(study.axes[keys[0]])
    order = np.argsort(x)
    others = study.axes[keys[1]] if len(keys) > 1 else [None]
    lines = np.unique(np.linspace(0, len(others) - 1, _MOST_LINES).round().astype(int))
    with panels(written, path, title, [_CURVES[key] for key in worst], _name(keys[0])) as axes:
        axes[0].set_xscale("log" if _is_logarithmic(x) else "linear")
        for axis, (key, values) in zip(axes, worst.items(), strict=True):
            values = values.reshape(len(x), -1)[order]
            for k in lines:
                label = None if others[k] is None else literal(f" {_name(keys[1])} = {others[k]:g}")
                axis.plot(x[order], values[:, k], marker="o", markersize=3, label=label)
            if key.endswith("error"):
                log_scale(axis, decades=14)
            mark_gaps(axis, x[order][np.isnan(values[:, lines]).any(axis=1)], "diverged or refused")
    return written


def _plot_heat_map(
    study: SavedStudy, keys: list[str], worst: Mapping[str, Array], title: str, path: Path
) -> list[Path]:
    written: list[Path] = []
    x, y = (np.array(study.axes[key]) for key in keys)
    errors = worst["tracking_error"][np.ix_(np.argsort(x), np.argsort(y))].T
    title += " (grey: diverged or refused)" if np.isnan(errors).any() else ""
    with panels(written, path, title, [_name(keys[1])], _name(keys[0])) as (axis,):
        positive = errors[errors > 0]
        norm = LogNorm(positive.min(), positive.max(), clip=True) if positive.size else None
        axis.set_facecolor("0.8")
        axis.grid(False)
        shown = np.maximum(errors, positive.min()) if positive.size else errors
        image = axis.imshow(shown, origin="lower", aspect="auto", norm=norm, cmap="viridis")
        for side, values in ((axis.xaxis, np.sort(x)), (axis.yaxis, np.sort(y))):
            ticks = range(0, len(values), -(-len(values) // 9))
            side.set_ticks(ticks, [f"{values[k]:.4g}" for k in ticks])
        assert isinstance(axis.figure, Figure)
        axis.figure.colorbar(image, ax=axis, label="tracking error")
    return written


def _plot_envelope(study: SavedStudy, written: list[Path], path: Path) -> None:
    envelope, finished = study.envelope, int((study.columns["status"] == "ok").sum())
    channels = [(name, k) for name in "yu" for k in range(envelope[f"{name}_min"].shape[1])]
    title = f"{study.name}: the range of the {finished:,} runs of {study.runs:,} that finished"
    with panels(written, path, title, study.channels) as axes:
        for axis, (name, k) in zip(axes, channels, strict=False):
            low, high = envelope[f"{name}_min"][:, k], envelope[f"{name}_max"][:, k]
            axis.fill_between(
                envelope["t"], low, high, facecolor=f"{BLUE}55", edgecolor=BLUE, linewidth=0.7
            )
            axis.margins(x=0)
