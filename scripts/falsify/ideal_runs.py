"""Runs from the edge of a design's class, each aimed at one state or input."""

import itertools
import math
from dataclasses import replace

import numpy as np
from ideal_designs import LATEST, SWITCHES, Limits, Target
from scipy.linalg import expm

from l1ctl.arrays import Array
from l1ctl.certify.assess import Assessed
from l1ctl.certify.families import forced_family, initial_energy, observed_family
from l1ctl.design.gains import controller_rate
from l1ctl.lti.system import LinearSystem
from l1ctl.memo import memoized

_POINTS = 1024  # of an impulse response


def hostile_run(rng: np.random.Generator, target: Target) -> Assessed:
    """The design with a true ω, an x0, an f and an r that its certificates cover."""
    assessed, limits = target.design, target.limits
    spec, c = assessed.spec, assessed.controller
    n, m = c.B_m.shape
    low, high = spec.uncertainty.omega_range
    omega = float(rng.choice([low, high, (low + high) / 2], p=[0.45, 0.45, 0.1]))
    row, t_end = rng.integers(n + m), spec.simulation.t_end
    forced = forced_family(c).at(omega)
    impulses = _impulse_response(forced, t_end)[:, row]
    frequencies = [*np.abs(np.linalg.eigvals(forced.A)), controller_rate(assessed, 0.0)]

    # The pushes add up at one moment: the end, or earlier while x0 is still felt.
    last = _POINTS - 1 if rng.integers(2) else rng.integers(_POINTS // 16, _POINTS)
    times = t_end / (_POINTS - 1) * np.arange(last + 1)
    matched, parameters = rng.random() < 0.6, dict(spec.parameters)
    for column, (signal, i) in enumerate(itertools.product("rf", range(m))):
        if matched:
            clock = matched_clock(times, impulses[: last + 1, column], limits.rate)
        else:
            clock = _periodic_clock(rng, rng.choice(frequencies), limits, signal)
        parameters |= {f"{signal}{i}_{key}": float(value) for key, value in clock.items()}
    for i in range(m):
        parameters |= {f"k{i}_{j}": k for j, k in enumerate(_slopes(rng, limits, n).tolist())}
    x0 = spec.uncertainty.rho_0 * _corner(rng, assessed, omega, row, last)
    return replace(assessed, spec=replace(spec, parameters=parameters, omega=omega, x0=x0))


def matched_clock(times: Array, impulse: Array, rate: float) -> dict[str, float]:
    """w(T − t) with the sign of the impulse response at t, for T the last of the times."""
    signs = np.sign(impulse[1:])
    flips = np.flatnonzero(np.diff(signs))[:SWITCHES]
    switches = times[-1] - (times[flips + 1] + times[flips + 2]) / 2
    # The spare switches lie before the start. After the last one the zigzag is negative.
    ordered = [*np.linspace(-LATEST, -LATEST / 2, SWITCHES - len(flips)), *switches[::-1]]
    clock = {f"t{k}": time for k, time in enumerate(ordered)}
    return clock | {"a": -signs[0] * rate}


def _periodic_clock(
    rng: np.random.Generator, frequency: float, limits: Limits, signal: str
) -> dict[str, float]:
    """A square wave for r. For f, a wave whose steepest slope is the limit on its rate."""
    if signal == "f" or not limits.declared:
        frequency = min(frequency, limits.rate)
    height = limits.rate / frequency if limits.declared else 1.0
    return {"e": height, "h": frequency, "phase": rng.uniform(-math.pi, math.pi)}


def _slopes(rng: np.random.Generator, limits: Limits, n: int) -> Array:
    """A row k with ‖k‖₁ at its limit. A declared class also allows all of it on one state."""
    shares = np.eye(n)[rng.integers(n)] if limits.declared and rng.integers(2) else np.ones(n) / n
    return limits.slope * shares * rng.choice([-1, 1], n)


def _corner(
    rng: np.random.Generator, assessed: Assessed, omega: float, row: int, last: int
) -> Array:
    """x0/ρ_0: a corner that adds to the pushes, has the most energy or is random, or else zero."""
    p, n = assessed.controller.C_m.shape
    choice = rng.integers(4)
    if choice == 0:
        system = observed_family(assessed.controller).at(omega)
        return np.sign(_impulse_response(system, assessed.spec.simulation.t_end)[last, row, p:])
    corners = np.array(list(itertools.product([-1.0, 1.0], repeat=n)))
    if choice == 1:
        energies = ((corners @ initial_energy(assessed.controller)) * corners).sum(axis=1)
        return corners[energies.argmax()] * rng.choice([-1, 1])
    return rng.choice(corners) if choice == 2 else np.zeros(n)


@memoized
def _impulse_response(system: LinearSystem, t_end: float) -> Array:
    """The impulse response as times × outputs × inputs, without the feedthrough."""
    step = expm(system.A * t_end / (_POINTS - 1))
    states = itertools.accumulate(range(_POINTS - 1), lambda X, _: step @ X, initial=system.B)
    return system.C @ np.array(list(states))
