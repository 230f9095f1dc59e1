"""The sampled simulation that must be fit for export, and that the exported code is tested on."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.design.warnings import design_warnings
from l1ctl.errors import ExportError
from l1ctl.export.calls import Call, as_measured, has_plain_step, law_of, past_commands, whole_calls
from l1ctl.export.rounding import STRETCH, Excerpt, replayed, rounding_shift
from l1ctl.export.windows import few_stretches, one_window
from l1ctl.expr.c_code import DTYPES, Precision
from l1ctl.sim.kernel import Watch, integrate
from l1ctl.sim.loop import build_loop
from l1ctl.sim.metrics import size
from l1ctl.sim.simulate import Run, simulate

# The run goes on past the samples that are replayed, so that a slow divergence shows.
_FEWEST_SIMULATED, _MOST_SIMULATED = 50, 200_000
_MOST_REPLAYED = 2000
_SMALL_BYTES = 8000  # the small replay's tables are filled up to this
_MOVING = 0.01  # of the peak of u
# The replay's tolerance, as a share of the peak of |u|.
_TOLERANCE = {"double": 1e-9, "float": 1e-3}
# What rounding may add to the baseline's sum, as a share of its terms.
_ROUNDING = {"double": 1e-14, "float": 4e-6}
# As shares of a command's peak: no tolerance exceeds the first, so that wrong code always fails,
# and rounding beyond the second gets a warning.
_WIDEST, _COARSE = 1e-2, 1e-3
_OVERLOAD = 2.0


def sampled_run(design: Assessed, watch: Watch | None = None) -> Run:
    """The spec's run, recorded at every sample of its controller."""
    spec, settings = design.spec, design.spec.simulation
    T = spec.adaptation.sample_time
    assert T is not None and settings.t_end is not None
    samples = math.ceil(min(max(settings.t_end / T, _FEWEST_SIMULATED), _MOST_SIMULATED))
    dt = settings.dt and min(settings.dt, T)
    spec = replace(
        spec,
        simulation=replace(settings, t_end=samples * T, output_dt=T, dt=dt, warm_start=False),
        effects=replace(spec.effects, noise_dt=spec.effects.noise_dt or settings.output_dt),
    )
    return simulate(replace(design, spec=spec), watch=watch)


def checked_run(design: Assessed, strict: bool, watch: Watch | None) -> tuple[Run, list[str]]:
    """The `sampled_run`, and the warnings on it.

    Raises ExportError where it diverges, and if `strict` wherever it does not settle.
    """
    run = judged = sampled_run(design, watch)
    t_end, reached = design.spec.simulation.t_end or 0.0, run.design.spec.simulation.t_end or 0.0
    partial = reached < t_end * (1 - 1e-9)
    if strict and partial and not run.failure:
        judged, partial = simulate(design, watch=watch), False
    _refuse_divergence(judged)
    warnings = list(
        dict.fromkeys([*(text for _, text in design_warnings(design)), *judged.warnings])
    )
    if partial:
        warnings.append(
            f"only the first {reached:.4g} s of the spec's {t_end:.4g} s were simulated. "
            "With --strict, all of it is."
        )
    if judged.behaviour != "settles":
        verdict = (
            f"the sampled loop does not settle in simulation: it {judged.behaviour}. "
            f"Likely cause: {judged.likely_cause}"
        )
        if strict:
            raise ExportError(f"{verdict} Nothing was written.")
        warnings.insert(0, verdict)
    return run, warnings


def _refuse_divergence(run: Run) -> None:
    # The projection can bound an unstable loop, at sizes where the substeps mean nothing.
    if not run.failure and (run.substep_load <= _OVERLOAD or run.behaviour == "settles"):
        return
    diagnosis = run.diagnosis or "its signals far outgrew what the substeps can follow."
    is_said = run.failure == "unstable" and run.too_few_substeps  # by the diagnosis
    if run.likely_cause and not is_said:
        diagnosis += f" Likely cause: {run.likely_cause}"
    raise ExportError(f"the sampled simulation diverged, so nothing was written: {diagnosis}")


def replay_notes(run: Run) -> list[str]:
    if run.signals["u"].any():
        return []
    return ["u stays at zero, so the replay tests nothing. Give a reference or an x0."]


