"""An actuator: a delay, then saturation, a lag with a limited rate, and a transfer function.

The simulated actuator and the controller's own model of it are both this one statement. The delay
is left to whoever runs the equations, as each keeps the past in a way of its own.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import sympy

from l1ctl.arrays import Array
from l1ctl.law.equations import Equations, Vector, clip
from l1ctl.lti.stability import spectral_radius
from l1ctl.lti.system import LinearSystem
from l1ctl.spec.model import Effects

# Equations in time can only limit a rate through a lag. Where none is stated, the one that stands
# in is this much faster than the loop. No proof and no margin has it.
_SPEED_OVER_LOOP = 200.0
# In a sampled controller's model a faster lag would only cost substeps.
_SPEED_A_SAMPLE = 4.0
_WHOLE = 1e-9


@dataclass(frozen=True)
class Actuator:
    """Each array has one row for each input. Values are measured from the equilibrium."""

    delay: Array
    limits: Array  # lowest, highest
    speed: Array  # one over the lag's time constant; zero for no lag
    rate_limit: Array
    dynamics: LinearSystem | None

    @property
    def lagging(self) -> np.ndarray:
        """The inputs that have a lag, and so a state."""
        return np.flatnonzero(self.speed)

    @property
    def slewing(self) -> np.ndarray:
        """The inputs with a rate limit and no lag."""
        return np.flatnonzero(np.isfinite(self.rate_limit) & (self.speed == 0))

    @property
    def has_states(self) -> bool:
        return bool(self.speed.any() or (self.dynamics and self.dynamics.A.size))

    @property
    def is_ideal(self) -> bool:
        limited = np.isfinite(self.limits).any() or np.isfinite(self.rate_limit).any()
        return not (self.delay.any() or limited or self.speed.any() or self.dynamics)

    @property
    def fastest(self) -> float:
        """Its fastest mode, in rad/s."""
        modes = np.linalg.eigvals(self.dynamics.A) if self.dynamics else ()
        return float(np.abs([*self.speed, *modes]).max())

    @property
    def dc_gain(self) -> Array:
        if (G := self.dynamics) is None:
            return np.ones(len(self.speed))
        return np.diag(G.D - G.C @ np.linalg.solve(G.A, G.B))

    def constants(self, name: str) -> dict[str, Array]:
        """What `state_actuator` names. A part that is absent has no constants."""
        found: dict[str, Array] = {}
        if np.isfinite(self.limits).any():
            found |= {"low": self.limits[:, 0], "high": self.limits[:, 1]}
        if (lagging := self.lagging).size:
            found |= {"speed": self.speed[lagging], "rate_limit": self.rate_limit[lagging]}
        if 0 < len(lagging) < len(self.speed):
            pick = np.eye(len(self.speed))[lagging]
            found |= {"pick": pick, "place": pick.T, "direct": np.diag(1 - pick.sum(axis=0))}
        if self.dynamics:
            found |= vars(self.dynamics)
        return {f"{name}_{key}": value for key, value in found.items()}

    def at_rest(self, name: str, command: Array) -> tuple[Array, dict[str, Array]]:
        """The output and the states under a constant `command`."""
        value = np.clip(command, *self.limits.T)
        states = {f"{name}_position": value[self.lagging]} if self.speed.any() else {}
        if G := self.dynamics:
            states[f"{name}_inner"] = -np.linalg.solve(G.A, G.B) @ value
        return self.dc_gain * value, states


def true_actuator(effects: Effects) -> Actuator:
    """The actuator that `effects` describe."""
    m = len(effects.rate_limit)
    lag = np.broadcast_to(effects.actuator_lag, m)
    speeds = np.divide(1, lag, out=np.zeros(m), where=lag > 0)
    delay = np.broadcast_to(effects.input_delay, m).astype(float)
    return Actuator(delay, effects.saturation, speeds, effects.rate_limit, effects.actuator)


def stand_in_speed(loop_rate: float) -> float:
    """Of the lag that a rate limit acts through, in a loop that crosses over at `loop_rate`."""
    return _SPEED_OVER_LOOP * loop_rate


def filter_crossover(D: LinearSystem) -> float:
    return spectral_radius(D.A - D.B @ D.C)


def modelled_actuator(hardware: Effects, crossover: float, sample_time: float | None) -> Actuator:
    """The controller's model. Its DC gain is one: the adaptation takes up the rest."""
    model = true_actuator(hardware)
    if np.isfinite(model.rate_limit).any():
        speed = np.where(model.speed > 0, model.speed, stand_in_speed(crossover))
        model = replace(model, speed=speed)
    if sample_time:
        model = replace(model, speed=np.minimum(model.speed, _SPEED_A_SAMPLE / sample_time))
    if G := model.dynamics:
        gain = model.dc_gain[:, None]
        model = replace(model, dynamics=replace(G, C=G.C / gain, D=G.D / gain))
    return model


