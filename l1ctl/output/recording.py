"""A finished run as plain data, and its file."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.output.origins import as_written, origins
from l1ctl.sim.tallies import Quantity, with_extremes

# The process that draws a recording loads this module, and should not load the design's libraries.
if TYPE_CHECKING:
    from l1ctl.sim.simulate import Run


@dataclass(frozen=True)
class Recording:
    """All that run.h5 holds, which is enough to report and to plot the run."""

    signals: Mapping[str, Array]  # time first
    baseline: Mapping[str, Array]  # t, x, y and u without adaptation; empty with no baseline
    summary: Mapping[str, Any]
    design: Mapping[str, Any]
    spec: str  # YAML, with every default written out
    # NAME_min and NAME_max over every step, from each time in t to the next. Old files lack them.
    extremes: Mapping[str, Array] = field(default_factory=dict)
    baseline_extremes: Mapping[str, Array] = field(default_factory=dict)

    def points(
        self, name: str, k: int, samples: Array | None = None, alone: bool = False
    ) -> tuple[Array, Array]:
        """The times and values of entry k of a signal, with the extremes between its samples.

        `samples` are of that entry, where it is not stored. `alone` asks for the baseline's run.
        """
        signals = self.baseline if alone else self.signals
        extremes = self.baseline_extremes if alone else self.extremes
        t, values = signals["t"], signals[name][:, k] if samples is None else samples
        if f"{name}_min" not in extremes:
            return t, values
        low, high = extremes[f"{name}_min"][:, k], extremes[f"{name}_max"][:, k]
        return with_extremes(t, values, extremes["t"], low, high)

    def differ(self, first: str, second: str) -> bool:
        """Whether two signals differ, at the samples or between them."""
        ends = [end for end in ("_min", "_max") if first + end in self.extremes]
        pairs = [(self.extremes[first + end], self.extremes[second + end]) for end in ends]
        pairs.append((self.signals[first], self.signals[second]))
        return not all(np.array_equal(*pair) for pair in pairs)

    # Files of 0.1.0 lack some keys of `summary` and `design`.

    @property
    def outputs(self) -> list[str]:
        return list(self.design.get("output_labels") or self.design["names"]["outputs"])

    @property
    def tracked(self) -> list[int]:
        return list(self.design.get("tracked") or range(len(self.outputs)))

    @property
    def trim(self) -> Array:
        """The inputs at the equilibrium."""
        rest = self.design.get("equilibrium")
        return np.array(rest["u"]) if rest else np.zeros(len(self.design["names"]["inputs"]))

    @property
    def setting(self) -> str:
        """The adaptation gain in words, for a title."""
        if not self.summary["adaptation"]:
            return "no adaptation"
        gains = self.design["controller"]["gammas"]
        return f"Γ{'_σ' * (len(set(gains)) > 1)} = {gains[2]:g}"

    @property
    def trouble(self) -> str | None:
        """A word for what went wrong, or None if the run settles."""
        if self.summary["status"] != "ok":
            return str(self.summary["status"])
        return None if (word := self.summary.get("behaviour")) == "settles" else word

    @property
    def meaning_of_u(self) -> str:
        """What the signal u holds. Outside an add-on, the feedforward is part of it."""
        return "what L1 adds" if self.design.get("add_on") else "L1 and the feedforward"

    @property
    def baseline_label(self) -> str:
        """The legend's name for the run without adaptation."""
        return "baseline alone" if self.design["baseline"] else "no adaptation"


def record(run: "Run", baseline: "Run | None" = None) -> Recording:
    from l1ctl.output.data import FORMAT, design_data, plain, resolved_spec

    design, grid, x = run.design, run.grid, run.signals["x"]
    x_e = design.spec.plant.x_e
    signals = as_written(design.spec, run.signals)
    if (envelope := run.state_bound()) is not None:
        signals["x_bound"] = envelope
    baseline_signals = {}
    if baseline:
        kept = {name: baseline.signals[name] for name in ("t", "y", "u", "u_applied", "x")}
        baseline_signals = as_written(design.spec, kept)
    summary = {
        "format": FORMAT,
        "name": design.spec.name,
        "status": run.status,
        "behaviour": run.behaviour,
        "likely_cause": run.likely_cause,
        "cause": run.failure,
        "diagnosis": run.diagnosis,
        "gamma": min(design.adaptation.gamma),
        "adaptation": run.adaptive,
        "t_end": signals["t"][-1],
        "dt": grid.dt,
        "output_dt": grid.output_dt,
        "sample_time": design.spec.adaptation.sample_time,
        "substeps": grid.substeps or None,
        "integration_error": run.integration_error,
        "exact_modes": sorted(run.exact_modes),
        **run.metrics,
        "outputs": run.outputs,
        "inputs": run.inputs,
        "noise_rms": _noise_rms(run),
        "x_peak": np.maximum(np.maximum(x.max(axis=0), -x.min(axis=0)), run.spans.peak("x")) + 0.0,
        "equilibrium": x_e,
        "baseline": baseline and _compared(baseline),
        "certified": design.certified and not run.outside,
        "outside": run.outside,
        "checks": run.checks,
        "remarks": run.remarks,
        "warnings": [*run.design_warnings, *run.warnings],
    }
    described = plain(summary), design_data(design, with_margins=False), resolved_spec(design)
    others = _extremes(baseline, baseline_signals) if baseline else {}
    return Recording(signals, baseline_signals, *described, _extremes(run), others)


