"""Set each spec's envelope beside the share at which the worst reference really reaches a limit.

    python scripts/examples/envelope_shares.py SPEC ... [--set KEY=VALUE ...]

The worst reference switches between its extremes with the sign of the loop's impulse response, at
the worst corner of the ranges. It is run in the simulator with no noise and no disturbance, so no
envelope can be larger: if one is, the exit status is 1. Each spec needs a sample time and a limit.
"""

import argparse
import itertools
import sys
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import yaml

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.defaults.choose import design
from l1ctl.expr import nodes
from l1ctl.expr.logic import substitute
from l1ctl.expr.symbols import TIME
from l1ctl.expr.table import Table
from l1ctl.output.data import design_data
from l1ctl.output.envelope_data import envelope_data
from l1ctl.sim.loop import build_loop
from l1ctl.sim.step_control import solve
from l1ctl.spec.load import load_spec

SMALL = 1e-3  # the share of the step whose response stands for the linear loop's
CLOSE = 0.01


class Corner(NamedTuple):
    omega: float
    parameters: dict[str, float]


def uses(made: Assessed, corner: Corner, shape: Array) -> Array:
    """The share of each limit that a run takes at each sample, with r = shape · r_max."""
    spec, T = made.spec, made.spec.adaptation.sample_time
    t, effects, ode = T * np.arange(len(shape)), spec.effects, spec.plant.ode
    sizes = made.plants.uncertainty.r_max
    reference = tuple(nodes.lookup(Table("r", [t], size * shape), TIME) for size in sizes)
    at_start = {TIME: nodes.constant(0)}
    ode = ode and replace(ode, rates=tuple(substitute(rate, at_start) for rate in ode.rates))
    quiet = replace(effects, noise=0 * effects.noise, quantization=0 * effects.quantization)
    run = replace(
        spec,
        plant=replace(spec.plant, ode=ode),
        effects=quiet,
        reference=reference,
        omega=corner.omega,
        parameters={**spec.parameters, **corner.parameters},
        simulation=replace(spec.simulation, t_end=t[-1], output_dt=T),
    )
    loop = build_loop(replace(made, spec=run), True)
    signals = solve([loop], (*loop.program.signals, "timed"))[0].trace.signals
    command, (low, high) = signals["command"], effects.saturation.T
    rate = np.diff(signals["u_applied"], axis=0, prepend=0) / T / effects.rate_limit
    shares = np.hstack([command / high, command / low, rate, -rate])
    # A run that diverges stops early, and has passed every limit.
    return np.pad(shares, ((0, len(t) - len(shares)), (0, 0)), constant_values=1e3)


def real_share(made: Assessed) -> float:
    """The share of r_max, to 1%, at which the worst reference reaches a limit; inf beyond 4."""
    spec, ranges = made.spec, made.spec.uncertainty.parameter_ranges
    ones = np.ones(round(spec.simulation.t_end / spec.adaptation.sample_time / 2))
    cases = []
    for omega, *values in itertools.product(spec.uncertainty.omega_range, *ranges.values()):
        corner = Corner(omega, dict(zip(ranges, values, strict=True)))
        rest = uses(made, corner, 0 * ones)
        if rest.max() >= 1:
            return 0.0
        impulse = np.diff(uses(made, corner, SMALL * ones) - rest, axis=0, prepend=0) / SMALL
        shares = (1 - rest[-1]) / (np.abs(impulse).sum(axis=0) + 1e-30)
        cases.append((shares.min(), corner, np.sign(impulse[::-1, shares.argmin()])))
    share, corner, shape = min(cases, key=lambda case: case[0])
    low, high = 0.0, min(1.5 * share, 4.0)
    while uses(made, corner, high * shape).max() < 1:
        if high >= 4:
            return np.inf
        low, high = high, 2 * high
    while high - low > CLOSE * high:
        middle = (low + high) / 2
        is_reached = uses(made, corner, middle * shape).max() >= 1
        low, high = (low, middle) if is_reached else (middle, high)
    return high


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("specs", nargs="+")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    pairs = (setting.split("=", 1) for setting in arguments.set)
    overrides, status = {key: yaml.safe_load(value) for key, value in pairs}, 0
    print("| Spec | Proved | Real | CPU seconds: design, envelope | What stops it |")
    for path in arguments.specs:
        start = time.process_time()
        design_data(made := design(load_spec(path, overrides)))
        designed, envelope = time.process_time(), made.envelope
        envelope_data(made)  # with the trial of any remedy
        seconds = f"{designed - start:.1f}, {time.process_time() - designed:.1f}"
        real, why = real_share(made), envelope.why.text if envelope.why else ""
        print(f"| {path} | {envelope.scale:.3g} | {real:.3g} | {seconds} | {why} |", flush=True)
        status |= envelope.scale > real
    return int(status)


if __name__ == "__main__":
    sys.exit(main())
