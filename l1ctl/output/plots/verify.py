"""The tube around the spec's own run, with the requirements and any run that breaks one."""

from pathlib import Path

import numpy as np

from l1ctl.output.plots.figure import BLUE, GREY, RED, curve, limit_lines, panels
from l1ctl.output.reports.verify import measured_from
from l1ctl.spec.labels import output_labels
from l1ctl.spec.sections.requirements import Signal
from l1ctl.study.verify.result import Verification
from l1ctl.study.verify.runs import offset, origin


def plot_tube(result: Verification, folder: Path) -> list[Path]:
    spec, tube, example = result.design.spec, result.tube, result.counterexample
    if not result.samples:
        return []
    names: dict[Signal, list[str]] = {"x": [*spec.plant.states], "u_applied": [*spec.plant.inputs]}
    every = [(signal, k) for signal in names for k in range(len(names[signal]))]
    # The required signals come first, so that a large plant's plot still has them.
    shown = list(dict.fromkeys([*((r.signal, r.index) for r in spec.requirements), *every]))
    names["y"] = output_labels(spec)
    verdict = "a run that fails" if example else "not verified" if result.reason else "verified"
    labels = [measured_from(names[signal][k], origin(spec, signal, k)) for signal, k in shown]
    written: list[Path] = []
    with panels(written, folder / "tube.png", f"{spec.name}: {verdict}", labels) as axes:
        for axis, (signal, k) in zip(axes, shown, strict=False):
            rest = offset(spec, signal, k)
            if tube and len(tube.times) > 1:
                low, high = tube.bounds[signal][:, :, k].repeat(2, axis=0).T + rest
                t = tube.times.repeat(2)[1:-1]
                axis.fill_between(t, low, high, color=BLUE, alpha=0.25, lw=0, label="proved tube")
            runs = [(result.samples[0], BLUE, "the spec's own run")]
            for run, colour, label in runs + (
                [(example.run, RED, "failing run")] if example else []
            ):
                t, values = run.points(signal, k)
                curve(axis, t, values + rest, color=colour, label=label)
            limits = [
                (r.low, r.high) for r in spec.requirements if (r.signal, r.index) == (signal, k)
            ]
            limit_lines(axis, [*filter(np.isfinite, np.ravel(limits))], "requirement", colour=GREY)
    return written
