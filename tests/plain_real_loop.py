"""A sampled controller on real hardware, in plain NumPy. It shares no code with the simulator.

Every delay is a whole number of the plant's steps, and the past is kept in lists.
"""

from types import SimpleNamespace

import numpy as np
from plain_loop import project


def rk4(rates, state, t, h):
    k1 = rates(t, state)
    k2 = rates(t + h / 2, state + h / 2 * k1)
    k3 = rates(t + h / 2, state + h / 2 * k2)
    return state + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(t + h, state + h * k3))


def actuator_rate(position, command, hardware):
    goal = np.clip(command, -hardware.limit, hardware.limit)
    return np.clip((goal - position) / hardware.lag, -hardware.rate, hardware.rate)


class PlainController:
    """The law with a model of a lagging actuator, an observer if it has L, and a trim if K_i."""

    def __init__(self, design, hardware, substeps, frozen=False):
        self.c, self.sets, self.hardware = design.controller, design.adaptation, hardware
        self.T, self.substeps, self.frozen = design.spec.adaptation.sample_time, substeps, frozen
        c = self.c
        (n, m), p, n_z = c.B_m.shape, len(c.C_m), len(c.Z.A)
        sizes = {"d": len(c.D.A), "z": n_z, "z_told": n_z, "v": n, "y_hat": p, "a": m, "o": n}
        sizes |= {"i": n, "trim": c.K_g.shape[1], "omega": 1, "theta": m, "sigma": m}
        ends = np.cumsum(list(sizes.values()))
        self.at = {k: slice(end - sizes[k], end) for k, end in zip(sizes, ends, strict=True)}
        self.state, self.last, self.sent = np.zeros(ends[-1]), None, []
        low, high = self.sets.omega_range
        self.guess = np.clip(1, low, high)
        self.state[self.at["omega"]] = (low + high) / 2 if frozen else self.guess

    def rates(self, state, y, r, baseline, sent):
        c, s = self.c, SimpleNamespace(**{k: state[at] for k, at in self.at.items()})
        A, B, C, Z = c.A_m, c.B_m, c.C_m, c.Z
        u = c.D.C @ s.d
        baseline = baseline if c.L is None else -c.K @ s.o
        effective = s.a - baseline  # what the plant got of u
        u_z, told = Z.C @ s.z + Z.D @ u, Z.C @ s.z_told + Z.D @ effective
        x_v, error = s.v + c.H @ y, s.y_hat - y
        size = np.abs([*x_v, *s.z]).max()
        rest, e = s.theta * size + s.sigma, c.B_bar.T @ C.T @ c.P_y @ error
        (low, high), gamma = self.sets.omega_range, np.array(self.sets.gamma)
        half, theta, sigma = (high - low) / 2, self.sets.theta_max or 1, self.sets.sigma_max
        gamma *= [not self.frozen, not self.frozen and self.sets.theta_max > 0, 1]
        observer = 0 * s.o
        if c.L is not None:
            observer = (A + B @ c.K) @ s.o + self.guess * B @ s.a + c.L @ (y - C @ s.o)
        return np.concatenate(
            [
                c.D.A @ s.d + c.D.B @ c.K_g @ (r + s.trim) - c.B_f @ (s.omega * u_z + rest),
                Z.A @ s.z + Z.B @ u,
                Z.A @ s.z_told + Z.B @ effective,
                c.A_v @ x_v - c.K_v @ y - np.linalg.inv(c.P_v) @ A.T @ C.T @ c.P_y @ error,
                -c.alpha * error + C @ (A @ x_v + c.B_bar @ (s.omega * told + rest)),
                actuator_rate(s.a, sent, self.hardware),
                observer,
                A @ s.i + B @ (c.K_g @ r + effective - u),
                0 * r if c.K_i is None else c.K_i @ (C @ s.i - y),
                gamma[0] * project(s.omega, -told @ e, low + half, half, min(half / 20, low / 2)),
                gamma[1] * project(s.theta, -size * e, 0, theta, theta / 20),
                gamma[2] * project(s.sigma, -e, 0, sigma, sigma / 20),
            ]
        )

    def step(self, y, r, baseline):
        now = y, r, baseline
        if self.last:
            whole, part = divmod(round(self.hardware.delay / self.T, 9), 1)
            past = [*reversed(self.sent), *[0 * baseline] * (int(whole) + 2)]
            sent = (1 - part) * past[int(whole)] + part * past[int(whole) + 1]

            def rates(t, state):
                between = (a + (b - a) * t / self.T for a, b in zip(self.last, now, strict=True))
                return self.rates(state, *between, sent)

            h = self.T / self.substeps
            for k in range(self.substeps):
                self.state = rk4(rates, self.state, k * h, h)
        self.last, c = now, self.c
        own = baseline if c.L is None else -c.K @ self.state[self.at["o"]]
        self.sent.append(c.D.C @ self.state[self.at["d"]] + own)
        return self.sent[-1]


def run(controller, hardware, omega, reference, samples, steps=4, sensor_delay=0.0):
    """x and the command at each sample, from rest, with `steps` steps of the plant in each."""
    c, T = controller.c, controller.T
    (n, m), h = c.B_m.shape, T / steps
    A = c.A_m + c.B_m @ c.K
    states, commands = [np.zeros(n + m)], []
    late, seen = round(hardware.delay / h), round(sensor_delay / h)
    for k in range(samples):
        y = c.C_m @ states[max(len(states) - 1 - seen, 0)][:n]
        commands += [controller.step(y, reference(k * T), -c.K_baseline @ states[-1][:n])] * steps
        for step in range(k * steps, (k + 1) * steps):
            arriving = commands[step - late] if step >= late else np.zeros(m)

            def rates(t, state, arriving=arriving):
                x, a = state[:n], state[n:]
                return np.append(A @ x + c.B_m @ (omega * a), actuator_rate(a, arriving, hardware))

            states.append(rk4(rates, states[-1], 0, h))
    return np.array(states)[:-1:steps, :n], np.array(commands)[::steps]
