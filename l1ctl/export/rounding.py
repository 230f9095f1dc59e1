"""How rounding the sensors' readings to the C's type moves the command.

In the plant's own units, a distant equilibrium takes digits from every reading: a float holds a
pressure near 101325 Pa only to 0.008 Pa. Right code then differs from the simulation by an amount
that can be computed, by stepping the law once with the exact readings and once with the rounded.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.gains import controller_substeps
from l1ctl.design.result import Design
from l1ctl.export.calls import Call, as_measured
from l1ctl.expr.c_code import DTYPES, Precision
from l1ctl.law.actuator import in_samples
from l1ctl.law.law import ESTIMATES
from l1ctl.law.open_law import OpenLaw

# Cut off from its plant, a controller can be unstable and amplify rounding without limit. So the
# replay judges stretches of this many samples, each from the simulation's own state.
STRETCH = 20


@dataclass(frozen=True)
class Excerpt:
    """The controller's inputs and outputs at each sample, measured from the equilibrium."""

    first: int  # the sample of the run at which these start
    signals: dict[str, Array]  # by the names of the call's arguments, and `u`
    earlier: Array  # the commands before the first, as many as the controller remembers
    z: Array  # the state after every STRETCH


def rounding_shift(design: Design, call: Call, excerpt: Excerpt, precision: Precision) -> Array:
    """Returns the change in the command of `call` that rounded inputs cause, at each sample."""
    design, real = as_measured(design, call.measured), DTYPES[precision]
    exact = {signal.name: excerpt.signals[signal.name] for signal in call.inputs}
    rests = {signal.name: real(signal.rest) for signal in call.inputs}
    rounded = {k: (real(exact[k]) + rest - rest).astype(float) for k, rest in rests.items()}
    return _commands(design, excerpt, rounded) - _commands(design, excerpt, exact)


def _commands(design: Design, excerpt: Excerpt, arguments: Mapping[str, Array]) -> Array:
    """The commands of the replay for these arguments. All stretches are stepped side by side."""
    law, T = design.law, design.spec.adaptation.sample_time
    c, gain = law.controller, design.controller.state_gain
    assert T is not None
    commands, past = excerpt.signals["command"].copy(), len(excerpt.earlier)
    baseline = np.zeros_like(commands) if gain is None else arguments["x"] @ gain.T
    signals = {**arguments, "baseline": baseline, "applied": arguments.get("actuator", baseline)}
    signals = {name: signals[name] for name in c.inputs if name != "sent"}
    starts, last = STRETCH * np.arange(len(excerpt.z)), len(commands) - 1

    def command(z: Array, samples: np.ndarray) -> Array:
        return law.command(z, {k: v[samples].T for k, v in signals.items()}) + baseline[samples].T

    z = excerpt.z.T.copy()
    if not excerpt.first:
        z[:, 0] = law.start(signals["y"][0])
    commands[0] = command(z, starts)[:, 0]
    recorded = np.vstack([excerpt.earlier, excerpt.signals["command"]])
    sent = [recorded[starts + slot].T for slot in range(past + 1)]
    (whole, share), substeps = in_samples(c.delay, T), controller_substeps(design, T)
    for samples in starts + np.arange(1, min(STRETCH, last) + 1)[:, None]:
        now = np.minimum(samples, last)
        after = {name: values[now].T for name, values in signals.items()}
        before = after | {name: signals[name][now - 1].T for name in c.ramped}
        if past:
            newer, older = (
                np.array([sent[-age - delay][i] for i, delay in enumerate(whole)]) for age in (1, 2)
            )
            before["sent"] = after["sent"] = newer + share[:, None] * (older - newer)
        z = _advanced(law, z, before, after, T, substeps)
        sent.append(command(z, now))
        commands[samples[samples <= last]] = sent[-1].T[samples <= last]
    return commands


def _advanced(
    law: OpenLaw,
    z: Array,
    before: Mapping[str, Array],
    after: Mapping[str, Array],
    T: float,
    substeps: int,
) -> Array:
    """The state one sample later, by RK4, with the inputs in straight lines."""

    def rates(z: Array, substep: float) -> Array:
        inputs = {k: v + substep / substeps * (after[k] - v) for k, v in before.items()}
        return law.rate(z, inputs)

    h = T / substeps
    for substep in range(substeps):
        k1 = rates(z, substep)
        k2 = rates(z + h / 2 * k1, substep + 0.5)
        k3 = rates(z + h / 2 * k2, substep + 0.5)
        z = z + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(z + h * k3, substep + 1))
        sets = zip(ESTIMATES, law.constants["lowest"], law.constants["highest"], strict=True)
        for name, lowest, highest in sets:
            z[law.places[name]] = np.clip(z[law.places[name]], lowest, highest)
    return z
