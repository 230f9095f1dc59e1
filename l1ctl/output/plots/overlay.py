"""Several runs in the same plots. Signals of the same name share a panel."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from l1ctl.arrays import Array
from l1ctl.output.plots.figure import curve, limit_lines, literal, panels
from l1ctl.output.recording import Recording

Signals = Callable[[Recording], dict[str, Array]]

_COLOURS, _LINES = 6, ("-", "--", "-.", ":")


def plot_overlay(runs: Mapping[str, Recording], folder: Path) -> list[Path]:
    """`runs` holds each under its name in the legend."""
    title = ", ".join(dict.fromkeys(run.summary["name"] for run in runs.values()))
    figures: Sequence[tuple[str, str, Signals]] = [
        ("outputs.png", "outputs", lambda run: _named(run.outputs, run.signals["y"])),
        ("control.png", "what leaves the actuators", _inputs),
        ("states.png", "states", _states),
        ("errors.png", "errors from the desired response", _errors),
    ]
    written: list[Path] = []
    for name, subject, signals_of in figures:
        signals = [signals_of(run) for run in runs.values()]
        labels = list({label: None for one in signals for label in one})
        with panels(written, folder / name, f"{title}: {subject}", labels) as axes:
            for axis, label in zip(axes, labels, strict=False):
                for k, ((legend, run), one) in enumerate(zip(runs.items(), signals, strict=True)):
                    if label in one:
                        # The space keeps a name that starts with _ in the legend.
                        text = literal(f" {legend}", 34)
                        style = {"color": f"C{k % _COLOURS}", "linestyle": _LINES[k % len(_LINES)]}
                        curve(axis, run.signals["t"], one[label], label=text, **style)
                _spare_from_divergence(axis, label, list(runs.values()), signals)
                if signals_of is _inputs:
                    limit_lines(axis, _limits(runs, label), "limit", reach=10)
    return written


def legend_names(paths: Sequence[Path]) -> list[str]:
    """The files' paths, less the folders and the file name that all of them share."""
    parts = [path.resolve().with_suffix("").parts for path in paths]
    if len(set(parts)) < len(parts):
        parts = [path.resolve().parts for path in paths]
    if len({one[-1] for one in parts}) == 1 and len(set(parts)) > 1:
        parts = [one[:-1] for one in parts]
    while all(len(one) > 1 and one[0] == parts[0][0] for one in parts):
        parts = [one[1:] for one in parts]
    return ["/".join(one) for one in parts]


def _named(names: Sequence[str], values: Array) -> dict[str, Array]:
    return dict(zip(names, values.T, strict=True))


def _inputs(run: Recording) -> dict[str, Array]:
    return _named(run.design["names"]["inputs"], run.signals["u_applied"] + run.trim)


def _states(run: Recording) -> dict[str, Array]:
    return _named(run.design["names"]["states"], run.signals["x"])


def _errors(run: Recording) -> dict[str, Array]:
    errors = run.signals["y"] - run.signals["y_m"]
    return {f"{run.outputs[i]} − desired": errors[:, i] for i in run.tracked}


def _limits(runs: Mapping[str, Recording], name: str) -> list[float]:
    figures = (one for run in runs.values() for one in run.summary.get("inputs", ()))
    limits = {limit for one in figures if one["name"] == name for limit in one["limits"]}
    return sorted(limits - {None})


def _spare_from_divergence(
    axis: Axes, label: str, runs: Sequence[Recording], signals: Sequence[Mapping[str, Array]]
) -> None:
    """A run that diverged may leave the panel, and not flatten the others."""
    pairs = zip(runs, signals, strict=True)
    good = [one[label] for run, one in pairs if label in one and run.summary["status"] == "ok"]
    if good and (room := np.ptp(values := np.concatenate(good))):
        axis.set_ylim(*np.clip(axis.get_ylim(), values.min() - room, values.max() + room))
