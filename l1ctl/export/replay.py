"""The sampled simulation that the exported code is held against."""

import math
from dataclasses import dataclass, replace

import numpy as np

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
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


@dataclass(frozen=True)
class Replay:
    """What the controller saw and gave at each sample, and its state z after every STRETCH."""

    first: int  # the sample of the run at which these start
    y: Array
    r: Array
    u: Array
    z: Array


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


def replay_of(run: Run) -> Replay:
    """Samples of a `sampled_run`, integrated again to record the controller's states.

    They are the first ones, unless u hardly moves in those.
    """
    u = size(run.signals["u"])
    moving = int(np.argmax(u > _MOVING * u.max()))
    first = 0 if moving < _MOST_REPLAYED // 2 else moving - STRETCH
    loop, states = build_loop(run.design), tuple(run.design.law.places)
    names = ("y_measured", "r", "u", *states)
    loop = replace(loop, program=replace(loop.program, signals=names))
    grid = replace(run.grid, outputs=min(run.grid.outputs, first + _MOST_REPLAYED))
    signals = integrate([loop], grid, names)[0].signals
    # Where r jumps just after t = 0, the controller starts from the value before the jump.
    r = np.vstack([loop.values["r_ramp"], signals["r"][1:]])
    z = np.hstack([signals[name][first::STRETCH] for name in states])
    return Replay(first, signals["y_measured"][first:], r[first:], signals["u"][first:], z)
