"""Several runs in the same plots. Signals of the same name share a panel."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from l1ctl.arrays import Array
from l1ctl.output.plots.figure import curve, derived_label, limit_lines, literal, panels
from l1ctl.output.recording import Recording

Points = tuple[Array, Array]  # times and values
Signals = Callable[[Recording], dict[str, Points]]

_COLOURS, _LINES = 6, ("-", "--", "-.", ":")


def plot_overlay(runs: Mapping[str, Recording], folder: Path) -> list[Path]:
    """Write the figures. The keys of `runs` are their names in the legend."""
    title = ", ".join(dict.fromkeys(run.summary["name"] for run in runs.values()))
    figures: Sequence[tuple[str, str, Signals]] = [
        ("outputs.png", "outputs", lambda run: _named(run, "y", run.outputs)),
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
                for k, (legend, one) in enumerate(zip(runs, signals, strict=True)):
                    if label in one:
                        # The space keeps a name that starts with _ in the legend.
                        text = literal(f" {legend}", 34)
                        style = {"color": f"C{k % _COLOURS}", "linestyle": _LINES[k % len(_LINES)]}
                        t, values = one[label]
                        curve(axis, t, values, label=text, **style)
                _fit_to_finished_runs(axis, label, list(runs.values()), signals)
                if signals_of is _inputs:
                    limit_lines(axis, _limits(runs, label), "limit")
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


def _named(run: Recording, signal: str, names: Sequence[str]) -> dict[str, Points]:
    return {name: run.points(signal, k) for k, name in enumerate(names)}


def _inputs(run: Recording) -> dict[str, Points]:
    inputs = _named(run, "u_applied", run.design["names"]["inputs"]).items()
    return {name: (t, u + trim) for (name, (t, u)), trim in zip(inputs, run.trim, strict=True)}


def _states(run: Recording) -> dict[str, Points]:
    return _named(run, "x", run.design["names"]["states"])


def _errors(run: Recording) -> dict[str, Points]:
    errors = (run.signals["y"] - run.signals["y_m"]).T
    return {
        derived_label("{} − desired", run.outputs[i]): run.points("error", i, errors[i])
        for i in run.tracked
    }


def _limits(runs: Mapping[str, Recording], name: str) -> list[float]:
    figures = (one for run in runs.values() for one in run.summary.get("inputs", ()))
    limits = {limit for one in figures if one["name"] == name for limit in one["limits"]}
    return sorted(limits - {None})


def _fit_to_finished_runs(
    axis: Axes, label: str, runs: Sequence[Recording], signals: Sequence[Mapping[str, Points]]
) -> None:
    """Limit the axis, so that a run that diverged does not flatten the others."""
    pairs = zip(runs, signals, strict=True)
    good = [one[label][1] for run, one in pairs if label in one and run.summary["status"] == "ok"]
    if good and (room := np.ptp(values := np.concatenate(good))):
        axis.set_ylim(*np.clip(axis.get_ylim(), values.min() - room, values.max() + room))