def replay_context(run: Run, precision: Precision, add_on: bool) -> dict[str, Any]:
    """Returns the replay's data: a recording for each call, and a test pass for each function."""
    design, c = run.design, run.design.controller
    calls = whole_calls(design, add_on)
    recordings = [_record(run, call, _first_sample(run, call)) for call in calls]
    passes, small, whole_replay = [], [], []
    for number, (call, recording) in enumerate(zip(calls, recordings, strict=True)):
        u, command = recording.signals["u"], recording.signals["command"]
        tolerance = _TOLERANCE[precision] * np.abs(command if c.is_add_on else u).max()
        if call.name != "step" and not call.measured and has_plain_step(design, add_on):
            plain = {"call": None, "recording": number, "is_shifted": False}
            passes.append(plain | _tolerances(tolerance, _peaks(u, c.B_m)))
        shift = _shift(design, call, recording, precision)
        tolerance += _ROUNDING[precision] * _baseline_terms(design, call, recording, shift).max()
        tolerance += float(np.finfo(DTYPES[precision]).eps) * np.abs(call.output.rest).max()
        if add_on and _bends_between_samples(design):
            exact = replayed(design, call, recording, recording.signals) - command
            shift = exact if shift is None else shift + exact
        whole = {"call": call, "recording": number, "is_shifted": shift is not None}
        passes.append(whole | _tolerances(tolerance, _peaks(command, c.B_m)))

        if shift is not None:
            recording = replace(recording, signals=recording.signals | {"shift": shift})
        # The baseline can dominate the command, so L1's own part is sought out as well.
        results = np.hstack([command, u]) * np.tile(passes[-1]["weights"], 2)
        results /= passes[-1]["tolerance"] or 1
        limited = _at_limits(run)[recording.first :][: len(command)]
        memory = _SMALL_BYTES // len(calls)
        small.append(few_stretches(recording, results, limited, memory, precision))
        whole_replay.append(one_window(recording))
    return {"small": small, "whole_replay": whole_replay, "passes": passes, "stretch": STRETCH}


def _bends_between_samples(design: Assessed) -> bool:
    """Whether the simulated baseline can leave the straight line that an add-on takes it for."""
    baseline, actuator = design.controller.baseline, design.controller.actuator
    ports = baseline.ports if baseline else set()
    is_slewed = actuator is not None and np.isfinite(actuator.rate_limit).any()
    return "applied" in ports or ("shortfall" in ports and bool(is_slewed))


def precision_warnings(run: Run, precision: Precision, add_on: bool) -> list[str]:
    """Returns a warning if rounding in the plant's own units moves the command noticeably."""
    design, call = run.design, whole_calls(run.design, add_on)[0]
    if not any(signal.rest.any() for signal in (*call.inputs, call.output)):
        return []
    recording = _record(run, call, _first_sample(run, call))
    peaks = _peaks(recording.signals["command"], design.controller.B_m)
    if not peaks.all():
        return []
    shift = _shift(design, call, recording, precision)
    errors = np.spacing(DTYPES[precision](np.abs(call.output.rest))) / 2
    errors = errors + (0 if shift is None else np.abs(shift).max(axis=0))
    worst = int(np.argmax(errors / peaks))
    if (share := errors[worst] / peaks[worst]) <= _COARSE:
        return []
    remedy = "Use --precision double, or write" if precision == "float" else "Write"
    return [
        f"{precision} is too coarse here: the equilibrium is so far from zero that rounding moves "
        f'the command "{call.output.labels[worst]}" by up to {errors[worst]:.2g}, which is '
        f"{100 * share:.2g}% of its peak in the spec's run. {remedy} the plant in deviations from "
        "its equilibrium."
    ]


def _peaks(commands: Array, B: Array) -> Array:
    """The size of each input, in its own units.

    An idle input counts as large enough to move the plant as much as the busiest one does.
    """
    peaks, effects = np.abs(commands).max(axis=0), np.linalg.norm(B, axis=0)
    return np.minimum((peaks * effects).max() / effects, peaks.max())


