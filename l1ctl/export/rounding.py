"""How rounding the sensors' readings to the C's type moves the command.

In the plant's own units, a distant equilibrium takes digits from every reading: a float holds a
pressure near 101325 Pa only to 0.008 Pa. Right code then differs from the simulation by an amount
that can be computed, by stepping the law once with the exact readings and once with the rounded.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from l1ctl.arrays import Array
from l1ctl.design.result import Design
from l1ctl.export.calls import Call, law_inputs, law_of
from l1ctl.expr.c_code import DTYPES, Precision
from l1ctl.law.origin import ORIGIN

# Cut off from its plant, a controller can be unstable and amplify rounding without limit. So the
# replay judges stretches of this many samples, each from the simulation's own state.
STRETCH = 20


@dataclass(frozen=True)
class Excerpt:
    """The controller's inputs and outputs at each sample, measured from the equilibrium."""

    first: int  # the sample of the run at which these start
    signals: dict[str, Array]  # by the names of the call's arguments, `command` and `u`
    earlier: Array  # the commands before the first, as many as the controller remembers
    z: Array  # the state after every STRETCH


def rounding_shift(design: Design, call: Call, excerpt: Excerpt, precision: Precision) -> Array:
    """Returns the change in the command of `call` that rounded inputs cause, at each sample."""
    real = DTYPES[precision]
    exact = {signal.name: excerpt.signals[signal.name] for signal in call.inputs}
    rests = {signal.name: real(signal.rest) for signal in call.inputs}
    rounded = {k: (real(exact[k]) + rest - rest).astype(float) for k, rest in rests.items()}
    return replayed(design, call, excerpt, rounded) - replayed(design, call, excerpt, exact)


def replayed(design: Design, call: Call, excerpt: Excerpt, arguments: Mapping[str, Array]) -> Array:
    """The whole commands of the replay for these arguments. Stretches are stepped side by side."""
    sampled = law_of(design, call)
    law, commands, past = sampled.law, excerpt.signals["command"].copy(), len(excerpt.earlier)
    signals = law_inputs(design, {signal.name: arguments[signal.name].T for signal in call.inputs})
    signals[ORIGIN] = np.zeros((law.inputs[ORIGIN], len(commands)))
    starts, last = STRETCH * np.arange(len(excerpt.z)), len(commands) - 1

    def at(samples: np.ndarray) -> dict[str, Array]:
        return {name: values[:, np.minimum(samples, last)] for name, values in signals.items()}

    def command(z: Array, inputs: Mapping[str, Array]) -> Array:
        return law.command(z, inputs) + inputs.get("baseline", 0)

    z = excerpt.z.T.copy()
    if not excerpt.first:
        z[:, 0] = law.start(signals["y"][:, 0])
    commands[0] = command(z, at(starts))[:, 0]
    recorded = np.vstack([excerpt.earlier, excerpt.signals["command"]])
    sent = [recorded[starts + slot].T for slot in range(past + 1)]
    for samples in starts + np.arange(1, min(STRETCH, last) + 1)[:, None]:
        z = sampled.advance(z, at(samples - 1), at(samples), sent)
        sent.append(command(z, at(samples)))
        commands[samples[samples <= last]] = sent[-1].T[samples <= last]
    return commands
