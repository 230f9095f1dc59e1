"""The adaptive loop around ẋ = −a x + ω·applied + f, y = x, in plain NumPy.

Every gain of the controller is stated, so the law is written here from the method alone. Nothing is
imported from l1ctl, and no matrix is taken from a design.
"""

from dataclasses import dataclass

import numpy as np
from plain_loop import project

FROZEN = 1e-12  # an adaptation gain with which an estimate stays where it starts
NO_LIMITS = (-np.inf, np.inf, np.inf)  # the lowest input, the highest, and the largest rate


def rk4(rates, state, h):
    """`rates` is given the stage's number, its place in the step, and its point."""
    slope, result = 0 * state, state
    for stage, (place, weight) in enumerate([(0, 1), (0.5, 2), (0.5, 2), (1, 1)]):
        slope = rates(stage, place, state + place * h * slope)
        result = result + weight * h / 6 * slope
    return result


def lag_rate(position, command, lag, limits):
    low, high, rate = limits
    return ((command.clip(low, high) - position) / lag).clip(-rate, rate) if lag else 0 * position


def limit_keys(section, limits):
    low, high, rate = limits
    return {f"{section}.saturation": {"min": low, "max": high}, f"{section}.rate_limit": rate}


@dataclass(frozen=True)
class FirstOrderLoop:
    """D(s) = k/s and K_g = a. With K_v = −1, Q = 2 and P_y = 1, P_v is 1."""

    a: float = 1.0
    k: float = 10.0
    alpha: float = 40.0
    gamma: tuple = (FROZEN, FROZEN, 400.0)
    omega_range: tuple = (1.0, 1.0)
    theta_max: float = 0.0
    sigma_max: float = 1e3
    sample_time: float | None = None
    substeps: int = 1
    lag: float = 0.0
    limits: tuple = NO_LIMITS
    model_limits: tuple | None = None  # with these, the controller has a model of the lag
    measured_gain: float | None = None  # of an actuator whose output the controller reads
    quantization: float = 0.0

    def document(self):
        """The spec, by dotted keys, with no reference and no disturbance."""
        stated = {
            "plant": {"A": -self.a, "B": 1, "C": 1},
            "uncertainty": {"omega_range": list(self.omega_range)},
            "filter": {"D": f"{self.k}/s"},
            "controller": {"K_g": self.a, "K_v": -1, "Q": 2, "P_y": 1, "alpha": self.alpha},
            "controller.gamma": list(self.gamma),
            "controller.theta_max": self.theta_max,
            "controller.sigma_max": self.sigma_max,
            "effects": {"actuator_lag": self.lag, "quantization": self.quantization},
            "reference": 0,
        } | limit_keys("effects", self.limits)
        if self.sample_time:
            stated["controller.sample_time"] = self.sample_time
            stated["controller.substeps"] = self.substeps
        if self.model_limits:
            stated |= {"hardware.actuator_lag": self.lag} | limit_keys(
                "hardware", self.model_limits
            )
        if self.measured_gain:
            stated |= {"hardware.measured": True, "hardware.actuator_lag": self.lag}
            stated["effects.actuator"] = self.measured_gain
        return stated

    def run(self, t_end, dt=0.01, x0=0.0, runs=1, **inputs):
        """Each signal as points × runs. σ̂ has a point for each stage, and the rest one for each t.

        The inputs are r, noise, f, omega and theta_hat, which stands in for the law's own. Each is
        a number or a function of t; `g` is a function of x and ω·applied that is added to f.
        """
        nonlinear, seen, sigmas = inputs.pop("g", lambda x, u: 0), [], []
        (low, high), gain, T = self.omega_range, self.measured_gain or 1, self.sample_time
        theta_max, sigma_max = self.theta_max, self.sigma_max
        half, inputs = (high - low) / 2, {"omega": low} | inputs

        def given(name, t):
            value = inputs.get(name, 0.0)
            return value(t) if callable(value) else value

        def sensed(x, t):
            y, step = x + given("noise", t), self.quantization
            return step * np.round(y / step) if step else y

        def applied(position, u):
            return gain * (position if self.lag else u.clip(*self.limits[:2]))

        def plant_rates(plant, u, t):
            x, position = plant
            pushed = given("omega", t) * applied(position, u)
            rate = -self.a * x + pushed + given("f", t) + nonlinear(x, pushed)
            return np.array([rate, lag_rate(position, u, self.lag, self.limits)])

        def clamped(law):
            """With each estimate inside its set, which has a boundary layer of 5%."""
            centres, radii = np.array([[low + half, 0, 0], [half, theta_max, sigma_max]])[..., None]
            return np.vstack(
                [law[:4], law[4:].clip(centres - 1.05 * radii, centres + 1.05 * radii)]
            )

        def law_rates(law, y, r, sent, position, t):
            u, v, y_hat, model, omega, theta, sigma = clamped(law)
            sigmas.append(law[-1])
            theta = given("theta_hat", t) if "theta_hat" in inputs else theta
            told = gain * position if self.measured_gain else model if self.model_limits else u
            error, size = y_hat - y, np.abs(v + y)
            rest, (for_omega, for_theta, for_sigma) = theta * size + sigma, self.gamma
            return np.array(
                [
                    self.k * (self.a * r - omega * u - rest),
                    self.a * error - v,
                    omega * told + rest - self.a * (v + y) - self.alpha * error,
                    lag_rate(model, sent, self.lag, self.model_limits or NO_LIMITS),
                    for_omega * project(omega, -told * error, low + half, half, half / 20),
                    for_theta * project(theta, -size * error, 0, theta_max, theta_max / 20),
                    for_sigma * project(sigma, -error, 0, sigma_max, sigma_max / 20),
                ]
            )

        def whole_step(state, t):
            def rates(stage, place, point):
                plant, law, now = point[:2], point[2:], t + place * dt
                signals = sensed(plant[0], now), given("r", now), law[0], plant[1], now
                return np.vstack([plant_rates(plant, law[0], now), law_rates(law, *signals)])

            return rk4(rates, state, dt)

        def plant_step(plant, u, t):
            return rk4(lambda stage, place, point: plant_rates(point, u, t + dt / 2), plant, dt)

        def sample_step(law, first, last, t):
            """From the sample at t to the next, with y and r in straight lines between them."""
            sent, count = law[0], self.substeps
            for k in range(count):

                def rates(stage, place, point, k=k):
                    y, r = first + (last - first) * (k + place) / count
                    # Each stage reads theta_hat at a time of its own.
                    return law_rates(point, y, r, sent, None, t + T * (k + stage / 4 + 0.1) / count)

                law = clamped(rk4(rates, law, T / count))
            return law

        def read(t):
            return np.array([sensed(state[0], t), np.zeros(runs) + given("r", t)])

        state, times = np.zeros((9, runs)), dt * np.arange(round(t_end / dt) + 1)
        state[0], state[6] = x0, np.clip(1, low, high)
        last = read(0.0)
        state[4] = last[0]
        for step, t in enumerate(times):
            if T and step and step % round(T / dt) == 0:
                first, last = last, read(t)
                state = np.vstack([state[:2], sample_step(state[2:], first, last, t - T)])
            x, position, u = state[:3]
            seen.append([x, u, applied(position, u), lag_rate(position, u, self.lag, self.limits)])
            state = (
                np.vstack([plant_step(state[:2], u, t), state[2:]]) if T else whole_step(state, t)
            )
        signals = dict(zip(["x", "u", "u_applied", "rate"], np.swapaxes(seen, 0, 1), strict=True))
        return signals | {"t": times, "sigma_hat": np.array(sigmas)}

    def worst_run(self, signal, name, middle, size, hold, t_end, dt=0.01, **inputs):
        """The run in which the input `name`, within middle ± size, takes `signal` highest.

        The input is held for `hold` at a time, with the sign of that pulse's effect.
        """
        count = round(t_end / hold) + 2

        def pulses(signs):
            def held(t):
                return middle + size * signs[min(int(t / hold + 1e-6), count - 1)]

            return self.run(t_end, dt, runs=signs.shape[1], **inputs, **{name: held})

        tried = pulses(np.eye(count, count + 1))[signal]
        effects, alone = tried[:, :-1] - tried[:, -1:], tried[:, -1]
        best = (np.abs(effects).sum(axis=1) + alone).argmax()
        return pulses(np.sign(effects[best])[:, None])