def state_actuator(eq: Equations, name: str, command: Vector) -> tuple[Vector, tuple[Vector, ...]]:
    """Add the actuator whose constants start with `name`. Returns its output and its states."""

    def has(part: str) -> bool:
        return f"{name}_{part}" in eq.shapes

    def constant(part: str) -> Vector:
        return eq.constant(f"{name}_{part}")

    signal, states = command, []
    if has("low"):
        limits = zip(signal, constant("low"), constant("high"), strict=True)
        signal = eq.define(f"{name}_saturated", (clip(*limit) for limit in limits))
    if has("speed"):
        goals = signal
        if has("pick"):
            goals = eq.define(f"{name}_goals", eq.times(f"{name}_pick", signal))
        states.append(position := eq.input(f"{name}_position", goals.size))
        entries = zip(goals, position, constant("speed"), strict=True)
        wanted = eq.define(f"{name}_wanted", (speed * (goal - now) for goal, now, speed in entries))
        rates = zip(wanted, constant("rate_limit"), strict=True)
        eq.rate(position, (clip(rate, -most, most) for rate, most in rates))
        if has("pick"):
            parts = eq.times(f"{name}_place", position), eq.times(f"{name}_direct", signal)
            position = eq.define(f"{name}_lagged", *parts)
        signal = position
    if has("D"):
        states.append(inner := eq.input(f"{name}_inner", eq.shapes[f"{name}_A"][0]))
        eq.rate(inner, eq.times(f"{name}_A", inner), eq.times(f"{name}_B", signal))
        signal = eq.define(
            f"{name}_output", eq.times(f"{name}_C", inner), eq.times(f"{name}_D", signal)
        )
    return signal, tuple(states)


def state_shortfall(eq: Equations, name: str, command: Vector) -> Vector:
    """Add what the limits of that actuator take from the command. It is zero within them.

    A rate limit counts as the part of the command that the lag would need to move no faster.
    """
    terms: list[Iterable[sympy.Expr]] = [[sympy.S.Zero] * command.size]
    if saturated := eq.definitions.get(f"{name}_saturated"):
        terms += [saturated.target, [-entry for entry in command]]
    if f"{name}_lag" in eq.shapes:
        vectors = (
            Vector(f"{name}_{part}", command.size) for part in ("position_rate", "wanted", "lag")
        )
        terms.append([lag * (rate - wanted) for rate, wanted, lag in zip(*vectors, strict=True)])
    return eq.define(f"{name}_shortfall", *terms)


def in_samples(delay: Array, sample_time: float) -> tuple[np.ndarray, Array]:
    """Each delay as N + φ samples, with N whole and 0 ≤ φ < 1.

    Over the interval that ends at sample k, a held command arrives as that of sample k − 1 − N,
    but for the first share φ, in which it is still that of k − 2 − N.
    """
    samples = np.asarray(delay) / sample_time
    whole = np.floor(samples + _WHOLE)
    return whole.astype(int), np.where(samples - whole > _WHOLE, samples - whole, 0.0)