def _extremes(run: "Run", names: Collection[str] | None = None) -> dict[str, Array]:
    """The least and greatest values between samples of the signals `names`, or of all."""
    from l1ctl.sim.channels import APPLIED_RATES, ERROR
    from l1ctl.sim.metrics import ESTIMATION_ERROR, tracking_quantity

    quantities = {name: Quantity(name) for name in names or run.signals}
    if names is None:
        quantities |= {"error": ERROR, "u_applied_rate": APPLIED_RATES}
        quantities["tracking_error"] = tracking_quantity(run.signals)
        quantities["estimation_error"] = ESTIMATION_ERROR
    extremes, added = {"t": run.spans.edges}, origins(run.design.spec)
    for name, quantity in quantities.items():
        if ("low", quantity) in run.spans.tallies:
            low, high = run.spans.extremes(quantity)
            # A span that is shorter than a controller's sample may hold no rate.
            rest = np.where(low > high, np.nan, added.get(name, 0.0))
            extremes |= {f"{name}_min": low + rest, f"{name}_max": high + rest}
    return extremes


def _compared(run: "Run") -> dict[str, Any]:
    """The summary of the baseline's run, for comparison."""
    verdict = {"status": run.status, "behaviour": run.behaviour}
    figures = {"outputs": run.outputs, "inputs": run.inputs, "noise_rms": _noise_rms(run)}
    return {**verdict, **run.metrics, **figures}


def _noise_rms(run: "Run") -> Array | None:
    """What the sensors put into each command, by the linear model; None if that is unstable."""
    from l1ctl.study.margin.whole_loop import baseline_loops, noise_hold, own_loop

    if run.failure or not run.design.spec.effects.is_noisy:
        return None
    loops = [own_loop(run.design)]
    loops = loops if run.adaptive else baseline_loops(loops)
    return loops[0].noise_rms(noise_hold(run.design)) if loops else None


def save_run(recording: Recording, path: Path) -> Path:
    from l1ctl.output import hdf5
    from l1ctl.output.data import to_json

    summary = recording.summary
    error = summary["integration_error"]
    attributes = {key: summary[key] for key in ("status", "gamma", "dt", "adaptation")}
    attributes["integration_error"] = np.nan if error is None else error
    datasets = {
        **recording.signals,
        **{f"baseline/{name}": value for name, value in recording.baseline.items()},
        **{f"extremes/{name}": value for name, value in recording.extremes.items()},
        **{f"baseline/extremes/{k}": value for k, value in recording.baseline_extremes.items()},
        "spec": recording.spec,
        "design": to_json(recording.design, indent=None),
        "summary": to_json(summary, indent=None),
    }
    return hdf5.save(path, "run", attributes, datasets)


def load_run(path: Path) -> Recording:
    from l1ctl.output import hdf5

    with hdf5.opened(path, "run") as file:
        summary, design = (json.loads(hdf5.text(file, name)) for name in ("summary", "design"))
        if "baseline" not in design:  # before 0.3, only the gain showed that there is one
            design["baseline"] = "−K x" if np.any(design["controller"]["K_baseline"]) else None
            if "L" in design["controller"]:
                design["baseline"] = "−K x̂, from an observer"
        groups = ("baseline", "extremes", "baseline/extremes")
        baseline, *extremes = (hdf5.arrays(file.get(name)) for name in groups)
        spec = hdf5.text(file, "spec")
        return Recording(hdf5.arrays(file), baseline, summary, design, spec, *extremes)
