"""The sampled simulation that the exported code is held against."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.export.calls import Call, as_measured, has_plain_step, past_commands, whole_calls
from l1ctl.expr.c_code import Precision
from l1ctl.sim.kernel import Watch, integrate
from l1ctl.sim.loop import build_loop
from l1ctl.sim.metrics import size
from l1ctl.sim.simulate import Run, simulate

# The run goes on past the samples that are replayed, so that a slow divergence shows.
_FEWEST_SIMULATED, _MOST_SIMULATED = 50, 200_000
_MOST_REPLAYED = 2000
_MOVING = 0.01  # of the peak of u
# Cut off from its plant, a controller can be unstable and amplify rounding without limit. So the
# replay judges stretches of this many samples, each from the simulation's own state.
STRETCH = 20
# The replay's tolerance, as a share of the peak of |u|.
_TOLERANCE = {"double": 1e-9, "float": 1e-3}
# What rounding may add to a sum of the baseline and the equilibrium, as a share of its terms.
_ROUNDING = {"double": 1e-14, "float": 4e-6}


@dataclass(frozen=True)
class Excerpt:
    """What a controller saw and gave at each sample, measured from the equilibrium."""

    first: int  # the sample of the run at which these start
    signals: dict[str, Array]  # by the names of the call's arguments, and `u`
    earlier: Array  # the commands before the first, as many as the controller remembers
    z: Array  # the state after every STRETCH


def sampled_run(design: Assessed, watch: Watch | None = None) -> Run:
    """The spec's run, recorded at every sample of its controller."""
    spec, settings = design.spec, design.spec.simulation
    T = spec.adaptation.sample_time
    assert T is not None and settings.t_end is not None
    samples = math.ceil(min(max(settings.t_end / T, _FEWEST_SIMULATED), _MOST_SIMULATED))
    dt = settings.dt and min(settings.dt, T)
    spec = replace(
        spec,
        simulation=replace(settings, t_end=samples * T, output_dt=T, dt=dt),
        effects=replace(spec.effects, noise_dt=spec.effects.noise_dt or settings.output_dt),
    )
    return simulate(replace(design, spec=spec), watch=watch)


def replay_context(run: Run, precision: Precision) -> dict[str, Any]:
    """What the template needs: a recording for each whole call, and a pass for each function."""
    calls, c = whole_calls(run.design), run.design.controller
    recordings = [_record(run, call, _first_sample(run, call)) for call in calls]
    passes = []
    for number, (call, recording) in enumerate(zip(calls, recordings, strict=True)):
        tolerance = _TOLERANCE[precision] * np.abs(recording.signals["u"]).max()
        if call.name != "step" and not call.measured and has_plain_step(c):
            passes.append({"call": None, "recording": number, "tolerance": tolerance})
        tolerance = _widened(tolerance, call, recording, c.K_baseline, precision)
        passes.append({"call": call, "recording": number, "tolerance": tolerance})
    return {"recordings": recordings, "passes": passes, "stretch": STRETCH}


def _first_sample(run: Run, call: Call) -> int:
    """The run's start, unless u moves, or a modelled actuator meets a limit, only much later."""
    signals, hardware = run.signals, run.design.spec.hardware
    u, command = size(signals["u"]), signals["command"]
    busy = u > _MOVING * u.max()
    stride = np.abs(np.diff(signals["u_applied"], axis=0, prepend=signals["u_applied"][:1]))
    limited = (command < hardware.saturation[:, 0]) | (command > hardware.saturation[:, 1])
    limited |= stride > 0.99 * hardware.rate_limit * run.grid.output_dt
    event = int(np.argmax(limited.any(axis=1) if limited.any() and not call.measured else busy))
    return 0 if event < _MOST_REPLAYED // 2 else event - STRETCH


def _widened(
    tolerance: float, call: Call, recording: Excerpt, K: Array, precision: Precision
) -> float:
    """In the plant's own units, a distant equilibrium takes digits from every signal."""
    signals, terms, coarser = recording.signals, np.abs(call.output.rest), 1.0
    for signal in call.inputs:
        if peak := np.abs(signals[signal.name]).max():
            coarser = max(coarser, np.abs(signal.rest).max() / (10 * peak))
        if signal.name == "x":
            terms = terms + np.abs(K) @ (np.abs(signals["x"]).max(axis=0) + np.abs(signal.rest))
    return float(tolerance * coarser + _ROUNDING[precision] * terms.max())


def _record(run: Run, call: Call, first: int) -> Excerpt:
    """Integrate a `sampled_run` again, with the law of this call, to record its states."""
    design = as_measured(run.design, call.measured)
    c, loop, states = design.controller, build_loop(design), tuple(design.law.places)
    sources = {"y": "y_measured", "r": "r", "x": "x", "command": "command"}
    # As it was when the sample was taken, before the new command could move it.
    sources["actuator"] = "u_applied_ramp" if "applied" in c.ramped else "applied_last"
    sources = {signal.name: sources[signal.name] for signal in (*call.inputs, call.output)}
    sources["u"] = "u" if c.L is None else "command"
    names = tuple(dict.fromkeys((*sources.values(), *states)))
    loop = replace(loop, program=replace(loop.program, signals=names))
    grid = replace(run.grid, outputs=min(run.grid.outputs, first + _MOST_REPLAYED))
    recorded = integrate([loop], grid, names)[0].signals
    if len(recorded["t"]) <= first:  # only the call that the spec is not for can diverge
        return _record(run, call, 0)
    signals = {name: recorded[source] for name, source in sources.items()}
    # Where r jumps just after t = 0, the controller starts from the value before the jump.
    signals["r"] = np.vstack([loop.values["r_ramp"], signals["r"][1:]])
    past, command = past_commands(design), signals["command"]
    before = np.tile(command[0] - signals["u"][0], (past, 1))
    return Excerpt(
        first,
        {name: values[first:] for name, values in signals.items()},
        np.vstack([before, command])[first : first + past],
        np.hstack([recorded[name][first::STRETCH] for name in states]),
    )