def _tolerances(tolerance: float, peaks: Array) -> dict[str, Any]:
    """Returns a pass's tolerance, and weights that keep each input within _WIDEST of its peak."""
    if not tolerance or not peaks.all():
        return {"tolerance": tolerance, "weights": np.ones_like(peaks)}
    each = np.minimum(tolerance, _WIDEST * peaks)
    return {"tolerance": each.max(), "weights": each.max() / each}


def _shift(design: Assessed, call: Call, recording: Excerpt, precision: Precision) -> Array | None:
    """Returns the `rounding_shift`, or None if rounding is negligible in every input."""
    for signal in call.inputs:
        step = np.finfo(DTYPES[precision]).eps * np.abs(signal.rest)
        peaks = np.abs(recording.signals[signal.name]).max(axis=0)
        if ((peaks > 0) & (step > 1e-3 * _TOLERANCE[precision] * peaks)).any():
            return rounding_shift(design, call, recording, precision)
    return None


def _baseline_terms(design: Assessed, call: Call, recording: Excerpt, shift: Array | None) -> Array:
    """Returns the size of the terms of K x, with the equilibrium's unless `shift` covers them."""
    for signal in call.inputs:
        if signal.name == "x" and (gain := design.controller.state_gain) is not None:
            x = np.abs(recording.signals["x"]).max(axis=0) + np.abs(signal.rest) * (shift is None)
            return np.abs(gain) @ x
    return np.zeros(1)


def _at_limits(run: Run) -> np.ndarray:
    """Returns whether each limit is met, with a row for each sample and a column for each limit."""
    signals, hardware = run.signals, run.design.spec.hardware
    command, applied = signals["command"], signals["u_applied"]
    stride = np.abs(np.diff(applied, axis=0, prepend=applied[:1]))
    is_slewed = stride > 0.99 * hardware.rate_limit * run.grid.output_dt
    low, high = hardware.saturation.T
    return np.hstack([command < low, command > high, is_slewed])


def _first_sample(run: Run, call: Call) -> int:
    """Returns where the replay starts: at 0, or just before a late first motion or limit."""
    u, limited = size(run.signals["u"]), _at_limits(run).any(axis=1)
    busy = u > _MOVING * u.max()
    event = int(np.argmax(limited if limited.any() and not call.measured else busy))
    return 0 if event < _MOST_REPLAYED // 2 else event - STRETCH


def _record(run: Run, call: Call, first: int) -> Excerpt:
    """Integrate a `sampled_run` again, with the law of this call, to record its states."""
    design = as_measured(run.design, call.measured)
    c, loop, states = design.controller, build_loop(design), tuple(law_of(design, call).law.places)
    sources = {"y": "y_measured", "r": "r", "x": "x", "command": "command"}
    # As it was when the sample was taken, before the new command could move it.
    sources["actuator"] = "u_applied_ramp" if "applied" in c.ramped else "applied_last"
    wanted = {"r", "command", *(signal.name for signal in call.inputs)}
    sources = {name: source for name, source in sources.items() if name in wanted}
    sources["u"] = "u" if c.reads_state or call.adds else "command"
    names = tuple(dict.fromkeys((*sources.values(), *states)))
    loop = replace(loop, program=replace(loop.program, signals=names))
    grid = replace(run.grid, outputs=min(run.grid.outputs, first + _MOST_REPLAYED))
    recorded = integrate([loop], grid, names)[0].signals
    if len(recorded["t"]) <= first:  # only the call that the spec is not for can diverge
        return _record(run, call, 0)
    signals = {name: recorded[source] for name, source in sources.items()}
    if c.baseline and c.baseline.state_from_y is not None:
        signals["x"] = signals["y"] @ c.baseline.state_from_y.T
    if call.adds:
        signals["baseline"] = signals["command"] - signals["u"]
    # Where r jumps just after t = 0, the controller starts from the value before the jump.
    signals["r"] = np.vstack([loop.values["r_ramp"], signals["r"][1:]])
    past, command = past_commands(design), signals["command"]
    before = np.zeros((past, command.shape[1]))
    return Excerpt(
        first,
        {name: values[first:] for name, values in signals.items()},
        np.vstack([before, command])[first : first + past],
        np.hstack([recorded[name][first::STRETCH] for name in states]),
    )
