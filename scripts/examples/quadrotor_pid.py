"""The quadrotor's rival: the PID with the least error at given margins, on the linear model.

Each axis has u = −kp x − kd v − ki ∫x, with the hardware and the loads of rotorpy_quadrotor.yaml.
The search never sees the simulator.
"""

import numpy as np
from scipy import optimize, signal

T, T_END, SAMPLES_LATE = 0.01, 10.0, 2
OMEGA, OMEGA_RANGE = 1 / 1.3, (0.65, 1.25)
MOTORS, ATTITUDE = signal.lti(1, [0.005, 1]), signal.lti(544, [1, 46.64, 544])
TIME = np.arange(0, T_END, T)
FREQUENCIES = np.geomspace(0.05, np.pi / T, 600)
MARGINS = ("gain_margin", "gain_margin_down", "phase_margin", "delay_margin")


class Axis:
    """One axis of the sampled loop, as polynomials in 1/z."""

    def __init__(self, actuators, load):
        gain = np.prod([part.num for part in actuators])
        lags = np.poly(np.concatenate([part.poles for part in actuators])).real
        lags = np.append(lags, [0, 0])
        # The two numerators, of the position and of the velocity, share one denominator.
        (x, v), self.den, _ = signal.cont2discrete(([[0, gain], [gain, 0]], lags), T)
        late = np.zeros(SAMPLES_LATE)
        self.x, self.v = np.append(late, x), np.append(late, v)
        # The load reaches the position by a double integrator, with no actuator before it.
        self.from_load = np.convolve(
            [0, T**2 / 2, T**2 / 2], np.poly(np.exp(np.roots(lags[:-2]) * T))
        )
        self.load = load

    def loop_gain(self, kp, kd, ki):
        """The numerator and the denominator at ω = 1. The integral is a sum up to this sample."""
        difference = np.array([1.0, -1.0])
        num = np.convolve(kp * difference + [ki * T, 0], self.x)
        num += np.convolve(kd * difference, self.v)
        return num, np.append(np.convolve(difference, self.den), np.zeros(SAMPLES_LATE))

    def error(self, gains):
        """The RMS position after the load."""
        num, den = self.loop_gain(*gains)
        position = signal.lfilter(
            np.convolve([1, -1], self.from_load), den + OMEGA * num, self.load
        )
        return np.sqrt(np.mean(position.real**2))

    def margins(self, gains):
        """The worst of each of MARGINS at the two ends of ω's range, or None if one is unstable."""
        num, den = self.loop_gain(*gains)
        z = np.exp(1j * FREQUENCIES * T)
        response, rows = np.polyval(num, z) / np.polyval(den, z), []
        for omega in OMEGA_RANGE:
            if abs(np.roots(den + omega * num)).max() >= 1:
                return None
            L = omega * response
            factors = -1 / at_zeros(L.imag, L.real)
            lag = at_zeros(np.log(abs(L)), np.angle(-L))
            crossovers = at_zeros(np.log(abs(L)), FREQUENCIES)
            rows.append([
                factors[factors > 1].min(initial=np.inf),
                factors[factors < 1].max(initial=0),
                np.degrees(abs(lag)).min(initial=180),
                (lag % (2 * np.pi) / crossovers).min(initial=np.inf),
            ])  # fmt: skip
        up, down, phase, delay = np.transpose(rows)
        return dict(zip(MARGINS, (up.min(), down.max(), phase.min(), delay.min()), strict=True))

    def best_gains(self, limits):
        """kp, kd and ki for the least error, with no margin worse than its limit."""

        def cost(log_gains):
            gains = np.exp(log_gains)
            if (margins := self.margins(gains)) is None:
                return 1e3
            shortfall = sum(
                max(0, value - limits[name] if name.endswith("down") else 1 - value / limits[name])
                for name, value in margins.items()
                if name in limits
            )
            return np.log(self.error(gains)) + 100 * shortfall

        bounds = np.log([(0.5, 500), (0.5, 50), (0.01, 5000)])
        options = {"rng": 0, "popsize": 10, "maxiter": 150, "tol": 0, "atol": 0.002}
        return np.exp(optimize.differential_evolution(cost, bounds, polish=False, **options).x)


def at_zeros(signs, values):
    """The values, interpolated to each point at which `signs` crosses zero."""
    k = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    return values[k] + (values[k + 1] - values[k]) * signs[k] / (signs[k] - signs[k + 1])


HORIZONTAL = Axis([MOTORS, ATTITUDE], load=2.6 * (TIME >= 4))
VERTICAL = Axis([MOTORS], load=np.full_like(TIME, 9.81 * (OMEGA - 1)))


def retuned_pid(limits):
    """kp, kd and ki, each for x, y and z. `limits` holds some of MARGINS, as l1ctl names them."""
    horizontal = HORIZONTAL.best_gains(limits)
    return np.column_stack([horizontal, horizontal, VERTICAL.best_gains(limits)])
